"""Rare failures by importance sampling: Karp and Luby's estimator on likely cuts, with a defensive part.

Each sample is, at random, one of three kinds.

- *Forced*: a listed cut, drawn in proportion to its probability, fails, and everything else is drawn as
  usual. It scores when no earlier cut of the list has failed too. This estimates the probability that some
  listed cut fails, with a relative variance below the number of cuts however small Q is.
- *Plain* or *tilted*: all is drawn as usual, or with more failures where the list runs out. It scores its
  likelihood ratio when the network fails and no listed cut has.

The two events are disjoint and make up every failure, so the estimate is unbiased whatever the list holds.
Most samples are forced, unless the list is in doubt and Q is large enough for plain samples to settle that.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netrel_engine.arrays import Bools, Floats, Ints, Longs, Words
from netrel_engine.connectivity import BLOCK, TILES, Sweep, connected, new_block, plan_sweep, sweep_of
from netrel_engine.jit import kernel
from netrel_engine.network import Network, derived
from netrel_engine.parallel import over_ranges
from netrel_engine.reduction import reduced_row, reduction_of
from netrel_engine.simd import (
    LANES,
    TILE,
    any_set,
    count_set,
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
_DEFENSIVE, _DEFENSIVE_IN_DOUBT = 0.125, 0.5
# A doubtful list is checked by plain samples if this many will do, and otherwise by tilted ones too.
_MOST_PLAIN = 15_000_000
_PLAIN_FAILURES = 4.0  # how many of them must fall in a part of Q as large as its error
_PLAIN_WORTH_A_LONGER_LIST = 4_000_000
# A list for a larger relative error saves nothing, and the shortest run reaches the second of these.
_COARSEST_LIST, _COARSEST_RUN = 0.01, 0.02
_TESTED_IN_PLACE = 64  # cuts


class Proposal(NamedTuple):
    p: Floats
    q: Floats
    tilted_q: Floats
    members: Ints
    cumulative: Floats
    doubt: float  # relative to the listed cuts' total
    defensive: float  # the share of plain and tilted samples


class RareEventSampler:
    """Samples some rows of one network, each with the proposal that suits it.

    Without `rel_error`, every run has `cap` samples. With it, a run can change the row's next proposal.
    """

    def __init__(
        self, network: Network, rows: Floats, keys: Words, rel_error: float | None, cap: int
    ) -> None:
        self.rows, self.network, self.adapts = rows, network, rel_error is not None
        rel_error = rel_error or cap**-0.5
        graph, instructions, registers = reduction_of(network)
        self.apart = graph.n_arcs == 0
        self.sweep = derived(network, "reduced sweep", lambda: plan_sweep(graph))
        pilot = self._plain(np.arange(len(rows)), np.full(len(rows), TILE), keys, 1)
        self.most_plain, self.aim = min(_MOST_PLAIN, cap // 3), min(rel_error, _COARSEST_RUN)
        patient_below = (
            _PLAIN_FAILURES / (self.aim * _PLAIN_WORTH_A_LONGER_LIST) if cap > _MOST_PLAIN else 0.0
        )
        self.proposals: dict[int, Proposal] = {}
        for k, common in enumerate(pilot[:, tally.SAMPLED_Q].tolist()):
            if common < _COMMON and not self.apart:
                p, q = reduced_row(instructions, registers, rows[k])
                finder = derived(network, "cut finder", lambda: CutFinder(graph))
                cuts = finder.find(q, min(rel_error, _COARSEST_LIST), common, patient_below)
                if cuts.probabilities.sum() < 0.5:
                    self.proposals[k] = _propose(p, q, cuts, self.aim, self.most_plain)

    def checks_plainly(self, which: Longs) -> Bools:
        """Which of these rows have their list checked by plain samples alone."""
        proposals = map(self.proposals.get, which.tolist())
        return np.array([p is not None and not (p.tilted_q > p.q).any() for p in proposals], bool)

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
                if self.adapts and out[k, tally.EVENTS] < tally.ENOUGH_EVENTS:
                    # The list was trusted too soon, and tilted scores are too uneven to settle that quickly.
                    self.proposals[row] = _checked_plainly(self.proposals[row], self.aim, self.most_plain)
        if plain:
            out[plain] = self._plain(which[plain], samples[plain], keys[plain], threads)
        return out

    def _sample(self, proposal: Proposal, samples: int, key: np.uint64, threads: int, out: Floats) -> None:
        # The ranges are fixed, so the sums are added in the same order on any number of threads.
        step = max(8, 4 * STEP // (self.sweep.n_columns + 500))
        parts = over_ranges(
            lambda a, b: _score(self.sweep, proposal, samples, key, a, b), -(-samples // BLOCK), step, threads
        )
        _summarise(proposal, sum(parts[1:], parts[0]), samples, out)


@kernel
def _checked_plainly(proposal: Proposal, rel_error: float, most_plain: int) -> Proposal:
    """The proposal with plain samples in place of tilted ones, unless that would take too many."""
    p, q, _, members, cumulative, doubt, _ = proposal
    # Enough plain samples that one weighs little, and that they measure a rest as large as the doubt allows.
    plain = max(_PLAIN_FAILURES * rel_error, doubt / 2) / (rel_error**2 * cumulative[-1])
    forced = 2.0 / rel_error**2
    if plain <= most_plain:
        return Proposal(p, q, q, members, cumulative, doubt, plain / (plain + forced))
    return proposal


@kernel
def _propose(p: Floats, q: Floats, cuts: LikelyCuts, rel_error: float, most_plain: int) -> Proposal:
    members, probabilities, doubt, shares = cuts
    cumulative = np.cumsum(probabilities)
    if len(members) == 0:
        return Proposal(p, q, q, members, cumulative, 0.0, _DEFENSIVE)
    doubt /= cumulative[-1]
    # Each component is tilted by its share in the unlisted cuts.
    tilted_q = np.maximum(q, np.minimum(q + p * shares, 0.75))
    if doubt <= rel_error / 2:
        return Proposal(p, q, tilted_q, members, cumulative, doubt, _DEFENSIVE)
    tilted = Proposal(p, q, tilted_q, members, cumulative, doubt, _DEFENSIVE_IN_DOUBT)
    return _checked_plainly(tilted, rel_error, most_plain)


@kernel
def _draw_kinds(proposal: Proposal, size: int, key: np.uint64, bounds: Longs) -> int:
    """Draw the kinds of `size` samples, and lay them out in order: each cut's, the plain, the tilted.

    Cut k gets the samples from `bounds[k]` to `bounds[k + 1]`. Returns where the tilted ones start.
    """
    cumulative, defensive = proposal.cumulative, proposal.defensive
    forced = tilted = 0
    for k in range(size):
        kind = uniform(key, k)
        forced += kind > defensive
        tilted += kind < defensive / 2
    # Sums of exponential gaps are sorted uniform values.
    points, total = np.empty(forced + 1), 0.0
    for k in range(forced + 1):
        total -= math.log(uniform(key, size + k))
        points[k] = total
    at = bounds[0] = 0
    for cut in range(len(cumulative)):
        edge = total * (cumulative[cut] / cumulative[-1])
        while at < forced and points[at] <= edge:
            at += 1
        bounds[cut + 1] = at
    return size - tilted


@kernel
def _holds(members: Ints, cut: int, planes: Words, base: int) -> Any:
    """The vectors of a tile in which some component of the cut works."""
    holds = splat(0)
    for k in range(members.shape[1]):
        if members[cut, k] < 0:
            break
        holds = holds | load(planes, base + members[cut, k])
    return holds


@kernel
def _force(members: Ints, bounds: Longs, offset: int, planes: Words, base: int) -> int:
    """Fail each forced sample's cut in one tile, and count those in which no earlier cut has failed too."""
    scored = splat(0)
    # A cut's own samples need only the earlier cuts tested, so later ones are forced first.
    for cut in range(np.searchsorted(bounds, min(offset + TILE, bounds[-1])) - 1, -1, -1):
        scored = scored & _holds(members, cut, planes, base)
        if bounds[cut + 1] > max(bounds[cut], offset):
            own = first_bits(bounds[cut + 1] - offset) ^ first_bits(bounds[cut] - offset)
            scored = scored | own
            for k in range(members.shape[1]):
                if members[cut, k] >= 0:
                    place = base + members[cut, k]
                    store(planes, place, load(planes, place) & invert(own))
    return count_set(scored)


@kernel
def _unlisted(members: Ints, failed: Any, planes: Words, base: int) -> Any:
    """Those of the `failed` vectors in which every one of these cuts holds."""
    for cut in range(len(members)):
        if cut & 7 == 0 and not any_set(failed):
            break
        failed = failed & _holds(members, cut, planes, base)
    return failed


@kernel
def _positions(vectors: Any, lanes: Words, out: Longs) -> Longs:
    store(lanes, 0, vectors)
    count = 0
    for word in range(LANES):
        while lanes[word]:
            out[count] = 64 * word + lowest_set(lanes[word])
            lanes[word] &= lanes[word] - np.uint64(1)
            count += 1
    return out[:count]


@kernel
def _bit(planes: Words, plane: int, position: int) -> np.uint64:
    return (planes[np.uint64(plane * LANES + (position >> 6))] >> np.uint64(position & 63)) & np.uint64(1)


@kernel
def _score_unlisted(proposal: Proposal, failed: Any, planes: Words, base: int, sums: Floats) -> None:
    """Add the scores of a tile's `failed` vectors, in which the first cuts of the list are known to hold."""
    p, q, tilted_q, members, cumulative, _, defensive = proposal
    moved = np.flatnonzero(tilted_q > q)
    log_ratio = np.empty((len(moved), 2))
    for k, column in enumerate(moved):
        log_ratio[k, 0] = math.log(tilted_q[column]) - math.log(q[column])
        log_ratio[k, 1] = math.log((1 - tilted_q[column]) / p[column])
    unlisted = _unlisted(members[_TESTED_IN_PLACE:], failed, planes, base)
    for position in _positions(unlisted, np.empty(LANES, np.uint64), np.empty(TILE, np.int64)):
        exponent = 0.0
        for k, column in enumerate(moved):
            exponent += log_ratio[k, _bit(planes, base + column, position)]
        score = 2.0 / (defensive * (1.0 + math.exp(exponent)) * cumulative[-1])
        sums[1] += score
        sums[2] += score * score


@kernel
def _score(
    sweep: Sweep, proposal: Proposal, samples: int, key: np.uint64, first_block: int, stop_block: int
) -> Floats:
    """Return the forced samples that scored, and the sum and the sum of squares of the other scores.

    Scores are in units of the listed cuts' total, so that their squares do not underflow.
    """
    p, q, tilted_q, members, _, _, _ = proposal
    recipe, tilted_recipe = make_recipe(p, q), make_recipe(np.where(tilted_q > q, 1 - tilted_q, p), tilted_q)
    planes, reached = new_block(sweep)
    tilted_planes, _ = new_block(sweep)
    moved, bounds = np.flatnonzero(tilted_q > q), np.empty(len(members) + 1, np.int64)
    lanes, positions = np.empty(LANES, np.uint64), np.empty(TILE, np.int64)
    # Where few of a tile's vectors fail, they are gathered to go through a long list together.
    gathered, count = np.zeros(sweep.n_columns * LANES, np.uint64), 0
    size = min(samples, stop_block * BLOCK) - first_block * BLOCK
    first_tilted = _draw_kinds(proposal, size, subkey(key, 3 * first_block + 2), bounds)
    sums = np.zeros(3)
    for offset in range(0, size, TILE):
        block, tile = first_block + offset // BLOCK, offset // TILE % TILES
        base = tile * (sweep.n_columns + 1)
        if tile == 0:
            draw_block(recipe, subkey(key, 3 * block), planes)
            if len(moved) and first_tilted < offset + BLOCK:
                draw_block(tilted_recipe, subkey(key, 3 * block + 1), tilted_planes)
        if first_tilted < offset + TILE:
            tilted = invert(first_bits(first_tilted - offset))
            for k in range(len(moved)):
                place = base + moved[k]
                plane = load(planes, place)
                store(planes, place, plane ^ ((plane ^ load(tilted_planes, place)) & tilted))
        if bounds[-1] > offset:
            sums[0] += _force(members, bounds, offset, planes, base)
        if bounds[-1] >= offset + TILE:
            continue
        failed = first_bits(size - offset) ^ first_bits(bounds[-1] - offset)
        failed = failed & invert(connected(sweep, planes, tile, reached))
        failed = _unlisted(members[:_TESTED_IN_PLACE], failed, planes, base)
        if count_set(failed) * sweep.n_columns > members.size:
            _score_unlisted(proposal, failed, planes, base, sums)
            continue
        for position in _positions(failed, lanes, positions):
            for column in range(sweep.n_columns):
                bit = _bit(planes, base + column, position)
                gathered[np.uint64(column * LANES + (count >> 6))] |= bit << np.uint64(count & 63)
            count = (count + 1) % TILE
            if count == 0:
                _score_unlisted(proposal, splat(-1), gathered, np.int64(0), sums)
                gathered[:] = 0
    if count:
        _score_unlisted(proposal, first_bits(count), gathered, np.int64(0), sums)
    return sums


@kernel
def _summarise(proposal: Proposal, sums: Floats, samples: int, out: Floats) -> None:
    scored, others, squares = sums[0], sums[1], sums[2]
    score, total = 1.0 / (1.0 - proposal.defensive), proposal.cumulative[-1]
    mean = (scored * score + others) / samples
    variance = max(0.0, (scored * score**2 + squares) / samples - mean**2) / max(1, samples - 1)
    error = max(math.sqrt(variance), score / samples)
    events = scored * (1.0 - scored / samples)
    tilting = (proposal.tilted_q > proposal.q).any()
    heaviest = (2.0 if tilting else 1.0) / (proposal.defensive * total * samples)
    if proposal.doubt > error or squares > 0.5 * variance * samples**2:
        # Unlisted cuts matter here. The result stands only if they have been seen often enough, or if the
        # heaviest sample that could show one weighs at most half the forced samples' own error.
        seen = others**2 / squares if squares else 0.0
        events = min(events, seen + tally.ENOUGH_EVENTS * events * (score / samples / (2 * heaviest)) ** 2)
        if events < tally.ENOUGH_EVENTS:
            error = max(error, min(proposal.doubt, 2 * heaviest))
    if not tilting:
        # A pilot is too short to meet an unlisted cut, but must size the next run for them.
        error = math.sqrt(error**2 + heaviest * min(proposal.doubt / 3, heaviest))
    out[tally.SAMPLED_Q] = min(1.0, mean * total)
    out[tally.SAMPLED_R] = 1.0 - out[tally.SAMPLED_Q]
    out[tally.STD_ERROR], out[tally.EVENTS], out[tally.SAMPLES] = error * total, events, samples
