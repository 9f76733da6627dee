"""What the models are measured against: a constant, the labels' noise, the exact diagram and simulation."""

import functools
import time
from collections.abc import Callable

import numpy as np

from netrel.datasets.dataset import Dataset
from netrel.stored import Record
from netrel.training.contest import Split
from netrel.training.metrics import scores
from netrel.training.truth import Truth
from netrel_engine.arrays import Floats
from netrel_engine.exact.diagram import evaluator_if_it_fits
from netrel_engine.methods import sampled_q
from netrel_engine.network import Network

CONSTANT, NOISE, DIAGRAM, SIMULATION = "constant", "label noise", "exact diagram", "simulation"

_BATCH_ROWS = 1024
_SECONDS = 0.02
_FEWEST_SAMPLES = 1024


def microseconds_per_row(predict: Callable[[Floats], object], rows: Floats) -> float:
    """The best of three runs, on a batch as large as a few hundredths of a second allow."""

    def seconds(size: int) -> float:
        batch = np.resize(rows, (size, rows.shape[1]))
        began = time.perf_counter()
        predict(batch)
        return time.perf_counter() - began

    seconds(16)
    size = 16 * min(max(1, int(_SECONDS / seconds(16))), _BATCH_ROWS // 16)
    return min(seconds(size) for _ in range(3)) / size * 1e6


def _line(name: str, tested: dict[str, float], notes: str, **more: float) -> Record:
    return {"model": name, **{f"test_{key}": value for key, value in tested.items()}, "notes": notes, **more}


def reference_lines(
    data: Dataset, split: Split, truth: Truth, winner_us: float | None, seed: int
) -> list[Record]:
    q, true_q = data.unreliability, truth.rows.q
    folds = [scores(np.full(len(held), q[split.without(held)].mean()), q[held]) for held in split.folds]
    constant = scores(np.full(len(true_q), q[split.training].mean()), true_q)
    cv = {f"cv_{key}": float(np.mean([fold[key] for fold in folds])) for key in ("mse", "rel_error_q")}
    lines = [_line(CONSTANT, constant, "the mean of the training labels", **cv)]

    variance = data.std_error[np.concatenate(split.folds)] ** 2
    measured = scores(q[split.test], true_q) if data.network else {}
    stated = {} if np.isnan(variance).any() else {"cv_mse": float(variance.mean())}
    if measured or stated:
        lines.append(_line(NOISE, measured, "the floor under cv_mse", **stated))
    if data.network is not None:
        if diagram := evaluator_if_it_fits(data.network):
            latency = microseconds_per_row(diagram.both, truth.rows.X)
            tested = scores(true_q, true_q)  # the truth came from it
            lines.append(
                _line(DIAGRAM, tested, f"{len(diagram.program.children):,} nodes", predict_us=latency)
            )
        if winner_us is not None:
            lines.append(simulation_line(data.network, truth, winner_us, seed))
    return lines


def simulation_line(network: Network, truth: Truth, microseconds: float, seed: int) -> Record:
    """The better of `mcs` and `rare-event` in that time per row, or the shortest `mcs` if both are slower."""
    rows, lines = truth.rows.X, []
    for method, probe in (("mcs", 16 * _FEWEST_SAMPLES), ("rare-event", 4 * _FEWEST_SAMPLES)):

        def run(batch: Floats, samples: int, method: str = method) -> Floats:
            return sampled_q(network, batch, method, samples, seed + 1)

        samples = int(
            probe * microseconds / microseconds_per_row(functools.partial(run, samples=probe), rows[:16])
        )
        if method == "mcs" or samples >= probe:
            samples = max(samples, _FEWEST_SAMPLES)
            latency = microseconds_per_row(functools.partial(run, samples=samples), rows)
            tested = scores(run(rows, samples), truth.rows.q)
            lines.append(_line(SIMULATION, tested, f"{method}, {samples:,} samples", predict_us=latency))
        if microseconds < 50:  # less than the set-up of a rare-event row
            break
    return min(lines, key=lambda line: line["test_mse"])
