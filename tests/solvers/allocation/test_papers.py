"""The worked examples of Nakamura (2002), and of Aggarwal, Wolf and Yu (1998)."""

import numpy as np
import pytest

from mediasched.solvers.allocation import Demand, Market, allocate, count_inventory

GRADED = [(10_000, 14), (20_000, 10), (30_000, 7), (60_000, 5), (100_000, 3)]  # their Table 2, per 1,000


def open_market(views, contracts):
    return Market.of(views, *np.nonzero(np.ones((len(views), contracts))), contracts)


@pytest.mark.parametrize(
    ("method", "percent", "overall"), [("lp", [2.2, 2.1, 2.0], 2.1), ("greedy", [2.2, 1.767, 1.333], 1.767)]
)
def test_the_local_strategy_fails(method, percent, overall):
    ctr = np.ravel([[2.2, 1.1, 1.0], [2.2, 2.1, 1.0], [2.2, 2.1, 2.0], [2.2, 2.1, 2.0]]) / 100
    plan = allocate(open_market([10_000, 10_000, 5000, 5000], 3), Demand.of([10_000] * 3), ctr, method=method)
    assert 100 * plan.clicks / plan.delivered == pytest.approx(percent, abs=1e-3)
    assert 100 * plan.value / 30_000 == pytest.approx(overall, abs=1e-3)


@pytest.mark.parametrize(("importance", "percent"), [([1, 1], [4.0, 1.0]), ([1, 2], [2.0, 2.5])])
def test_importance_gives_the_better_segment_to_the_second_ad(importance, percent):
    demand = Demand.of([10_000] * 2, importance=importance)
    plan = allocate(open_market([10_000] * 2, 2), demand, [0.04, 0.025, 0.02, 0.01])
    assert 100 * plan.clicks / plan.delivered == pytest.approx(percent)


@pytest.mark.parametrize(
    ("wishes", "owed", "direct"),
    [
        pytest.param(["sports", "afternoon"], [8000], [True], id="case 1"),
        pytest.param(["sports", "afternoon", "business"], [8000, 6000], [False, True], id="case 2"),
    ],
)
def test_both_inventory_cases(wishes, owed, direct):
    targets = {"sports": [1, 1, 0, 0, 0], "afternoon": [0, 1, 1, 1, 0], "business": [0, 0, 0, 1, 1]}
    pairs = np.nonzero(np.transpose([targets[wish] for wish in wishes]))
    answer = count_inventory(Market.of([6000, 4000, 2000, 4000, 6000], *pairs, len(wishes)), owed)
    assert (answer.matched, answer.available) == (10_000, 8000)
    assert answer.contending.all()
    assert list(answer.direct) == direct


@pytest.mark.parametrize(("views", "revenue"), [(5000, 70), (25_000, 275), (100_000, 580), (110_000, 610)])
def test_graded_prices_add_up(views, revenue):
    plan = allocate(open_market([views], 1), Demand.of([views], tiers={0: GRADED}), 0, objective="revenue")
    assert plan.value == pytest.approx(revenue)


@pytest.mark.parametrize("method", ["lp", "smooth"])
def test_a_graded_contract_gives_way_where_its_price_falls_below_another(method):
    """The other pays 2 per 1,000 and 0.25 a click at a CTR of 2.4%: 8 per 1,000 in all."""
    demand = Demand.of([0, 0], max_impressions=100_000, cpm=[0, 2], cpc=[0, 0.25], tiers={0: GRADED})
    plan = allocate(open_market([50_000], 2), demand, [0, 0.024], objective="revenue", method=method)
    assert plan.delivered == pytest.approx([20_000, 30_000], rel=2e-3)
    assert plan.revenue == pytest.approx([240, 240], rel=2e-3)
