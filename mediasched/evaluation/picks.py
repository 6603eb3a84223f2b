"""Holds picks for the featured slot to the logs: what a picked article got in the minutes in which it really ran.

Picks are rows of `minute` and `article_id`, with the `ctr` that was expected if there is one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.schedule import Clock, forecast_views, placements, planned_ctr
from mediasched.planning.articles.shown import COUNTS
from mediasched.warehouse.plan import Plan

ONE_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class LoggedRate:
    impressions: float
    clicks: float
    ctr: float
    standard_error: float

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Self:
        """The error takes each article as one draw, and is never less than that of counting."""
        articles = rows.groupby("article_id")[COUNTS].sum()
        impressions, clicks = articles.sum()
        if not impressions:
            return cls(0.0, 0.0, np.nan, np.nan)
        ctr = clicks / impressions
        scatter = ((articles["clicks"] - ctr * articles["impressions"]) ** 2).sum()
        return cls(impressions, clicks, ctr, max(scatter, clicks, 1) ** 0.5 / impressions)

    def interval(self) -> tuple[float, float]:
        """The 95% interval of the CTR. Twice the square root of a count has an even error, so it is drawn on that."""
        root, reach = self.ctr**0.5, 0.98 * self.standard_error / max(self.ctr, 1 / (self.impressions or 1)) ** 0.5
        return float(np.maximum(root - reach, 0) ** 2), float((root + reach) ** 2)


def planned_picks(plan: Plan, until: pd.Timestamp | None = None) -> pd.DataFrame:
    """A plan's schedule from its start on, with the `spread` of each run's CTR as in `Curves.spreads`."""
    clock = Clock.of(plan)
    now = clock.minute(plan.start)
    end = clock.minutes if until is None else clock.minute(until)
    runs = [run for run in placements(plan) if run.end > now and run.start < end]
    curves = Curves.read(plan)
    views = forecast_views(plan)
    article_id = np.full(clock.minutes, "", object)
    ctr, spread = np.zeros((2, clock.minutes))
    for run in runs:
        span = slice(run.start, run.end)
        article_id[span] = run.article_id
        ctr[span] = planned_ctr(run, curves, clock)
        spread[span] = curves.spreads([run.article_id], run.end - run.start)
        clicks = views[span] @ ctr[span]
        if run.start >= now and clicks:  # what was published is what is judged, whichever version planned it
            ctr[span] *= run.expected_clicks / clicks
    minute = clock.time(np.arange(clock.minutes))
    picks = pd.DataFrame({"minute": minute, "article_id": article_id, "ctr": ctr, "spread": spread})[now:end]
    return picks[picks["article_id"] != ""]


def best_before(rows: pd.DataFrame, minutes: pd.DatetimeIndex, period: pd.Timedelta) -> pd.DataFrame:
    """Picks for a stretch of `minutes`: the article with the highest CTR in the `period` before them.

    Every article gets one more click at the period's mean CTR, so that a lucky first impression does not win.
    """
    seen = rows[rows["minute"].between(minutes[0] - period, minutes[0], "left")].groupby("article_id")[COUNTS].sum()
    seen = seen[seen["impressions"] > 0]
    if not seen["clicks"].any():
        return pd.DataFrame({"minute": minutes, "article_id": ""})[:0]
    ctr = (seen["clicks"] + 1) / (seen["impressions"] + seen["impressions"].sum() / seen["clicks"].sum())
    return pd.DataFrame({"minute": minutes, "article_id": ctr.idxmax()})


def last_hours_best(rows: pd.DataFrame, minutes: pd.DatetimeIndex) -> pd.DataFrame:
    return pd.concat([best_before(rows, minutes[hour : hour + 60], ONE_HOUR) for hour in range(0, len(minutes), 60)])


def as_logged(picks: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The picks that the logs can judge, with their `impressions` and `clicks`, and those `expected` of any `ctr`."""
    judged = picks.merge(rows[["minute", "article_id", *COUNTS]], on=["minute", "article_id"])
    return judged.assign(expected=judged["impressions"] * judged.get("ctr", np.nan))
