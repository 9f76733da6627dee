"""Running a simulation method on many rows: for a set number of samples, or to a set relative error."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from netrel_engine.arrays import Bools, Floats, Longs, Words
from netrel_engine.connectivity import BLOCK, sweep_of
from netrel_engine.graph import graph_of
from netrel_engine.jit import kernel
from netrel_engine.network import Network, derived
from netrel_engine.parallel import over_ranges
from netrel_engine.simd import TILE
from netrel_engine.simulation import supervectors, tally
from netrel_engine.simulation.bernoulli import subkey
from netrel_engine.simulation.rare import RareEventSampler
from netrel_engine.simulation.stratified import sample_strata

DEFAULT_SAMPLES = 250_000
DEFAULT_RARE_ERROR = 0.01
MOST_SAMPLES = 1_000_000_000
MOST_RARE_SAMPLES = 50_000_000
_AMPLE = 500_000
_RARE_ROWS_PER_STEP = 32
_PROPOSAL_STREAM, _REFINE_STREAM, _SECOND_STREAM = -2, -3, -4

# Draws for the chosen rows, each with its number of samples and its key, on some threads; gives tallies.
Sampler = Callable[[Longs, Longs, Words, int], Floats]


@dataclass(frozen=True)
class Sampling:
    """With `rel_error`, `samples` is the cap."""

    samples: int | None = None
    rel_error: float | None = None
    delta: int | None = None
    supervector: Sequence[int] | None = None


def row_keys(seed: int, first_row: int, n_rows: int) -> Words:
    """A random key for each row, from its position in the whole dataset."""
    key = np.uint64(int.from_bytes(hashlib.blake2b(str(seed).encode(), digest_size=8).digest(), "little"))
    return _subkeys(np.full(n_rows, key), first_row, 1)


@kernel
def _subkeys(keys: Words, number: int, increment: int) -> Words:
    out = np.empty_like(keys)
    for k in range(len(keys)):
        out[k] = subkey(keys[k], number + k * increment)
    return out


def _stream(keys: Words, number: int) -> Words:
    return _subkeys(keys, number, 0)


def supervector_of(network: Network, sampling: Sampling) -> tuple[int, ...]:
    samples = sampling.samples or DEFAULT_SAMPLES
    return supervectors.choose_columns(network, samples, sampling.delta, sampling.supervector)


def _stratified_sampler(network: Network, method: str, rows: Floats, sampling: Sampling) -> Sampler:
    sweep = sweep_of(network)
    if method == "cbat-mcs":
        cuts = derived(network, "layer-cuts", lambda: supervectors.smallest_layer_cuts(graph_of(network)))
        choice = supervectors.likeliest_to_fail(cuts, rows)

        def by_cut(which: Longs, samples: Longs, keys: Words, threads: int) -> Floats:
            out = np.empty((len(which), tally.FIELDS))
            for cut in np.unique(choice[which]):
                part, strata = choice[which] == cut, supervectors.cut_strata(cuts[cut])
                out[part] = sample_strata(
                    sweep, strata, True, rows[which[part]], samples[part], keys[part], threads
                )
            return out

        return by_cut
    strata = supervectors.NO_STRATA
    if method == "bat-mcs":
        strata = supervectors.bounded_strata(network, supervector_of(network, sampling))
    return lambda which, samples, keys, threads: sample_strata(
        sweep, strata, False, rows[which], samples, keys, threads
    )


@kernel
def _samples_needed(tallies: Floats, rel_error: float) -> Floats:
    """From pilot runs, how many samples will almost surely reach `rel_error` and be resolved."""
    needed = np.zeros(len(tallies))
    for k in range(len(tallies)):
        q, error = tallies[k, tally.KNOWN_Q] + tallies[k, tally.SAMPLED_Q], tallies[k, tally.STD_ERROR]
        events, samples = tallies[k, tally.EVENTS], tallies[k, tally.SAMPLES]
        if error > 0:
            doubt = 1.0 + 4.0 / np.sqrt(events + 1.0) + 8.0 / (events + 1.0)
            needed[k] = samples * doubt * (error / (q * rel_error)) ** 2 if q > 0 else np.inf
    return needed


@kernel
def _next_runs(
    tallies: Floats, samples: Longs, final: Bools, ample: Bools, rel_error: float, cap: int
) -> Bools:
    """Return which rows must run again, and set the size of that run and whether it may be the last."""
    needed, again = _samples_needed(tallies, rel_error), np.empty(len(tallies), np.bool_)
    for k in range(len(tallies)):
        q, events = tallies[k, tally.KNOWN_Q] + tallies[k, tally.SAMPLED_Q], tallies[k, tally.EVENTS]
        resolved, reached = events >= tally.ENOUGH_EVENTS, tallies[k, tally.STD_ERROR] <= rel_error * q
        # A row that is inside its target after ample samples may stop, though it is not resolved.
        again[k] = (
            samples[k] < cap and needed[k] > 0 and not (final[k] and reached and (resolved or ample[k]))
        )
        # Runs never shrink, or the last could be too short to see what an earlier one saw.
        wanted = samples[k] * min(8.0, max(1.0, 5 * tally.ENOUGH_EVENTS / events))
        wanted = max(wanted, needed[k] if resolved else 2.0 * samples[k])
        final[k] = needed[k] <= wanted
        samples[k] = min(np.ceil(wanted / TILE) * TILE, cap)
    return again


def _to_precision(sampler: Sampler, keys: Words, rel_error: float, cap: int, threads: int) -> Floats:
    """Size each row's run from pilot runs, which are then thrown away.

    Stopping as soon as the error looks small enough would favour runs that saw many failures. A run sized
    in advance is unbiased, and its margin makes it rare that it must be repeated.
    """
    out = np.empty((len(keys), tally.FIELDS))
    which, samples, final = (
        np.arange(len(keys)),
        np.full(len(keys), min(TILE, cap)),
        np.zeros(len(keys), bool),
    )
    stage = 0
    while len(which):
        tallies = out[which] = sampler(which, samples, _stream(keys[which], stage), threads)
        ample = samples >= _AMPLE
        if isinstance(sampler, RareEventSampler) and ample.any():
            # A plain check is chosen only where it is affordable, and a longer run is sure to complete it.
            ample &= ~sampler.checks_plainly(which)
        again = _next_runs(tallies, samples, final, ample, rel_error, cap)
        which, samples, final = which[again], samples[again], final[again]
        stage += 1
    return out


def _run(sampler: Sampler, keys: Words, sampling: Sampling, cap: int, threads: int, judged: bool) -> Floats:
    if sampling.rel_error is not None:
        return _to_precision(sampler, keys, sampling.rel_error, sampling.samples or cap, threads)
    samples = np.full(len(keys), sampling.samples or DEFAULT_SAMPLES)
    tallies = sampler(np.arange(len(keys)), samples, keys, threads)
    if judged and len(close := np.flatnonzero(tally.borderline(tallies))):
        # Near the threshold, the runs that pass are those that erred one way. A second run decides.
        second = sampler(close, samples[close], _stream(keys[close], _SECOND_STREAM), threads)
        tallies[close, tally.EVENTS] = second[:, tally.EVENTS]
    return tallies


def simulate(
    network: Network,
    method: str,
    rows: Floats,
    keys: Words,
    sampling: Sampling,
    threads: int,
    judged: bool = False,
) -> Floats:
    """Return one tally per row. Each depends only on its row and its key.

    `judged` is for callers that report which rows are resolved. It costs a second run of borderline ones.
    """
    if method != "rare-event":
        sampler = _stratified_sampler(network, method, rows, sampling)
        return _run(sampler, keys, sampling, MOST_SAMPLES, threads, judged)
    cap = sampling.samples or MOST_RARE_SAMPLES
    inner = threads if len(rows) <= _RARE_ROWS_PER_STEP else 1

    def part(a: int, b: int) -> Floats:
        pilot_keys = _stream(keys[a:b], _PROPOSAL_STREAM)
        sampler = RareEventSampler(network, rows[a:b], pilot_keys, sampling.rel_error, cap)
        return _run(sampler, keys[a:b], sampling, cap, inner, judged)

    parts = over_ranges(part, len(rows), _RARE_ROWS_PER_STEP, threads)
    return np.concatenate([np.empty((0, tally.FIELDS)), *parts])


def simulate_refined(
    network: Network, method: str, rows: Floats, keys: Words, sampling: Sampling, threads: int
) -> tuple[Floats, Bools]:
    """Label with `samples` samples, but pass to `rare-event` each row that they cannot bring to `rel_error`.

    A pilot run that is thrown away decides, so the labels stay unbiased. Its margin is about four standard
    deviations, and the very few rows that miss all the same are passed on too. Also returns those passed on.
    """
    budget, rel_error = sampling.samples, sampling.rel_error
    assert budget and rel_error
    sampler = _stratified_sampler(network, method, rows, sampling)
    everything, refine_keys = np.arange(len(rows)), _stream(keys, _REFINE_STREAM)
    pilot = sampler(everything, np.full(len(rows), max(budget // 16, BLOCK)), refine_keys, threads)
    rare = _samples_needed(pilot, rel_error) > budget
    kept = everything[~rare]
    out = np.empty_like(pilot)
    out[kept] = sampler(kept, np.full(len(kept), budget), keys[kept], threads)
    rare[kept] = tally.relative_error(out[kept]) > rel_error
    if rare.any():
        settings = Sampling(rel_error=rel_error)
        out[rare] = simulate(network, "rare-event", rows[rare], refine_keys[rare], settings, threads)
    return out, rare
