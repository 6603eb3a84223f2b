"""Which ads a server shows, and when it stops."""

import sys
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import lru_cache

import pandas as pd
import pytest

from mediasched.serving import decisions, sampler_cache
from mediasched.tables.aggregates import AD_DAY
from tests.serving.plans import DAY, Clock, ad_chances, at, open_server, publish, shown, varied_site

POLICIES = ["allocation", "assignment", "shaping"]


def count(server, views=50, **options):
    return Counter(name for view in shown(server, views=views, **options) for name in view if name)


def everywhere(*names):
    return [{"page": "home", "hour": hour, "contract_id": name} for hour in range(24) for name in names]


@pytest.mark.parametrize("policy", POLICIES)
def test_each_decision_is_as_frequent_as_it_says(tmp_path, policy):
    site = varied_site(0)
    site["contracts"] = [each | {"max_goal": 10**6} for each in site["contracts"]]
    plan = publish(tmp_path, policy=policy, explore=0.25, rotations=everywhere("ad-00", "ad-07"), **site)
    server, views = open_server(plan), 12_000
    ads = [ad for _ in range(views) for ad in server.ads("home", {"device": "mobile"})]
    seen = Counter((ad.contract_id, ad.explore, ad.probability) for ad in ads)
    assert {explore for _, explore, _ in seen} == {False, True}
    for (name, _, probability), times in seen.items():
        assert times / (views if name else len(ads)) == pytest.approx(probability, abs=0.015)
    assert server.served() == Counter(ad.contract_id for ad in ads if ad.contract_id)


@pytest.mark.parametrize(
    ("page", "visitor", "hour", "matching"),
    [
        ("home", {"device": "mobile"}, 12, "any mobile noon top cars"),
        (" HOME ", {"device": " Mobile"}, 20, "any mobile top cars"),
        ("home", {}, 20, "any not-mobile top cars"),
        ("home", {"device": "fridge", "mood": "good"}, 20, "any not-mobile top cars"),
        ("home", {"device": 7}, 20, "any not-mobile top cars"),
        ("home", {"device": "watch"}, 20, "any not-mobile watch top cars"),
        ("sport", {"device": None}, 20, "any not-mobile away"),
        ("quiz", {"device": "mobile"}, 20, "any mobile away quiz cars"),
        ("never-seen", {"device": "mobile"}, 20, "any mobile away cars"),
    ],
)
def test_a_contract_needs_its_targeting_a_keyword_and_a_slot(targeted, page, visitor, hour, matching):
    assert set(ad_chances(targeted, page, visitor, at(hour))) == set(matching.split())


@pytest.fixture(scope="module")
def targeted(tmp_path_factory):
    rules = {
        "any": "",
        "mobile": "device=mobile",
        "not-mobile": "device!=mobile",
        "watch": "device=watch",
        "noon": "hour=11-13",
        "top": "slot=top",
        "away": "page!=home",
        "quiz": "page=quiz",
        "tuesday": "weekday=tue",
    }
    contracts = [
        *({"contract_id": name, "targeting": text} for name, text in rules.items()),
        {"contract_id": "cars", "keywords": "cars"},
        {"contract_id": "ended", "end": DAY - timedelta(1)},
        {"contract_id": "upcoming", "start": DAY + timedelta(1)},
        {"contract_id": "unsigned", "status": "expected"},
        {"contract_id": "done", "max_goal": 0},
    ]
    pages = [
        {"page": "home", "slots": "top|side"},
        {"page": "sport", "keywords": "balls"},
        {"page": "imprint", "slots": "0"},
    ]
    return open_server(publish(tmp_path_factory.mktemp("targeted"), contracts, pages=pages))


def test_a_page_gets_one_decision_for_each_slot(targeted):
    slots = {page: [ad.slot for ad in targeted.ads(page)] for page in ("home", "imprint", "never-seen", "")}
    assert slots == {"home": ["top", "side"], "imprint": [], "never-seen": ["1"], "": ["1"]}


def test_hours_and_days_are_the_sites_own(tmp_path):
    contracts = [{"contract_id": "late", "targeting": "hour=23", "end": DAY}]
    server = open_server(publish(tmp_path, contracts, timezone="America/Sao_Paulo"))
    times = at(23), at(26.5), datetime(2026, 3, 2, 23, 30), at(27), at(50.5)
    assert [shown(server, at=time)[0][0] for time in times] == [None, "late", "late", None, None]
    assert server.served(DAY) == {"late": 2}


def test_the_lp_leaves_space_unsold_that_prices_would_fill_elsewhere(tmp_path):
    lp = [{"page": "home", "hour": 12, "device": "mobile", "contract_id": "a", "probability": 0.25}]
    server = open_server(publish(tmp_path, [{"contract_id": "a", "share": 0.5}], lp=lp))
    chances = [ad_chances(server, "home", {"device": device}, at(12)) for device in ("mobile", "desktop", "fridge")]
    assert chances == [{"a": 0.25}, {}, {"a": 0.5}]


def test_a_page_without_a_forecast_rotates_all_that_match(tmp_path):
    contracts = [{"contract_id": name} for name in "abc"]
    server = open_server(publish(tmp_path, contracts, policy="assignment", rotations=everywhere("a", "b")))
    counts = [count(server, 12, page=page) for page in ("home", "sport", "never-seen")]
    assert counts == [{"a": 6, "b": 6}, {}, {"a": 4, "b": 4, "c": 4}]


@pytest.mark.parametrize("policy", POLICIES)
def test_threads_together_stop_each_contract_exactly_at_its_goal(tmp_path, policy):
    goals = {f"ad-{number}": 40 * number for number in range(1, 9)}
    contracts = [{"contract_id": name, "max_goal": goal, "alpha": 0.9} for name, goal in goals.items()]
    pages = [{"page": "home", "slots": "3"}]
    plan = publish(tmp_path, contracts, pages=pages, policy=policy, explore=0.2, rotations=everywhere(*goals))
    server, interval = open_server(plan), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as threads:
            counts = list(threads.map(lambda _: count(server, 200), range(6)))
    finally:
        sys.setswitchinterval(interval)
    assert sum(counts, Counter()) == server.served() == goals
    assert [(ad.contract_id, ad.probability in (0.2, 0.8)) for ad in server.ads("home")] == [(None, True)] * 3


def test_a_stale_plan_gives_each_day_its_goal_within_the_flight_and_the_total(tmp_path):
    contracts = [
        {"contract_id": "long", "max_goal": 9.2},
        {"contract_id": "ending", "max_goal": 10, "end": DAY + timedelta(1)},
        {"contract_id": "nearly-done", "max_goal": 10, "impressions": 100, "delivered": 75},
        {"contract_id": "not-tuesday", "max_goal": 10, "targeting": "weekday!=tue"},
    ]
    clock = Clock(at(12))
    server, days = open_server(publish(tmp_path, contracts), clock=clock), []
    for day in range(4):
        clock.now = at(12, day)
        assert server.status().stale == server.featured().context.stale == (day > 0)
        counts = count(server)
        days.append([counts[each["contract_id"]] for each in contracts])
    assert days == [[10, 10, 10, 10], [10, 10, 10, 0], [10, 0, 5, 10], [10, 0, 0, 10]]


def test_what_a_stale_plan_served_after_midnight_counts_toward_the_new_goal(tmp_path):
    server = open_server(publish(tmp_path, [{"contract_id": "a", "max_goal": 20}]), at(1, days=1))
    assert count(server, 7) == {"a": 7}
    publish(tmp_path, [{"contract_id": "a", "max_goal": 10}], day=DAY + timedelta(1))
    assert server.reload()
    assert count(server) == {"a": 3}


def test_a_refresh_does_not_count_the_morning_twice(tmp_path):
    nightly = publish(tmp_path, [{"contract_id": "a", "max_goal": 30}])
    server = open_server(nightly)
    count(server, 12)  # of which two come after the refresh has read the logs
    logged = pd.DataFrame({"day": [DAY], "contract_id": "a", "impressions": 10, "clicks": 0})
    contracts = [{"contract_id": "a", "max_goal": 20}]
    revision = publish(tmp_path, contracts, revises=nightly, revised_at=at(11), aggregates={AD_DAY: logged})
    assert server.reload()
    assert count(server) == {"a": 18}
    assert count(open_server(revision)) == {"a": 20}
    assert count(server, at=at(12, days=1)) == {"a": 30}


@pytest.mark.parametrize(("impressions", "rest"), [(1000, 10), (24, 4)])
def test_a_refresh_from_late_logs_does_not_end_the_day_early(tmp_path, impressions, rest):
    nightly = publish(tmp_path, [{"contract_id": "a", "max_goal": 30}])
    server = open_server(nightly)
    count(server, 20)  # none of them is in the logs yet
    contracts = [{"contract_id": "a", "max_goal": 10, "impressions": impressions}]
    publish(tmp_path, contracts, revises=nightly, revised_at=at(11))
    assert server.reload()
    assert count(server) == {"a": rest}


def test_memory_does_not_grow_with_the_visitors(tmp_path, monkeypatch):
    monkeypatch.setattr(sampler_cache, "CAPACITY", 100_000)
    monkeypatch.setattr(decisions, "_remembered", lru_cache(100)(decisions._remembered.__wrapped__))
    seen = {"page": ["home"], "city": [f"city-{number}" for number in range(3000)]}
    site = {"articles": [{"article_id": "x"}], "policy": "shaping", "explore": 0.1, "seen": seen}
    server = open_server(publish(tmp_path, [{"contract_id": "a", "alpha": 0.5}], **site))
    server._plan._audiences.accepting = server._plan._audiences.accepting.__wrapped__

    def held_after(numbers):
        for number in numbers:
            visitor = {"user_id": number, "city": f"city-{number // 2}" if number % 2 else f"made-up-{number}"}
            server.featured(visitor), server.article(visitor), server.ads(f"page-{number}", visitor)
            server.visit(visitor).frames("home")
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(range(500)), held_after(range(500, 3000))
    finally:
        tracemalloc.stop()
    assert late - early < 40_000
