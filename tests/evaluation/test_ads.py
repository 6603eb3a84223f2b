from contextlib import ExitStack
from functools import partial

import pandas as pd
import pytest

from mediasched.evaluation import ads
from mediasched.evaluation.arrivals import arrivals_of
from mediasched.evaluation.past import PastDay
from mediasched.pipeline.variants import variants
from mediasched.stages.graph import STAGES
from mediasched.tables.aggregates import AD_SEGMENT, SEGMENT_VIEWS
from mediasched.tables.visitors import VISITOR_DAYS
from mediasched.warehouse.manifest import StageRecord
from tests.plans import copy_site
from tests.stages.booked import DAY, DEVICES, HOURS, booked_run, build, contract
from tests.stages.shaped import shaped_run

CONTRACTS = [contract("a", 1000, cpm=10), contract("b", 1000, cpc=1)]
FORECAST = {"home": [1000], "sport": [1000]}
CTR = {("a", "home"): 0.03, ("a", "sport"): 0.03, ("b", "home"): 0.02, ("b", "sport"): 0.01}


def logged_views(views):
    rows = [
        (DAY, page, hour, device, count / 4) for page, count in views.items() for hour in HOURS for device in DEVICES
    ]
    return pd.DataFrame(rows, columns=SEGMENT_VIEWS.schema(["device"]).names)


def replayed(plan, hindsight, days=1):
    """The table by policy."""
    for stage in STAGES:
        plan.manifest.stages.setdefault(
            stage.name, StageRecord(skipped="is left out." if stage.is_only_compared(plan.site) else None)
        )
    with ExitStack() as cleanup:
        findings = ads.evaluate([PastDay(plan, hindsight)] * days, partial(variants, plan.site, cleanup))
    return findings[0].table.set_index("policy") if findings else None


def replayed_book(folder, views, *, contracts=CONTRACTS, aggregates=None, days=1):
    plan = build(booked_run(folder / "plan", contracts, FORECAST, ctr=CTR), "pacing", "allocation", "assignment")
    aggregates = {SEGMENT_VIEWS: logged_views(views)} | (aggregates or {})
    after = booked_run(folder / "after", contracts, FORECAST, ctr=CTR, aggregates=aggregates, days_later=1)
    return replayed(plan, after, days)


def test_all_policies_on_a_day_that_came_as_forecast(tmp_path):
    shown = {
        "day": DAY,
        "hour": 9,
        "device": "mobile",
        "explore": False,
        "clicks": 0,
        "page": "sport",
        "impressions": 500,
    }
    logged = pd.DataFrame([shown | {"contract_id": name} for name in ("b", "unknown")])
    table = replayed_book(tmp_path, {"home": 1000, "sport": 1000}, aggregates={AD_SEGMENT: logged})

    # Greedy spends a on both pages in the morning. The assignment must place b, and puts it where it does best.
    clicks = {"lp": 50, "smooth": 50, "assignment": 50, "greedy": 45, "actual": 5}
    assert table["ad clicks"][list(clicks)].to_dict() == pytest.approx(clicks, rel=0.02)
    assert list(table.loc["lp", ["revenue", "over greedy", "of goals", "behind"]]) == pytest.approx(
        [30, 1 / 9, 1, 0], abs=0.5
    )
    assert table.strays[["lp", "greedy"]].tolist() == pytest.approx([0, 0.5], abs=0.02)
    assert list(table.loc["actual", ["impressions", "of goals", "behind"]]) == [500, 0.25, 2]
    assert table["of goals"][["lp, a fifth quieter", "lp, a fifth busier"]].tolist() == pytest.approx([0.8, 1])


def test_a_large_day_is_replayed_on_a_sample_with_its_goals_in_proportion(tmp_path, monkeypatch):
    monkeypatch.setattr(ads, "MOST_VIEWS", 1000)
    table = replayed_book(tmp_path, {"home": 3200, "sport": 800})
    assert list(table.loc["lp", ["impressions", "of goals"]]) == pytest.approx([2000, 1], rel=0.01)


def test_shaping_gives_up_article_clicks_for_delivery(tmp_path):
    plan = shaped_run(tmp_path / "plan", stages=("allocation", "shaping"))
    views = {SEGMENT_VIEWS: logged_views({"home": 10_000, "money": 100})}
    table = replayed(plan, shaped_run(tmp_path / "after", stages=(), aggregates=views, days_later=1))

    assert table["of goals"][["lp", "shaping"]].tolist() == pytest.approx([1 / 3, 1], abs=0.08)
    assert table["article clicks"][["lp", "shaping"]].tolist() == pytest.approx([800, 680], rel=0.02)


def test_the_replays_visitors_come_back_as_often_as_the_sampled_ones(tmp_path):
    rows = {"visitor_number": [1, 2], "views": [9, 1], "sample_one_in": 100, "sample_kept_to": 100}
    sample = pd.DataFrame(rows).assign(day=DAY, page="home", hour=9, device="mobile")
    aggregates = {SEGMENT_VIEWS: logged_views({"home": 2000}), VISITOR_DAYS: sample}
    day = PastDay(*(booked_run(tmp_path / str(n), [], FORECAST, aggregates=aggregates, days_later=n) for n in (0, 1)))
    views_each = pd.Series(arrivals_of(day, 1.0).user).value_counts()
    assert views_each.value_counts().to_dict() == {1: 1000 + 100, 9: 100}


def test_without_goals_there_is_nothing_to_compare(tmp_path):
    assert replayed_book(tmp_path, {"home": 1000}, contracts=[contract("later", 5, 1, 1)]) is None


def test_the_command_compares_the_planned_policies_and_names_the_other(small_site, tmp_path, cli, blank_reports):
    site = copy_site(small_site.site_file, tmp_path / "site", warehouse=True)
    site.file.write_text('compare = ["shaping"]\n' + site.file.read_text())
    done = cli("evaluate", site.file, "--from", small_site.day, "--to", small_site.day, "--only", "shaping")
    first_words = [line.split()[0] for line in done.out.splitlines() if line.strip()]
    assert {"lp", "smooth", "shaping", "greedy", "actual"} <= set(first_words)
    assert "neither served nor listed" in " ".join(done.out.split())
    assert cli("runs", site.file).out == cli("runs", small_site.site_file).out
