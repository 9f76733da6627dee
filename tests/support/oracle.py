"""Slow, obviously right answers that share no code with the engine, and the networks to ask about."""

import itertools
import json
from pathlib import Path

import pytest
from hypothesis import strategies as st

import netrel

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"


def shared(name):
    """A file of the folder of real networks beside the checkout. Skips the test where it is absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not here")
    return path


def works(network, state):
    """Whether the network works when the components that are true in `state` do."""
    dead = {node for node, up in zip(network.node_p, state[network.n_arcs :], strict=True) if not up}
    steps = []
    for (tail, head), one_way, up in zip(network.edges, network.one_way, state, strict=False):
        if up:
            steps += [(tail, head)] if one_way else [(tail, head), (head, tail)]
    reached = set(network.sources) - dead
    while more := {head for tail, head in steps if tail in reached} - reached - dead:
        reached |= more
    return reached >= set(network.targets)


def oracle(network, row):
    """(R, Q) by enumerating every state."""
    totals = {True: 0.0, False: 0.0}
    for state in itertools.product((False, True), repeat=len(row)):
        chance = 1.0
        for up, p in zip(state, row, strict=True):
            chance *= p if up else 1 - p
        if chance:
            totals[works(network, state)] += chance
    return totals[True], totals[False]


def own_row(network):
    return [*network.p, *network.node_p.values()]


PROBABILITIES = st.sampled_from([0.0, 1.0, 0.5, 0.9, 0.999, 1e-9, 1 - 1e-9]) | st.floats(0.01, 0.99)


@st.composite
def networks(draw, most_arcs=9, plain=False, probabilities=PROBABILITIES):
    """Small networks of every kind. `plain` ones have two terminals and no failing nodes."""
    nodes = range(draw(st.integers(2, 6)))
    node = st.sampled_from(nodes)
    size = most_arcs - draw(st.integers(0, most_arcs - 1))
    edges = draw(st.lists(st.tuples(node, node), min_size=size, max_size=size))
    p = draw(st.lists(probabilities, min_size=size, max_size=size))
    directed = draw(st.booleans() | st.lists(st.booleans(), min_size=size, max_size=size))
    terminals = draw(st.lists(node, min_size=2, max_size=2 if plain else None, unique=True))
    split = draw(st.integers(1, len(terminals) - 1))
    node_p = {} if plain else draw(st.dictionaries(node, probabilities, max_size=2))
    return netrel.Network.from_edges(
        edges, p, None, terminals[split:], directed, node_p, sources=terminals[:split], nodes=nodes
    )


REFERENCE = json.loads((DATA / "exact.json").read_text())


def reference_network(case):
    if "edges" in case:
        return netrel.Network.from_edges(
            case["edges"],
            case["p"],
            terminals=case["terminals"],
            directed=case.get("directed", False),
            node_p=dict(case.get("node_p", [])),
        )
    name = shared(case["name"]) if case["name"].startswith("networks/") else case["name"]
    return netrel.load_network(name, p=case["p"], terminals=case.get("terminals"))
