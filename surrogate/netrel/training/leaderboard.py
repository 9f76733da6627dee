"""The result of a comparison, and its files."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from netrel.files import PathLike
from netrel.jobs import FITS
from netrel.models.storage import load_model
from netrel.models.surrogate import Surrogate
from netrel.stored import Record, read_record, write_record
from netrel.tables import write_csv
from netrel.training.advice import recommend
from netrel.training.metrics import CRITERIA, distinguishable
from netrel_engine.errors import NetrelError, check_choice

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = (
    "cv_mse",
    "cv_mse_std",
    "test_mse",
    "test_mae",
    "test_max_error",
    "test_r2",
    "test_rel_error_q",
    "fit_seconds",
    "predict_us",
    "cv_rel_error_q",
)
COLUMNS = ("rank", "model", "status", *_NUMBERS, "tied_with_best", "target", "notes")
REFERENCE_COLUMNS = (
    "model",
    *(name for name in _NUMBERS if name not in ("cv_mse_std", "fit_seconds")),
    "notes",
)

WINNER, RECORD, TEST_ROWS = "model", "leaderboard.json", "test-truth.parquet"
OUTPUTS = (FITS, WINNER, RECORD, TEST_ROWS, "leaderboard.csv", "references.csv")


def ranked(lines: list[Record], rank_by: str) -> list[Record]:
    """Sort by the cross-validated score alone, with the models that failed last and unranked."""
    score = CRITERIA[rank_by]
    finished = sorted(
        (line for line in lines if line["status"] == "ok"),
        key=lambda line: math.inf if line[f"cv_{score}"] is None else line[f"cv_{score}"],
    )

    def by_fold(line: Record) -> list[float]:
        return [math.nan if fold[score] is None else fold[score] for fold in line["folds"]]

    return [
        {"rank": rank, **line, "tied_with_best": not distinguishable(by_fold(line), by_fold(finished[0]))}
        for rank, line in enumerate(finished, 1)
    ] + [{"rank": None, **line, "tied_with_best": False} for line in lines if line["status"] != "ok"]


@dataclass(frozen=True, eq=False, repr=False)
class Leaderboard:
    """Models ranked by cross-validation on one dataset. See `compare` and `load_leaderboard`."""

    _record: Record
    _model: Callable[[str], Surrogate]

    @property
    def table(self) -> pd.DataFrame:
        """One row per model, best first. `tied_with_best` marks those that the folds cannot tell from it."""
        return _frame(self._record["models"], COLUMNS).astype({"rank": "Int64"})

    @property
    def references(self) -> pd.DataFrame:
        """A constant, the labels' noise, the exact diagram, and simulation at the winner's latency."""
        return _frame(self._record["references"], REFERENCE_COLUMNS)

    @property
    def truth(self) -> str:
        """What the test rows were scored against."""
        return self._record["truth"]

    @property
    def best(self) -> Surrogate:
        return self.model(self._record["models"][0]["model"])

    def model(self, name: str) -> Surrogate:
        """Any model of the table, as fitted on all but the test rows."""
        status = {line["model"]: line["status"] for line in self._record["models"]}
        if status[check_choice("model", name, status)] != "ok":
            everyone = "" if "ok" in status.values() else "No model finished. "
            raise NetrelError(f"{everyone}{name}: {status[name]}")
        return self._model(name)

    @property
    def recommendation(self) -> str:
        """What to use, in a few plain sentences."""
        return recommend(self._record)

    def __repr__(self) -> str:
        shown = ["rank", "model", "status", "cv_mse", "test_mse", "test_rel_error_q", "predict_us"]
        return f"{self.table[shown].to_string(index=False)}\n{self.recommendation}"


def _frame(lines: list[Record], columns: tuple[str, ...]) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame([[line.get(name) for name in columns] for line in lines], columns=list(columns))
    return frame.astype({name: float for name in _NUMBERS if name in columns})


def save_leaderboard(board: Leaderboard, folder: Path) -> None:
    record = board._record
    if record["models"][0]["status"] == "ok":
        board.best.save(folder / WINNER)
    for name, key, columns in (
        ("leaderboard", "models", COLUMNS),
        ("references", "references", REFERENCE_COLUMNS),
    ):
        write_csv(folder / f"{name}.csv", columns, [[[line.get(c) for line in record[key]] for c in columns]])
    write_record("leaderboard", record, folder / RECORD)


def load_leaderboard(path: PathLike) -> Leaderboard:
    """Open the folder of a comparison, or of one regime of a study."""
    folder = Path(path).absolute()
    if not (folder / RECORD).exists() and (inside := sorted(Path(path).glob(f"*/{RECORD}"))):
        choices = ", ".join(str(found.parent) for found in inside)
        raise NetrelError(f"{path} holds no leaderboard itself. Use load_study, or choose one of {choices}.")
    return Leaderboard(read_record("leaderboard", folder / RECORD), partial(_load_fit, folder))


def _load_fit(folder: Path, name: str) -> Surrogate:
    return load_model(folder / FITS / name)
