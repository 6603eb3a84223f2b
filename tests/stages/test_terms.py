"""What each term of a contract does to its goal, its shortfall and what is left to sell."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.ads.inventory import ask
from mediasched.tables.aggregates import AD_DAY
from mediasched.tables.allocation import DELIVERY
from mediasched.tables.catalogs import NO_END
from mediasched.tables.serving import SERVING_CONTRACTS
from tests.serving.plans import at
from tests.stages.booked import booked_run, contract, day, delivering, random_book, said

VIEWS = {"home": [1000] * 4}
POLICIES = ["allocation", "assignment", "shaping"]


def planned(folder, *contracts, had=(), **settings):
    """The run, and its delivery by contract. `had` has rows of the ads log, with days from the plan's."""
    logged = pd.DataFrame([(day(offset), *rest) for offset, *rest in had], columns=AD_DAY.schema().names)
    settings = {"aggregates": {AD_DAY: logged} if had else None, "shaping": {"tradeoff": []}} | settings
    run = delivering(booked_run(folder, contracts, VIEWS, **settings), "inventory", "serving")
    return run, run.read(DELIVERY).set_index("contract_id")


@pytest.mark.parametrize(
    ("stated", "through", "delivered"),
    [
        (None, None, 300),
        (40_000, -3, 40_300),
        (40_000, -2, 40_200),
        (40_000, -1, 40_000),
        (40_000, None, 40_000),
        (7, None, 300),
    ],
)
def test_the_ad_servers_count_and_the_logs_later_days_are_delivered(tmp_path, stated, through, delivered):
    terms = {"delivered": stated, "delivered_through": through and day(through)}
    _, rows = planned(tmp_path, contract("a", 42_000, -60, 3, **terms), had=[(-2, "a", 100, 0), (-1, "a", 200, 0)])
    assert (rows.delivered["a"], rows.goal["a"]) == pytest.approx((delivered, (42_000 - delivered) / 4))


def test_a_contract_that_began_before_the_logs_leaves_its_neighbour_alone(tmp_path):
    _, rows = planned(tmp_path, contract("old", 30_000, -60, 3, delivered=28_080), contract("neighbour", 2000, end=3))
    assert (rows.goal["old"], rows.shortfall.sum()) == pytest.approx((480, 0))


@pytest.mark.parametrize("status", ["paused", "cancelled", "completed"])
def test_one_that_is_out_of_service_is_listed_and_holds_nothing(tmp_path, status):
    run, rows = planned(tmp_path, contract("off", 4000, end=3, status=status), contract("on", 2000, end=3))
    assert list(rows.loc["off", ["state", "goal", "planned", "shortfall", "reason"]]) == [status, 0, 0, 0, ""]
    assert list(run.read(SERVING_CONTRACTS).contract_id) == ["on"]
    assert ask(run, "").inventory.available == pytest.approx(2000)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_daily_cap_limits_the_goal_and_is_the_reason(tmp_path, policy):
    run, rows = planned(tmp_path, contract("a", 2000, end=3, daily_cap=200, pacing="asap"), policy=policy, explore=0.1)
    assert list(rows.loc["a", ["goal", "planned", "shortfall"]]) == pytest.approx([200, 200, 1200], abs=0.1)
    assert rows.reason["a"] == "Its daily cap allows 800 impressions."
    assert ask(run, "", day(1), day(3)).inventory.available == pytest.approx(2400, abs=0.1)


def test_a_contract_under_a_daily_cap_cannot_make_room_on_another_day(tmp_path):
    run, _ = planned(tmp_path, contract("a", 900, 1, 3, daily_cap=400))
    assert ask(run, "", day(1), day(1)).inventory.available == pytest.approx(900)


def test_a_refresh_takes_the_morning_off_a_daily_cap(tmp_path):
    flight = contract("a", 2000, end=3, daily_cap=200)
    night, _ = planned(tmp_path, flight)
    run, rows = planned(tmp_path, flight, had=[(0, "a", 150, 0)], nightly=night, revised_at=at(12), today_from=12)
    assert (rows.goal["a"], run.read(SERVING_CONTRACTS).goal.item()) == (50, 50)


@pytest.mark.parametrize(("total", "left"), [(0, 2800), (500, 3500)])
def test_one_without_an_end_takes_its_cap_each_day_until_any_total(tmp_path, total, left):
    run, rows = planned(tmp_path, contract("a", total, daily_cap=300) | {"end": NO_END})
    assert list(rows.loc["a", ["goal", "planned", "shortfall"]]) == pytest.approx([300, 300, 0])
    assert ask(run, "").inventory.available == pytest.approx(left)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("explore", [0, 0.1])
def test_a_sponsorship_takes_its_share_before_all_others(tmp_path, policy, explore):
    sponsor = contract("sponsor", 0, share=0.4, targeting="device=mobile") | {"end": NO_END}
    run, rows = planned(tmp_path, sponsor, contract("big", 4000, end=3, priority=1), policy=policy, explore=explore)
    assert rows.planned.to_dict() == pytest.approx({"big": 800, "sponsor": 200}, abs=0.5)
    assert rows.shortfall.to_dict() == pytest.approx({"big": 800, "sponsor": 0}, abs=2)
    assert run.read(SERVING_CONTRACTS).set_index("contract_id").goal["sponsor"] > 10**9


@pytest.mark.parametrize(("cap", "left"), [(None, 300), (200, 400)])
def test_a_sponsorship_is_not_moved_to_make_room(tmp_path, cap, left):
    run, _ = planned(tmp_path, contract("sponsor", 0, end=3, share=0.4, daily_cap=cap))
    for later in (0, 1):
        assert ask(run, "device=mobile", day(later), day(later)).inventory.available == pytest.approx(left)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_smaller_priority_is_served_first_whatever_the_penalties(tmp_path, policy):
    book = contract("first", 2800, end=3, priority=4), contract("costly", 2800, end=3, priority=8, penalty=9)
    _, rows = planned(tmp_path, *book, policy=policy)
    assert rows.planned.to_dict() == pytest.approx({"first": 700, "costly": 300}, abs=0.5)
    assert rows.shortfall.to_dict() == pytest.approx({"first": 0, "costly": 1600}, abs=2)


@pytest.mark.parametrize("policy", POLICIES)
def test_competitors_share_one_ad_of_each_view(tmp_path, policy):
    book = [contract(name, 3000, end=3, exclusion="cars") for name in ("ford", "fiat")]
    run, rows = planned(tmp_path, *book, pages=[{"page": "home", "slots": "2"}], policy=policy, explore=0.1)
    assert list(rows.planned) == pytest.approx([500, 500], abs=0.5)
    assert list(rows.shortfall) == pytest.approx([1000, 1000], abs=2)
    assert ask(run, "", day(1), day(1)).inventory.available == pytest.approx(1000)


def test_competitors_for_different_slots_are_planned_apart_and_the_run_says_how(tmp_path):
    book = [
        contract(slot, size, targeting=f"slot={slot}", exclusion="cars") for slot, size in (("top", 900), ("side", 300))
    ]
    run, rows = planned(tmp_path, *book, pages=[{"page": "home", "slots": "top|side"}])
    assert rows.planned.to_dict() == pytest.approx({"top": 750, "side": 250})
    assert "label cars" in said(run)


@pytest.mark.parametrize(
    ("times", "last_day", "matched"),
    [((18, 22), 0, 500), ((20.5, 22), 0, 375), ((12, 24 + 12), 1, 1000), ((12, 48 + 9.5), 2, 1750), ((21, 22), 0, 0)],
)
def test_a_flight_with_times_has_only_the_views_between_them(tmp_path, times, last_day, matched):
    """The views fall on 9:00 and 20:00. Part of an hour counts by its share of the flight's hours that day."""
    timed = contract("a", 4000, 0, last_day, start_time=at(times[0]), end_time=at(times[1]))
    run, rows = planned(tmp_path, timed)
    assert 4000 - rows.shortfall["a"] == pytest.approx(matched, abs=0.01 if matched != 1750 else 230)
    assert ask(run, "hour=9", day(0), day(0)).inventory.available == pytest.approx(500)


def test_a_flight_has_ended_in_a_refresh_after_its_time(tmp_path):
    flight = contract("a", 100, end_time=at(10))
    night, _ = planned(tmp_path, flight)
    _, rows = planned(
        tmp_path, flight, had=[(0, "a", 90, 0)], nightly=night, revised_at=at(0) + timedelta(hours=12), today_from=12
    )
    assert list(rows.loc["a", ["state", "shortfall"]]) == ["ended", 10]


def test_a_quantity_of_clicks_is_planned_by_the_contracts_click_rate(tmp_path):
    clicks = contract("a", 135, -1, 3, goal_type="clicks")
    run, rows = planned(tmp_path, clicks, had=[(-1, "a", 1500, 95)])
    assert list(rows.loc["a", ["delivered", "goal", "planned", "unit"]]) == [
        95,
        pytest.approx(10),
        pytest.approx(10),
        "clicks",
    ]
    assert run.read(SERVING_CONTRACTS).goal.item() == 200
    assert ask(run, "").inventory.available == pytest.approx(3200)


def test_caps_that_cannot_be_planned_are_warned_of(tmp_path):
    run, _ = planned(tmp_path, contract("a", 900, frequency_cap="1/day"))
    assert "the frequency caps of a are left out of the plan" in said(run)
    assert "are left out" in ask(run, "", frequency_cap="3/day").warnings[0]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(2))
def test_terms_that_bind_nothing_give_the_plan_of_a_catalog_without_them(tmp_path, seed, policy):
    contracts, views = random_book(np.random.default_rng(seed))
    idle = {"daily_cap": 10**7, "delivered": 0, "priority": 8}
    books = {"plain": contracts, "idle": [each | idle | {"exclusion": each["contract_id"]} for each in contracts]}
    plain, with_terms = (
        delivering(booked_run(tmp_path / name, book, views, policy=policy, shaping={"tradeoff": []})).read(DELIVERY)
        for name, book in books.items()
    )
    assert plain.planned.sum() > 0
    for column in ("goal", "planned", "shortfall"):
        assert list(with_terms[column]) == pytest.approx(list(plain[column]), rel=0.01, abs=1)
