"""Which articles may be shown at an instant: the featured one, those under test, and those that are available."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Ints
from mediasched.serving.bundle import Bundle, seconds, texts
from mediasched.serving.clock import day_bounds
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.serving import SERVING_ARTICLES

_PERIODS_KEPT = 64


class Period(NamedTuple):
    """A stretch of time in which no article comes, goes or changes its place."""

    number: int
    available: Ints
    """Rows of `serving_articles`."""
    untested: list[str]
    featured: str | None
    test_chances: list[float]
    """Of each of `untested`, within the test bucket."""
    test_edges: list[float]
    """Where each of those chances but the last ends, when they are laid from 0 to 1."""


class ScheduledRun(NamedTuple):
    article_id: str
    start: float
    end: float


class Articles:
    """A plan's articles and its schedule. Times are in seconds since the epoch."""

    def __init__(self, bundle: Bundle) -> None:
        table = bundle[SERVING_ARTICLES]
        self.ids = texts(table["article_id"])
        self.row_of = {article_id: row for row, article_id in enumerate(self.ids)}
        self._untested = np.array(table["untested"], bool)
        self._test_weight = np.array(table["test_weight"], float)
        if not (np.isfinite(self._test_weight) & (self._test_weight > 0)).all():
            raise ValueError("a test_weight is not above 0")
        self._from = seconds(table["available_from"], -math.inf)
        self._until = seconds(table["available_until"], math.inf)
        self._test_from = np.minimum(seconds(table["test_from"], math.inf), self._from)

        schedule = bundle[SCHEDULE]
        starts = seconds(schedule["start"], math.nan)
        ends = seconds(schedule["end"], math.nan)
        self.runs = [ScheduledRun(*run) for run in zip(texts(schedule["article_id"]), starts, ends, strict=True)]

        self._day = day_bounds(bundle.header)
        self._changes = np.unique(
            np.concatenate([self._day, self._test_from, self._from, self._until, starts, ends])
        ).tolist()
        self._periods: dict[int, Period] = {}

    def at(self, time: float) -> Period:
        number = bisect_right(self._changes, time)
        period = self._periods.get(number)
        if period is None:
            if len(self._periods) > _PERIODS_KEPT:
                self._periods = {}
            period = self._period(number, time)
            self._periods[number] = period
        return period

    def _period(self, number: int, time: float) -> Period:
        available = np.flatnonzero((self._from <= time) & (time < self._until))
        begun = {run.article_id for run in self.runs if run.start <= time}
        testable = np.flatnonzero(self._untested & (self._test_from <= time) & (time < self._until))
        rows = [row for row in testable if self.ids[row] not in begun]
        chances = self._test_weight[rows] / self._test_weight[rows].sum()
        untested = [self.ids[row] for row in rows]
        featured = self._featured(time, available)
        return Period(number, available, untested, featured, chances.tolist(), chances.cumsum()[:-1].tolist())

    def _featured(self, time: float, available: Ints) -> str | None:
        """Outside the plan's day it is the scheduled article that is nearest in time and may still be shown."""
        day_start, day_end = self._day
        if day_start <= time < day_end:
            return next((run.article_id for run in self.runs if run.start <= time < run.end), None)
        allowed = {self.ids[row] for row in available}
        nearest_first = self.runs if time < day_start else self.runs[::-1]
        return next((run.article_id for run in nearest_first if run.article_id in allowed), None)
