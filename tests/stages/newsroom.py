"""Runs for the schedule stage, on a day whose traffic and click curves are known."""

from datetime import date

import numpy as np
import pandas as pd

from mediasched.models.clicks.families import exponential_shape
from mediasched.planning.articles.curves import Curves
from mediasched.site.calendar import Calendar
from mediasched.tables.aggregates import ARTICLE_MINUTE
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.forecast import TRAFFIC_FORECAST
from mediasched.tables.spec import TIME
from tests.runs import make_run

DAY = date(2026, 3, 29)  # the clocks go forward
ZONE = "Europe/Berlin"
MINUTES = Calendar(ZONE).minutes(DAY)
VIEWS = 1000 - 800 * np.cos(np.linspace(0, 2 * np.pi, len(MINUTES)))
DECAY = 0.0044


def at(minute):
    return MINUTES[0] + pd.Timedelta(minutes=minute)


def known_curves(plan, levels, featured=None):
    """Exponential curves from these initial CTRs. `featured` maps ids to the minute in which they first were."""
    ctr = pd.Series(levels, dtype=float)
    rows = pd.DataFrame({"initial_ctr": ctr, "low": ctr, "high": ctr, "impressions": 1.0, "lift": 1.0, "down": 0.0})
    first = pd.Series({name: at(minute) for name, minute in (featured or {}).items()}, dtype="datetime64[us, UTC]")
    return Curves("exponential", DECAY, exponential_shape(DECAY), rows, 0.02, first, plan.start)


def catalog(rules):
    columns = {}
    for column in ARTICLES.columns():
        cells = [row.get(column.name, column.default) for row in rules.values()]
        times = column.type == TIME
        columns[column.name] = (
            pd.to_datetime([None if c is None else at(c) for c in cells], utc=True) if times else cells
        )
    return pd.DataFrame(columns | {"article_id": list(rules)})


def showing(*runs):
    """The featured slot's log, from (article, start, end)."""
    rows = pd.DataFrame([(name, at(m)) for name, *span in runs for m in range(*span)], columns=["article_id", "minute"])
    return {ARTICLE_MINUTE: rows.assign(day=DAY, module="featured", explore=False, impressions=100.0, clicks=1.0)}


def newsroom(folder, articles, *, featured=None, schedule=None, has_catalog=True, **more):
    """`articles` maps ids to catalog cells, with times in minutes, and `featured` to when they first were."""
    settings = {
        "timezone": ZONE,
        "schedule": schedule or {},
        "catalog": {"articles": "articles.csv"} if has_catalog else {},
    }
    forecast = pd.DataFrame({"minute": MINUTES, "views": VIEWS, "low": VIEWS, "high": VIEWS})
    tables = {TRAFFIC_FORECAST: forecast, ARTICLES: catalog(articles)}
    run = make_run(folder, more.pop("day", DAY), settings=settings, tables=tables, stage="schedule", **more)
    run.known_curves = known_curves(run, {name: row["initial_ctr"] for name, row in articles.items()}, featured)
    return run
