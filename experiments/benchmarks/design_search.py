"""The default design search against stepwise BAT on `water`, and against greedy search on larger networks."""

import argparse
import time
from pathlib import Path

import numpy as np

import netrel
from netrel.design import design_network

BUDGETS = (420, 840, 1260, 1680, 1935)
GERMANY = Path(__file__).parents[3] / "shared" / "networks" / "germany50.csv"


def priced(network: netrel.Network) -> netrel.Network:
    """Seeded probabilities from 0.8 to 0.99, and costs from 50 to 149."""
    random = np.random.default_rng(0)
    return network.with_values(
        random.uniform(0.8, 0.99, network.n_arcs), random.integers(50, 150, network.n_arcs)
    )


def exact_searches(repeats: int) -> None:
    """Each time is a whole call of `design_network`. Both methods use the same diagram, compiled before."""
    water, methods = netrel.load_network("water"), ("stepwise-bat", "auto")
    seconds = np.empty((repeats + 1, len(methods), len(BUDGETS)))
    plans = {}
    for repeat in range(repeats + 1):
        for row, method in enumerate(methods):
            for column, budget in enumerate(BUDGETS):
                start = time.perf_counter()
                plans[method, budget] = design_network(water, budget, method=method)
                seconds[repeat, row, column] = time.perf_counter() - start
    # The first round compiles.
    slow, fast = np.median(seconds[1:], axis=0) * 1e3
    print("| Budget | Best R | Cost | `stepwise-bat` | Default | Ratio |\n|---|---|---|---|---|---|")
    for budget, a, b in zip(BUDGETS, slow, fast, strict=True):
        papers, ours = (plans[method, budget] for method in methods)
        assert papers.optimal and ours.optimal and papers.arcs == ours.arcs
        print(
            f"| {budget} | {ours.reliability:.12f} | {ours.cost:g} | {a:.2f} ms | {b:.2f} ms | {a / b:.1f}× |"
        )
    print(f"| All five | | | {slow.sum():.0f} ms | {fast.sum():.2f} ms | {slow.sum() / fast.sum():.0f}× |\n")


def time_limited(limit: float) -> None:
    cases = [
        (priced(netrel.load_network(f"grid:{n}x{n}")), budgets)
        for n, budgets in ((10, (3000, 8000)), (16, (5000,)))
    ]
    if GERMANY.exists():
        cases.insert(0, (priced(netrel.load_network(GERMANY, 8, 41)), (1500, 3000)))
    design_network(priced(netrel.load_network("grid:5x5")), 1500, method="simulation", time_limit=0.1)
    print("| Network | Budget | Greedy R | Default R | Upper bound | Proved | Time |")
    print("|---|---|---|---|---|---|---|")
    for network, budgets in cases:
        for budget in budgets:
            start = time.perf_counter()
            plan = design_network(network, budget, time_limit=limit)
            seconds = time.perf_counter() - start
            greedy = design_network(network, budget, method="greedy")
            print(
                f"| `{network.name}` | {budget} | {greedy.reliability:.5f} | {plan.reliability:.5f} | "
                f"{plan.upper_bound:.5f} | {'yes' if plan.optimal else 'no'} | {seconds:.1f} s |"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--time-limit", type=float, default=8.0, help="0 skips the larger networks")
    arguments = parser.parse_args()
    exact_searches(arguments.repeats)
    if arguments.time_limit:
        time_limited(arguments.time_limit)
