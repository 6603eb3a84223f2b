"""Forecasts the front page's traffic and every page's usual views, and scores the forecast of the day before."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.models.forecast.margins import ALL_LEADS
from mediasched.models.forecast.score import coverage, weighted_error
from mediasched.models.forecast.special_days import DayTypes
from mediasched.planning.supply.site_forecast import SiteForecast
from mediasched.planning.supply.traffic import Traffic, wall_clock
from mediasched.site.calendar import ONE_DAY, days_between
from mediasched.stages.forecast.history import ViewsHistory, read_history
from mediasched.stages.forecast.long_range import write_errors
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.tables.allocation import OUT_OF_SERVICE
from mediasched.tables.catalogs import CONTRACTS, NO_END
from mediasched.tables.forecast import (
    FORECAST_SCORE,
    LANDINGS,
    LATER_FORECAST,
    OUTAGES,
    SEGMENT_SHARES,
    TRAFFIC_FORECAST,
    USUAL_FORECAST,
)
from mediasched.warehouse.facts import ForecastFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import counted, some_of

_ENOUGH_DAYS = 6.5  # a week of history, less a few hours that the log may lack
_MANY_UNPLACED = 0.2


def build(run: OpenRun) -> None:
    last = _last_day(run)
    days = _horizon(run)
    until = run.day + timedelta(days=run.site.forecast.max_days - 1)
    history = read_history(run, last, until)
    traffic = history.traffic(last)
    featured = history.featured_readers(traffic)
    site_forecast = history.site_forecast(traffic, featured)
    live = history.traffic(last, run.start) if run.is_revision else None

    forecast = site_forecast.front_page(run.day, live)
    if run.previous:
        before = run.previous.read(TRAFFIC_FORECAST)
        forecast = pd.concat([before[before.minute < run.start], forecast[forecast.minute >= run.start]])
    run.write(TRAFFIC_FORECAST, forecast)
    run.write(USUAL_FORECAST, site_forecast.pages(days, run.start, live))
    run.write(LATER_FORECAST, site_forecast.later_pages(days_between(days[-1] + ONE_DAY, until)))
    run.write(LANDINGS, site_forecast.landings())
    score = _score(history, traffic, last)
    run.record(
        ForecastFacts(
            views=forecast.views.sum(),
            days_of_history=traffic.days_observed,
            weights=site_forecast.front.weights,
            segments=run.manifest.tables[SEGMENT_SHARES.name].rows,
            sample_step=history.sample_step,
            days_of_long_history=history.long_history.observed.sum(),
            page_drift=site_forecast.page_drift,
            **score,
        )
    )
    write_errors(run, history.long_history, history.day_types, site_forecast.average_day(ALL_LEADS))
    _report_outages(run, live or traffic)
    _warn_of_unreliable_history(run, traffic, site_forecast)
    _report_special_days(run, site_forecast, history.day_types, days)
    if featured and featured.unplaced > _MANY_UNPLACED:
        run.note(
            f"{featured.unplaced:.0%} of the featured slot's past clicks are on articles without a known page, so how "
            "the running order moves the pages' supply is a guess. Keep past articles and their `page` in the catalog."
        )


def audit(plan: Plan) -> Iterator[str]:
    """The forecast covers the day."""
    if list(plan.read(TRAFFIC_FORECAST).minute) != list(plan.calendar.minutes(plan.day)):
        yield "The traffic forecast does not have one row for each minute of the day."


def _last_day(run: OpenRun) -> date:
    """Where the models' history ends: yesterday, or the log's last day if that is over half of `history_days` ago."""
    logged = [day for day in run.snapshot.days(PAGE_MINUTE) if day < run.day]
    if not logged:
        raise InputError(
            f"{run.site.file}: there are no views before {run.day} to forecast from. "
            "Check the views log with `mediasched check`, or plan a later --date."
        )
    if (run.day - logged[-1]).days <= run.site.history_days / 2:
        return run.day - ONE_DAY
    run.warn(f"The views log ends on {logged[-1]}, so the forecast rests on the days up to then.")
    return logged[-1]


def _horizon(run: OpenRun) -> list[date]:
    """The days whose supply is forecast by the hour: to the end of the last contract, within the settings' limits."""
    settings = run.site.forecast
    contracts = run.read(CONTRACTS)
    ends = contracts.end[(contracts.end != NO_END) & ~contracts.status.isin(OUT_OF_SERVICE)]
    last = max([run.day + timedelta(days=settings.min_days - 1), *ends])
    cap = run.day + timedelta(days=settings.max_days - 1)
    if last > cap:
        run.note(f"Supply is forecast up to {cap}. Contracts that end later are paced by their days.")
    return days_between(run.day, min(last, cap))


def _score(history: ViewsHistory, traffic: Traffic, day: date) -> dict[str, float | None]:
    """Writes the forecast for a past day beside what came, and returns the figures of `ForecastFacts` for it."""
    run = history.run
    before = history.traffic(day - ONE_DAY)
    if not np.nansum(before.front + before.others):
        run.write(FORECAST_SCORE, pd.DataFrame())
        return {}
    rows = history.site_forecast(before).front_page(day)
    actual = traffic.front[-len(rows) :]
    grid = before.timeline.grid(before.front)  # [day, minute on the clock]
    clock = wall_clock(run.calendar.minutes(day), run.calendar)
    last_week = grid[-7, clock] if len(grid) >= 7 else np.full(len(rows), np.nan)
    run.write(FORECAST_SCORE, rows.assign(actual=actual, forecast=rows.views, last_week=last_week))
    return {
        "score_error": weighted_error(rows.views.to_numpy(), actual),
        "score_last_week": weighted_error(last_week, actual),
        "score_coverage": coverage(rows.low.to_numpy(), rows.high.to_numpy(), actual),
    }


def _report_outages(run: OpenRun, traffic: Traffic) -> None:
    edges = traffic.minutes.append(traffic.minutes[-1:] + timedelta(minutes=1))
    rows = [(edges[each.start], edges[each.end], each.missing) for each in traffic.outages]
    run.write(OUTAGES, pd.DataFrame(rows, columns=["start", "end", "missing"]))
    if rows:
        start, end, _ = rows[-1]
        zone = run.calendar.zone
        run.note(
            f"The forecast leaves out {counted(len(rows), 'outage')} of the views log, the last from "
            f"{start.tz_convert(zone):%Y-%m-%d %H:%M} to {end.tz_convert(zone):%Y-%m-%d %H:%M}."
        )


def _warn_of_unreliable_history(run: OpenRun, traffic: Traffic, site_forecast: SiteForecast) -> None:
    if traffic.days_observed < _ENOUGH_DAYS:
        length = counted(max(traffic.days_observed, 1), "day")
        run.warn(f"The history is short: the forecast rests on {length} of views and has not seen a whole week.")
    if site_forecast.front.jump_days:
        length = counted(site_forecast.front.jump_days, "day")
        run.warn(
            f"The front page's traffic has been far off its usual level for {length}. The forecast trusts the new "
            "level less the further ahead it looks. If it was a one-off, list those dates as special days."
        )
    if site_forecast.quiet_pages:
        run.warn(f"These pages have gone quiet and are forecast near zero: {some_of(site_forecast.quiet_pages)}.")


def _report_special_days(run: OpenRun, site_forecast: SiteForecast, day_types: DayTypes, days: list[date]) -> None:
    special = [day for day in days if day in day_types.special_days and not day_types.special_days[day].public]
    without_effect = [day for day in special if site_forecast.front.similar_days.effect(day) is None]
    if without_effect:
        run.warn(
            "These special days have no factor and no similar day in the history, so they count as ordinary: "
            f"{some_of(without_effect)}."
        )
    today = day_types.special_days.get(run.day)
    if today and today.public:
        run.note(f"{run.day} is a public holiday ({today.name}), and is forecast from days off and past holidays.")
