"""Days that are and are not the forecast, served by plans from the real stages."""

from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.rates import AdRates
from mediasched.site.targeting import Matcher, Targeting
from mediasched.solvers.allocation import Demand, Market, allocate
from mediasched.tables.aggregates import AD_DAY, AD_DECISIONS
from mediasched.tables.allocation import DELIVERY, GOALS
from mediasched.tables.serving import SERVING_CONTRACTS
from mediasched.warehouse.facts import AllocationFacts
from tests.serving.days import HOURS, SLOTS, VIEWS, Servers, planned, views_of
from tests.stages.booked import DAY, by_contract, contract, day

TARGETINGS = [
    "",
    "page=home",
    "page=sport",
    "page=money",
    "device=mobile",
    "page=sport|money; device=desktop",
    "hour=17-22",
]


def matches(views, targeting):
    return Matcher(views).mask(Targeting.parse(targeting, ["device"]))


def random_book(seed, sold, days=5):
    """Flights that fit together and take the share `sold` of the slots, with CTRs that differ by page."""
    rng = np.random.default_rng(seed)
    views = pd.MultiIndex.from_product([VIEWS, ["mobile", "desktop"], range(24)], names=["page", "device", "hour"])
    views = views.to_frame(index=False)
    claims = np.column_stack([matches(views, text) for text in TARGETINGS]) * rng.uniform(1, 2, len(TARGETINGS))
    parts = np.minimum(claims / claims.sum(axis=1, keepdims=True) * views.page.map(SLOTS).to_numpy()[:, None], 1)
    daily = (views.page.map(VIEWS) * HOURS[views.hour] / 2) @ parts
    contracts = [
        contract(f"c{number}", int(daily[number] * sold * days), end=days - 1, targeting=text)
        for number, text in enumerate(TARGETINGS)
    ]
    ctr = {(each["contract_id"], page): 0.01 * rng.lognormal(0, 0.5) for each in contracts for page in VIEWS}
    return contracts, ctr


def strays(shown, views, targeting, contract_id):
    had = np.bincount(shown.view[shown.contract_id == contract_id], minlength=len(views)).cumsum()
    matching = matches(views, targeting).cumsum()
    return np.abs(had / had[-1] - matching / matching[-1]).max()


@pytest.fixture(scope="module", params=["allocation", "shaping"])
def site(request, tmp_path_factory):
    contracts, ctr = random_book(0, 0.8)
    plan = planned(tmp_path_factory.mktemp("site"), contracts, ctr=ctr, policy=request.param)
    return SimpleNamespace(
        plan=plan, contracts=contracts, goals=plan.read(SERVING_CONTRACTS).set_index("contract_id").goal
    )


@pytest.mark.parametrize("factor", [0.85, 1.4])
def test_another_day_is_delivered_evenly_and_nearly_as_with_hindsight(site, factor):
    views = views_of(np.random.default_rng(1), site.plan, factor)
    shown = Servers(site.plan).serve(views)

    counts = views.groupby(["page", "device", "hour"]).size().reset_index(name="views")
    pairs = np.nonzero(np.column_stack([matches(counts, text) for text in TARGETINGS]))
    hindsight = Market.of(counts.views, *pairs, len(TARGETINGS), slots=counts.page.map(SLOTS))
    got = shown.contract_id.value_counts()[site.goals.index]
    assert (got <= site.goals).all()
    assert got.sum() >= 0.99 * allocate(hindsight, Demand.of(site.goals), 0.01).impressions.sum()
    assert max(strays(shown, views, each["targeting"], each["contract_id"]) for each in site.contracts) <= 0.1


@pytest.mark.parametrize(("method", "seed"), [("lp", 1), ("lp", 2), ("smooth", 3)])
def test_a_day_as_forecast_keeps_the_plans_clicks(tmp_path, method, seed):
    contracts, ctr = random_book(seed, 0.8)
    plan = planned(tmp_path, contracts, ctr=ctr, explore=0, allocation={"method": method})
    shown = Servers(plan).serve(views_of(np.random.default_rng(seed), plan)).dropna()

    ids = [each["contract_id"] for each in contracts]
    clicks = (
        AdRates.read(plan).ctr(shown, ids, np.arange(len(shown)), pd.Index(ids).get_indexer(shown.contract_id)).sum()
    )
    assert clicks >= 0.975 * plan.facts(AllocationFacts).expected_clicks


def test_the_probability_is_the_true_chance_while_pacing_bends_it(site):
    """Each ad shown, over its probability, estimates the views on which that contract had any chance."""
    plan, now = site.plan, site.plan.start + timedelta(hours=14)
    server = Servers(plan).all[0]
    goals = server._plan._cache(DAY).goals
    goals.count_impressions = lambda rows: True  # holds the counts still
    goals.progress["left"] = goals.progress["size"] * (1 - HOURS[:14].sum() - np.linspace(0.002, 0.03, len(site.goals)))
    ads = [ad for _ in range(6000) for ad in server.ads("home", {"device": "mobile"}, at=now) if ad.contract_id]
    seen = pd.Series([(ad.contract_id, ad.explore, ad.probability) for ad in ads]).value_counts() / 6000
    assert len(seen) > 3
    assert list(seen) == pytest.approx([probability for _, _, probability in seen.index], abs=0.02)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A plan in which one contract needs a tenth of its views."""
    return planned(tmp_path_factory.mktemp("alone"), [contract("a", 4500, end=4)])


@pytest.mark.parametrize(
    ("hours", "factor", "steepest"),
    [([10], 6, 1.7), ([10], 0, 1.8), (list(range(12)), 0, 2.4)],
    ids=["a spike", "an hour without traffic", "a start at noon"],
)
def test_an_upset_is_made_up_for_smoothly(alone, hours, factor, steepest):
    factors = np.ones(24)
    factors[hours] = factor
    shown = Servers(alone).serve(views_of(np.random.default_rng(0), alone, factors)).dropna()

    goal = alone.read(SERVING_CONTRACTS).goal.item()
    assert len(shown) == goal
    half_hours = np.bincount(((shown.time - alone.start.timestamp()) // 1800).astype(int), minlength=48)
    assert (half_hours <= steepest * goal * np.repeat(HOURS, 2) / 2 + 0.015 * goal).all()
    assert shown.hour.max() >= 22


@pytest.mark.parametrize("days_later", [27, 237], ids=["23 hours", "25 hours"])
def test_a_day_on_which_the_clocks_change(tmp_path, days_later):
    hours = HOURS * np.where(np.arange(24) == 2, 0 if days_later == 27 else 2, 1)
    flight = contract("a", 900, days_later, days_later)
    plan = planned(tmp_path, [flight], timezone="Europe/Berlin", days_later=days_later, hours=hours)
    assert len(plan.calendar.minutes(plan.day)) != 1440
    views = views_of(np.random.default_rng(0), plan)
    shown = Servers(plan).serve(views).dropna()
    assert len(shown) == 900
    assert strays(shown, views, "", "a") <= 0.05


def test_a_preview_of_noon_does_not_hold_up_the_morning(alone):
    servers, views = Servers(alone), views_of(np.random.default_rng(0), alone)
    servers.all[0].ads("home", at=alone.start + timedelta(hours=12))
    assert strays(servers.serve(views).dropna(), views, "", "a") <= 0.05


def test_a_stale_plan_paces_the_next_day_alike(alone):
    servers = Servers(alone)
    views = views_of(np.random.default_rng(0), alone)
    days = [servers.serve(views.assign(time=views.time + 86400 * later)).dropna() for later in range(2)]
    assert len(days[0]) == len(days[1]) == 938
    assert strays(days[1], views, "", "a") <= 0.05


def test_front_and_asap_run_ahead_and_leave_an_even_contract_its_goal(tmp_path):
    plan = planned(tmp_path, [contract(mode, 1000, pacing=mode) for mode in ("even", "front", "asap")])
    views = views_of(np.random.default_rng(0), plan)
    shown = Servers(plan).serve(views).dropna()
    assert shown.contract_id.value_counts().to_dict() == {"even": 1000, "front": 1000, "asap": 1000}
    done = shown.groupby("contract_id").view.max() / len(views)
    assert done.to_dict() == pytest.approx({"asap": 0.12, "front": 0.8, "even": 0.98}, abs=0.04)


def test_on_a_quiet_day_the_priority_decides_and_equals_share_what_is_lacking(tmp_path):
    terms = {"first": {"priority": 1}, "a": {}, "b": {}}
    sizes = {"first": 500, "a": 300, "b": 600}
    plan = planned(tmp_path, [contract(name, sizes[name], targeting="page=money", **terms[name]) for name in terms])
    got = Servers(plan).serve(views_of(np.random.default_rng(0), plan, 0.6)).contract_id.value_counts()
    assert got["first"] >= 497
    assert got["a"] / 300 == pytest.approx(got["b"] / 600, abs=0.03)


@pytest.mark.parametrize("lag_hours", [0, 2])
def test_a_refresh_neither_pauses_nor_rushes_a_contract(tmp_path, lag_hours):
    flight = [contract("a", 4500, end=4)]
    night = planned(tmp_path, flight)
    servers, views = Servers(night), views_of(np.random.default_rng(0), night)
    morning = servers.serve(views[views.hour < 14]).dropna()
    logged = pd.DataFrame(
        {"day": [DAY], "contract_id": "a", "impressions": (morning.hour < 14 - lag_hours).sum(), "clicks": 0}
    )
    revision = {"nightly": night, "revised_at": night.start + timedelta(hours=14), "aggregates": {AD_DAY: logged}}
    planned(tmp_path, flight, today_from=14, **revision)
    servers.reload()
    shown = pd.concat([morning, servers.serve(views[views.hour >= 14]).dropna()])
    assert len(shown) == pytest.approx(938, rel=0.03)
    assert strays(shown, views, "", "a") <= 0.05


@pytest.mark.parametrize("rendered", [1, 0.85])
def test_three_servers_deliver_a_book_with_a_fifth_to_spare_on_days_that_are_off_by_a_fifth(tmp_path, url, rendered):
    contracts, ctr = random_book(4, 1 / 1.2 * rendered, days=4)
    rng, servers = np.random.default_rng(4), None
    logs = [pd.DataFrame({"day": [day(-1)], "contract_id": "old", "impressions": 1000 * rendered, "decisions": 1000})]
    for later, factor in enumerate([1.2, 0.8, 1.05, 0.8]):
        aggregates = dict.fromkeys((AD_DAY, AD_DECISIONS), pd.concat(logs).assign(clicks=0))
        plan = planned(tmp_path, contracts, ctr=ctr, days_later=later, aggregates=aggregates)
        if servers:
            servers.now = plan.start.timestamp()
            servers.reload()
        servers = servers or Servers(plan, 3, url, sync_seconds=300)
        shown = servers.serve(views_of(rng, plan, factor)).dropna()
        shown = shown.assign(impressions=rng.random(len(shown)) < rendered, decisions=1)
        logs.append(
            shown.groupby("contract_id", as_index=False)[["impressions", "decisions"]].sum().assign(day=plan.day)
        )
    billed = pd.concat(logs).groupby("contract_id").impressions.sum()
    shares = [billed[each["contract_id"]] / each["impressions"] for each in contracts]
    # Chance decides which of the last day's ads are rendered.
    assert (0.995 if rendered == 1 else 0.985) <= min(shares) <= max(shares) <= 1.02, shares
    assert by_contract(plan, DELIVERY, "goal")["c0"] == pytest.approx(
        by_contract(plan, GOALS, "goal")["c0"] * rendered, rel=0.02
    )


def test_a_small_contract_is_no_further_ahead_on_a_busy_day_than_a_large_one(tmp_path):
    plan = planned(tmp_path, [contract("small", 80, targeting="page=money")])
    views = views_of(np.random.default_rng(0), plan, 2)
    shown = Servers(plan).serve(views[views.page == "money"]).dropna()
    by_the_hour = np.bincount(shown.hour, minlength=24).cumsum()
    assert by_the_hour[-1] == 80
    assert (by_the_hour - 80 * HOURS.cumsum()).max() <= 0.025 * 80 + 1


def test_on_a_quiet_day_a_flight_that_ends_goes_before_an_equal_that_can_catch_up(tmp_path):
    slots = VIEWS["money"] * SLOTS["money"]
    ending = contract("ending", 0.6 * VIEWS["money"], targeting="page=money")
    others = [contract(f"on {n}", 0.6 * slots, end=3, targeting="page=money") for n in range(2)]
    plan = planned(tmp_path, [ending, *others])
    got = Servers(plan).serve(views_of(np.random.default_rng(0), plan, 0.75)).contract_id.value_counts()
    assert got["ending"] >= 0.995 * ending["impressions"]
    assert got["on 0"] < 0.9 * by_contract(plan, GOALS, "due")["on 0"]


def test_the_assignment_is_not_paced_never_overdelivers_and_foresees_its_shortfall(tmp_path):
    contracts, ctr = random_book(5, 0.9, days=1)
    pages = [{"page": page, "slots": str(slots), "rotation": slots} for page, slots in SLOTS.items()]
    plan = planned(tmp_path, contracts, ctr=ctr, policy="assignment", pages=pages)
    got = Servers(plan).serve(views_of(np.random.default_rng(0), plan)).contract_id.value_counts()
    foreseen = plan.read(DELIVERY).set_index("contract_id")
    lacking = foreseen.impressions.sub(got, fill_value=0)
    assert lacking.min() >= 0
    short = lacking.index[lacking > 0.05 * foreseen.impressions]
    assert len(short) and foreseen.reason[short].ne("").all()
