"""The exact diagram beside Graphillion and RePyability (the `bench` extra), with the arcs shuffled."""

import multiprocessing
import resource
import time

import numpy as np
from common import geometric_mean, header, network, row, rows_in, seconds

import netrel

PEER_SECONDS, PEER_BYTES = 25, 8 * 2**30


def shuffled(name):
    net = network(name)
    edges = [net.edges[k] for k in np.random.default_rng(0).permutation(net.n_arcs)]
    return edges, net.terminals, rows_in("full", net, 1024)


def with_netrel(edges, terminals, rows, report):
    def first():
        return netrel.compile_diagram(netrel.Network.from_edges(edges, terminals=terminals)).reliability(
            rows[0]
        )

    report((first(), seconds(first)))
    diagram = netrel.compile_diagram(netrel.Network.from_edges(edges, terminals=terminals))
    report(seconds(diagram.reliability, rows, threads=1) / len(rows))


def with_graphillion(edges, terminals, rows, report):
    from graphillion import GraphSet, Universe

    def answer(p):
        return GraphSet.reliability(dict(zip(edges, p, strict=True)), list(terminals))

    began = time.perf_counter()
    Universe.set_universe(edges)
    report((answer(rows[0]), time.perf_counter() - began))
    report(seconds(answer, rows[1], repeats=2))  # it builds its diagram again for every row


class Column:
    """A link whose "time" is the number of a row."""

    def __init__(self, values):
        self.values = values

    def sf(self, x):
        return self.values[np.asarray(x, int)]

    def ff(self, x):
        return 1 - self.sf(x)


def with_repyability(edges, terminals, rows, report):
    from repyability import Network

    def build():
        return Network({k: (*edge, Column(rows[:, k])) for k, edge in enumerate(edges)}, *terminals)

    def first():
        return float(np.ravel(build().sf(np.arange(1)))[0])

    report((first(), seconds(first, repeats=2)))
    peer = build()
    peer.sf(np.arange(1))
    # Whichever batch size suits it best, among those that fit its time.
    best = np.inf
    for size in (16, 128, 1024):
        if size == 16 or size * best < PEER_SECONDS / 4:
            best = min(best, seconds(peer.sf, np.arange(size), repeats=2) / size)
    report(best)


def _capped(runner, args, pipe):
    resource.setrlimit(resource.RLIMIT_AS, (PEER_BYTES, PEER_BYTES))
    runner(*args, pipe.send)


def measure(runner, *args):
    """(R of the first row, seconds to it, seconds per row), with infinity for what passes the caps."""
    receive, send = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("spawn").Process(target=_capped, args=(runner, args, send))
    process.start()
    send.close()
    value, first, per_row = None, np.inf, np.inf
    try:
        if receive.poll(PEER_SECONDS):
            value, first = receive.recv()
            per_row = receive.recv() if receive.poll(PEER_SECONDS) else np.inf
    except EOFError:
        pass
    process.kill()
    return value, first, per_row


def largest(name):
    net = network(name)
    netrel.reliability(network("bridge"))
    began = time.perf_counter()
    diagram = netrel.compile_diagram(net)
    q = diagram.unreliability(0.95)
    return (
        diagram.size,
        q,
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    )


def main():
    netrel.compile_diagram(network("grid:8x8")).reliability(rows_in("full", network("grid:8x8"), 16))
    header(
        "network",
        "first answer, ms: netrel",
        "Graphillion",
        "RePyability",
        "ratio",
        "per row, µs: netrel",
        "Graphillion",
        "RePyability",
        "ratio",
    )
    ratios = []
    for name in ("germany50", "giul39", "grid:8x8", "grid:10x10"):
        problem = shuffled(name)
        ours, *peers = (
            measure(runner, *problem) for runner in (with_netrel, with_graphillion, with_repyability)
        )
        assert all(value is None or abs(value - ours[0]) < 1e-9 for value, _, _ in peers)
        cells = []
        ratios.append([min(peer[k] for peer in peers) / ours[k] for k in (1, 2)])
        for k, unit in ((1, 1e3), (2, 1e6)):
            cells += ["capped" if r[k] == np.inf else f"{r[k] * unit:,.1f}" for r in (ours, *peers)]
            cells.append(ratios[-1][k - 1])
        row(name, *cells)
    first, per_row = map(geometric_mean, zip(*ratios, strict=True))
    row("geometric mean", "", "", "", first, "", "", "", per_row)

    header("network", "nodes", "Q at 0.95", "seconds", "peak GiB")
    for name in ("ky4", "grid:12x12"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            size, q, *rest = pool.apply(largest, (name,))
        row(name, f"{size:,}", f"{q:.10g}", *rest)


if __name__ == "__main__":
    main()
