"""A past day's page views one by one, made up from its aggregates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mediasched.arrays import Floats, Ints
from mediasched.evaluation.past import PastDay
from mediasched.planning.supply.segments import distinct_rows
from mediasched.readers.text import normalise
from mediasched.tables.aggregates import ARTICLE_DAY, SEGMENT_VIEWS
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.visitors import VISITOR_DAYS


class Arrivals(NamedTuple):
    """The views in the order of time, without those that the personalised module brought."""

    segments: pd.DataFrame
    """`page`, `hour` and the attributes, as they were logged."""
    segment: Ints
    time: Floats
    """Seconds since the epoch."""
    user: Ints


def arrivals_of(day: PastDay, share: float, traffic: float = 1.0) -> Arrivals:
    """A `share` of the visitors, on a day with so many times its `traffic`. A view's time is random within its hour."""
    plan = day.plan
    rng = np.random.default_rng(plan.site.seed)
    logged = day.actual(SEGMENT_VIEWS)
    segments = logged.drop(columns=["day", "views"])
    expected = logged.views.to_numpy() * _direct_part(day, logged) * share * traffic
    counts = np.diff(np.floor(rng.random() + np.cumsum(np.r_[0, expected]))).astype(np.int64)
    segments, counts = segments[counts > 0].reset_index(drop=True), counts[counts > 0]
    segment = np.repeat(np.arange(len(counts)), counts)

    minutes = plan.calendar.minutes(plan.day)
    hour_of_minute = minutes.tz_convert(plan.calendar.zone).hour.to_numpy()
    hour = segments.hour.to_numpy()[segment]
    first, last = np.searchsorted(hour_of_minute, hour), np.searchsorted(hour_of_minute, hour, side="right")
    time = plan.start.timestamp() + 60 * (first + rng.random(len(segment)) * (last - first))
    order = np.argsort(time, kind="stable")
    return Arrivals(segments, segment[order], time[order], _users(day, segments, segment[order], share * traffic, rng))


def landing_pages(day: PastDay) -> pd.Series:
    """By article id."""
    return day.plan.read(ARTICLES).dropna(subset="page").set_index("article_id").page.map(normalise)


def _direct_part(day: PastDay, logged: pd.DataFrame) -> Floats:
    shown = day.actual(ARTICLE_DAY)
    shown = shown[shown.module == "personal"]
    page = logged.page.map(normalise)
    sent = shown.clicks.groupby(shown.article_id.map(landing_pages(day))).sum()
    return 1 - page.map(sent / logged.views.groupby(page).sum()).fillna(0).clip(upper=1).to_numpy(float)


def _users(day: PastDay, segments: pd.DataFrame, segment: Ints, share: float, rng: np.random.Generator) -> Ints:
    """Copies of the day's sampled visitors take an audience's views in turn. Any other view is a new visitor's."""
    user = -1 - np.arange(len(segment))
    sample = day.actual(VISITOR_DAYS)
    if sample.empty:
        return user
    copies = max(round(sample.sample_one_in.max() * share), 1)
    key = list(segments.columns.drop("hour"))
    audience, _ = distinct_rows(pd.concat([segments[key], sample[key]]))
    of_segment, of_row = np.split(audience, [len(segments)])
    row = np.repeat(np.arange(len(sample)), np.ceil(sample.views).astype(int))
    row, copy = np.repeat(row, copies), np.tile(np.arange(copies), len(row))
    order = np.lexsort((rng.random(len(row)), sample.hour.to_numpy()[row], of_row[row]))
    pool = (sample.visitor_number.to_numpy()[row] * copies + copy)[order]

    own = of_segment[segment]
    views = pd.Series(own).groupby(own)
    first, last = np.searchsorted(of_row[row][order], own), np.searchsorted(of_row[row][order], own, side="right")
    place = first + (views.cumcount() / views.transform("size") * (last - first)).to_numpy().astype(np.int64)
    return np.where(last > first, pool[np.minimum(place, len(pool) - 1)], user)
