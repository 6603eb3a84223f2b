from datetime import UTC, datetime, time

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.terms import DayGoals, Terms, is_at_risk, priorities
from mediasched.tables.catalogs import CONTRACTS, PAGES
from tests.stages.booked import DAY, catalog, contract


def terms_of(*contracts, delivered=0):
    book = Book.of(catalog(CONTRACTS, contracts), PAGES.schema().empty_table().to_pandas(), [])
    zeros = np.zeros(len(book))
    return Terms(book, DAY, datetime.combine(DAY, time(), UTC), zeros + delivered, zeros, zeros + 1, zeros + 1)


def test_the_state_follows_from_the_flight_and_the_status():
    terms = terms_of(
        contract("a", 1, -2, -1, status="expected"),
        contract("b", 1, 1, 1, status="expected"),
        contract("c", 1, 1, 1),
        contract("d", 1, 0, 0),
    )
    assert list(terms.state) == ["ended", "expected", "upcoming", "running"]


@pytest.mark.parametrize(
    ("most", "delivered", "remaining", "bonus"),
    [(None, 40, 60, 0), (None, 120, 0, 0), (150, 40, 60, 50), (150, 120, 0, 30), (150, 200, 0, 0)],
)
def test_what_is_delivered_comes_off_the_promise_and_then_off_the_bonus(most, delivered, remaining, bonus):
    terms = terms_of(contract("a", 100, max_impressions=most), delivered=delivered)
    assert (terms.remaining.item(), terms.bonus.item(), terms.ceiling.item()) == (remaining, bonus, remaining + bonus)


def test_a_flight_that_is_half_planned_has_half_of_its_promise_and_its_bonus():
    terms = terms_of(*(contract(each, 100, max_impressions=180, status=each) for each in ("booked", "expected")))
    half = np.full(2, 0.5)
    assert list(terms.owed_within(half, np.full((2, 1), np.inf))) == [50, 50]
    assert list(terms.max_goal(np.array([10.0, 0]), half, todays_part=np.full(2, 0.25))) == [20, 0]


def test_the_penalty_decides_before_the_status():
    terms = terms_of(
        contract("a", 1, penalty=2, status="expected"), contract("b", 1), contract("c", 1, status="expected")
    )
    first, second, third = priorities(terms.book)
    assert first > second > third


def test_a_sponsor_goes_before_any_priority_and_that_before_any_penalty():
    terms = [{"share": 0.1}, {"priority": 1}, {"priority": 8, "penalty": 2}, {"priority": 8}, {"penalty": 9}]
    assert list(priorities(terms_of(*(contract(str(n), 1, **each) for n, each in enumerate(terms))).book)) == [
        4,
        3,
        2,
        1,
        0,
    ]


def test_a_policy_plans_what_exploration_leaves():
    rows = pd.DataFrame({"goal": [100.0, 100], "due": [60.0, 5], "max_goal": [120.0, 100], "explored": 10.0})
    goals = DayGoals(terms_of(contract("a", 500, penalty=3), contract("b", 500)), rows)
    assert list(goals.owed) == [90, 90]
    assert list(goals.due) == [50, 0]
    assert list(goals.deferrable) == [40, 90]
    assert list(goals.most) == [110, 90]
    assert list(goals.penalty) == [3, 1]


def test_a_risk_is_a_whole_impression_and_a_thousandth_of_what_is_owed():
    assert list(is_at_risk([0.9, 1, 9, 10], [10, 10, 10_000, 10_000])) == [False, True, False, True]
