from dataclasses import replace

import numpy as np
import pytest

from mediasched.errors import InputError
from mediasched.solvers.schedule import Article, Placement, solve_schedule
from tests.solvers.schedule.plain import brute_force, checked_value, decaying, random_day, worth


def times(schedule):
    return [(run.article_id, run.start, run.end) for run in schedule.placements]


@pytest.mark.parametrize("fill", [False, True])
def test_replanning_keeps_the_past_and_equals_brute_force_on_the_rest(fill):
    for seed in range(120):
        views, articles = random_day(seed)
        if not brute_force(views, articles):
            continue
        rng = np.random.default_rng(seed)
        night = solve_schedule(rng.permutation(views), articles, fill=fill).placements
        now = int(rng.integers(1, len(views)))
        articles = [*articles, Article("breaking", 0.1 * 0.8 ** np.arange(30), available_from=now)]
        revised = solve_schedule(views, articles, fill=fill, now=now, past=night)

        past = [(run.article_id, run.start, min(run.end, now)) for run in night if run.start < now]
        assert [(name, start, min(end, now)) for name, start, end in times(revised) if start < now] == past
        by_id = {article.article_id: article for article in articles}
        left = [a for a in articles if a.article_id not in {name for name, _, end in past if end < now}]
        running = next(((left.index(by_id[name]), start) for name, start, end in past if end == now), None)
        best = brute_force(views, left, fill, now, running)[1] + sum(worth(views, by_id[n], *span) for n, *span in past)
        assert checked_value(views, articles, revised) == pytest.approx(best, abs=1e-6), seed
        assert revised.upper_bound >= best - 1e-6


def test_an_article_that_is_up_since_yesterday_goes_on_from_its_age():
    schedule = solve_schedule(np.ones(4), decaying([0.1], 0.1, 20), past=[Placement("a000", -10, 0)])
    assert times(schedule) == [("a000", 0, 4)]
    assert schedule.expected_clicks == pytest.approx(0.1 * np.exp(-0.1 * np.arange(10, 14)).sum())


def test_a_new_pin_takes_the_running_article_down_before_its_minimum():
    articles = [Article("up", 0.5, min_minutes=8), Article("news", 0.1, pinned_from=5, pinned_until=10)]
    schedule = solve_schedule(np.ones(10), articles, now=3, past=[Placement("up", 0, 10)])
    assert times(schedule) == [("up", 0, 5), ("news", 5, 10)]
    assert "'up' is already up and cannot stay for its min_minutes" in schedule.notes[0]


def test_an_article_that_has_run_does_not_return_for_a_pin():
    articles = [Article("done", 0.5, pinned_from=8, pinned_until=10), Article("next", 0.1)]
    schedule = solve_schedule(np.ones(10), articles, now=4, past=[Placement("done", 0, 2)])
    assert times(schedule) == [("done", 0, 2), ("next", 4, 10)]
    assert "does not return for its pin" in schedule.notes[0]


def test_a_withdrawn_article_comes_down_and_keeps_its_past():
    schedule = solve_schedule(np.ones(6), [Article("next", 0.1)], now=2, past=[Placement("gone", 0, 4, 8.0)])
    assert times(schedule) == [("gone", 0, 2), ("next", 2, 6)]
    assert schedule.placements[0].expected_clicks == 4


def test_a_past_that_overlaps_is_refused():
    run = Placement("a", 0, 3)
    with pytest.raises(InputError, match="'a' and 'b' overlap"):
        solve_schedule(np.ones(6), [], now=4, past=[run, replace(run, article_id="b", start=2)])
