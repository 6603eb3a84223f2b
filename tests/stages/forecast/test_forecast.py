from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from mediasched.errors import InputError
from mediasched.planning.ads.inventory import ask
from mediasched.planning.supply.segments import Supply
from mediasched.stages import forecast
from mediasched.stages import supply as supply_stage
from mediasched.tables.aggregates import PAGE_MINUTE, SEGMENT_VIEWS
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES, SPECIAL_DAYS, STORIES
from mediasched.tables.forecast import OUTAGES, PAGE_FORECAST, POOLED, TRAFFIC_FORECAST
from mediasched.warehouse.facts import ForecastFacts
from tests.runs import make_run

pytestmark = pytest.mark.usefixtures("spark")
ZONE = "Europe/Berlin"


def rate(minutes):
    return 60 + 300 * np.exp(-(((minutes.hour + minutes.minute / 60 - 12) / 3) ** 2)).to_numpy()


def log(first, end):
    minutes, rng = pd.date_range(first, end, freq="min", tz=ZONE, inclusive="left"), np.random.default_rng(0)
    times = {"day": minutes.date, "minute": minutes.tz_convert("UTC"), "hour": minutes.hour}
    return pd.concat(
        pd.DataFrame(times | {"page": page, "device": device, "views": rng.poisson(rate(minutes) * reach * share)})
        for page, reach in (("home", 1), ("sports", 0.5), ("money", 0.2))
        for device, share in (("mobile", 0.6), ("desktop", 0.39), ("tv", 0.01))
    )


def plan(folder, day, rows, settings=None, catalogs=None, **more):
    rows = rows[rows.views > 0]
    run = make_run(
        folder,
        day,
        settings={"timezone": ZONE, "attributes": ["device"]} | (settings or {}),
        tables={table: pd.DataFrame() for table in (ARTICLES, CONTRACTS, PAGES, SPECIAL_DAYS, STORIES)}
        | (catalogs or {}),
        aggregates={
            t: rows.groupby(t.key_names(["device"]), as_index=False).views.sum() for t in (PAGE_MINUTE, SEGMENT_VIEWS)
        },
        stage="forecast",
        **more,
    )
    forecast.build(run)
    supply_stage.build(run)
    assert not [*forecast.audit(run), *supply_stage.audit(run)]
    return run


def said(run):
    return " ".join(note.text for note in run.notes)


@pytest.mark.parametrize(("day", "minutes"), [(date(2026, 3, 29), 1380), (date(2026, 10, 25), 1500)])
def test_a_clock_change_after_an_outage_and_a_page_gone_quiet(tmp_path, day, minutes):
    rows = log(day - timedelta(days=10), day)
    rows.loc[(rows.day == day - timedelta(days=1)) & rows.hour.between(9, 14), "views"] = 0
    rows.loc[(rows.day >= day - timedelta(days=2)) & (rows.page == "money"), "views"] = 0
    run = plan(tmp_path, day, rows, {"country": "DE-BY"})

    made, supply = run.read(TRAFFIC_FORECAST), Supply.read(run)
    truth = rate(pd.DatetimeIndex(made.minute).tz_convert(ZONE))
    assert len(made) == minutes
    assert np.abs(made.views - truth).sum() < 0.03 * truth.sum()
    views = supply.segments.assign(views=supply.views(day)).groupby(["page", "device"], observed=True).views.sum()
    assert views["sports", "mobile"] == pytest.approx(0.3 * truth.sum(), rel=0.03)
    assert views["money"].sum() == 0
    assert "money" in said(run)
    assert len(supply.days) == 35
    assert [each.end - each.start for each in run.read(OUTAGES).itertuples()] == [timedelta(hours=6)]
    assert run.facts(ForecastFacts).score_error < run.facts(ForecastFacts).score_last_week


def test_part_of_one_day_after_a_stray_is_thin_and_segments_are_bounded(tmp_path):
    rows = pd.concat([log("2026-04-20 10:00", "2026-04-20 10:01"), log("2026-05-04 02:00", "2026-05-04 15:00")])
    run = plan(tmp_path, date(2026, 5, 5), rows, {"forecast": {"max_segments": 4 * 24}})
    supply = Supply.read(run)
    assert "The history is short" in said(run)
    assert run.read(TRAFFIC_FORECAST).views.min() > 30
    assert len(supply.segments) <= 4 * 24
    assert supply.clusters.visitor({"page": "HOME", "device": "tv"}) == {"page": "home", "device": POOLED}


def test_a_refresh_keeps_the_past_and_corrects_the_rest(tmp_path):
    day, at = date(2026, 5, 5), datetime(2026, 5, 5, 9, 20, tzinfo=UTC)
    rows = log("2026-04-28", "2026-05-05 11:10")
    rows.loc[rows.day == day, "views"] *= 2
    nightly = plan(tmp_path, day, rows)
    revised = plan(tmp_path, day, rows, revised_at=at, nightly=nightly)
    lift = revised.read(TRAFFIC_FORECAST).views / nightly.read(TRAFFIC_FORECAST).views
    assert (lift[:680] == 1).all()
    assert lift[680:740].mean() == pytest.approx(2, rel=0.1)
    supply = Supply.read(revised)
    assert not supply.views(day)[supply.segments.hour < 11].any()


def test_no_views_and_an_unknown_country_are_bad_input(tmp_path):
    rows = log("2026-05-04", "2026-05-05")
    with pytest.raises(InputError, match="no views before"):
        plan(tmp_path / "early", date(2026, 5, 4), rows)
    with pytest.raises(InputError, match="ISO 3166"):
        plan(tmp_path / "nowhere", date(2026, 5, 5), rows, {"country": "XX"})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("page", "reach"), [("home", 1), ("sports", 0)])
def test_a_site_of_one_page_whose_log_ended_long_ago(tmp_path, page, reach):
    rows = log("2026-03-02", "2026-03-11")
    run = plan(tmp_path, date(2026, 5, 5), rows[rows.page == page])
    assert run.facts(ForecastFacts).views == pytest.approx(reach * rate(run.calendar.minutes(run.day)).sum(), rel=0.03)
    assert "ends on 2026-03-10" in said(run)


def test_a_special_day_follows_its_like_from_before_the_models_history(tmp_path):
    day, like = date(2026, 5, 5), date(2026, 4, 14)
    rows = log("2026-04-10", day)
    rows.loc[rows.day == like, "views"] *= 3
    special = {SPECIAL_DAYS: pd.DataFrame({"date": [like, day], "factor": np.nan})}
    supply = Supply.read(plan(tmp_path, day, rows, {"history_days": 10}, special))
    assert supply.views(day).sum() == pytest.approx(3 * supply.views(supply.days[7]).sum(), rel=0.03)


def test_a_day_far_off_is_pointed_out_and_does_not_inflate_later_supply(tmp_path):
    day = date(2026, 5, 5)
    rows = log("2026-04-25", day)
    rows.loc[rows.day == day - timedelta(days=1), "views"] *= 5
    supply = Supply.read(run := plan(tmp_path, day, rows))
    assert "far off its usual level for 1 day" in said(run)
    assert supply.views(supply.days[14]).sum() == pytest.approx(1.7 * rate(run.calendar.minutes(day)).sum(), rel=0.05)
    for days in (1, 7, 30):
        low = ask(run, "", day, supply.days[days - 1]).low.matched
        assert 0.4 < low / (days * 1.7 * rate(run.calendar.minutes(day)).sum()) < 1


def test_the_audit_finds_a_forecast_that_its_segments_contradict(tmp_path):
    run = plan(tmp_path, date(2026, 3, 10), log("2026-03-08", "2026-03-10"))
    rows = run.read(TRAFFIC_FORECAST)
    run.write(TRAFFIC_FORECAST, rows.assign(views=rows.high + 1))
    run.write(PAGE_FORECAST, run.read(PAGE_FORECAST).query("page != 'money'"))
    findings = " ".join(supply_stage.audit(run))
    assert "but the pages' forecast has" in findings
    assert "The front page's segments have" in findings
