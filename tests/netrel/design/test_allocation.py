import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import netrel
from netrel import NetrelError
from netrel.design import allocate, optimiser
from oracle import networks, oracle, own_row, works

WATER = netrel.load_network("water")
SERIES = netrel.Network.from_edges([(1, 2), (2, 3), (3, 4)], 0.9, [1, 4, 9], terminals=(1, 4))
PARALLEL = netrel.Network.from_edges([(1, 2)] * 3, 0.9, [3, 1, 2], terminals=(1, 2))
FORMULAS = {
    "power": lambda low, p: (1 - low) / (1 - p) - 1,
    "log": lambda low, p: np.log10((1 - low) / (1 - p)),
    "linear": lambda low, p: p - low,
}


def test_six_nines_in_series_match_lagranges_solution():
    # Q is the sum of the q to first order, so each q is in proportion to the root of its price.
    plan = allocate(SERIES, target=0.999999)
    assert 1 - plan.p == pytest.approx(np.array([1, 2, 3]) / 6 * 1e-6, rel=1e-3)
    assert plan.converged and plan.meets_target and plan.cost == pytest.approx(3.6e6 - 14, rel=1e-5)


def test_nines_in_parallel_are_bought_where_they_are_cheapest():
    plan = allocate(PARALLEL, target=0.999999, curve="log", high=0.999)
    assert plan.p == pytest.approx([0.9, 0.999, 0.99]) and plan.p[0] == 0.9
    assert plan.cost == pytest.approx(4)


@pytest.mark.parametrize("seed", range(3))
def test_an_arc_is_raised_in_full_where_its_first_step_is_poor_value(seed):
    arcs = netrel.Network.from_edges([(1, 2)] * 3, [0.9, 0.5, 0.9], [0.5, 0.19, 4], terminals=(1, 2))
    plan = allocate(arcs, budget=0.109, curve="linear", high=0.99, seed=seed)
    # The second arc takes 0.49 × 0.19 of the budget, and the rest buys 0.0318 on the first.
    assert plan.p == pytest.approx([0.9318, 0.99, 0.9], abs=1e-6)


def test_a_symmetric_start_does_not_trap_the_search():
    square = netrel.Network.from_edges([(1, 2), (2, 4), (1, 3), (3, 4)], 0.5, 1, terminals=(1, 4))
    plan = allocate(square, budget=4, curve="log")
    assert sorted(plan.p) == pytest.approx([0.5, 0.5, 0.995, 0.995], abs=1e-5)


@pytest.mark.parametrize("curve", FORMULAS)
def test_no_point_of_a_grid_beats_the_allocation(curve):
    bridge = netrel.load_network("bridge").with_values(cost=[2, 4, 6, 7, 10])
    rows = np.array(list(itertools.product(*(1 - np.geomspace(1 - p, 0.01, 10) for p in bridge.p))))
    costs, values = (
        FORMULAS[curve](bridge.p, rows) @ bridge.cost,
        netrel.reliability(bridge, rows).reliability,
    )
    cheapest = allocate(bridge, target=0.97, high=0.99, curve=curve)
    assert cheapest.cost <= costs[values >= 0.97].min()
    best = allocate(bridge, budget=cheapest.cost, high=0.99, curve=curve)
    assert best.cost <= cheapest.cost and best.reliability == pytest.approx(0.97, abs=1e-7)


@settings(max_examples=40)
@given(networks(most_arcs=7), st.data())
def test_allocations_keep_their_bounds_goals_and_accounts(network, data):
    size = {"min_size": network.n_arcs, "max_size": network.n_arcs}
    price = np.array(data.draw(st.lists(st.sampled_from([0, 1, 3, 1000]), **size)))
    curves = data.draw(st.lists(st.sampled_from(list(FORMULAS)), **size))
    high = np.maximum(network.p, 0.999)
    top = [*high, *network.node_p.values()]
    assume(works(network, [p > 0 for p in top]))
    target = oracle(network, top)[0] * data.draw(st.sampled_from([0.5, 0.99]))
    common = {"cost": price, "curve": curves, "high": high}
    cheapest, best = allocate(network, target=target, **common), allocate(network, 2.0, **common)
    for plan in (cheapest, best):
        assert ((network.p <= plan.p) & (plan.p <= high)).all()
        assert plan.reliability == pytest.approx(oracle(network, own_row(plan.network))[0], rel=1e-9, abs=0)
        arcs = zip(curves, price, network.p, plan.p, strict=True)
        spent = sum(c * FORMULAS[name](low, p) for name, c, low, p in arcs if p > low)
        assert plan.cost == pytest.approx(spent, rel=1e-6, abs=1e-9)
    assert cheapest.meets_target and cheapest.reliability >= target * (1 - 1e-9) and best.cost <= 2


@pytest.mark.parametrize("goal", [{"target": 0.999999}, {"budget": 5000}])
def test_the_solver_for_large_networks_agrees_with_slsqp(monkeypatch, goal):
    small = allocate(WATER, **goal)
    monkeypatch.setattr(optimiser, "_MOST_FOR_SLSQP", 0)
    large = allocate(WATER, **goal)
    assert small.converged and large.converged
    assert (large.cost, large.unreliability) == pytest.approx((small.cost, small.unreliability), rel=1e-4)


@pytest.mark.parametrize("curve", FORMULAS)
@pytest.mark.parametrize("goal", [{"target": 0.99}, {"budget": 10}])
def test_a_prohibitive_price_does_as_well_as_fixing_the_arc(curve, goal):
    dear = np.arange(23) == 3
    priced = allocate(WATER, **goal, cost=np.where(dear, 1e12, WATER.cost), curve=curve)
    fixed = allocate(WATER, **goal, high=np.where(dear, WATER.p, 1 - 1e-9), curve=curve)
    assert (priced.cost, priced.unreliability) == pytest.approx((fixed.cost, fixed.unreliability), rel=1e-3)


def test_the_linear_curve_does_as_well_as_raising_one_path_in_full():
    path = netrel.design_network(WATER, target=0.5, p=1, cost=WATER.cost * (1 - WATER.p))
    assert allocate(WATER, target=0.999999, curve="linear").cost <= path.cost


@pytest.mark.parametrize("budget", [10, 1000])
def test_loops_and_dead_ends_get_no_money(budget):
    network = netrel.Network.from_edges([(1, 2), (2, 2), (2, 3), (4, 5)], 0.5, 1, terminals=(1, 2))
    plan = allocate(network, budget, high=0.9)
    assert (plan.p.tolist(), plan.cost) == ([0.9, 0.5, 0.5, 0.5], pytest.approx(4))


@pytest.mark.parametrize("goal", [{"target": 0.5}, {"budget": 10}])
def test_terminals_that_nothing_joins_are_named(goal):
    network = netrel.Network.from_edges([(1, 2), (3, 2)], 0.9, 1, terminals=(1, 3), directed=True)
    with pytest.raises(NetrelError, match=r"No allocation can work.*from 1 to 3.*the directions"):
        allocate(network, **goal)


def test_goals_that_need_no_search():
    assert allocate(WATER, target=0.5).cost == allocate(WATER, budget=0).cost == 0
    assert (allocate(WATER, budget=math.inf, high=0.9999).p == 0.9999).all()
    assert allocate(SERIES, target=1, high=1, curve="linear").p.tolist() == [1, 1, 1]


def test_a_search_cut_short_still_meets_its_target():
    plan = allocate(WATER, target=0.9999, time_limit=1e-9)
    assert plan.meets_target and not plan.converged


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": 0.9999, "high": 0.99}, r"upper bound, for 126, it has R = 0\.970299 "),
        ({"target": 0.99, "high": 0.5}, r"high is 0.5 for arc 0 \(1–2\)"),
        ({"target": 0.99, "high": 1}, "infinitely much"),
        ({"target": 0.99, "low": [0.1, 0.2]}, "each of the 3 arcs"),
        ({"target": 0.99, "low": [0.1, math.nan, 0.1]}, r"low is missing for arc 1"),
        ({"target": 0.99, "curve": "liner"}, "Did you mean 'linear'"),
        ({"target": 0.99, "shape": 0}, "above 0"),
        ({"budget": 5, "cost": [1, -2, 1]}, r"arc 1 \(2–3\) is -2"),
        ({}, "either --budget"),
    ],
)
def test_bad_requests_say_what_would_work(settings, message):
    with pytest.raises(NetrelError, match=message):
        allocate(SERIES, **settings)


def test_a_diagram_that_does_not_fit_points_to_a_surrogate():
    with pytest.raises(netrel.LimitError, match="--model"):
        allocate(netrel.load_network("complete:60", p=0.5), budget=1, cost=1)
