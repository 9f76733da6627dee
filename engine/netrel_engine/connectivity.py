"""Connectivity of 1,024 state vectors at once, one per bit.

A *tile* of state vectors is one `Bits` plane per column, set where the component works, and a last plane
that is always set. A *block* is four tiles, one after another.
"""

from typing import Any, NamedTuple

import numpy as np

from netrel_engine.arrays import Bools, Ints, Words
from netrel_engine.graph import Graph, graph_of, grouped, source_layers
from netrel_engine.jit import kernel
from netrel_engine.network import Network, derived
from netrel_engine.simd import LANES, TILE, any_set, empty_vectors, invert, load, splat, store

TILES = 4
BLOCK = TILES * TILE
# Past this many sweeps, what is left is a few long, winding paths, which a queue follows at less cost.
_MOST_SWEEPS = 48


class Sweep(NamedTuple):
    """The nodes numbered in breadth-first order from the sources, and the steps between them."""

    n_columns: int
    n_sources: int
    node_planes: Ints
    targets: Ints
    # `steps` has rows of (other node, plane). With a to e the five values of `start[v]`, rows a:b lead
    # into v from earlier nodes, rows b:c into v from later nodes, and rows d:e out of v.
    start: Ints
    steps: Ints


def plan_sweep(graph: Graph) -> Sweep:
    depth = source_layers(graph)
    order = np.argsort(np.where(depth < 0, graph.n_nodes, depth), kind="stable")
    place = np.argsort(order)
    origins, ends, arcs = graph.steps()
    origins, ends, n = place[origins], place[ends], graph.n_nodes
    bounds, members = grouped(np.concatenate([2 * ends + (origins > ends), 2 * n + origins]), 3 * n)
    first = bounds[: 2 * n].reshape(n, 2)
    node_columns = graph.node_columns()[order]
    arrays = (
        np.where(node_columns < 0, graph.n_columns, node_columns),
        place[graph.targets],
        np.column_stack([first, bounds[2 : 2 * n + 1 : 2], bounds[2 * n : -1], bounds[2 * n + 1 :]]),
        np.column_stack([np.concatenate([origins, ends]), np.tile(arcs, 2)])[members],
    )
    return Sweep(graph.n_columns, len(graph.sources), *(array.astype(np.uint32) for array in arrays))


def sweep_of(network: Network) -> Sweep:
    return derived(network, "sweep", lambda: plan_sweep(graph_of(network)))


@kernel
def new_block(sweep: Sweep) -> tuple[Words, Words]:
    """Room for the planes of a block, and for the nodes reached in a tile."""
    planes = empty_vectors(TILES * (sweep.n_columns + 1), np.uint64)
    for tile in range(TILES):
        store(planes, tile * (sweep.n_columns + 1) + sweep.n_columns, splat(-1))
    return planes, empty_vectors(len(sweep.node_planes), np.uint64)


@kernel
def _all_reached(targets: Ints, reached: Words) -> Any:
    done = splat(-1)
    for k in range(len(targets)):
        done = done & load(reached, targets[k])
    return done


@kernel
def _follow_paths(sweep: Sweep, planes: Words, base: int, reached: Words, growing: Any) -> None:
    """Finish the `growing` vectors a word at a time. Only new bits queue a node: linear work."""
    _, _, node_planes, _, start, steps = sweep
    n_nodes = len(node_planes)
    masks, queued, queue = (
        np.empty(LANES, np.uint64),
        np.empty(n_nodes, np.bool_),
        np.empty(n_nodes, np.uint32),
    )
    store(masks, 0, growing)
    for word in range(LANES):
        if not masks[word]:
            continue
        read = size = 0
        for k in range(n_nodes):
            queued[k], queue[size] = reached[k * LANES + word] & masks[word] != 0, k
            size += queued[k]
        while size:
            node = queue[read]
            read, size, queued[node] = read + 1 if read + 1 < n_nodes else 0, size - 1, False
            bits = reached[node * LANES + word] & masks[word]
            for step in range(start[node, 3], start[node, 4]):
                other = steps[step, 0]
                new = bits & planes[(base + steps[step, 1]) * LANES + word] & ~reached[other * LANES + word]
                new &= planes[(base + node_planes[other]) * LANES + word]
                reached[other * LANES + word] |= new
                if new and not queued[other]:
                    write = read + size
                    queued[other], queue[write if write < n_nodes else write - n_nodes] = True, other
                    size += 1


@kernel
def connected(sweep: Sweep, planes: Words, tile: int, reached: Words) -> Any:
    """The vectors of one tile in which every target is reached.

    Reach spreads outwards and inwards by turns, until it stops growing in the vectors still apart.
    """
    _, n_sources, node_planes, targets, start, steps = sweep
    base, n_nodes = tile * (sweep.n_columns + 1), len(node_planes)
    for k in range(n_nodes):
        store(reached, k, load(planes, base + node_planes[k]) if k < n_sources else splat(0))
    for number in range(_MOST_SWEEPS):
        inwards, grown = np.uint64(number & 1), splat(0)
        for k in range(n_nodes - n_sources):
            node = np.uint64(n_nodes - 1 - k if inwards else n_sources + k)
            arriving = splat(0)
            for step in range(start[node, inwards], start[node, inwards + np.uint64(1)]):
                arriving = arriving | (load(reached, steps[step, 0]) & load(planes, base + steps[step, 1]))
            if node_planes[node] != sweep.n_columns:
                arriving = arriving & load(planes, base + node_planes[node])
            before = load(reached, node)
            store(reached, node, before | arriving)
            grown = grown | (arriving & invert(before))
        done = _all_reached(targets, reached)
        if not any_set(grown & invert(done)):
            return done
    _follow_paths(sweep, planes, base, reached, grown & invert(done))
    return _all_reached(targets, reached)


@kernel
def _test_tiles(sweep: Sweep, packed: Words) -> Words:
    planes, reached = new_block(sweep)
    out = np.empty(packed.shape[1], np.uint64)
    for tile in range(len(out) // LANES):
        for column in range(sweep.n_columns):
            store(planes, column, load(packed[column], tile))
        store(out, tile, connected(sweep, planes, 0, reached))
    return out


def are_connected(sweep: Sweep, vectors: Bools) -> Bools:
    """Test given state vectors, which are rows of True (works) and False."""
    packed = np.zeros((sweep.n_columns, -(-len(vectors) // TILE) * TILE // 8), np.uint8)
    packed[:, : -(-len(vectors) // 8)] = np.packbits(vectors.T, axis=1, bitorder="little")
    out = _test_tiles(sweep, packed.view(np.uint64))
    return np.unpackbits(out.view(np.uint8), count=len(vectors), bitorder="little").astype(bool)
