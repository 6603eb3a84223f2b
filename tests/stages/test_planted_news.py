"""Staleness, drift and positions that are planted in one raw log come back, and reach the schedule."""

import tarfile
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from benchmarks import picks
from mediasched.pipeline import steps
from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.schedule import Clock, with_curves
from mediasched.site.settings import load_site
from mediasched.solvers.schedule import Article
from mediasched.stages.graph import BY_NAME
from mediasched.tables.aggregates import ARTICLE_MINUTE
from mediasched.tables.clicks import CTR_CURVES, CTR_LEVELS, CTR_POSITIONS
from mediasched.tables.review import CLICK_SCORES
from mediasched.warehouse import Warehouse
from mediasched.warehouse.facts import CurvesFacts
from tests.models.clicks.news import DRIFT, MIDNIGHT, POSITIONS, STALE, WEAR, appeal, at, news_log
from tests.runs import build, make_run
from tests.stages.clicked import DAY, said
from tests.warehouse import make_fixture


@pytest.fixture(scope="module")
def run(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("news")
    rows, catalog = news_log(stale=STALE, drift=DRIFT, positions=POSITIONS, days=8, spread=0.1)
    rows.rename(columns={"minute": "time"}).drop(columns="ctr").to_parquet(folder / "articles.parquet")
    pd.DataFrame({"time": at(np.arange(-1440, 0)), "views": 200}).to_parquet(folder / "views.parquet")
    catalog.loc[len(catalog)] = ["new", "news", np.nan, MIDNIGHT]
    catalog.to_csv(folder / "catalog.csv", index=False)
    logs = [{"kind": kind, "path": f"{kind}.parquet"} for kind in ("views", "articles")]
    settings = {"logs": logs, "catalog": {"articles": "catalog.csv"}}
    return build(make_run(folder, DAY, settings=settings), "catalogs", "aggregate", "curves")


def test_all_three_are_recovered_together(run):
    facts = run.facts(CurvesFacts)
    assert run.read(CTR_POSITIONS).factor.tolist() == pytest.approx(POSITIONS, rel=0.04)
    assert facts.drift_spread == pytest.approx(DRIFT["spread"], rel=0.15)
    assert facts.drift_half_life == pytest.approx(DRIFT["half_life"], rel=0.3)
    waits = np.array([120.0, 300, 600])
    assert Curves.read(run).staleness.appeal(waits) == pytest.approx(appeal(waits, **STALE), rel=0.2)
    assert run.read(CTR_CURVES).fitted.sum() == pytest.approx(run.read(CTR_CURVES).clicks.sum(), rel=0.05)
    assert "at once" not in said(run)


def test_a_new_article_is_expected_to_do_worse_the_longer_it_waits(run):
    curves = Curves.read(run)
    (article,) = with_curves([Article("new", 0.0)], curves, Clock.of(run), curves)
    for start in (0, 400):
        true = 0.06 * np.exp(0.1**2 / 2 - WEAR * np.arange(200)) * appeal(start + np.arange(200), **STALE)
        assert article.run_ctr(start, start + 200).mean() == pytest.approx(true.mean(), rel=0.15)


def test_an_estimate_is_shrunk_more_for_ten_hours_ahead_than_for_the_next(run):
    hottest = run.read(CTR_LEVELS).set_index("article_id").lift.idxmax()
    now, soon, later = Curves.read(run).lifts([hottest], np.array([0, 30, 600]))[0]
    assert now > soon > 1.1
    assert later == pytest.approx(1, abs=0.03)


def test_the_benchmark_expects_what_its_picks_get_and_never_looks_ahead(run):
    picker = picks.Picker(run, DAY - timedelta(days=1))
    hour = at(np.arange(-600, -540))
    pick = picker.pick(hour)
    picker.rows = picker.rows.assign(clicks=picker.rows.clicks.where(picker.rows.minute < hour[0], 0))
    pd.testing.assert_frame_equal(picker.pick(hour), pick)

    ours = pd.DataFrame({"article_id": list("abc"), "impressions": 100, "clicks": [10, 20, 30], "expected": 22})
    figures = picks.compare(ours, ours.assign(clicks=ours.clicks - 5, expected=np.nan))
    assert figures["model less last hour's best"] == pytest.approx((0.05, 0))
    assert figures["model's expected over real"] == pytest.approx((1.1, 0.3), rel=0.15)


def test_what_the_first_release_stored_counts_beside_new_rows_with_positions(spark, tmp_path):
    with tarfile.open(make_fixture.FIXTURES / "0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    site = load_site(tmp_path)
    day = make_fixture.DAY
    night = Warehouse.of(site).plan(day, revised=False)
    assert steps.open_revision(site, night.start + timedelta(hours=20)).manifest.stages["review"].skipped

    *old, last = sorted((tmp_path / "logs/teasers").iterdir())
    rows = pd.read_parquet(last)
    rows.assign(position=np.where(np.arange(len(rows)) % 50, "1", "top")).to_parquet(last, index=False)
    for file in old:
        file.unlink()
    run = steps.open_run(site, day + timedelta(days=1))
    for stage in ("catalogs", "aggregate", "curves", "review"):
        steps.build(run, BY_NAME[stage])

    featured = run.history(ARTICLE_MINUTE).query("module == 'featured'")
    assert old
    assert featured.day.min() == night.history(ARTICLE_MINUTE).day.min()
    assert run.read(CTR_LEVELS).impressions.sum() == featured.impressions.sum()
    assert 0 < run.read(CTR_POSITIONS).impressions.item() < featured.impressions[featured.day == day].sum()
    assert "count as none: top" in said(run)
    assert run.read(CLICK_SCORES).day.tolist() == [day]
