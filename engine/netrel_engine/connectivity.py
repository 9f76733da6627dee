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


class Sweep(NamedTuple):
    """The nodes in breadth-first order from the sources, each with the steps that lead into it."""

    n_columns: int
    n_sources: int
    start: Ints
    origins: Ints
    arcs: Ints
    node_planes: Ints
    targets: Ints


def plan_sweep(graph: Graph) -> Sweep:
    depth = source_layers(graph)
    order = np.argsort(np.where(depth < 0, graph.n_nodes, depth), kind="stable")
    place = np.argsort(order)
    origins, ends, arcs = graph.steps()
    start, members = grouped(place[ends].astype(np.int32), graph.n_nodes)
    node_columns = graph.node_columns()[order]
    node_planes = np.where(node_columns < 0, graph.n_columns, node_columns)
    arrays = (start, place[origins[members]], arcs[members], node_planes, place[graph.targets])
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
def connected(sweep: Sweep, planes: Words, tile: int, reached: Words) -> Any:
    """The vectors of one tile in which every target is reached.

    Reach spreads outwards and inwards by turns, until it stops growing in the vectors still apart.
    """
    _, n_sources, start, origins, arcs, node_planes, targets = sweep
    base, n_nodes = tile * (sweep.n_columns + 1), len(node_planes)
    for node in range(n_nodes):
        store(reached, node, load(planes, base + node_planes[node]) if node < n_sources else splat(0))
    outwards = True
    while True:
        grown = splat(0)
        for k in range(n_nodes - n_sources):
            node = np.uint64(n_sources + k if outwards else n_nodes - 1 - k)
            before = after = load(reached, node)
            for step in range(start[node], start[node + np.uint64(1)]):
                after = after | (load(reached, origins[step]) & load(planes, base + arcs[step]))
            after = after & load(planes, base + node_planes[node])
            store(reached, node, after)
            grown = grown | (after ^ before)
        done = splat(-1)
        for target in targets:
            done = done & load(reached, target)
        if not any_set(grown & invert(done)):
            return done
        outwards = not outwards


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
