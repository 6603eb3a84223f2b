from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.articles.curves import Curves
from mediasched.report import review as section
from mediasched.report.page import _environment
from mediasched.tables.aggregates import AD_DAY, ARTICLE_DAY, ARTICLE_MINUTE
from mediasched.tables.allocation import DELIVERY, GOALS
from mediasched.tables.catalogs import CONTRACTS
from mediasched.tables.review import CLICK_SCORES, DELIVERY_SCORES
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse import Warehouse
from mediasched.warehouse.facts import ReviewFacts
from tests.report.plans import text_of
from tests.runs import build, make_run
from tests.serving.plans import as_table
from tests.stages.clicked import said
from tests.stages.newsroom import DAY, DECAY, VIEWS, ZONE, at, known_curves, newsroom

LEVELS = {"a": 0.05, "b": 0.04}


@pytest.fixture
def planned(tmp_path, monkeypatch):
    """Publishes a plan of DAY with one run of an article, from a minute to the day's end."""
    monkeypatch.setattr(Curves, "read", lambda plan: known_curves(plan, LEVELS))

    def planned(name="a", start=0, *, nightly=None):
        run = newsroom(tmp_path, {}, nightly=nightly, revised_at=at(start) if nightly else None)
        clicks = VIEWS[start:] @ true_ctr(name, len(VIEWS) - start)
        runs = {"article_id": [name], "start": at(start), "end": at(len(VIEWS)), "expected_clicks": clicks}
        run.write(SCHEDULE, pd.DataFrame(runs))
        book = {"contract_id": ["even", "short", "unserved", "later"], "planned": [1000, 8, 50, 0]}
        book["unit"] = ["impressions", "clicks", "impressions", "impressions"]
        book |= {"state": ["running"] * 3 + ["upcoming"], "reason": "", "rendered": 0.5, "counted": 0.004}
        for table in (DELIVERY, GOALS):
            run.write(table, pd.DataFrame(dict.fromkeys(table.schema().names, 0) | book))
        listed = {"contract_id": book["contract_id"], "start": DAY, "end": DAY}
        run.write(CONTRACTS, as_table(CONTRACTS, listed, []))
        run.manifest.replaces = nightly.manifest.run_id if nightly else None
        Warehouse.of(run.site).publish(run.manifest)
        return run

    return planned


def true_ctr(name, minutes):
    return LEVELS[name] * np.exp(-DECAY * np.arange(minutes))


def ran(name, start, end, luck=1.0, **more):
    minutes = [at(minute) for minute in range(start, end)]
    clicks = 1000 * luck * true_ctr(name, end - start)
    rows = {"day": DAY, "module": "featured", "explore": False, "impressions": 1000.0, "clicks": clicks}
    return pd.DataFrame(rows | {"article_id": name, "minute": minutes} | more)


def reviewed(folder, aggregates=None, days_later=1):
    run = make_run(folder, DAY + timedelta(days_later), settings={"timezone": ZONE}, aggregates=aggregates)
    return build(run, "review")


def test_clicks_are_judged_only_where_the_planned_article_ran(planned, tmp_path):
    planned()
    logs = [ran("a", 0, 100), ran("b", 100, 300, luck=3), ran("a", 0, 50, luck=3, explore=True)]
    run = reviewed(tmp_path, {ARTICLE_MINUTE: pd.concat(logs)})
    (score,) = run.read(CLICK_SCORES).itertuples()
    assert (score.day, score.minutes, score.impressions) == (DAY, 100, 100_000)
    assert score.expected == pytest.approx(score.clicks) == 1000 * true_ctr("a", 100).sum()
    assert not run.notes


@pytest.mark.parametrize(("luck", "minutes", "is_named"), [(0.5, 100, True), (0.5, 0.1, False), (0.93, 100, False)])
def test_a_miss_is_named_if_it_is_large_and_beyond_chance(planned, tmp_path, luck, minutes, is_named):
    planned()
    rows = ran("a", 0, 100, luck)
    rows[["impressions", "clicks"]] *= minutes / 100
    assert ("beyond chance" in said(reviewed(tmp_path, {ARTICLE_MINUTE: rows}))) == is_named


def test_each_minute_is_held_to_the_revision_that_was_in_service(planned, tmp_path):
    planned("b", 600, nightly=planned())
    run = reviewed(tmp_path, {ARTICLE_MINUTE: pd.concat([ran("a", 0, 700), ran("b", 600, 650)])})
    expected = 1000 * (true_ctr("a", 600).sum() + true_ctr("b", 50).sum())
    assert run.read(CLICK_SCORES)[["minutes", "expected"]].to_numpy()[0] == pytest.approx([650, expected])


def test_contracts_are_scored_and_reported_for_four_weeks_though_their_plan_is_pruned(planned, tmp_path):
    night = planned()
    ads = pd.DataFrame(
        {"day": DAY, "contract_id": ["even", "Even", "SHORT"], "impressions": [900.0, 50, 700], "clicks": 0.0}
    )
    run = reviewed(tmp_path, {AD_DAY: ads, ARTICLE_MINUTE: ran("a", 0, 100, 0.5)})
    scores = run.read(DELIVERY_SCORES)
    assert scores.set_index("contract_id").delivered.to_dict() == {"even": 950, "short": 700, "unserved": 0}
    assert "2 contracts got far more or fewer impressions than planned: short (700 for 1,000), unserved" in said(run)

    warehouse = Warehouse.of(run.site)
    warehouse.publish(run.manifest)
    warehouse.withdraw(DAY)
    warehouse.discard(DAY, night.manifest.run_id)
    later = reviewed(tmp_path, days_later=28)
    pd.testing.assert_frame_equal(later.read(DELIVERY_SCORES), scores)
    assert "contracts got" not in said(later)
    page = text_of(_environment().get_template("review.html").render(review=section.describe(later), plan=later))
    assert "29 Mar beyond chance 100" in page
    assert "29 Mar 2,050 1,650 -20% 2 of 3" in page
    assert "short 1,000 700 -30% 1 of 1" in page
    assert section.describe(reviewed(tmp_path, days_later=29)) is None


def test_a_day_is_not_scored_before_it_ends_and_again_when_its_logs_are_late(planned, tmp_path):
    planned()
    ads = pd.DataFrame({"day": [DAY], "contract_id": "even", "impressions": 400.0, "clicks": 0.0})
    evening = make_run(tmp_path, DAY + timedelta(1), settings={"timezone": ZONE}, aggregates={AD_DAY: ads})
    evening.manifest.created = at(1080)
    assert build(evening, "review").read(DELIVERY_SCORES).empty
    night = reviewed(tmp_path, {AD_DAY: ads})
    Warehouse.of(night.site).publish(night.manifest)
    later = reviewed(tmp_path, {AD_DAY: ads.assign(impressions=990.0)}, days_later=2)
    assert [run.read(DELIVERY_SCORES).delivered.sum() for run in (night, later)] == [400, 990]


def test_a_damaged_plan_is_named_and_stops_nothing(planned, tmp_path):
    night = planned()
    night.store.write(night.manifest.tables[SCHEDULE.name].key, b"torn")
    run = reviewed(tmp_path, {ARTICLE_MINUTE: ran("a", 0, 100)})
    assert f"The plans for {DAY} cannot be read" in said(run)
    assert run.read(CLICK_SCORES).empty


@pytest.mark.parametrize(("new", "refreshed", "warns"), [(75, False, True), (75, True, False), (20, False, False)])
def test_news_that_the_night_cannot_know_calls_for_refreshes(planned, tmp_path, new, refreshed, warns):
    if refreshed:
        planned("b", 600, nightly=planned())
    days = {"day": [DAY - timedelta(1), DAY, DAY], "article_id": ["old", "old", "new"], "clicks": [5, 100 - new, new]}
    days = pd.DataFrame(days).assign(module="featured", explore=False, first_minute=at(0), impressions=1000.0)
    run = reviewed(tmp_path, {ARTICLE_DAY: days})
    assert run.facts(ReviewFacts).unforeseen_share == new / 100
    assert ("no refresh was published" in said(run)) == warns
