"""A study: for each regime, generate a dataset and compare models on it; then report on them all."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from netrel.datasets.generation import write_labelled
from netrel.datasets.labelling import Labelling
from netrel.datasets.loading import load_dataset
from netrel.datasets.regimes import NAMED, Regime, parse_regime
from netrel.execution import open_executor
from netrel.files import PathLike
from netrel.jobs import claim_folder
from netrel.networks.record import network_record
from netrel.stored import read_record, write_record
from netrel.training.comparison import REPORT, TUNING, comparison_settings, run_contest
from netrel.training.contest import Contest
from netrel.training.leaderboard import OUTPUTS, Leaderboard, load_leaderboard
from netrel.training.tracking import track
from netrel_engine import limits
from netrel_engine.errors import NetrelError, check_choice, check_flag
from netrel_engine.network import Network

DATASET, RECORD = "dataset.parquet", "study.json"

_LABELLING = list(inspect.signature(Labelling.checked).parameters)[2:]
_CONTEST = list(inspect.signature(Contest.checked).parameters)[1:]
SETTINGS = tuple(dict.fromkeys([*_LABELLING, *_CONTEST]))


def _folder_name(regime: Regime) -> str:
    return regime.name.replace(":", "-")  # Windows has no colons in file names


def study(
    network: Network,
    out: PathLike,
    regimes: str | Sequence[str | tuple[float, float]] = tuple(NAMED),
    *,
    overwrite: bool = False,
    tracking_uri: str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> dict[str, Leaderboard]:
    """Run `generate` and `compare`, whose other arguments it takes, in each regime.

    It writes `report.html`, `mlflow.db` and a folder per regime into `out`, and the same call resumes from
    there. Returns each regime's leaderboard by name.
    """
    check_flag("overwrite", overwrite)
    for name in settings:
        check_choice("setting", name, SETTINGS)
    chosen = list(dict.fromkeys(map(parse_regime, [regimes] if isinstance(regimes, str) else regimes)))
    if not chosen:
        raise NetrelError("The list of regimes is empty.")
    contest = Contest.checked(True, **{name: settings[name] for name in _CONTEST if name in settings})
    given = {name: settings[name] for name in _LABELLING if name in settings}
    labellings = [Labelling.checked(network, regime, **given) for regime in chosen]
    rows = labellings[0].rows
    limits.CELLS_IN_MEMORY.check(rows * network.n_columns, "A study's dataset", "Use fewer rows.")
    if rows < contest.fewest_rows:
        raise NetrelError(
            f"A study with {contest.folds} folds needs at least {contest.fewest_rows} rows, not {rows}."
        )

    described = {"network": network_record(network), "regimes": [regime.name for regime in chosen]}
    described |= labellings[0].settings() | contest.settings()
    boards = {}
    with (
        open_executor(scheduler, threads) as executor,
        claim_folder(
            out, "study", described, [REPORT, RECORD], overwrite, list(map(_folder_name, chosen))
        ) as folder,
    ):
        for labelling in labellings:
            place = folder / _folder_name(labelling.regime)
            write_labelled(labelling, place / DATASET, executor, overwrite, progress)
            # The network in memory has its diagram and cuts already.
            data = replace(load_dataset(place / DATASET), network=network)
            with claim_folder(place, "compare", comparison_settings(data, contest), OUTPUTS, overwrite):
                boards[labelling.regime.name] = run_contest(
                    data, contest, executor, place, folder / TUNING, progress
                )
        # Written last, so that no one opens new regimes beside those of a study that this one replaces.
        write_record("study", {"regimes": list(boards)}, folder / RECORD)
        from netrel.report.page import write_report

        write_report(list(boards.values()), network, folder / REPORT)
        track(list(boards.values()), tracking_uri, folder, progress)
    return boards


def load_study(path: PathLike) -> dict[str, Leaderboard]:
    """Open the folder of a finished study, and return each regime's leaderboard by name."""
    folder = Path(path)
    if not (folder / RECORD).exists():
        raise NetrelError(f"{path} holds no finished study. If one was interrupted, run it again to resume.")
    names = read_record("study", folder / RECORD)["regimes"]
    return {name: load_leaderboard(folder / _folder_name(parse_regime(name))) for name in names}
