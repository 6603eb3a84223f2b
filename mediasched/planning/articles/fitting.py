"""From the featured module's rows and the catalog to the click model's arrays."""

from datetime import datetime

import numpy as np
import pandas as pd

from mediasched.models.clicks.fit import ClickFit, Foreknown, fit_clicks
from mediasched.models.clicks.showings import Showings
from mediasched.planning.articles.curves import minutes_from
from mediasched.planning.articles.shown import COUNTS
from mediasched.planning.rates import normalised
from mediasched.site.calendar import Calendar
from mediasched.site.settings import Site
from mediasched.tables.columns import UNKNOWN


def fit_slot(
    site: Site, start: datetime, rows: pd.DataFrame, firsts: pd.DataFrame, catalog: pd.DataFrame, *, crowded: bool
) -> tuple[pd.DataFrame, ClickFit]:
    """What is known at `start` of each article in the catalog or the rows, by id, and the model behind that.

    `rows` are those of `by_position` before `start`. `firsts` has the `first_minute` of each of their articles, for
    each value of `explore`.
    """
    rows = rows.merge(firsts, on=["article_id", "explore"])
    articles = _articles(catalog, rows)
    page, _ = normalised(articles["page"])
    settings = site.clicks
    known = Foreknown(
        page=page,
        guess=articles["guess"].to_numpy(float),
        published=minutes_from(start, articles["published"]),
        assumed_ctr=settings.assumed_article_ctr,
        assumed_decay=settings.assumed_decay,
    )
    shown = _showings(rows, articles.index, start, Calendar(site.timezone))
    fit = fit_clicks(shown, known, settings.model, crowded=crowded)
    levels = fit.levels
    estimates = {"initial_ctr": levels.initial_ctr, "low": levels.low, "high": levels.high}
    return articles.assign(**estimates, lift=fit.lift, down=fit.down), fit


def _articles(catalog: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    listed = catalog.set_index("article_id")[["page", "initial_ctr", "available_from"]]
    totals = rows.groupby("article_id").agg({"impressions": "sum", "clicks": "sum", "first_minute": "min"})
    articles = listed.rename(columns={"initial_ctr": "guess"}).join(totals, how="outer").sort_index()
    articles = articles.fillna({"page": UNKNOWN} | dict.fromkeys(COUNTS, 0))
    available, first = articles["available_from"], articles["first_minute"]
    featured = articles.index.isin(rows["article_id"][~rows["explore"]])
    best_first = {"featured": featured, "bucket": articles["impressions"] > 0, "catalog": articles["guess"].notna()}
    return articles.assign(
        published=first.where(first.notna() & ~(available < first), available),
        evidence=np.select(list(best_first.values()), list(best_first), default="page"),
    )


def _showings(rows: pd.DataFrame, ids: pd.Index, start: datetime, calendar: Calendar) -> Showings:
    minute = minutes_from(start, rows["minute"])
    local_day = rows["minute"].dt.tz_convert(calendar.zone).dt.tz_localize(None).to_numpy("datetime64[D]")
    return Showings.of(
        article=ids.get_indexer(rows["article_id"]),
        explore=rows["explore"].to_numpy(bool),
        position=rows["position"].to_numpy(int),
        day=(local_day - np.datetime64(calendar.day_of(start))).astype(int),
        minute=minute,
        age=np.maximum(minute - minutes_from(start, rows["first_minute"]), 0),
        impressions=rows["impressions"].to_numpy(float),
        clicks=rows["clicks"].to_numpy(float),
    )
