"""The files that `netrel design` and `netrel allocate` write."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from netrel.design.allocation import Allocation
from netrel.design.arc_settings import arc_names
from netrel.design.selection import Design
from netrel.files import atomic
from netrel.networks import save_network
from netrel.report.cost_curve import draw_cost_curve
from netrel.report.drawing import draw_network, save_figure
from netrel.stored import Record, plain
from netrel.tables import write_csv
from netrel_engine.network import Network

DESIGN_FILES = ("design.csv", "design.png", "design.json")
CURVE_FILES = ("curve.csv", "curve.png", "curve.json", "designs")
ALLOCATION_FILES = ("allocation.csv", "allocation.png", "allocation.json", "network.csv")
_CURVE_COLUMNS = ("budget", "cost", "reliability", "unreliability", "optimal", "upper_bound")
_MOST_DRAWN = 25


def fingerprint(network: Network) -> str:
    """A digest of all that a design depends on."""
    arrays = (network.one_way, network.p, network.cost, network.built)
    parts = (network.edges, network.sources, network.targets, network.node_p, plain(arrays))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def as_record(result: Design | Allocation) -> Record:
    """The attributes by name. `network` is left for the path of the saved network."""
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    return {**values, "check": asdict(result.check), "network": None}


def save_design(folder: Path, network: Network, design: Design, record: Record) -> None:
    _save_one(folder / "design.csv", network, design, True)
    record["network"] = str(folder / "design.csv")
    _write_json(folder / "design.json", record)


def save_curve(folder: Path, network: Network, designs: Sequence[Design], records: Sequence[Record]) -> None:
    for design, record in zip(designs, records, strict=True):
        if design.network is not None:
            path = folder / "designs" / f"budget-{design.budget:.15g}.csv"
            _save_one(path, network, design, len(designs) <= _MOST_DRAWN)
            record["network"] = str(path)
    extra = ("surrogate_reliability", "path_budget_reliability")
    names = [*_CURVE_COLUMNS, *(name for name in extra if records[-1].get(name) is not None)]
    columns = [[record[name] for record in records] for name in names]
    columns += [[design.check.std_error for design in designs], [len(design.arcs) for design in designs]]
    write_csv(folder / "curve.csv", [*names, "std_error", "n_arcs"], [columns])
    save_figure(draw_cost_curve(designs, title=network.name), folder / "curve.png")
    _write_json(folder / "curve.json", records)


def save_allocation(folder: Path, allocation: Allocation, record: Record) -> None:
    network, spend = allocation.network, allocation.arc_costs
    save_network(network, folder / "network.csv")
    record["network"] = str(folder / "network.csv")
    tails, heads = zip(*network.edges, strict=True)
    write_csv(
        folder / "allocation.csv",
        ["arc", "from", "to", "low", "high", "p", "spend"],
        [[arc_names(network), tails, heads, allocation.low, allocation.high, allocation.p, spend]],
    )
    title = f"{_title(network, allocation)}\nspend on each arc, as a share of the largest"
    figure = draw_network(network, emphasis=spend / (spend.max() or 1.0), title=title)
    save_figure(figure, folder / "allocation.png")
    _write_json(folder / "allocation.json", record)


def _save_one(path: Path, network: Network, design: Design, drawn: bool) -> None:
    assert design.network is not None
    save_network(design.network, path)
    if drawn:
        chosen = np.isin(np.arange(network.n_arcs), design.arcs)
        save_figure(
            draw_network(network, chosen=chosen, title=_title(network, design)), path.with_suffix(".png")
        )


def _title(network: Network, result: Design | Allocation) -> str:
    value = (
        f"R = {result.reliability:.6g}" if result.unreliability > 1e-4 else f"Q = {result.unreliability:.3g}"
    )
    return f"{network.name}: {value} for {result.cost:,.8g}"


def _write_json(path: Path, value: Any) -> None:
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(plain(value)) + "\n", encoding="utf-8")
