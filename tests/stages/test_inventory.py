import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.ads.inventory import ask
from mediasched.stages.graph import BY_NAME
from mediasched.tables.aggregates import AD_DAY, AD_DECISIONS
from mediasched.tables.allocation import AVAILABILITY, DELIVERY, GOALS
from mediasched.warehouse import Warehouse
from tests.stages.booked import booked_run, build, by_contract, contract, day, delivering, random_book

VIEWS = {"sport": [1000] * 4, "money": [1000] * 4}
BOOK = [
    contract("boots", 1500, 0, 1, targeting="page=sport", penalty=2),
    contract("phones", 1200, 0, 1, targeting="device=mobile"),
    contract("maybe", 600, 3, 3, targeting="page=money", status="expected"),
    contract("expired", 9000, -9, -1),
]


@pytest.fixture
def inventory(tmp_path, cli):
    """The command, on a published plan with `BOOK`."""
    run = delivering(booked_run(tmp_path, BOOK, VIEWS, pages=[{"page": "sport", "keywords": "football"}]))
    Warehouse.of(run.site).publish(run.manifest)
    (tmp_path / "site.toml").write_text('timezone = "UTC"\nlogs = [{ kind = "views", path = "views.csv" }]')
    return lambda targeting, *options: cli("inventory", tmp_path, "--targeting", targeting, *options)


@pytest.mark.parametrize(
    ("targeting", "options", "matched", "available"),
    [
        ("page=money", ["--to", day(1)], 2000, 1300),
        ("page=money", ["--from", day(1), "--to", day(1)], 1000, 650),
        ("page=money", ["--from", day(2)], 2000, 1400),
        ("page=money; weekday=wed; hour=9", [], 500, 500),
        ("", [], 8000, 4700),
        ("", ["--keywords", "banks"], 4000, 2700),
    ],
)
def test_each_contract_holds_supply_in_its_own_flight(inventory, targeting, options, matched, available):
    answer = json.loads(inventory(targeting, *options, "--json").out)
    assert (answer["matched"], answer["available"]) == pytest.approx((matched, available))


def test_it_names_who_contends_and_who_would_fall_short(inventory):
    lines = [line.split() for line in inventory("page=money", "--to", day(1), "--quantity", 1400).out.splitlines()]
    assert ["Available:", "1,300", "impressions"] in lines
    assert [line[:3] for line in lines if "booked" in line] == [
        ["phones", "booked", "direct"],
        ["boots", "booked", "indirect"],
    ]
    assert [" ".join(line) for line in lines[-2:]] == [
        "1,400 impressions cannot be sold safely.",
        "phones would lose 100.",
    ]
    assert "1,300 impressions can be sold" in inventory("page=money", "--to", day(1), "--quantity", 1300).out
    assert "would lack 500 even if" in inventory("page=money", "--to", day(1), "--quantity", 2500).out


def test_a_typing_error_gives_an_answer_and_the_nearest_value(inventory):
    result = inventory("page=mony")
    assert (result.status, "Available: 0 impressions" in result.out) == (0, True)
    assert "The nearest is 'money'" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["devise=mobile"], "Did you mean 'device'?"),
        (["", "--to", day(4)], f"covers {day(0)} to {day(3)}"),
        (["", "--from", day(4)], f"covers {day(0)} to {day(3)}"),
        (["", "--from", day(2), "--to", day(1)], "Swap them"),
    ],
)
def test_a_bad_question_says_the_fix(inventory, arguments, message):
    result = inventory(*arguments)
    assert result.status == 2
    assert message in result.err


def test_only_what_todays_plan_delivers_is_off_tomorrows_book(tmp_path):
    run = delivering(booked_run(tmp_path, [contract("first", 5000, 0, 1)], {"news": [5000, 5000]}))
    assert ask(run, "", day(1), day(1)).inventory.available == pytest.approx(2500)
    assert ask(run, "", day(0), day(0)).inventory.available == pytest.approx(2500)


def test_the_hours_that_have_passed_are_not_for_sale(tmp_path):
    run = delivering(booked_run(tmp_path, [contract("a", 600, 0, 1)], {"news": [1000, 1000]}))
    answers = {
        hours: ask(run, "", day(0), day(0), now=run.start + timedelta(hours=hours)).inventory for hours in (8, 9.5, 21)
    }
    assert [each.matched for each in answers.values()] == pytest.approx([1000, 750, 0])
    assert [each.available for each in answers.values()] == pytest.approx([700, 525, 0], abs=1e-3)
    evening = ask(run, "", day(1), day(1), now=run.start + timedelta(hours=21))
    assert (evening.inventory.available, evening.warnings) == (pytest.approx(700), [evening.low.doubt])
    assert "time that has passed" in ask(run, "", now=run.start + timedelta(hours=25)).warnings[0]


def test_a_refresh_offers_only_the_rest_of_its_day(tmp_path):
    nightly = delivering(booked_run(tmp_path, [], {"news": [1000]}), "inventory")
    later = {"nightly": nightly, "revised_at": nightly.start + timedelta(hours=12), "hours": {20: 0.5}}
    revision = delivering(booked_run(tmp_path, [contract("new", 100)], {"news": [1000]}, **later), "inventory")
    assert BY_NAME["inventory"].is_refreshed(revision.site)
    assert revision.read(AVAILABILITY).available.item() == pytest.approx(400)


def test_what_is_on_offer_counts_rendered_impressions(tmp_path):
    logged = pd.DataFrame(
        {"day": [day(-1)], "contract_id": "old", "impressions": 8000, "clicks": 0, "decisions": 10**4}
    )
    run = booked_run(
        tmp_path,
        [contract("a", 400, 1, 1)],
        {"news": [1000] * 2},
        aggregates=dict.fromkeys((AD_DAY, AD_DECISIONS), logged),
    )
    assert ask(delivering(run), "", day(1), day(1)).inventory.available == pytest.approx(400)


def test_a_policy_that_is_not_paced_owns_up_to_what_exploration_costs(tmp_path, cli):
    boots = contract("boots", 1000, 1, 1, targeting="page=sport")
    run = delivering(booked_run(tmp_path, [boots], VIEWS, explore=0.1, policy="assignment"))
    Warehouse.of(run.site).publish(run.manifest)
    (tmp_path / "site.toml").write_text('timezone = "UTC"\nlogs = [{ kind = "views", path = "views.csv" }]')
    question = ("inventory", tmp_path, "--targeting", "", "--date", day(0), "--from", day(1), "--to", day(1))

    answer = json.loads(cli(*question, "--quantity", 1000, "--json").out)

    assert answer["diluted"] == pytest.approx(50)
    assert "would take about 50 impressions from boots" in answer["warnings"][0]
    assert "which the assignment policy does not do" in answer["warnings"][1]
    assert "would cost others about 50." in cli(*question, "--quantity", 1000).out


def test_without_contracts_every_view_is_available(tmp_path):
    run = build(booked_run(tmp_path, [], VIEWS, explore=0.1), "inventory")
    assert list(run.read(AVAILABILITY).available) == pytest.approx([1000] * 8)
    assert ask(run, "device=mobile").inventory.available == pytest.approx(4000)


@pytest.mark.parametrize("seed", range(3))
def test_the_nightly_table_has_the_answer_for_each_page_and_day(tmp_path, seed):
    run = delivering(booked_run(tmp_path, *random_book(np.random.default_rng(seed))), "inventory")
    rows = run.read(AVAILABILITY)
    answers = [ask(run, f"page={row.page}", row.day, row.day).inventory for row in rows.itertuples()]
    assert len(rows) == 12
    assert list(rows.matched) == pytest.approx([answer.matched for answer in answers])
    assert list(rows.available) == pytest.approx([answer.available for answer in answers], abs=1e-3)


def after_the_nights(folder, contracts, views, first, **settings):
    """What each contract gets if each day delivers its plan. The night of day 0 has been planned as `first`."""
    plans = [first]
    for later in range(1, 4):
        logged = pd.concat(plan.read(DELIVERY).assign(day=plan.day, clicks=0) for plan in plans)
        aggregates = {AD_DAY: logged.assign(impressions=logged.planned)}
        rest = {page: daily[later:] for page, daily in views.items()}
        run = booked_run(folder / str(later), contracts, rest, days_later=later, aggregates=aggregates, **settings)
        plans.append(delivering(run))
    return pd.DataFrame([by_contract(plan, DELIVERY, "planned") for plan in plans]).sum()


@pytest.mark.parametrize(("seed", "explore"), [(0, 0), (1, 0.1), (2, 0.1), (3, 0.1)])
def test_selling_exactly_what_is_offered_leaves_nobody_short_after_the_nights(tmp_path, seed, explore):
    contracts, views = random_book(np.random.default_rng(seed))
    settings = {"explore": explore, "allocation": {"lead": 0.2}, "pages": [{"page": "home", "slots": "2"}]}
    before = delivering(booked_run(tmp_path / "before", contracts, views, **settings))
    answer = ask(before, "device=mobile", day(1), day(2)).inventory
    assert answer.available > 100
    new = contract("new", answer.available, 1, 2, targeting="device=mobile")

    got = after_the_nights(tmp_path, [*contracts, new], views, before, **settings)

    foreseen = before.read(DELIVERY).set_index("contract_id")
    promised = pd.concat([foreseen.impressions - foreseen.shortfall, pd.Series({"new": answer.available})])
    assert (got[promised.index] >= 0.995 * promised - 1).all(), (got, promised)


@pytest.mark.parametrize("seed", range(3))
def test_selling_more_than_is_offered_adds_to_the_shortfall(tmp_path, seed):
    contracts, views = random_book(np.random.default_rng(seed))
    contracts = [each | {"start": max(each["start"], day(1)), "end": max(each["end"], day(1))} for each in contracts]
    before = delivering(booked_run(tmp_path, contracts, views))
    available = ask(before, "device=mobile", day(1), day(2)).inventory.available
    for extra in (0, 10):
        new = contract("new", available + extra, 1, 2, targeting="device=mobile")
        after = build(booked_run(tmp_path / str(extra), [*contracts, new], views), "pacing")
        assert after.read(GOALS).shortfall.sum() - before.read(GOALS).shortfall.sum() == pytest.approx(extra, abs=0.01)
