"""Which articles may be shown at an instant: the featured one, those under test, and those that are available."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mediasched.arrays import Floats, Ints
from mediasched.serving.bundle import Bundle, texts
from mediasched.site.calendar import Calendar
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.serving import SERVING_ARTICLES

_PERIODS_KEPT = 64


class Period(NamedTuple):
    """A stretch of time in which no article comes, goes or changes its place."""

    number: int
    available: Ints
    untested: list[str]
    featured: str | None


class Articles:
    def __init__(self, bundle: Bundle) -> None:
        table, schedule, header = bundle[SERVING_ARTICLES], bundle[SCHEDULE], bundle.header
        self.ids, self._untested = texts(table["article_id"]), np.array(table["untested"], bool)
        self._from = _seconds(table["available_from"], -math.inf)
        self._until = _seconds(table["available_until"], math.inf)
        starts, ends = (_seconds(schedule[name], math.nan) for name in ("start", "end"))
        self._runs = list(zip(texts(schedule["article_id"]), starts, ends, strict=True))
        calendar = Calendar(header.timezone)
        self._day = calendar.start(header.day).timestamp(), calendar.end(header.day).timestamp()
        self._changes = np.unique(np.r_[self._day, self._from, self._until, starts, ends]).tolist()
        self._periods: dict[int, Period] = {}

    def at(self, time: float) -> Period:
        if (period := self._periods.get(number := bisect_right(self._changes, time))) is None:
            if len(self._periods) > _PERIODS_KEPT:
                self._periods = {}
            period = self._periods[number] = self._period(number, time)
        return period

    def _period(self, number: int, time: float) -> Period:
        available = np.flatnonzero((self._from <= time) & (time < self._until))
        begun = {article_id for article_id, start, _ in self._runs if start <= time}
        untested = [self.ids[row] for row in available[self._untested[available]] if self.ids[row] not in begun]
        return Period(number, available, untested, self._featured(time, available))

    def _featured(self, time: float, available: Ints) -> str | None:
        """Outside the plan's day it is the scheduled article that is nearest in time and may still be shown."""
        begins, ends = self._day
        if begins <= time < ends:
            return next((article_id for article_id, start, end in self._runs if start <= time < end), None)
        allowed, nearest = {self.ids[row] for row in available}, self._runs if time < begins else self._runs[::-1]
        return next((article_id for article_id, _, _ in nearest if article_id in allowed), None)


def _seconds(times: pa.ChunkedArray, missing: float) -> Floats:
    return np.where(times.is_null(), missing, times.cast(pa.int64()).fill_null(0).to_numpy() / 1e6)
