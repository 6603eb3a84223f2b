from typing import get_args

import numpy as np
import pytest

from mediasched.errors import InputError
from mediasched.site.sections.schedule import ScheduleSettings
from mediasched.solvers.schedule import Article, Method, solve_schedule
from tests.solvers.schedule.plain import checked_value, decaying

WAVE = 10 + 9 * np.sin(np.arange(30) / 4)
ODD_DAYS = {
    "no articles": (WAVE, []),
    "one minute": ([5], decaying([0.1, 0.2], 0.1, 1)),
    "no traffic": (np.zeros(30), decaying([0.1, 0.2], 0.1, 30)),
    "no clicks": (WAVE, decaying([0, 0], 0.1, 30)),
    "equal CTRs": (WAVE, decaying([0.1] * 4, 0.1, 30)),
    "no decay": (WAVE, decaying([0.1, 0.3, 0.2], 0, 30)),
    "instant decay": (WAVE, decaying([0.1, 0.3, 0.2], 900, 30)),
    "more articles than minutes": (WAVE[:3], decaying(np.linspace(0.1, 0.2, 7), 0.5, 3)),
    "huge traffic": (WAVE * 1e12, decaying([1e-9, 2e-9], 0.1, 30)),
}


@pytest.mark.parametrize("method", get_args(Method))
@pytest.mark.parametrize("day", ODD_DAYS)
def test_odd_days_get_a_valid_schedule(day, method):
    views, articles = ODD_DAYS[day]
    for fill in (False, True):
        schedule = solve_schedule(views, articles, method, fill=fill)
        assert checked_value(views, articles, schedule) <= (schedule.upper_bound or np.inf) * (1 + 1e-12)
        assert (schedule.gap or 0) < 0.02
    assert schedule.empty_minutes == (0 if articles else len(views))


def test_minutes_stay_empty_where_that_earns_more():
    views, articles = [1, 1, 100, 100], decaying([0.1], 1, 4)
    assert solve_schedule(views, articles).empty == ((0, 2),)
    assert solve_schedule(views, articles, fill=True).empty == ()


def test_values_decide_and_clicks_are_still_counted_as_clicks():
    schedule = solve_schedule([100], [Article("popular", 0.2), Article("subscriber", 0.1, value=5)])
    assert (schedule.expected_clicks, schedule.expected_value) == pytest.approx((10, 50))


@pytest.mark.parametrize(
    ("rules", "span"),
    [
        ({"pinned_from": 6}, (6, 10)),
        ({"pinned_from": 2, "max_minutes": 3}, (2, 5)),
        ({"pinned_until": 4, "available_from": 1}, (1, 4)),
        ({"pinned_from": -50, "pinned_until": 3}, (0, 3)),
    ],
)
def test_a_pin_reaches_as_far_as_the_day_and_its_rules_allow(rules, span):
    schedule = solve_schedule(np.ones(10), [Article("pinned", 0, **rules), Article("a", 0.5), Article("b", 0.4)])
    assert [(run.start, run.end) for run in schedule.placements if run.article_id == "pinned"] == [span]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"pinned_from": 0, "pinned_until": 5}, {"pinned_from": 4, "pinned_until": 6}, "pins of 'a' and 'b' overlap"),
        ({"pinned_from": 0, "pinned_until": 5, "available_from": 1}, {}, "'a' is pinned outside its window"),
        ({"pinned_from": 0, "pinned_until": 5, "max_minutes": 4}, {}, "'a' is pinned for 5 minutes"),
        ({"pinned_from": 5, "pinned_until": 4}, {}, "'a' has pinned_until before"),
        ({"min_minutes": 5, "max_minutes": 4}, {"value": -1}, "(?s)'a' has min_minutes 5 above.*'b' has a value of -1"),
        ({"available_from": 5, "available_until": 4}, {}, "'a' has available_until before"),
        ({"ctr": [0.1, np.nan]}, {}, "'a' needs a CTR"),
        ({"article_id": "b"}, {}, "'b' is listed 2 times"),
        ({"pinned_until": 2, "min_minutes": 6}, {"pinned_from": 8, "min_minutes": 6}, "'a', 'b' cannot have their min"),
    ],
)
def test_contradictions_name_the_articles(first, second, message):
    articles = [Article(**{"article_id": name, "ctr": 0.1} | rules) for name, rules in (("a", first), ("b", second))]
    with pytest.raises(InputError, match=message):
        solve_schedule(np.ones(10), articles)


@pytest.mark.parametrize("method", ["monotone", "unimodal", "multimodal", "baseline"])
@pytest.mark.parametrize("rule", ["available_from", "available_until", "min_minutes", "max_minutes", "pinned_from"])
def test_the_papers_methods_refuse_rules(method, rule):
    with pytest.raises(InputError, match=rf"`{method}` cannot honour .*\(a\)"):
        solve_schedule(np.ones(10), [Article("a", 0.1, **{rule: 5})], method)


def test_rules_that_bind_nothing_are_no_obstacle():
    article = Article("a", 0.1, available_from=-5, available_until=99, min_minutes=1, max_minutes=10)
    assert solve_schedule(np.ones(10), [article], "unimodal").expected_clicks == pytest.approx(1)


@pytest.mark.parametrize(
    ("views", "options", "message"),
    [
        ([], {}, "at least one minute"),
        ([1, -2], {}, "Minute 1 has -2 views"),
        ([1], {"method": "exakt"}, "Did you mean 'exact'"),
        ([1], {"now": 2}, "from 0 to 1"),
        ([1], {"peaks": 2}, "only for the method `multimodal`"),
    ],
)
def test_bad_arguments(views, options, message):
    with pytest.raises(InputError, match=message):
        solve_schedule(views, [], **options)


def test_the_settings_offer_every_method():
    assert ScheduleSettings.model_fields["method"].annotation == Method


def test_a_long_pin_is_named_with_every_pin_that_it_overlaps():
    pins = {"long": (0, 50), "first": (10, 20), "second": (30, 40)}
    with pytest.raises(InputError, match=r"'long' and 'first'.*\n.*'long' and 'second'"):
        solve_schedule(np.ones(60), [Article(n, 0.1, pinned_from=a, pinned_until=b) for n, (a, b) in pins.items()])


def test_minutes_may_come_as_the_floats_of_a_table_with_empty_cells():
    article = Article("a", 0.1, available_from=np.nan, max_minutes=np.int64(2), pinned_from=2.0, pinned_until=4.0)
    assert [(run.start, run.end) for run in solve_schedule(np.ones(9), [article]).placements] == [(2, 4)]


@pytest.mark.parametrize("minutes", [1.5, np.inf, "12:00"])
def test_other_times_than_whole_minutes_are_refused(minutes):
    with pytest.raises(InputError, match="'a' has available_from"):
        Article("a", 0.1, available_from=minutes)


def test_an_article_that_can_never_run_is_named_and_leaves_no_gap():
    schedule = solve_schedule(np.ones(60), [Article("a", 0.1, available_from=0, available_until=20, min_minutes=30)])
    assert (schedule.placements, schedule.gap) == ((), 0)
    assert "shorter than their min_minutes: a." in schedule.notes[0]
