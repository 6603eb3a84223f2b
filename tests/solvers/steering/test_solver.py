from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from mediasched.solvers.allocation import Market
from mediasched.solvers.schedule import Article, solve_schedule
from mediasched.solvers.steering import AdMarket, Orders, steer
from mediasched.solvers.steering.ads import best_bids
from tests.solvers.steering.plain import best_bid, clicks_of, every_order, least_shortfalls, small_day


def steered(orders, ads, share):
    best = solve_schedule(orders.views, orders.articles, fill=orders.fill)
    return steer(orders, best, ads, share * best.expected_value)


def against_brute_force(seed, day_parts):
    """The shortfall with the best order, the steered one and the joint optimum, and the bound."""
    orders, ads = small_day(seed, day_parts=day_parts)
    share = (0.03, 0.1, 0.3)[seed % 3]
    result = steered(orders, ads, share)

    listed = list(every_order(orders.articles))
    clicks = np.array([clicks_of(orders, runs) for runs in listed])
    values = clicks.sum(axis=2) @ orders.values
    within = np.flatnonzero(values >= (1 - share) * values.max())
    shortfalls = dict(zip(within, least_shortfalls(ads, clicks[within]), strict=True))
    ours = listed.index([replace(run, expected_clicks=0.0) for run in result.schedule.placements])
    optimum = min(shortfalls.values())

    assert ours in shortfalls
    assert result.schedule.expected_value == pytest.approx(values[ours])
    assert result.given_up == pytest.approx(values.max() - values[ours], abs=1e-9)
    assert result.shortfall == pytest.approx(shortfalls[ours], abs=1e-5)
    assert result.shortfall_before == pytest.approx(shortfalls[values.argmax()], abs=1e-5)
    assert result.lower_bound <= optimum + 1e-5
    assert result.shortfall <= result.shortfall_before + 1e-5
    return result.shortfall_before, result.shortfall, optimum, result.lower_bound


@pytest.mark.parametrize(("day_parts", "gained", "proven"), [(False, 0.85, 0.8), (True, 0.8, 0.4)])
def test_the_joint_plan_and_its_bound_hold_against_brute_force(day_parts, gained, proven):
    before, ours, optimum, bound = np.sum([against_brute_force(seed, day_parts) for seed in range(18)], axis=0)
    assert optimum < 0.9 * before
    assert before - ours >= gained * (before - optimum)
    assert before - optimum >= proven * (before - bound)


@pytest.mark.parametrize("seed", range(5))
def test_a_cut_is_exact_where_it_was_made_and_holds_everywhere(seed):
    orders, ads = small_day(seed, day_parts=True)
    clicks = np.random.default_rng(seed).exponential(30, (8, len(orders.articles), 2))
    truth = least_shortfalls(ads, clicks)
    for each, least in zip(clicks, truth, strict=True):
        shortfall, cut = ads.shortfall(each)
        assert (shortfall, cut.at(each)) == pytest.approx((least, least), abs=1e-5)
        assert ([cut.at(other) for other in clicks] <= truth + 1e-5).all()


def test_a_views_best_bids_keep_to_its_slots():
    rng = np.random.default_rng(0)
    prices = rng.integers(0, 9, 6) * 1.0
    masks = np.array([rng.choice([[0, 1, 3, 4], [0, 2, 6, 1]][row % 2], 6) for row in range(40)])
    segment, contract = np.indices(masks.shape).reshape(2, -1)
    market = Market.of(np.ones(40), segment, contract, 6, slots=3, confined=masks.ravel())
    assert list(best_bids(market, prices)) == [best_bid(prices, row.tolist(), 3) for row in masks]


def steady_day(need, *, matches=(2, 3)):
    """The lead earns 5,000 clicks in a day, and the other article 4,000. One contract wants the other's readers."""
    orders = Orders(np.full(200, 500.0), [Article("lead", 0.05), Article("other", 0.04)], np.arange(200) // 100, True)
    market = Market.of(np.zeros(4), matches, [0] * len(matches), 1)
    return orders, AdMarket(market, np.array([need]), np.ones(1), np.eye(2), sp.csr_array(np.eye(4)))


@pytest.mark.parametrize(("need", "given_up", "shortfall"), [(3000.0, 250, 2000), (400.0, 100, 0), (0.0, 0, 0)])
def test_as_much_is_given_up_as_the_budget_allows_and_the_contracts_need(need, given_up, shortfall):
    result = steered(*steady_day(need), 0.05)
    assert result.given_up == pytest.approx(given_up, abs=5)
    assert (result.shortfall, result.lower_bound) == pytest.approx((shortfall, shortfall), abs=20)


def test_nothing_is_given_up_for_a_rounding_error():
    orders, ads = steady_day(200 + 1e-9)
    ads = replace(ads, market=replace(ads.market, views=np.full(4, 100.0)))
    assert steered(orders, ads, 0.05).given_up == 0


def test_readers_are_sent_in_the_hours_that_a_contract_targets():
    result = steered(*steady_day(3000.0, matches=(3,)), 0.05)
    assert result.shortfall == pytest.approx(2000, abs=20)
