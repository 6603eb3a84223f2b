from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from mediasched.evaluation.past import PastDay
from mediasched.evaluation.schedule import evaluate
from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.schedule import placements
from mediasched.stages.schedule import build
from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.tables.schedule import SCHEDULE
from tests.stages.newsroom import DAY, DECAY, MINUTES, VIEWS, newsroom, showing

LEVELS = {"a": 0.06, "b": 0.04, "c": 0.03, "d": 0.02}
POOL = {name: {"initial_ctr": level} for name, level in LEVELS.items()}


@pytest.fixture
def night(tmp_path, monkeypatch):
    monkeypatch.setattr(Curves, "read", lambda plan: plan.known_curves)
    build(run := newsroom(tmp_path, POOL))
    return run


def past_day(night, runs, views=VIEWS):
    traffic = pd.DataFrame({"day": DAY, "minute": MINUTES, "page": "home", "views": views})
    aggregates = {PAGE_MINUTE: traffic} | (showing(*runs) if runs else {})
    featured = {name: start for name, start, _ in runs}
    after = newsroom(night.site.file.parent, POOL, featured=featured, aggregates=aggregates, day=DAY + timedelta(1))
    after.write(SCHEDULE, night.read(SCHEDULE))
    return PastDay(night, after)


def test_nothing_is_gained_over_editors_who_followed_a_perfect_plan(night):
    runs = [(each.article_id, each.start, each.end) for each in placements(night)]
    _, hindsight, nightly = (finding.table.iloc[0] for finding in evaluate([past_day(night, runs)]))
    assert [hindsight["over actual"], hindsight["no earlier"], nightly["over actual"]] == pytest.approx([0, 0, 0])
    assert [hindsight["of optimum"], nightly["of optimum"]] == pytest.approx([1, 1])
    assert hindsight["over baseline"] > 0


def test_hindsight_is_kept_apart_from_a_plan_whose_forecast_was_wrong(night):
    runs, views = [("a", 0, 345), ("b", 345, 690), ("c", 690, 1035), ("d", 1035, 1380)], np.roll(VIEWS, 400)

    def clicks(runs):
        return sum(LEVELS[name] * views[a:b] @ np.exp(-DECAY * np.arange(b - a)) for name, a, b in runs)

    findings = evaluate([past_day(night, runs, views)] * 2)[1:]
    hindsight, nightly = (finding.table.set_index("day").loc["Mean"] for finding in findings)
    replayed = clicks((each.article_id, each.start, each.end) for each in placements(night))
    assert nightly["over actual"] == pytest.approx(replayed / clicks(runs) - 1)
    assert nightly["of optimum"] == pytest.approx((1 + nightly["over actual"]) / (1 + hindsight["over actual"]))
    assert nightly["of optimum"] < 0.99
    assert 0 < hindsight["no earlier"] <= hindsight["over actual"]
    assert all("model estimates" in finding.note for finding in findings)


def test_the_logs_judge_each_pick_where_it_ran(night):
    first, *_ = placements(night)
    day = past_day(night, [(first.article_id, 0, 100), ("x", 100, 1380)])
    table = evaluate([day])[0].table.set_index("picks")
    # The last hour's best is the first article from 01:00 to its end, and the second from 03:00 on.
    assert table.impressions.tolist() == [10_000, 100 * (40 + 1200), 0, 138_000]
    plan = table.loc["The night's plan"]
    assert plan["judged"] == 100 / 1380
    assert plan["expected CTR"] == pytest.approx(LEVELS[first.article_id] * np.exp(-DECAY * np.arange(100)).mean())
    assert plan[["low", "logged CTR", "high"]].tolist() == pytest.approx([0.0081, 0.01, 0.0121], abs=1e-4)
    assert table.loc["Yesterday's best", ["logged CTR", "low", "high", "over all"]].isna().all()


def test_no_gain_is_claimed_for_an_article_that_was_never_shown(night):
    day = past_day(night, [("b", 0, 1380)])
    day.hindsight.known_curves.levels.loc[["a", "c", "d"], "impressions"] = 0
    nightly = evaluate([day])[2].table.iloc[0]
    (run,) = (each for each in placements(night) if each.article_id == "b")
    assert nightly["judged"] == pytest.approx(VIEWS[run.start : run.end].sum() / VIEWS.sum())
    assert nightly["replayed clicks"] == pytest.approx(run.expected_clicks)


def test_a_list_without_positions_is_not_replayed_as_one_slot(night):
    (finding,) = evaluate([past_day(night, [(name, 0, 1380) for name in LEVELS], views=100)])
    assert "about 4 articles at once" in finding.note


def test_a_day_on_which_nothing_was_featured_is_left_out(night):
    assert evaluate([past_day(night, [])]) == []
