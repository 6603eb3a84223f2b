"""Which articles may be shown at an instant: the featured one, those under test, and those that are available."""

import math
from bisect import bisect_right
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa

from mediasched.serving.bundle import Bundle, Floats, texts
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.serving import SERVING_ARTICLES


class Windows:
    """Intervals of time, each with its start and without its end."""

    def __init__(self, start: Floats, end: Floats) -> None:
        self._changes = np.unique(np.r_[-math.inf, start, end]).tolist()
        self.open_in = lru_cache(16)(partial(_open_in, self._changes, start, end))
        """The intervals that hold a period."""

    def period(self, time: float) -> int:
        """Numbers the stretches of time in which no interval starts or ends."""
        return bisect_right(self._changes, time) - 1


class Articles:
    def __init__(self, bundle: Bundle) -> None:
        table, schedule = bundle[SERVING_ARTICLES], bundle[SCHEDULE]
        self.ids = texts(table["article_id"])
        start, end = _seconds(table["available_from"], -math.inf), _seconds(table["available_until"], math.inf)
        self.available = Windows(start, end)
        self._window = dict(zip(self.ids, zip(start.tolist(), end.tolist(), strict=True), strict=True))
        self._scheduled = texts(schedule["article_id"])
        self._starts, self._ends = (_seconds(schedule[name], math.nan).tolist() for name in ("start", "end"))
        featured_from = dict(zip(self._scheduled[::-1], self._starts[::-1], strict=True))
        test_until = np.minimum(end, [featured_from.get(article_id, math.inf) for article_id in self.ids])
        self._testing = Windows(start, np.where(table["untested"].to_numpy(), test_until, -math.inf))

    def scheduled(self, time: float) -> str | None:
        position = bisect_right(self._starts, time) - 1
        return self._scheduled[position] if position >= 0 and time < self._ends[position] else None

    def stand_in(self, time: float) -> str | None:
        """Outside the plan's day: the scheduled article that is nearest in time and may still be shown."""
        early = self._starts and time < self._starts[0]
        for article_id in self._scheduled if early else reversed(self._scheduled):
            start, end = self._window.get(article_id, (0, 0))  # one that had expired is not listed
            if start <= time < end:
                return article_id
        return None

    def untested(self, time: float) -> list[int]:
        """An article leaves the test bucket when the schedule features it."""
        return self._testing.open_in(self._testing.period(time))


def _open_in(changes: list[float], start: Floats, end: Floats, period: int) -> list[int]:
    return np.flatnonzero((start <= changes[period]) & (changes[period] < end)).tolist()


def _seconds(times: pa.ChunkedArray, missing: float) -> Floats:
    return np.where(times.is_null(), missing, times.cast(pa.int64()).fill_null(0).to_numpy() / 1e6)
