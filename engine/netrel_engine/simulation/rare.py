"""Rare failures by importance sampling: Karp and Luby's estimator on likely cuts, with a defensive part.

Each sample is, at random, one of three kinds.

- *Forced*: a listed cut, drawn in proportion to its probability, fails, and everything else is drawn as
  usual. It scores when no earlier cut of the list has failed too. This estimates the probability that some
  listed cut fails, with a relative variance below the number of cuts however small Q is.
- *Plain* or *tilted*: all is drawn as usual, or with more failures where the list runs out. It scores its
  likelihood ratio when the network fails and no listed cut has.

The two events are disjoint and make up every failure, so the estimate is unbiased whatever the list holds.
"""

import math
from typing import NamedTuple

import numpy as np

from netrel_engine.arrays import Floats, Ints, Longs, Words
from netrel_engine.connectivity import BLOCK, TILES, Sweep, connected, new_block, plan_sweep, sweep_of
from netrel_engine.jit import kernel
from netrel_engine.network import Network, derived
from netrel_engine.parallel import over_ranges
from netrel_engine.reduction import reduced_row, reduction_of
from netrel_engine.simd import (
    LANES,
    TILE,
    count_set,
    empty_vectors,
    first_bits,
    invert,
    load,
    lowest_set,
    splat,
    store,
)
from netrel_engine.simulation import tally
from netrel_engine.simulation.bernoulli import draw_block, make_recipe, subkey, uniform
from netrel_engine.simulation.likely_cuts import CutFinder, LikelyCuts
from netrel_engine.simulation.stratified import STEP, sample_strata
from netrel_engine.simulation.supervectors import NO_STRATA

# Plain sampling is the better method where failures are at least this common.
_COMMON = 0.1
# Seeing enough of what a doubtful list leaves out takes about as long as this many plain samples.
_PLAIN_IN_DOUBT = 15_000_000
_DEFENSIVE, _DEFENSIVE_IN_DOUBT = 0.125, 0.5


class Proposal(NamedTuple):
    p: Floats
    q: Floats
    tilted_q: Floats
    members: Ints
    cumulative: Floats
    doubt: float  # relative to the listed cuts' total
    defensive: float  # the share of plain and tilted samples


class RareEventSampler:
    """Samples some rows of one network, each with the proposal that suits it."""

    def __init__(self, network: Network, rows: Floats, keys: Words, rel_error: float) -> None:
        self.rows, self.network = rows, network
        graph, instructions, registers = reduction_of(network)
        self.apart = graph.n_arcs == 0
        self.sweep = derived(network, "reduced sweep", lambda: plan_sweep(graph))
        pilot = self._plain(np.arange(len(rows)), np.full(len(rows), TILE), keys, 1)
        self.proposals: dict[int, Proposal] = {}
        for k, common in enumerate(pilot[:, tally.SAMPLED_Q].tolist()):
            if common < _COMMON and not self.apart:
                p, q = reduced_row(instructions, registers, rows[k])
                cuts = derived(network, "cut finder", lambda: CutFinder(graph)).find(q, rel_error, common)
                proposal = _propose(p, q, cuts, rel_error)
                if len(cuts.members) == 0 or not _plain_is_better(proposal, rel_error):
                    self.proposals[k] = proposal

    def _plain(self, which: Longs, samples: Longs, keys: Words, threads: int) -> Floats:
        return sample_strata(
            sweep_of(self.network), NO_STRATA, False, self.rows[which], samples, keys, threads
        )

    def __call__(self, which: Longs, samples: Longs, keys: Words, threads: int) -> Floats:
        out = np.zeros((len(which), tally.FIELDS))
        plain = []
        for k, row in enumerate(which.tolist()):
            if self.apart:
                out[k, tally.KNOWN_Q], out[k, tally.EVENTS] = 1.0, np.inf
            elif row not in self.proposals:
                plain.append(k)
            elif len(self.proposals[row].members) == 0:  # every cut holds a component that cannot fail
                out[k, tally.KNOWN_R], out[k, tally.EVENTS] = 1.0, np.inf
            else:
                self._sample(self.proposals[row], int(samples[k]), keys[k], threads, out[k])
        if plain:
            out[plain] = self._plain(which[plain], samples[plain], keys[plain], threads)
        return out

    def _sample(self, proposal: Proposal, samples: int, key: np.uint64, threads: int, out: Floats) -> None:
        # The ranges are fixed, so the sums are added in the same order on any number of threads.
        step = max(8, STEP // (self.sweep.n_columns + len(proposal.members) + 500))
        parts = over_ranges(
            lambda a, b: _score(self.sweep, proposal, samples, key, a, b), -(-samples // BLOCK), step, threads
        )
        _summarise(proposal, sum(parts[1:], parts[0]), samples, out)


def _plain_is_better(proposal: Proposal, rel_error: float) -> bool:
    total = proposal.cumulative[-1]
    return bool(total >= 0.5 or (proposal.doubt > rel_error and total * rel_error**2 * _PLAIN_IN_DOUBT > 1))


@kernel
def _propose(p: Floats, q: Floats, cuts: LikelyCuts, rel_error: float) -> Proposal:
    """Tilt each component by its share in the unlisted cuts."""
    members, probabilities, doubt, shares = cuts
    tilted_q = np.maximum(q, np.minimum(q + p * shares, 0.75))
    cumulative = np.cumsum(probabilities)
    doubt = doubt / cumulative[-1] if len(members) else 0.0
    defensive = _DEFENSIVE if doubt < rel_error else _DEFENSIVE_IN_DOUBT
    return Proposal(p, q, tilted_q, members, cumulative, doubt, defensive)


@kernel
def _draw_forced(proposal: Proposal, size: int, key: np.uint64, bounds: Longs) -> int:
    """Draw the kinds of `size` samples, and lay them out in order: each cut's, the plain, the tilted.

    Cut k gets the samples from `bounds[k]` to `bounds[k + 1]`. Returns where the tilted ones start.
    """
    cumulative, forced, n_cuts = proposal.cumulative, 1.0 - proposal.defensive, len(proposal.cumulative)
    # Sums of exponential gaps are sorted uniform values.
    points, total = np.empty(size), 0.0
    for k in range(size):
        total -= math.log(uniform(key, k))
        points[k] = total
    total -= math.log(uniform(key, size))
    at = bounds[0] = 0
    for cut in range(n_cuts):
        edge = total * forced * (cumulative[cut] / cumulative[-1])
        while at < size and points[at] < edge:
            at += 1
        bounds[cut + 1] = at
    return int(np.searchsorted(points, total * (1.0 + forced) / 2))


@kernel
def _score(
    sweep: Sweep, proposal: Proposal, samples: int, key: np.uint64, first_block: int, stop_block: int
) -> Floats:
    """Return the forced samples that scored, and the sum and the sum of squares of the other scores.

    Scores are in units of the listed cuts' total, so that their squares do not underflow.
    """
    p, q, tilted_q, members, cumulative, _, defensive = proposal
    recipe, tilted_recipe = make_recipe(p, q), make_recipe(np.where(tilted_q > q, 1 - tilted_q, p), tilted_q)
    planes, reached = new_block(sweep)
    tilted_planes, _ = new_block(sweep)
    lanes, bounds = empty_vectors(1, np.uint64), np.empty(len(members) + 1, np.int64)
    moved = np.flatnonzero(tilted_q > q)
    log_ratio = np.empty((len(moved), 2))
    for k, column in enumerate(moved):
        log_ratio[k, 0] = math.log(tilted_q[column]) - math.log(q[column])
        log_ratio[k, 1] = math.log((1 - tilted_q[column]) / p[column])
    sums = np.zeros(3)
    for block in range(first_block, stop_block):
        size = min(BLOCK, samples - block * BLOCK)
        draw_block(recipe, subkey(key, 3 * block), planes)
        draw_block(tilted_recipe, subkey(key, 3 * block + 1), tilted_planes)
        first_tilted = _draw_forced(proposal, size, subkey(key, 3 * block + 2), bounds)
        for tile in range(min(TILES, -(-size // TILE))):
            offset, base = tile * TILE, tile * (sweep.n_columns + 1)
            tilted = invert(first_bits(first_tilted - offset))
            for column in moved:
                plane = load(planes, base + column)
                store(planes, base + column, plane ^ ((plane ^ load(tilted_planes, base + column)) & tilted))
            # A cut's own samples need only the earlier cuts tested, so later ones are forced first.
            unlisted = invert(first_bits(bounds[-1] - offset)) & first_bits(size - offset)
            scored = splat(0)
            for cut in range(len(members) - 1, -1, -1):
                if bounds[cut] >= offset + TILE:
                    continue
                holds = splat(0)
                for k in range(members.shape[1]):
                    if members[cut, k] < 0:
                        break
                    holds = holds | load(planes, base + members[cut, k])
                scored, unlisted = scored & holds, unlisted & holds
                if bounds[cut + 1] > max(bounds[cut], offset):
                    own = first_bits(bounds[cut + 1] - offset) ^ first_bits(bounds[cut] - offset)
                    scored = scored | own
                    for column in members[cut]:
                        if column >= 0:
                            store(planes, base + column, load(planes, base + column) & invert(own))
            sums[0] += count_set(scored)
            if bounds[-1] >= offset + TILE:
                continue
            store(lanes, 0, unlisted & invert(connected(sweep, planes, tile, reached)))
            for word in range(LANES):
                while lanes[word]:
                    bit, exponent = np.uint64(lowest_set(lanes[word])), 0.0
                    lanes[word] &= lanes[word] - np.uint64(1)
                    for k, column in enumerate(moved):
                        exponent += log_ratio[
                            k, (planes[(base + column) * LANES + word] >> bit) & np.uint64(1)
                        ]
                    score = 2.0 / (defensive * (1.0 + math.exp(exponent)) * cumulative[-1])
                    sums[1] += score
                    sums[2] += score * score
    return sums


@kernel
def _summarise(proposal: Proposal, sums: Floats, samples: int, out: Floats) -> None:
    scored, others, squares = sums[0], sums[1], sums[2]
    score = 1.0 / (1.0 - proposal.defensive)
    mean = (scored * score + others) / samples
    variance = max(0.0, (scored * score**2 + squares) / samples - mean**2) / max(1, samples - 1)
    error = max(math.sqrt(variance), score / samples)
    events = scored * (1.0 - scored / samples)
    if proposal.doubt > error or squares > 0.5 * variance * samples**2:
        # Unlisted cuts matter here, so the result stands only if they have been seen often enough.
        seen = others**2 / squares if squares else 0.0
        events = min(events, seen)
        if seen < tally.ENOUGH_EVENTS:
            error = max(error, proposal.doubt)
    total = proposal.cumulative[-1]
    out[tally.SAMPLED_Q] = min(1.0, mean * total)
    out[tally.SAMPLED_R] = 1.0 - out[tally.SAMPLED_Q]
    out[tally.STD_ERROR], out[tally.EVENTS], out[tally.SAMPLES] = error * total, events, samples
