"""The featured slot and its test bucket, the personalised module, and the stories of a visit."""

import json
from collections import Counter

import pytest

from mediasched.serving import log_row
from mediasched.solvers.stories.methods import start_visit
from mediasched.solvers.stories.online import Story
from tests.serving.plans import article_chances, at, open_server, publish, shown

SCHEDULE = [
    {"article_id": "morning", "start": at(0), "end": at(9)},
    {"article_id": "day", "start": at(9), "end": at(18)},
    {"article_id": "evening", "start": at(19), "end": at(24)},
]
ARTICLES = [
    {"article_id": "morning"},
    {"article_id": "day"},
    {"article_id": "evening", "available_from": at(19), "available_until": at(30)},
    {"article_id": "spare", "available_until": at(15)},
    {"article_id": "reserve", "available_until": at(15)},
]


def newsroom(folder, test_share):
    return open_server(publish(folder, articles=ARTICLES, schedule=SCHEDULE, serving={"test_share": test_share}))


def test_the_featured_article_is_the_schedules_and_then_the_last_that_is_still_available(tmp_path):
    server = newsroom(tmp_path, 0)
    hours = {
        -1: "morning",
        0: "morning",
        8.9999: "morning",
        9: "day",
        18: None,
        23.9: "evening",
        24: "evening",
        30: "day",
    }
    assert {hour: server.featured(at=at(hour)).article_id for hour in hours} == hours


def test_the_test_bucket_shows_what_is_available_and_not_yet_featured(tmp_path):
    server = newsroom(tmp_path, 0.2)
    decisions = [server.featured({"user_id": f"user-{number}"}) for number in range(20_000)]
    seen = Counter((each.article_id, each.explore, each.probability) for each in decisions)
    assert set(seen) == {("day", False, 0.8), ("spare", True, 0.1), ("reserve", True, 0.1)}
    assert all(times / 20_000 == pytest.approx(key[2], abs=0.01) for key, times in seen.items())
    assert all(server.featured(each.context.visitor).explore == each.explore for each in decisions[:300])
    assert sum(server.featured().explore for _ in range(5000)) == pytest.approx(1000, abs=100)
    assert {server.featured(at=at(16))[:4] for _ in range(50)} == {("day", "featured", False, 1.0)}


def test_the_bucket_draws_by_weight_and_says_with_what_chance(tmp_path):
    articles = [{"article_id": name, "test_weight": weight} for name, weight in {"a": 0.25, "b": 1.0}.items()]
    server = open_server(publish(tmp_path, articles=articles, serving={"test_share": 0.5}))
    seen = Counter(server.featured()[:4] for _ in range(10_000))
    tested = {(name, probability): times / 10_000 for (name, _, explore, probability), times in seen.items() if explore}
    assert tested == pytest.approx({("a", 0.1): 0.1, ("b", 0.4): 0.4}, abs=0.02)


def test_the_bucket_previews_an_article_from_its_test_from(tmp_path):
    articles = [{"article_id": "day"}, {"article_id": "tomorrow", "available_from": at(24), "test_from": at(10)}]
    server = open_server(publish(tmp_path, articles=articles, schedule=SCHEDULE[1:2], serving={"test_share": 1}))
    assert [server.featured(at=at(hour)).article_id for hour in (9.9, 10)] == ["day", "tomorrow"]
    assert server.article(at=at(20)).article_id == "day"


def test_the_module_never_repeats_the_featured_article(tmp_path):
    articles = [{"article_id": name, "ctr": ctr} for name, ctr in (("day", 0.09), ("spare", 0.08), ("reserve", 0.07))]
    server = open_server(publish(tmp_path, articles=articles, schedule=SCHEDULE[1:2]))
    assert [server.article(at=at(hour)).article_id for hour in (12, 20)] == ["spare", "day"]
    server = open_server(publish(tmp_path, articles=articles, schedule=SCHEDULE[1:2], serving={"test_share": 0.5}))
    for number in range(200):
        featured = server.featured({"user_id": number})
        assert server.article({"user_id": number}, featured=featured).article_id not in (None, featured.article_id)


def test_the_buckets_module_shows_all_articles_alike_within_their_bounds(tmp_path):
    articles = [{"article_id": "best", "ctr": 0.09}, {"article_id": "other"}, {"article_id": "rare", "max_share": 0.1}]
    server = open_server(publish(tmp_path, articles=articles, serving={"test_share": 0.2}))
    seen = Counter(server.article({"user_id": number})[:4] for number in range(10_000))
    expected = {("best", False): 0.8, ("best", True): 0.09, ("other", True): 0.09, ("rare", True): 0.02}
    assert {(key[0], key[2]): key[3] for key in seen} == pytest.approx(expected)
    assert all(times / 10_000 == pytest.approx(key[3], abs=0.015) for key, times in seen.items())


def test_without_shaping_the_module_shows_the_likeliest_click_within_the_bounds(tmp_path):
    articles = [
        {"article_id": "best", "page": "news", "ctr": 0.09, "max_share": 0.6, "available_until": at(14)},
        {"article_id": "match", "page": "sport", "ctr": 0.05},
        {"article_id": "recipe", "page": "food", "ctr": 0.06},
        {"article_id": "appeal", "page": "news", "ctr": 0.01, "min_share": 0.1},
    ]
    lifts = [{"name": "device", "value": "mobile", "page": "sport", "lift": 1.5}]
    server = open_server(publish(tmp_path, articles=articles, article_lifts=lifts, shaping={"articles": 1}))
    assert article_chances(server, {}, at(14)) == pytest.approx({"recipe": 0.9, "appeal": 0.1})
    seen = Counter(server.article({"device": "mobile"})[:4] for _ in range(10_000))
    assert {key[0]: key[3] for key in seen} == pytest.approx({"best": 0.6, "match": 0.3, "appeal": 0.1})
    assert all(times / 10_000 == pytest.approx(key[3], abs=0.015) for key, times in seen.items())


def test_bounds_that_cannot_sum_to_one_still_give_probabilities(tmp_path):
    articles = [
        {"article_id": "a", "min_share": 0.6, "max_share": 0.6},
        {"article_id": "b", "min_share": 0.9, "available_until": at(6)},
    ]
    server = open_server(publish(tmp_path, articles=articles))
    assert article_chances(server, {}, at(5)) == pytest.approx({"a": 0.4, "b": 0.6})
    assert dict(server.article()[::3] for _ in range(50)) == pytest.approx({"a": 0.6, None: 0.4})


def test_shaping_steers_toward_a_contract_only_until_it_has_its_goal(tmp_path):
    contracts = [{"contract_id": "a", "targeting": "page=sport", "alpha": 1, "ad_smoothing": 0.01, "max_goal": 3}]
    articles = [{"article_id": "news", "page": "home", "ctr": 0.06}, {"article_id": "match", "page": "sport"}]
    contracts[0]["share_smoothing"] = 0.01
    server = open_server(publish(tmp_path, contracts, articles=articles, policy="shaping"))
    assert server.article().article_id == "match"
    assert shown(server, "sport", views=4) == [("a",), ("a",), ("a",), (None,)]
    assert server.article().article_id == "news"


def test_a_visit_plays_the_stories_as_they_arrive_and_outlives_its_plan(tmp_path):
    sequencing = {"beta": 0.8, "method": "alg2", "positions": 1, "phase": 2}
    stories = [
        {"story_id": "any", "length": 5, "value": 1.0},
        {"story_id": "sport", "length": 2, "value": 9.0, "targeting": "page=sport; device=mobile; hour=12"},
        {"story_id": "never", "length": 2, "value": 99.0, "targeting": "device=desktop"},
    ]
    server = open_server(publish(tmp_path, stories=[each | sequencing for each in stories]))
    visit, solver = server.visit({"device": "Mobile"}), start_visit(**sequencing)
    arrivals, seen = {0: Story("any", 5, 1.0), 1: Story("sport", 2, 9.0)}, []
    publish(tmp_path)
    assert server.reload()
    for step, page in enumerate(["home", "sport", "sport", "home", "home", "home"]):
        if step in arrivals:
            solver.arrive(arrivals[step])
        frames = [(each.story_id, each.position, each.frame) for each in visit.frames(page)]
        assert frames == solver.next_frames()
        seen += frames
    assert seen == [("any", 0, 0), ("any", 0, 1), ("sport", 0, 0), ("sport", 0, 1)]


@pytest.mark.parametrize("device", [None, "", " ", "\u200b"])
def test_a_blank_value_is_unknown_to_stories_as_it_is_to_ads(tmp_path, device):
    targeted = {"targeting": "device=(none)"}
    story = {"story_id": "tale", "length": 1, "value": 1.0}
    server = open_server(publish(tmp_path, [{"contract_id": "ad"} | targeted], stories=[story | targeted]))
    visitor = {"device": device}
    assert shown(server, "home", visitor) == [("ad",)]
    assert [frame.story_id for frame in server.visit(visitor).frames("home")] == ["tale"]


def test_a_log_row_is_plain_json_and_a_visitor_cannot_overwrite_it(tmp_path):
    stories = [{"story_id": "tale", "length": 1, "value": 1.0}]
    plan = publish(tmp_path, [{"contract_id": "007", "max_goal": 1}], articles=ARTICLES[:1], stories=stories)
    server, visitor = open_server(plan), {"device": "mobile", "clicks": 99}
    ad = server.ads("home", visitor)[0]
    visitor["device"] = "changed later"
    assert json.loads(json.dumps(log_row(ad, impressions=0, clicks=1))) == {
        **{"log": "ads", "time": "2026-03-02T12:00:00.000000+00:00", "contract_id": "007", "page": "home"},
        **{"slot": "1", "explore": False, "probability": 1.0, "impressions": 0, "clicks": 1, "device": "mobile"},
        **dict.fromkeys(("article_id", "module", "position", "frame")),
        "run_id": plan.manifest.run_id,
    }
    assert log_row(server.ads("home")[0]) is None
    assert (
        log_row(server.article()).items() >= {"log": "articles", "article_id": "morning", "module": "personal"}.items()
    )
    assert log_row(server.visit().frames("home")[0]).items() >= {"log": "ads", "contract_id": "tale"}.items()
