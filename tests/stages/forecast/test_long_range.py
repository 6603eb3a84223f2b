"""A yearly season that is planted in a raw log, and what the stage says of a long history."""

from datetime import date, timedelta

import holidays
import numpy as np
import pandas as pd
import pytest

from mediasched.models.forecast.daily import DailyViews
from mediasched.models.forecast.long_range import SEASON_RULES, LongRange
from mediasched.models.forecast.margins import ALL_LEADS
from mediasched.models.forecast.special_days import DayTypes
from mediasched.pipeline import steps
from mediasched.planning.ads.inventory import ask
from mediasched.planning.supply.long_history import LongHistory
from mediasched.site.settings import load_site
from mediasched.stages.forecast.long_range import write_errors
from mediasched.stages.graph import BY_NAME
from mediasched.tables.catalogs import SPECIAL_DAYS
from mediasched.warehouse.facts import ForecastFacts
from tests.runs import build, make_run

DAY = date(2026, 3, 2)
PAST = 500
DAYS = pd.date_range(DAY - timedelta(PAST), periods=PAST + 364)
STEADY = pd.Series(np.where(DAYS.weekday > 4, 14_000.0, 20_000.0), DAYS)
TRUTH = {"home": STEADY * np.exp(0.4 * np.sin(2 * np.pi * (np.arange(len(DAYS)) - PAST) / 365.25)), "news": STEADY}


@pytest.fixture(scope="module")
def plan(spark, tmp_path_factory):
    """The front page has a season, and the other page has none."""
    folder, rng = tmp_path_factory.mktemp("site"), np.random.default_rng(0)
    rows = pd.DataFrame(TRUTH)[:PAST].rename_axis("time").reset_index().melt("time", None, "page", "views")
    rows.assign(views=rng.poisson(rows.views * rng.lognormal(0, 0.03, len(rows)))).to_csv(folder / "v.csv", index=False)
    settings = 'timezone = "UTC"\nfront_page = "home"\nlogs = [{ kind = "views", path = "v.csv" }]'
    (folder / "site.toml").write_text(settings)
    run = steps.open_run(load_site(folder), DAY)
    for stage in ("catalogs", "aggregate", "forecast"):
        steps.build(run, BY_NAME[stage])
    return build(run, "supply")


def test_a_planted_season_is_recovered_and_a_page_without_one_keeps_the_forecast_of_the_next_days(plan):
    for page, truth in TRUTH.items():
        for start in range(0, 364, 91):
            quarter = truth[PAST + start :][:91]
            answer = ask(plan, f"page={page}", quarter.index[0].date(), quarter.index[-1].date())
            assert answer.inventory.matched == pytest.approx(quarter.sum(), rel=0.08)
            assert 0.6 * quarter.sum() < answer.low.matched < quarter.sum()
    assert "history is too short" in answer.warnings[0]
    assert ask(plan, "").warnings == []
    assert sum(plan.facts(ForecastFacts).weights["rules"][rule] for rule in SEASON_RULES) > 0.8

    history = LongHistory.read(plan, DAY - timedelta(1), DAY)
    without_season = LongRange(DailyViews.of(history.totals(DayTypes())[1], DayTypes().week(history.first)))
    assert without_season.quarter_weights["last days"] == 1


@pytest.mark.parametrize(
    ("days", "factor", "note"),
    [
        (slice(0, -7), 0, "covers 7 days, too few to show a yearly season"),
        (slice(-200, -110), 0, "gaps of 90 days"),
        (slice(-20, None), 0.5, "changed its level on 2026-02-10, to 50%"),
        (slice(-5, -4), 10, "twice the usual on 2026-02-25"),
        (DAYS[:PAST].isin(pd.to_datetime(["2025-04-18", "2025-04-21", "2025-12-25"])), 0.5, 'country = "DE"'),
    ],
)
def test_each_kind_of_odd_history_gets_its_note_and_no_other(tmp_path, days, factor, note):
    (found,) = notes(tmp_path, days, factor, "Europe/Berlin")
    assert (found.level, note in found.text) == ("info", True)


def test_the_country_is_a_warning_in_the_week_before_its_holiday(tmp_path):
    bulgarian = holidays.country_holidays("BG")  # of which one is on 3 March
    (found,) = notes(tmp_path, [day in bulgarian for day in DAYS[:PAST]], 0.5, "Europe/Sofia")
    assert (found.level, 'country = "BG"' in found.text) == ("warning", True)


def notes(tmp_path, days, factor, timezone):
    totals = STEADY[:PAST].to_numpy().copy()
    totals[days] *= factor
    hours = np.broadcast_to(totals[:, None] / 48, (2, PAST, 24))
    run = make_run(tmp_path, DAY, settings={"timezone": timezone}, tables={SPECIAL_DAYS: pd.DataFrame()})
    write_errors(run, LongHistory(DAYS[0].date(), hours, DAY), DayTypes(), np.ones((2, len(ALL_LEADS))))
    return run.notes
