"""Runs for the click stages, from small tables of counts."""

from datetime import date

import pandas as pd

from mediasched.stages import curves
from mediasched.tables.aggregates import ARTICLE_DAY, ARTICLE_MINUTE
from mediasched.tables.catalogs import ARTICLES, CONTRACTS
from tests.runs import make_run

DAY = date(2026, 3, 10)
MIDNIGHT = pd.Timestamp(DAY, tz="UTC")


def catalog(**articles):
    """Each keyword is an id, with its cells."""
    defaults = {column.name: column.default for column in ARTICLES.columns()}
    return pd.DataFrame([defaults | {"article_id": name} | cells for name, cells in articles.items()])


def slot_history(*rows):
    """From (article, minutes before the plan, impressions, clicks, explore, module), of which the last two may go."""
    full = [(*row, *(False, "featured")[len(row) - 4 :]) for row in rows]
    minutes = pd.DataFrame(full, columns=["article_id", "before", "impressions", "clicks", "explore", "module"])
    minutes["minute"] = MIDNIGHT - pd.to_timedelta(minutes.before, unit="min")
    minutes = minutes.assign(day=minutes.minute.dt.date, first_minute=minutes.minute.where(minutes.impressions > 0))
    days = minutes.groupby(["day", "article_id", "module", "explore"], as_index=False)
    return {
        ARTICLE_MINUTE: minutes,
        ARTICLE_DAY: days.agg({"first_minute": "min", "impressions": "sum", "clicks": "sum"}),
    }


def click_run(folder, aggregates=None, articles=None, **settings):
    """A run in which the curves have been fitted, if it has anything to fit them to."""
    listed = articles is not None
    tables = {ARTICLES: articles if listed else pd.DataFrame(), CONTRACTS: pd.DataFrame()}
    settings["catalog"] = {"articles": "articles.csv"} if listed else {}
    run = make_run(folder, DAY, settings=settings, tables=tables, aggregates=aggregates, stage="curves")
    if listed or ARTICLE_DAY in (aggregates or {}):
        curves.build(run)
    return run


def said(run):
    return " ".join(note.text for note in run.notes)
