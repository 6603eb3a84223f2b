"""Puts the readers of the day's running order in the place of the usual ones, which gives the supply for ads."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mediasched.planning.supply.landings import Landings, page_forecast
from mediasched.planning.supply.segments import Supply
from mediasched.readers.text import normalise
from mediasched.stages.auditing import exceeds
from mediasched.stages.run import OpenRun
from mediasched.tables.forecast import PAGE_FORECAST, SUPPLY_FORECAST, TRAFFIC_FORECAST, USUAL_FORECAST
from mediasched.tables.schedule import SCHEDULE, SCHEDULE_HOURS
from mediasched.warehouse.facts import SupplyFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import some_of


def build(run: OpenRun) -> None:
    has_order = run.has(SCHEDULE_HOURS)
    run.write(PAGE_FORECAST, page_forecast(run, run.read(SCHEDULE_HOURS)) if has_order else run.read(USUAL_FORECAST))
    supply = Supply.read(run)
    views = supply.views(run.day)
    run.write(SUPPLY_FORECAST, supply.segments.assign(views=views))
    readers = _readers(run) if has_order else pd.DataFrame(columns=["planned", "usual"])
    run.record(SupplyFacts(views=views.sum(), featured=readers.planned.to_dict(), usual=readers.usual.to_dict()))
    if len(readers):
        _note_pages_without_views(run)


def audit(plan: Plan) -> Iterator[str]:
    """The segments add up to the forecasts, and each page has the readers of its articles in the running order."""
    forecast = plan.read(TRAFFIC_FORECAST)
    supply = plan.read(SUPPLY_FORECAST, ["page", "views"], categorical=True)
    pages = plan.read(PAGE_FORECAST)
    in_pages = pages.views[pages.day == plan.day].sum()
    if not np.isclose(supply.views.sum(), in_pages, rtol=1e-3, atol=1e-3):
        yield f"All segments have {supply.views.sum():,.0f} views, but the pages' forecast has {in_pages:,.0f}."
    in_segments = supply.views[supply.page.map(normalise) == normalise(plan.front_page)].sum()
    expected = forecast.views[forecast.minute >= plan.start].sum()
    if not np.isclose(in_segments, expected, atol=1e-3):
        yield f"The front page's segments have {in_segments:,.0f} views, but its forecast has {expected:,.0f}."
    if plan.has(SCHEDULE):
        yield from _audit_readers(plan)


def _audit_readers(plan: Plan) -> Iterator[str]:
    """The run that is up as a refresh starts may bring any part of its readers."""
    readers = _readers(plan)
    runs = plan.read(SCHEDULE)
    brought = runs.expected_clicks.to_numpy()[:, None] * Landings.read(plan).views(runs.article_id)
    least = brought[(runs.start >= plan.start).to_numpy()].sum(axis=0)
    most = brought[(runs.end > plan.start).to_numpy()].sum(axis=0)
    wrong = exceeds(least + readers.others, readers.views) | exceeds(readers.views, most + readers.others)
    if wrong.any():
        yield f"The supply of {some_of(readers.index[wrong])} does not have the readers of the running order."


def _readers(plan: Plan) -> pd.DataFrame:
    """By page of `LANDINGS`, today's `views`: the featured slot's as `planned`, and `others`. Also its `usual` ones."""
    pages = Landings.read(plan).pages

    def today(rows: pd.DataFrame, column: str) -> pd.Series:
        return rows[rows.day == plan.day].groupby("page")[column].sum().reindex(pages, fill_value=0.0)

    before = plan.read(USUAL_FORECAST)
    usual = today(before, "featured")
    others = today(before, "views") - usual
    views = today(plan.read(PAGE_FORECAST), "views")
    return pd.DataFrame({"views": views, "others": others, "planned": np.maximum(views - others, 0), "usual": usual})


def _note_pages_without_views(run: OpenRun) -> None:
    landings = Landings.read(run)
    pages = landings.article_pages.reindex(run.read(SCHEDULE_HOURS).article_id).dropna()
    unseen = set(pages) - {normalise(page) for page in (*landings.pages, run.front_page)}
    if unseen:
        run.note(
            f"The running order leads to {some_of(sorted(unseen))}, of which the views log has no recent views, so "
            "those readers are not counted as supply. Check the articles' `page`."
        )
