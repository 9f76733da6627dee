"""The report: one HTML file with no scripts and nothing to fetch."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

import netrel
from netrel.files import atomic
from netrel.ranking import component_names
from netrel.report import plots
from netrel.report.cells import HEADER, LEGEND, cells, remarks
from netrel.report.drawing import draw_network
from netrel.training.leaderboard import Leaderboard
from netrel_engine.exact.diagram import evaluator_if_it_fits
from netrel_engine.network import Network

_LISTED_COMPONENTS = 10


class _Topology(NamedTuple):
    picture: str
    basis: str
    components: list[tuple[str, str]]


def _picture(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _topology(network: Network, boards: Sequence[Leaderboard]) -> _Topology:
    """Importance is taken in the middle of the middle regime."""
    board = boards[len(boards) // 2]
    regime, first = board._record["regime"], board._record["models"][0]
    middle = (regime["low"] + regime["high"]) / 2
    row = np.full((1, network.n_columns), middle)
    if diagram := evaluator_if_it_fits(network):
        slopes, source = diagram.gradients(row)[0], "exact"
    elif first["status"] == "ok":
        slopes, source = board.best.gradient(row)[0], f"from {first['model']}"
    else:
        return _Topology(_picture(draw_network(network)), "", [])
    names, top = component_names(network), np.argsort(-slopes, kind="stable")[:_LISTED_COMPONENTS]
    emphasis = slopes[: network.n_arcs] / max(slopes[: network.n_arcs].max(), 1e-300)
    return _Topology(
        _picture(draw_network(network, emphasis=emphasis)),
        f"Birnbaum importance dR/dp with every probability at {middle:g} ({source}).",
        [(names[column], f"{slopes[column]:.3g}") for column in top],
    )


def write_report(boards: Sequence[Leaderboard], network: Network | None, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("netrel.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    with warnings.catch_warnings(action="ignore"):  # missing glyphs, and axes with nothing on them
        regimes = [
            {
                **board._record,
                "recommendation": board.recommendation,
                "remarks": remarks(board._record),
                "latency": _picture(plots.accuracy_against_latency(board._record)),
                "scatter": _picture(plots.predicted_against_true(board._record)),
                "noise": _picture(plots.labels_and_noise(board._record)),
            }
            for board in boards
        ]
        topology = network and _topology(network, boards)
    page = environment.get_template("page.html.jinja").render(
        network=network,
        topology=topology,
        regimes=regimes,
        header=HEADER,
        legend=LEGEND,
        cells=cells,
        version=netrel.__version__,
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
