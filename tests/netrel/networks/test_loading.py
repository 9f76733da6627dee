import json
import subprocess
import sys
from pathlib import Path

import pytest

import netrel
from netrel import NetrelError, NetrelWarning, Network, load_network

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "datasets" / "networks"
PIPES = EXAMPLES / "pipes.csv"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "networks").is_dir(), reason="../shared is not here")


@pytest.mark.parametrize(
    ("options", "sources", "targets"),
    [
        ({}, (1,), (4,)),
        ({"source": "2"}, (2,), (4,)),
        ({"sink": [2, 3]}, (1,), (2, 3)),
        ({"source": [1, 2], "sink": 3}, (1, 2), (3,)),
        ({"terminals": (3, 1, 2)}, (3,), (1, 2)),
        ({"terminals": "3, 1"}, (3,), (1,)),
        ({"all_terminal": True}, (1,), (2, 3, 4)),
        ({"all_terminal": True, "source": [2, 4]}, (2, 4), (1, 3)),
    ],
)
def test_terminals(options, sources, targets):
    network = load_network("bridge", **options)
    assert (network.sources, network.targets) == (sources, targets)


def test_a_tuple_that_is_a_node_is_one_node():
    network = Network.from_edges([((0, 0), (0, 1))])
    assert load_network(network, (0, 0), (0, 1)).terminals == ((0, 0), (0, 1))


def test_a_root_that_nobody_chose_warns():
    with pytest.warns(NetrelWarning, match="reached from 'A'"):
        assert load_network(PIPES, directed=True, all_terminal=True).sources == ("A",)


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        ("bridge", {"terminals": [1, 2], "source": 1}, "--terminals without"),
        ("bridge", {"sink": 2, "all_terminal": True}, "not both"),
        ("bridge", {"source": 4}, "both a source and a sink"),
        ("bridge", {"p_column": "p"}, "--p-column does not apply"),
        (PIPES, {"source": "A"}, "--source needs --sink"),
        (PIPES, {"p_column": "a", "q_column": "b"}, "not both"),
        (PIPES, {"p_column": "probabilty"}, "Did you mean 'probability'"),
        (PIPES, {"sheet": "Pipes"}, "--sheet is for xlsx"),
        (PIPES, {"format": "graphmll"}, "Did you mean 'graphml'"),
        (PIPES, {"decimal": ";"}, "--decimal must be"),
        (EXAMPLES / "plant.graphml", {"from_column": "a"}, "--from-column does not apply"),
        (EXAMPLES / "pipe.csv", {}, "Did you mean 'pipes.csv'"),
        (EXAMPLES, {}, "Cannot read"),
        ("bridge", {"directed": "false"}, "directed must be true or false"),
        ("brige", {}, "Did you mean 'bridge'"),
        ([(1, 2)], {}, "from_edges"),
    ],
)
def test_bad_options_are_named(network, options, message):
    with pytest.raises(NetrelError, match=message):
        load_network(network, **options)


def test_node_probabilities():
    plant = EXAMPLES / "plant.graphml"
    assert load_network(plant).node_p == {"pump1": 0.95, "pump2": 0.9}
    assert load_network(plant, node_p={"tank": 0.5}).node_p == {"tank": 0.5}
    assert load_network("bridge", node_p=0.5).node_p == dict.fromkeys([1, 2, 3, 4], 0.5)


@pytest.mark.filterwarnings("error::netrel.NetrelWarning")
@pytest.mark.parametrize("name", ["pipes.csv", "backbone.csv", "ring.txt", "plant.graphml"])
def test_the_examples_have_probabilities(name):
    assert load_network(EXAMPLES / name).p.min() >= 0.8


def test_reading_a_csv_network_imports_nothing_heavy():
    code = (
        "import sys, netrel.networks; netrel.networks.load_network(sys.argv[1]);"
        "print(*{'pandas', 'networkx', 'openpyxl', 'pyarrow', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, PIPES], text=True).strip() == ""


@needs_shared
@pytest.mark.filterwarnings("error::netrel.NetrelWarning")
def test_real_files_give_the_reference_counts_and_values():
    for case in json.loads((SHARED / "reference" / "files.json").read_text()):
        network = load_network(SHARED / "networks" / case["file"], case["source"], case["sink"], case["p"])
        assert (network.n_nodes, network.n_arcs) == (case["nodes"], case["arcs"]), case["file"]
        if "unreliability" in case:
            found = netrel.reliability(network).unreliability
            assert found == pytest.approx(case["unreliability"], rel=1e-9), case["file"]


@needs_shared
@pytest.mark.parametrize(
    ("file", "options", "unreliability"),
    [
        ("example_graph.txt", {}, 1 - 0.484375),
        ("germany50.csv", {"terminals": [35, 39], "p": 0.95}, 5.417192543000223e-05),
        ("giul39.csv", {"terminals": [1, 37], "p": 0.95}, 7.616373220116361e-07),
    ],
)
def test_real_edge_lists_give_the_reference_values(file, options, unreliability):
    network = load_network(SHARED / "networks" / file, **options)
    assert netrel.reliability(network).unreliability == pytest.approx(unreliability, rel=1e-9, abs=0)
