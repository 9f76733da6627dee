"""The best values there are for rows that were kept out of fitting."""

from typing import NamedTuple

import numpy as np

from netrel.datasets.dataset import Dataset, Shard
from netrel.datasets.labelling import DEFAULT_LABEL_ERROR, Labelling
from netrel.execution import Executor, Task, as_finished
from netrel.models.targets import Labelled
from netrel.progress import progress_bar
from netrel_engine.exact.diagram import quick_evaluator
from netrel_engine.simulation.run import DEFAULT_SAMPLES

_LONGER = 16
_ROWS_PER_TASK = 16


class Truth(NamedTuple):
    rows: Labelled
    source: str


def labelled(data: Dataset) -> Labelled:
    return Labelled(data.X, data.reliability, data.unreliability, data.std_error)


def exact_truth(data: Dataset, rows: Labelled) -> Truth | None:
    if data.network is not None and (diagram := quick_evaluator(data.network)):
        return Truth(Labelled(rows.X, *diagram.both(rows.X), np.zeros(len(rows.X))), "exact")
    return Truth(rows, "exact") if np.all(rows.error == 0) else None


def ground_truth(data: Dataset, rows: Labelled, seed: int, executor: Executor, progress: bool) -> Truth:
    """Exact where the diagram fits, else a simulation 16 times as long as the labels', else the labels."""
    if exact := exact_truth(data, rows):
        return exact
    if data.network is None:
        return Truth(rows, "the dataset's own labels, as its network is not known")
    samples = _LONGER * min(max(data.settings.get("samples") or 0, DEFAULT_SAMPLES), 40 * DEFAULT_SAMPLES)
    aim = min(data.settings.get("rel_error") or 1.0, DEFAULT_LABEL_ERROR) / _LONGER**0.5
    labelling = Labelling.checked(data.network, data.regime, seed=seed, samples=samples, rel_error=aim)

    def job(start: int) -> tuple[int, Shard]:
        # Positions past the dataset's end give random numbers that no label has used.
        part = rows.X[start : start + _ROWS_PER_TASK]
        return start, executor.call(Task(Labelling.label, (labelling, part, len(data) + start, 1)))

    values = np.empty((3, len(rows.X)))
    with progress_bar("Simulating the test rows", len(rows.X), progress) as advance:
        for start, shard in as_finished(job, range(0, len(rows.X), _ROWS_PER_TASK), executor.slots):
            values[:, start : start + _ROWS_PER_TASK] = shard.values[:, -3:].T
            advance(len(shard.values))
    source = f"a long simulation ({samples:,} samples a row, or rare-event to {aim:.2%} in Q)"
    return Truth(Labelled(rows.X, *values), source)
