"""The day ahead: the traffic forecast, and the running order of the featured slot over it."""

from typing import Any

import numpy as np
import pandas as pd

from mediasched.report.charts import BLUE, GREY, INK, PALE_BLUE, PALETTE, Chart
from mediasched.report.traffic import is_surprise, smoothed
from mediasched.report.words import clock_time, steering, titles
from mediasched.tables.aggregates import TRAFFIC_MINUTE
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.clicks import CTR_LEVELS
from mediasched.tables.forecast import TRAFFIC_FORECAST
from mediasched.tables.schedule import SCHEDULE, SCHEDULE_PRICES
from mediasched.warehouse import Plan
from mediasched.warehouse.facts import SupplyFacts
from mediasched.warehouse.reports import nightly_plan

_MOST_PAGES = 10


def describe(plan: Plan) -> dict[str, Any]:
    forecast = plan.read(TRAFFIC_FORECAST).set_index("minute")
    runs = _runs(plan, forecast.index) if plan.has(SCHEDULE) else pd.DataFrame()
    came = None
    if plan.is_revision:
        so_far = plan.history(TRAFFIC_MINUTE, plan.day).set_index("minute").views
        came = so_far.reindex(forecast.index, fill_value=0).where(forecast.index < plan.start)
    expected_so_far = forecast.views[forecast.index < plan.start].sum()
    hours = forecast.views.groupby(np.arange(len(forecast)) // 60).sum()
    return {
        "views": forecast.views.sum(),
        "busiest": clock_time(plan, forecast.index[60 * hours.idxmax()]),
        "busiest_views": hours.max(),
        "came": None if came is None else came.sum(),
        "expected_so_far": expected_so_far,
        "surprise": came is not None and is_surprise(came.sum(), expected_so_far),
        "minutes": len(forecast),
        "charts": {size: _timeline(plan, forecast, runs, came, wide=size == "wide") for size in ("wide", "narrow")},
        "runs": runs.to_dict("records"),
        "clicks": runs.expected_clicks.sum() if len(runs) else 0,
        "dropped": _dropped(plan, runs) if plan.has(SCHEDULE) else [],
        "left_out": _left_out(plan, runs) if plan.has(SCHEDULE_PRICES) else [],
        "steering": steering(plan),
        "readers": _readers(plan),
    }


def _readers(plan: Plan) -> list[dict[str, Any]]:
    """The pages whose supply the order moves most."""
    facts = plan.find_facts(SupplyFacts)
    if facts is None:
        return []
    rows: list[dict[str, Any]] = [
        {"page": page, "planned": views, "usual": facts.usual[page]}
        for page, views in facts.featured.items()
        if max(views, facts.usual[page]) >= 1
    ]
    return sorted(rows, key=lambda row: -abs(row["planned"] - row["usual"]))[:_MOST_PAGES]


def _runs(plan: Plan, minutes: pd.DatetimeIndex) -> pd.DataFrame:
    rows = plan.read(SCHEDULE)
    catalog = plan.read(ARTICLES).set_index("article_id").reindex(rows.article_id).set_axis(rows.index)
    levels = plan.read(CTR_LEVELS).set_index("article_id").reindex(rows.article_id).set_axis(rows.index)
    pages = sorted(catalog.page.dropna().unique())
    colours = dict(zip(pages, PALETTE, strict=False))  # any further pages are grey
    other_colour = GREY if colours else BLUE
    pin_is_over = catalog.pinned_until <= rows.start  # false for a pin without an end
    return rows.assign(
        title=titles(plan, rows.article_id),
        page=catalog.page.fillna(""),
        colour=[colours.get(page, other_colour) for page in catalog.page],
        first=minutes.searchsorted(rows.start),
        last=minutes.searchsorted(rows.end),
        is_over=rows.end <= plan.start,
        is_pinned=(catalog.pinned_from < rows.end) & ~pin_is_over,
        is_untested=~levels.evidence.isin(["featured", "bucket"]),
        change=_changes(plan, rows),
    )


def _overnight(plan: Plan) -> pd.DataFrame:
    """The order that the night planned: for a nightly plan, its own."""
    night = nightly_plan(plan)
    if night and night.has(SCHEDULE):
        return night.read(SCHEDULE)
    return plan.read(SCHEDULE)


def _changes(plan: Plan, rows: pd.DataFrame) -> list[str]:
    """How the runs that have yet to start differ from the night's."""
    before = _overnight(plan).set_index("article_id").start

    def change(name: str, start: pd.Timestamp) -> str:
        if start < plan.start or before.get(name) == start:
            return ""
        return f"was {clock_time(plan, before[name])}" if name in before else "new"

    return list(map(change, rows.article_id, rows.start))


def _dropped(plan: Plan, runs: pd.DataFrame) -> list[str]:
    """The titles that the night planned for the rest of the day, and that are no longer in the order."""
    before = _overnight(plan)
    still_to_come = before.article_id[before.start >= plan.start]
    return list(titles(plan, still_to_come[~still_to_come.isin(runs.article_id)]))


def _left_out(plan: Plan, runs: pd.DataFrame) -> list[str]:
    """The titles that were available, and got no run."""
    pool = plan.read(SCHEDULE_PRICES).article_id
    return list(titles(plan, pool[~pool.isin(runs.article_id)]))


def _timeline(plan: Plan, forecast: pd.DataFrame, runs: pd.DataFrame, came: pd.Series | None, *, wide: bool) -> Chart:
    chart = Chart(f"Local time, {plan.site.timezone}", "Front-page views a minute", wide=wide, strip=not runs.empty)
    edges = np.arange(len(forecast) + 1)
    views = np.r_[forecast.views, forecast.views.iloc[-1]]
    for run in runs.itertuples():
        span = slice(run.first, run.last + 1)
        label = "" if run.colour == GREY else run.page
        chart.area(edges[span], 0, views[span], run.colour, label, alpha=0.1 if run.is_over else 0.28)
    if len(runs):
        changes = np.union1d(runs["first"], runs["last"])
        chart.axes.vlines(changes, 0, views[changes], color="white", linewidth=0.8)
    else:
        chart.area(edges[:-1], forecast.low, forecast.high, PALE_BLUE, "80% interval of a minute")
    chart.line(edges, views, BLUE if came is not None or runs.empty else INK, "Forecast")
    if came is not None:
        chart.line(*smoothed(came), INK, "What came, by quarter hour")
        chart.axes.axvline(came.count(), color=INK, linewidth=0.7, linestyle=":")
    chart.by_the_clock(forecast.index.tz_convert(plan.site.timezone), 3 if wide else 6)
    return chart
