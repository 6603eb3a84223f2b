"""A book with every term, planned by the real stages and served for a day."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import redis

from mediasched.planning.ads.inventory import ask
from mediasched.serving import Server, frequency
from mediasched.serving.bundle import Bundle
from mediasched.serving.connection import Connection
from mediasched.tables.allocation import DELIVERY
from tests.servers import free_port
from tests.serving.days import VIEWS, Servers, past_week, planned, views_of
from tests.serving.plans import Clock, at, open_server, publish, shown
from tests.stages.booked import contract, day

BOOK = [
    contract("capped", 6000, end=4, targeting="page=home", frequency_cap="2/day"),
    contract("hourly", 2000, end=4, frequency_cap="1/hour|3/week"),
    contract("ford", 4000, end=4, targeting="page=home", exclusion="cars"),
    contract("fiat", 4000, end=4, targeting="page=home", exclusion="cars"),
    contract("top-bank", 2000, end=4, targeting="slot=top", exclusion="banks"),
    contract("side-bank", 3000, end=4, targeting="slot=side", exclusion="banks"),
    contract("sponsor", 0, end=30_000, targeting="page=sport", share=0.5),
    contract("evening", 300, targeting="page=home", start_time=at(18.5), end_time=at(21.25)),
    contract("limited", 5000, end=4, targeting="page=money", daily_cap=200),
    contract("paused", 5000, end=4, status="paused"),
]
CAPPED = [{"contract_id": "a", "frequency_cap": "2/day"}]


@pytest.fixture(scope="module")
def week():
    return past_week()


@pytest.mark.parametrize(
    ("policy", "settings", "servers"),
    [
        ("allocation", {}, 1),
        ("allocation", {"allocation": {"method": "smooth"}, "serving": {"sampling": "queue"}}, 1),
        ("allocation", {}, 3),
        ("shaping", {}, 3),
        ("assignment", {}, 3),
    ],
)
def test_every_term_holds_on_a_busy_day(tmp_path, week, url, policy, settings, servers):
    plan = planned(tmp_path, BOOK, aggregates=week, policy=policy, **settings)
    views = views_of(np.random.default_rng(0), plan, 1.1)
    ads = Servers(plan, servers, url if servers > 1 else None, sync_seconds=120).serve(views).dropna()
    of = dict(list(ads.groupby("contract_id")))

    assert of["capped"].user_id.value_counts().max() == 2
    assert of["hourly"].user_id.value_counts().max() <= 3
    assert not of["hourly"].duplicated(["user_id", "hour"]).any()
    for rivals in (["ford", "fiat"], ["top-bank", "side-bank"]):
        assert ads.view[ads.contract_id.isin(rivals)].is_unique
    assert len(of["sponsor"]) / (views.page == "sport").sum() == pytest.approx(0.5, abs=0.025)
    assert of["evening"].time.between(at(18.5).timestamp(), at(21.25).timestamp()).all()
    assert "paused" not in of
    assert len(of["limited"]) <= 200 + 3 * (servers - 1)
    delivery = plan.read(DELIVERY).set_index("contract_id").drop(["sponsor", "paused"])
    got = ads.contract_id.value_counts().reindex(delivery.index, fill_value=0)
    assert (got >= (0.8 if policy == "assignment" else 0.99) * delivery.planned).all(), (got, delivery.planned)
    assert Bundle.of(plan).header.format == 2


@pytest.mark.parametrize("cap", ["1/day", "2/hour", "2/week"])
def test_what_is_offered_under_a_cap_is_what_the_visitors_can_take(tmp_path, week, cap):
    plan = planned(tmp_path, [], aggregates=week)
    offered = ask(plan, "page=home", day(1), day(1), frequency_cap=cap).inventory.available
    views = views_of(np.random.default_rng(0), plan).query("page == 'home'")
    counts = views.groupby(["user_id", "hour"] if "hour" in cap else "user_id").size()
    assert offered == pytest.approx(counts.clip(upper=int(cap[0])).sum(), rel=0.04)


def test_capped_contracts_contend_for_the_visitors_who_come_once(tmp_path, week):
    """Alone, each could have every visitor once. Together they cannot, on a page with one slot."""
    book = [contract(name, 1200, targeting="page=sport", frequency_cap="1/day") for name in "ab"]
    plan = planned(tmp_path, book, aggregates=week)
    views = views_of(np.random.default_rng(0), plan)
    with_hindsight = views.user_id[views.page == "sport"].value_counts().clip(upper=2).sum()
    delivery = plan.read(DELIVERY)
    assert delivery.planned.sum() <= 1.05 * with_hindsight < 2000
    assert delivery.reason.str.contains("frequency cap").all()
    assert len(Servers(plan).serve(views).dropna()) >= 0.95 * delivery.planned.sum()


@pytest.mark.parametrize(
    ("sponsors", "shares"),
    [
        ({"a": {"share": 1, "priority": 2}, "b": {"share": 1, "priority": 1}}, {"b": 1}),
        ({"a": {"share": 0.7}, "b": {"share": 0.7}}, {"a": 0.5, "b": 0.5}),
        ({"a": {"share": 0.3, "frequency_cap": "1/day"}}, {"a": 0.3}),
    ],
)
def test_sponsorships_get_what_the_plan_says_where_they_contend_or_are_capped(tmp_path, week, sponsors, shares):
    book = [contract(name, 0, targeting="page=money", **terms) for name, terms in sponsors.items()]
    plan = planned(tmp_path, book, aggregates=week)
    views = views_of(np.random.default_rng(0), plan).query("page == 'money'")
    got = Servers(plan).serve(views).contract_id.value_counts() / len(views)
    assert got.to_dict() == pytest.approx(shares, abs=0.01)
    foreseen = plan.read(DELIVERY).set_index("contract_id").planned / 1500
    assert foreseen[foreseen > 0.001].to_dict() == pytest.approx(shares, abs=0.01)


def test_a_sponsor_leaves_its_competitor_for_other_slots_the_rest(tmp_path):
    sponsor = contract("sponsor", 0, share=0.8, targeting="slot=top", exclusion="cars")
    plan = planned(tmp_path, [sponsor, contract("rival", 5000, targeting="page=home", exclusion="cars")])
    ads = Servers(plan).serve(views_of(np.random.default_rng(0), plan)).dropna()
    assert ads.view.is_unique
    foreseen = plan.read(DELIVERY).set_index("contract_id").planned.to_dict()
    assert foreseen == pytest.approx({"sponsor": 4000, "rival": 1000}, rel=0.01)
    assert ads.contract_id.value_counts().to_dict() == pytest.approx(foreseen, rel=0.04)


def test_a_rotation_fills_the_views_that_a_cap_forbids(tmp_path, week):
    book = [contract("capped", 1500, frequency_cap="1/day"), contract("free", 9000)]
    plan = planned(
        tmp_path, book, aggregates=week, policy="assignment", pages=[{"page": page, "rotation": 2} for page in VIEWS]
    )
    assert Servers(plan).serve(views_of(np.random.default_rng(0), plan, 0.5)).contract_id.notna().all()


def test_a_weekly_cap_counts_only_the_weekdays_that_are_targeted(tmp_path, week):
    plan = planned(tmp_path, [], aggregates=week, days=14)
    offers = [ask(plan, "weekday=tue", frequency_cap=cap).inventory.available for cap in ("3/week", "3/day")]
    assert offers[0] == pytest.approx(offers[1], rel=0.01)
    few_days = {table: rows[rows.day > day(-3)] for table, rows in week.items()}
    answer = ask(planned(tmp_path, [], aggregates=few_days), "", frequency_cap="3/week")
    assert "not been sampled from a Monday to a Sunday" in " ".join(answer.warnings)


def test_a_visitor_without_an_id_gets_no_capped_ad(tmp_path):
    server = open_server(publish(tmp_path, CAPPED))
    assert [shown(server, visitor={"user_id": user}) for user in (None, "", 0)] == [[(None,)], [(None,)], [("a",)]]


def test_the_caller_may_keep_the_counts(tmp_path):
    server, seen = open_server(publish(tmp_path, CAPPED)), {"2026-03-01|a": 2}
    assert shown(server, views=3, seen=seen) == [("a",), ("a",), (None,)]
    assert json.loads(json.dumps(seen)) == {"2026-03-02|a": 2}
    assert shown(server, seen=seen, at=at(24, days=30)) == [(None,)]  # a later view without it forgets nothing
    assert shown(server, seen=seen, at=at(23.99)) == [(None,)]
    assert shown(server, seen=seen, at=at(24)) == [("a",)]
    assert shown(server, seen=seen, at=at(23.99)) == [(None,)]  # a server whose clock is slow
    assert seen == {"2026-03-03|a": 1}
    for forged in ("1", -5, None, 0.5):
        assert shown(server, seen={"2026-03-02|a": forged}) == [(None,)]


def test_counts_outlast_a_new_plan_and_end_with_their_period(tmp_path):
    server, visitor = open_server(publish(tmp_path, CAPPED)), {"user_id": "7"}
    assert shown(server, visitor=visitor) == [("a",)]
    publish(tmp_path, [{"contract_id": "0-new-first-row", "max_goal": 0}, *CAPPED])
    assert server.reload()
    assert shown(server, visitor=visitor, views=2) == [("a",), (None,)]
    later = [shown(server, visitor=visitor, at=at(12, days))[0] for days in (1, 2, 1)]
    assert later == [("a",), ("a",), (None,)]  # the second day has been forgotten
    assert shown(server, visitor={"user_id": "8"}) == [("a",)]  # but never the present one


def test_a_memory_that_is_too_small_withholds_ads_and_passes_no_cap(tmp_path, monkeypatch):
    monkeypatch.setattr(frequency, "_CELLS", (1, 1500, 1))
    server = open_server(publish(tmp_path, CAPPED))
    counts = pd.Series([user for _ in range(3) for user in range(1000) if server.ads("home", {"user_id": user})[0][0]])
    assert counts.value_counts().max() == 2
    assert 1000 < len(counts) < 2000


def test_of_two_servers_that_draw_the_last_impression_at_once_one_shows_it(tmp_path, url, monkeypatch):
    plan, visitor = publish(tmp_path, [{"contract_id": "a", "frequency_cap": "1/day"}]), {"user_id": "secret-id"}
    first, second = (open_server(plan, counts=url) for _ in range(2))
    count, meanwhile = frequency._InRedis.add, []

    def overtaken(counts, rows):
        monkeypatch.setattr(frequency._InRedis, "add", count)
        meanwhile.extend(shown(second, visitor=visitor))

    monkeypatch.setattr(frequency._InRedis, "add", overtaken)
    assert (shown(first, visitor=visitor), meanwhile) == ([(None,)], [("a",)])
    client = redis.from_url(url)
    (key,) = client.keys("*:seen:*")
    assert b"secret" not in key
    assert 0 < client.ttl(key) <= timedelta(days=2).total_seconds()


def test_only_a_view_with_a_capped_candidate_asks_redis(tmp_path, url):
    contracts = [CAPPED[0] | {"targeting": "page=home"}, {"contract_id": "free", "targeting": "page=sport"}]
    server, client = open_server(publish(tmp_path, contracts), counts=url), redis.from_url(url)

    def view(page, user_id=7):
        client.config_resetstat()
        ((contract_id,),) = shown(server, page, {"user_id": user_id})
        return contract_id, client.info("commandstats").get("cmdstat_evalsha", {"calls": 0})["calls"]

    view("home", user_id=8)  # Redis learns the scripts
    views = [view(page) for page in ("sport", "home", "sport", "home", "home")]
    assert views == [("free", 0), ("a", 2), ("free", 0), ("a", 2), (None, 1)]


def test_a_script_is_hashed_once_and_sent_again_if_redis_forgets_it(url, monkeypatch):
    register, hashed = redis.Redis.register_script, []
    monkeypatch.setattr(redis.Redis, "register_script", lambda *given: hashed.append(given[1]) or register(*given))
    connection = Connection(url, "site")
    for _ in range(2):
        assert [connection.run("count", script, [], []) for script in ("return 1", "return 2")] == [1, 2]
        redis.from_url(url).script_flush()
    assert hashed == ["return 1", "return 2"]


def test_while_redis_is_down_only_uncapped_ads_are_shown(tmp_path):
    plan = publish(tmp_path, [*CAPPED, {"contract_id": "free"}], pages=[{"page": "home", "slots": "2"}])
    down = f"redis://127.0.0.1:{free_port()}/0"
    with Server(plan.store.location, counts=down, poll_seconds=None, clock=at(12).timestamp) as server:
        assert {name for view in shown(server, visitor={"user_id": 7}, views=3) for name in view} == {"free", None}
        assert "No ad with a frequency cap is shown" in " ".join(server.status().errors)


def test_a_plan_without_such_terms_keeps_the_format_that_older_servers_read(tmp_path):
    plan = planned(tmp_path, [contract("a", 900, daily_cap=100, priority=1)])
    assert Bundle.of(plan).header.format == 1


def test_previews_of_later_days_do_not_switch_capped_ads_off_when_those_come(tmp_path):
    clock, visitor = Clock(at(12)), {"user_id": 7}
    server = open_server(publish(tmp_path, CAPPED), clock=clock)
    assert [shown(server, visitor=visitor, at=at(12, days))[0] for days in (0, 1, 2, 1)] == [*[("a",)] * 3, (None,)]
    clock.now = at(12, days=1)
    assert shown(server, visitor={"user_id": 8}, views=3) == [("a",), ("a",), (None,)]
