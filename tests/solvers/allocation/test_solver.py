import numpy as np
import pytest
from scipy.optimize import linprog

from mediasched.solvers.allocation import Demand, Market, allocate
from mediasched.solvers.allocation.pacing import pace


def book(seed):
    rng = np.random.default_rng(seed)
    segment, contract = np.nonzero(rng.random((12, 5)) < 0.5)
    market = Market.of(rng.integers(1000, 9000, 12), segment, contract, 5, slots=rng.integers(1, 3, 12))
    owed = np.round(rng.dirichlet(np.ones(5)) * rng.uniform(0.4, 1.3) * (market.views @ market.slots))
    return market, Demand.of(owed, penalty=rng.integers(1, 4, 5)), rng.uniform(0.001, 0.02, len(segment))


@pytest.mark.parametrize("seed", range(10))
def test_the_least_shortfall_comes_first_and_then_the_most_clicks(seed):
    market, demand, ctr = book(seed)
    rows = np.r_[np.arange(12)[:, None] == market.segment, np.arange(5)[:, None] == market.contract] * 1.0
    limits, bounds = (
        np.r_[market.views * market.slots, demand.impressions],
        [(0, v) for v in market.views[market.segment]],
    )
    penalty = demand.penalty[market.contract]
    delivery = -linprog(-penalty, rows, limits, bounds=bounds).fun
    clicks = -linprog(-ctr, np.r_[rows, [-penalty]], np.r_[limits, -delivery * (1 - 1e-10)], bounds=bounds).fun

    plan = allocate(market, demand, ctr)
    assert (plan.delivered @ demand.penalty, plan.value, plan.upper_bound) == pytest.approx(
        (delivery, clicks, clicks), rel=1e-5
    )
    for method in ("smooth", "entropy"):
        assert allocate(market, demand, ctr, method=method).delivered @ demand.penalty == pytest.approx(
            delivery, rel=0.01
        )


def test_the_papers_example():
    market = Market.of([10_000, 10_000, 5000, 5000], *np.nonzero(np.ones((4, 3))), 3)
    ctr = np.ravel([[2.2, 1.1, 1.0], [2.2, 2.1, 1.0], [2.2, 2.1, 2.0], [2.2, 2.1, 2.0]]) / 100
    clicks = [allocate(market, Demand.of([10_000] * 3), ctr, method=method).value for method in ("lp", "greedy")]
    assert clicks == pytest.approx([630, 530])


@pytest.mark.parametrize(("rival", "goal", "shortfall"), [(0, 200, 0), (3000, 800, 0), (4000, 800, 1000)])
def test_pacing_follows_supply_and_runs_ahead_of_later_days_that_are_sold(rival, goal, shortfall):
    market, live = Market.of([1000], [0, 0], [0, 1], 2), np.array([[True, True], [False, True]])
    even = {"priority": np.ones(2), "haste": np.ones(2), "served": np.ones(2, bool)}
    paced = pace(market, np.array([[1000.0, 3000.0]]), live, np.array([800.0, rival]), **even)
    assert (paced.goal[0], paced.shortfall.sum()) == pytest.approx((goal, shortfall), abs=1)
