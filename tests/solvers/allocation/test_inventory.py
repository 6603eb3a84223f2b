import numpy as np
import pytest

from mediasched.solvers.allocation import Demand, Market, count_inventory
from mediasched.solvers.allocation.bookings import Claims
from mediasched.solvers.allocation.horizon import Horizon
from mediasched.solvers.allocation.inventory import spread_over_days
from tests.solvers.allocation.plain import CONTRACTS, optimum, random_market


def shortfall(market, owed):
    return optimum(market, Demand.of(owed), np.zeros(len(market.segment)))[0]


def day_by_day(market, views, live):
    """The same days as one market, with a segment for each segment and day."""
    day, pair = np.nonzero(live[market.contract].T)
    segment, slots = day * len(views) + market.segment[pair], np.tile(market.slots, views.shape[1])
    return Market.of(
        views.T.ravel(), segment, market.contract[pair], market.contracts, slots=slots, confined=market.slot_mask[pair]
    )


def three_days(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng, slot_mask=True)
    views, live = market.views[:, None] * rng.integers(0, 3, (len(market.views), 3)), rng.random((CONTRACTS, 3)) < 0.7
    whole = day_by_day(market, views, live)
    owed = np.round(whole.matched[:-1] * rng.uniform(0.3, 1.05, CONTRACTS - 1))
    return market, views, live, whole, owed


@pytest.mark.parametrize("seed", range(25))
def test_selling_what_is_available_adds_no_shortfall_and_selling_more_does(seed):
    market, views, live, whole, owed = three_days(seed)

    answer = count_inventory(market, owed, views=views, live=live)

    before = shortfall(whole, [*owed, 0])
    assert answer.matched == pytest.approx(whole.matched[-1])
    assert shortfall(whole, [*owed, answer.available]) == pytest.approx(before, abs=1e-4)
    assert shortfall(whole, [*owed, answer.available + 1]) == pytest.approx(before + 1, abs=1e-4)


def spread(market, owed, views, live):
    claims = Claims(np.r_[owed, 0], np.ones(market.contracts), np.ones(market.contracts, bool))
    return spread_over_days(Horizon.of(market, views, live, apart=views.shape[1]), claims)


@pytest.mark.parametrize("seed", range(10))
def test_the_days_add_up_to_what_is_available_and_can_all_be_sold_together(seed):
    market, views, live, whole, owed = three_days(seed)

    days = spread(market, owed, views, live)

    assert days.sum() == pytest.approx(count_inventory(market, owed, views=views, live=live).available, abs=1e-4)
    of_its_day = whole.contract + (whole.contract == CONTRACTS - 1) * (whole.segment // len(views))
    one_a_day = Market.of(
        whole.views, whole.segment, of_its_day, CONTRACTS + 2, slots=whole.slots, confined=whole.slot_mask
    )
    assert shortfall(one_a_day, [*owed, *days]) == pytest.approx(shortfall(whole, [*owed, 0]), abs=1e-4)


def test_the_days_get_even_shares_but_for_one_that_is_sold_out():
    market, views = Market.of([1], [0, 0, 0], [0, 1, 2], 3), np.array([[1000.0, 1000, 1000, 2000]])
    live = np.array([[1, 0, 0, 0], [1, 1, 1, 1], [1, 1, 1, 1]], bool)
    days = spread(market, [950, 3000], views, live)
    assert days.sum() == pytest.approx(1050)
    assert days[0] == pytest.approx(50)
    assert days[1:] / views[0, 1:] == pytest.approx([0.25] * 3, abs=0.05)


def test_a_sale_beyond_that_costs_the_lowest_priority_first():
    market = Market.of([1000], [0] * 4, range(4), 4)
    answer = count_inventory(market, [300, 200, 400], priority=[2, 1, 3], quantity=450)
    assert answer.available == 100
    assert list(answer.displaced) == [150, 200, 0]


def test_counts_beyond_32_bits_are_exact():
    assert count_inventory(Market.of([3e12], [0, 0], [0, 1], 2), [2e12 + 1]).available == 1e12 - 1


@pytest.mark.parametrize(("owed", "available"), [(0, 1000), (40, 960), (500, 500)])
def test_exploration_counts_toward_the_book_and_what_it_leaves_is_for_sale(owed, available):
    answer = count_inventory(Market.of([1000], [0, 0], [0, 1], 2), [owed], explore_share=0.1)
    assert answer.available == pytest.approx(available)


def test_exploration_takes_views_even_for_a_contract_that_could_do_without_them():
    market = Market.of([1000, 1000], [0, 0, 1], [0, 1, 0], 2)
    answer = count_inventory(market, [500], explore_share=0.1)
    assert (answer.available, answer.exploring) == pytest.approx((900, 100))


def test_a_horizon_too_large_to_hold_joins_later_days_and_says_so():
    market, views, live = random_market(np.random.default_rng(0)), np.ones((10, 8)), np.tri(CONTRACTS, 8, 3, bool)
    exact, joined = (Horizon.of(market, views, live, apart=1, most_pairs=most) for most in (10**6, 60))
    assert exact.exact and not joined.exact
    assert len(joined.market.segment) <= 60 < len(exact.market.segment)
    assert joined.by_contract(joined.matched) == pytest.approx(exact.by_contract(exact.matched))
