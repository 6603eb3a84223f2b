"""Places a request in time, against the day of a plan."""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import NamedTuple

from mediasched.serving.bundle import PlanHeader
from mediasched.serving.decisions import Context, Visitor
from mediasched.site.calendar import Calendar

_QUARTER = 900  # every zone's hours begin with a quarter of an hour in UTC
_QUARTERS_KEPT = 200

Periods = tuple[str, str, str]
"""The names of a local hour, day and week, such as `2026-03-04T18`, `2026-03-04` and `2026-W10`."""


class Hour(NamedTuple):
    """An hour on the site's clock. Times are in seconds since the epoch. A repeated hour is twice as long."""

    start: float
    end: float
    day: date
    number: int
    periods: Periods


def day_bounds(header: PlanHeader) -> tuple[float, float]:
    """The start and the end of a plan's day, in seconds since the epoch."""
    calendar = Calendar(header.timezone)
    return calendar.start(header.day).timestamp(), calendar.end(header.day).timestamp()


class PlanClock:
    def __init__(self, header: PlanHeader, now: Callable[[], float]) -> None:
        self._now = now
        self._run_id = header.run_id
        self._zone = Calendar(header.timezone).zone
        self._start, self._end = day_bounds(header)
        self._hours: dict[int, Hour] = {}

    def context(self, visitor: Visitor, at: datetime | None) -> Context:
        """`at` is now by default, and on the site's clock if it has no offset."""
        if at is None:
            time = self._now()
        elif at.tzinfo is None:
            time = at.replace(tzinfo=self._zone).timestamp()
        else:
            time = at.timestamp()
        stale = not self._start <= time < self._end
        return Context(time, dict(visitor), self._run_id, stale)

    def local(self, time: float) -> datetime:
        return datetime.fromtimestamp(time, self._zone)

    def hour(self, time: float) -> Hour:
        quarter = int(time // _QUARTER)
        hour = self._hours.get(quarter)
        if hour is None:
            if len(self._hours) > _QUARTERS_KEPT:
                self._hours = {}
            start = self.local(time).replace(minute=0, second=0, microsecond=0, fold=0)
            periods = f"{start:%Y-%m-%dT%H}", f"{start:%Y-%m-%d}", f"{start:%G-W%V}"
            end = start + timedelta(hours=1)
            hour = self._hours[quarter] = Hour(start.timestamp(), end.timestamp(), start.date(), start.hour, periods)
        return hour

    def periods(self) -> Periods:
        return self.hour(self._now()).periods

    def today(self) -> date:
        return self.local(self._now()).date()
