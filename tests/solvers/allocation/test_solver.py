from dataclasses import replace

import numpy as np
import pytest

from mediasched.errors import InputError
from mediasched.solvers.allocation import Demand, Market, allocate, count_inventory, solver
from mediasched.solvers.allocation.lp import Optimum
from tests.solvers.allocation.plain import optimum, random_book

METHODS = ("lp", "smooth", "entropy", "greedy")


@pytest.mark.parametrize("objective", ["clicks", "revenue"])
@pytest.mark.parametrize("seed", range(15))
def test_the_least_shortfall_comes_first_and_then_the_objective(seed, objective):
    market, demand, ctr = random_book(seed)
    least, best = optimum(market, demand, ctr, objective)

    plan = allocate(market, demand, ctr, objective=objective)

    assert plan.shortfall @ demand.penalty == pytest.approx(least, abs=1e-3)
    assert (plan.value, plan.upper_bound) == pytest.approx((best, best), rel=1e-6)


@pytest.mark.parametrize("method", ["smooth", "entropy"])
@pytest.mark.parametrize("objective", ["clicks", "revenue"])
@pytest.mark.parametrize("seed", range(15))
def test_the_priced_methods_come_close_and_their_bounds_hold(seed, objective, method):
    market, demand, ctr = random_book(seed)
    least, best = optimum(market, demand, ctr, objective)

    plan = allocate(market, demand, ctr, objective=objective, method=method)

    assert plan.shortfall @ demand.penalty <= least + 0.001 * demand.impressions @ demand.penalty
    assert plan.value >= 0.98 * best
    no_shorter = replace(demand, impressions=demand.impressions - plan.shortfall)
    assert optimum(market, no_shorter, ctr, objective)[1] <= plan.upper_bound * (1 + 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_billions_of_views_scale_the_plan(method):
    small, large = (allocate(*random_book(1, size=size), method=method) for size in (1e4, 1e10))
    assert large.delivered == pytest.approx(1e6 * small.delivered, rel=2e-3)


@pytest.mark.parametrize("method", ["lp", "smooth"])
def test_what_is_due_today_goes_before_a_higher_penalty_that_can_wait(method):
    demand = Demand.of([80, 80], due=[0, 60], penalty=[5, 1])
    plan = allocate(Market.of([100], [0, 0], [0, 1], 2), demand, [0.02, 0.01], method=method)
    assert plan.delivered == pytest.approx([40, 60], abs=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("market", "owed", "ctr", "shortfall"),
    [
        pytest.param(Market.of([100], [0], [0], 2), [50, 30], [0.01], [0, 30], id="a contract that matches nothing"),
        pytest.param(Market.of([100], [], [], 0), [], [], [], id="no contracts"),
        pytest.param(Market.of([0], [0], [0], 1), [50], [0.01], [50], id="no views"),
        pytest.param(Market.of([], [], [], 1), [50], [], [50], id="no segments"),
        pytest.param(Market.of([100], [0], [0], 1, slots=0), [50], [0.01], [50], id="no slots"),
        pytest.param(Market.of([100], [0], [0], 1), [50], [0], [0], id="no clicks"),
        pytest.param(Market.of([100], [0], [0], 1, slots=3), [250], [0.01], [150], id="one slot of a view"),
    ],
)
def test_odd_books_have_a_plan(method, market, owed, ctr, shortfall):
    assert allocate(market, Demand.of(owed), ctr, method=method).shortfall == pytest.approx(shortfall, abs=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Market.of([5, -1], [], [], 0), r"views\[1\]` is -1"),
        (lambda: Market.of([5], [0, 0], [1, 0], 2), "Sort the pairs"),
        (lambda: Market.of([5], [1], [0], 1), "index below 1"),
        (lambda: count_inventory(Market.of([5], [0], [0], 1), [], views=np.ones((2, 3))), "a row for each segment"),
        (lambda: count_inventory(Market.of([5], [0], [0], 1), [], quantity=-1), "0 or more"),
        (lambda: Demand.of([5, np.nan]), r"impressions\[1\]"),
        (lambda: Demand.of([5], max_impressions=4), "below `impressions`"),
        (lambda: Demand.of([5], tiers={0: [(10, 1), (20, 2)]}), "must not rise in price"),
        (lambda: Demand.of([5], tiers={3: [(10, 1)]}), "contract 3"),
        (lambda: allocate(Market.of([5], [0], [0], 1), Demand.of([5]), [1.5]), r"ctr\[0\]` is 1.5"),
        (lambda: allocate(Market.of([5], [0], [0], 1), Demand.of([5, 5]), [0.1]), "make them equal"),
        (lambda: allocate(Market.of([5], [0], [0], 1), Demand.of([5]), [0.1], method="best"), "Choose from lp"),
    ],
)
def test_bad_arrays_name_the_entry_and_the_fix(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("impressions", "rule"),
    [
        ([-1, 0, 0, 0], "negative"),
        ([0, 0, 101, 0], "two slots of one view"),
        ([100, 0, 100, 1], "more ads than slots"),
        ([60, 60, 0, 0], "named slot"),
        ([0, 0, 0, 51], "its maximum"),
    ],
)
def test_an_answer_that_breaks_a_constraint_is_never_returned(monkeypatch, impressions, rule):
    market = Market.of([100], [0] * 4, range(4), 4, slots=2, confined=[1, 1, 0, 0])
    monkeypatch.setattr(solver, "solve_lp", lambda *_: Optimum(np.array(impressions, float), np.zeros(4), 0))
    with pytest.raises(RuntimeError, match=rule):
        allocate(market, Demand.of([200, 200, 200, 50]), 0.01)
