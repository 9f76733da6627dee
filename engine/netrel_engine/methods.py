"""The table of methods, and `reliability`, which runs any of them."""

import secrets
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netrel_engine import limits
from netrel_engine.arrays import Floats
from netrel_engine.errors import NetrelError, NetrelWarning, check_between, check_choice, check_count
from netrel_engine.exact.bat import bat
from netrel_engine.exact.bounded_bat import bounded_bat
from netrel_engine.exact.diagram import exact_evaluator, quick_evaluator
from netrel_engine.network import Network, require_terminals, rows_for
from netrel_engine.parallel import thread_count
from netrel_engine.simulation import tally
from netrel_engine.simulation.run import DEFAULT_RARE_ERROR, DEFAULT_SAMPLES, Sampling, row_keys, simulate


def _diagram(network: Network, rows: Floats, threads: int) -> tuple[Floats, Floats]:
    return exact_evaluator(network).both(rows, threads)


EXACT: dict[str, Callable[[Network, Floats, int], tuple[Floats, Floats]]] = {
    "diagram": _diagram,
    "bat": bat,
    "bounded-bat": bounded_bat,
}
STRATIFIED = ("mcs", "bat-mcs", "cbat-mcs")
METHODS = ("auto", *EXACT, *STRATIFIED, "rare-event")
_TWO_TERMINAL_ONLY = ("bounded-bat", "cbat-mcs")


@dataclass(frozen=True)
class Estimate:
    """The result of `reliability`. Each number is a float for one row, and an array for several.

    Attributes
    ----------
    reliability, unreliability
        R and Q. Each is computed in its own right, so the smaller keeps its digits.
    std_error
        The standard error of both. It is 0 only for an exact value.
    method
        The method that ran, which is never `auto`.
    reliability_interval, unreliability_interval
        The ends of the 95% confidence interval.
    resolved
        Whether enough of the rarer outcome was seen to rely on the standard error, and any `rel_error`
        was reached.
    samples
        The samples behind the estimate, pilot runs aside.
    seed
        The seed that repeats a simulation.
    """

    reliability: Any
    unreliability: Any
    std_error: Any
    method: str
    reliability_interval: tuple[Any, Any]
    unreliability_interval: tuple[Any, Any]
    resolved: Any
    samples: Any
    seed: int | None


def check_sampling(
    network: Network,
    method: str,
    samples: int | None,
    rel_error: float | None,
    delta: int | None = None,
    supervector: Sequence[int] | None = None,
) -> Sampling:
    """Check a method and its settings against a network."""
    require_terminals(network)
    check_choice("method", method, METHODS)
    if method in _TWO_TERMINAL_ONLY and (len(network.terminals) > 2 or len(network.failing_index)):
        raise NetrelError(
            f"The method {method!r} is defined for two terminals and nodes that cannot fail. "
            f"Use {'diagram' if method in EXACT else 'bat-mcs'!r} for this network."
        )
    if method != "bat-mcs" and (delta is not None or supervector is not None):
        raise NetrelError(f"delta and supervector are settings of the method 'bat-mcs', not of {method!r}.")
    if samples is not None:
        samples = check_count("samples", samples)
        limits.SAMPLES.check(samples, "The simulation")
    if rel_error is not None:
        rel_error = check_between("rel_error", rel_error, 0, 1)
    return Sampling(samples, rel_error, delta, None if supervector is None else tuple(supervector))


def choose_method(network: Network, method: str, sampling: Sampling) -> tuple[str, Sampling]:
    """Resolve `auto`, and fill in the method's defaults.

    `rare-event` samples plainly where failures are common, so it suits every row.
    """
    if method == "auto":
        method = "diagram" if quick_evaluator(network) else "rare-event"
    if method in EXACT:
        return method, Sampling()
    if sampling.samples is None and sampling.rel_error is None:
        if method == "rare-event":
            return method, Sampling(rel_error=DEFAULT_RARE_ERROR)
        return method, replace(sampling, samples=DEFAULT_SAMPLES)
    return method, sampling


def run_method(
    network: Network,
    method: str,
    rows: Floats,
    sampling: Sampling,
    seed: int,
    first_row: int,
    threads: int,
    judged: bool = False,
) -> Floats:
    """One tally per row, from a method that is not `auto`."""
    if method in EXACT:
        return tally.exact_tallies(*EXACT[method](network, rows, threads))
    return simulate(network, method, rows, row_keys(seed, first_row, len(rows)), sampling, threads, judged)


def sampled_q(
    network: Network, rows: Floats, method: str, samples: int, seed: int = 0, threads: int = 1, **more: Any
) -> Floats:
    """Q as `reliability` gives it, for timing: no borderline row is run twice."""
    sampling = check_sampling(network, method, samples, None, **more)
    return tally.unreliability(run_method(network, method, rows, sampling, seed, 0, threads))


def reliability(
    network: Network,
    p: Any = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    *,
    delta: int | None = None,
    supervector: Sequence[int] | None = None,
) -> Estimate:
    """Compute or estimate the reliability of a network.

    Parameters
    ----------
    p : a number, a row, or rows × columns
        Working probabilities. By default, the network's own.
    method : str
        `auto`, `diagram`, `bat`, `bounded-bat`, `mcs`, `bat-mcs`, `cbat-mcs` or `rare-event`.
    samples : int
        Samples per row: by default 250,000, and for `rare-event` as many as a 1% error needs.
    rel_error : float
        Sample until Q has this relative standard error. `samples` is then the cap, by default 10^9
        (5 × 10^7 for `rare-event`), and a `NetrelWarning` says when it is reached.
    seed : int
        The same seed gives the same numbers on any number of threads.
    threads : int
        By default, every core.
    delta, supervector
        For `bat-mcs`: how many components the supervector fixes, or their positions in a row.

    Examples
    --------
    >>> bridge = Network.from_edges([(1, 2), (1, 3), (2, 3), (2, 4), (3, 4)], terminals=(1, 4))
    >>> round(reliability(bridge, 0.9).reliability, 6)
    0.97848
    """
    sampling = check_sampling(network, method, samples, rel_error, delta, supervector)
    rows, single = rows_for(network, p)
    seed = secrets.randbits(53) if seed is None else check_count("seed", seed, 0)
    method, sampling = choose_method(network, method, sampling)
    tallies = run_method(network, method, rows, sampling, seed, 0, thread_count(threads), judged=True)
    resolved = tally.resolved(tallies)
    if sampling.rel_error is not None:
        missed = tally.relative_error(tallies) > sampling.rel_error
        resolved &= ~missed
        if missed.any():
            warnings.warn(
                f"{method} reached its cap of {int(tallies[missed, tally.SAMPLES].max()):,} samples before a "
                f"relative error of {sampling.rel_error:g} in {missed.sum()} of {len(rows)} rows. Raise "
                f"samples{'' if method == 'rare-event' else ', or use the method rare-event'}.",
                NetrelWarning,
                stacklevel=2,
            )

    def shaped(values: Any) -> Any:
        return values[0].item() if single else values

    def ends(known: int, sampled: int) -> tuple[Any, Any]:
        low, high = tally.interval(tallies, known, sampled)
        return shaped(low), shaped(high)

    return Estimate(
        shaped(tally.reliability(tallies)),
        shaped(tally.unreliability(tallies)),
        shaped(tallies[:, tally.STD_ERROR].copy()),
        method,
        ends(tally.KNOWN_R, tally.SAMPLED_R),
        ends(tally.KNOWN_Q, tally.SAMPLED_Q),
        shaped(resolved),
        shaped(tallies[:, tally.SAMPLES].astype(np.int64)),
        None if method in EXACT else seed,
    )
