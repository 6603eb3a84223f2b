"""The forecast of a whole site: its front page by the minute, and every page by the hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from mediasched.arrays import Floats, Ints
from mediasched.models.forecast.grid import coarsen, ratio
from mediasched.models.forecast.pages import page_shares, quiet_levels, share_drift
from mediasched.models.forecast.special_days import DayTypes, SimilarDays
from mediasched.models.forecast.traffic import TrafficModel
from mediasched.planning.supply.featured import FeaturedReaders
from mediasched.planning.supply.long_history import LongHistory
from mediasched.planning.supply.traffic import Traffic, day_rows, wall_clock
from mediasched.site.calendar import Calendar

_DAYS_AT_ONCE = 50  # which bounds the memory on a site with many pages


@dataclass(frozen=True)
class PageHours:
    """`views` is [pages, days, 24], over the days of a `Traffic`."""

    names: pd.Index
    views: Floats

    @classmethod
    def of(cls, sums: pd.DataFrame, traffic: Traffic, front_page: str) -> "PageHours":
        """From `TrafficSums.pages`. The front page comes first, whether or not it had any views."""
        names = pd.Index([front_page, *sorted(set(sums.page) - {front_page})])
        row = day_rows(sums.day, traffic.first)
        views = np.zeros((len(names), traffic.timeline.days, 24))
        inside = (row >= 0) & (row < traffic.timeline.days)
        np.add.at(views, (names.get_indexer(sums.page)[inside], row[inside], sums.hour[inside]), sums.views[inside])
        return cls(names, views)


class SiteForecast:
    """The front page has a model of its own. The other pages share one, as most have too little traffic.

    The `featured` slot's readers are left out of that model, and their average is added to its forecast.
    `long_history` gives the days that are similar to a holiday. If it ends with `traffic`, it also sets the level of
    the days after the next.
    """

    def __init__(
        self,
        traffic: Traffic,
        pages: PageHours,
        long_history: LongHistory | None,
        day_types: DayTypes,
        calendar: Calendar,
        featured: FeaturedReaders | None = None,
    ) -> None:
        self._featured = featured
        self._day_types = day_types
        self._calendar = calendar
        self._names = pages.names
        front, others = traffic.timeline.grid(traffic.front), traffic.timeline.grid(traffic.others)
        seen = np.isfinite(front).any(axis=1)
        weekdays = day_types.week(traffic.first).weekdays(len(front))[seen]
        self._quiet = quiet_levels(pages.views[:, seen].sum(axis=2), weekdays)
        unfeatured = pages.views
        if featured:
            unfeatured = pages.views - featured.views
            # A page is not quiet for want of a featured article, nor if its featured readers still come.
            levels = quiet_levels(unfeatured[:, seen].sum(axis=2), weekdays)
            self._quiet[1:] = np.where(np.isfinite(self._quiet), levels, np.nan)[1:]
        active = unfeatured[1:] * np.isnan(self._quiet[1:, None, None])
        # Quiet pages leave the history, or the views that they used to have would be shared among the others.
        others *= np.repeat(ratio(active.sum(axis=0), pages.views[1:].sum(axis=0), 1), 60, axis=1)
        self._shares = page_shares(active[:, seen], weekdays, day_types.weekend)
        self.page_drift = share_drift(pages.views[:, seen].sum(axis=2))
        if np.isfinite(self._quiet[0]):
            front = np.where(np.isnan(front), np.nan, self._quiet[0] / 1440)

        end = traffic.first + timedelta(days=len(front))
        similar: Sequence[SimilarDays | None] = (None, None)
        daily_front = daily_others = None
        if long_history:
            similar = long_history.similar_days(day_types, end)
        if long_history and long_history.end == end:
            totals = long_history.totals(day_types)
            daily_front = None if np.isfinite(self._quiet[0]) else totals[0]
            daily_others = totals[1] * _active_share(active, pages.views[1:], len(totals[1]))
        self.front = TrafficModel(front, traffic.first, day_types, similar[0], daily_front)
        self._others = TrafficModel(others, traffic.first, day_types, similar[1], daily_others)

    @property
    def quiet_pages(self) -> list[str]:
        return list(self._names[np.isfinite(self._quiet)])

    def average_day(self, leads: Ints) -> Floats:
        """`TrafficModel.average_day` of both models together."""
        return self.front.average_day(leads) + self._others.average_day(leads)

    def landings(self) -> pd.DataFrame:
        """The rows of `LANDINGS`."""
        return self._featured.landings(np.isfinite(self._quiet)) if self._featured else pd.DataFrame()

    def front_page(self, day: date, live: Traffic | None = None) -> pd.DataFrame:
        """The rows of `TRAFFIC_FORECAST`, corrected by the day so far if `live` has it."""
        forecast = self.front.day(day, live.so_far(live.front, day) if live else None)
        minutes = self._calendar.minutes(day)
        clock = wall_clock(minutes, self._calendar)
        return pd.DataFrame({"minute": minutes} | {name: values[clock] for name, values in vars(forecast).items()})

    def pages(self, days: Sequence[date], start: datetime, live: Traffic | None = None) -> pd.DataFrame:
        """The rows of `USUAL_FORECAST`, from the instant `start` in the first of `days` on."""
        views, featured = self._hours(days, start, live)
        rows = self._rows(days, views + featured)
        return rows.assign(hour=np.tile(np.arange(24), len(rows) // 24), featured=featured.ravel())

    def later_pages(self, days: Sequence[date]) -> pd.DataFrame:
        """The rows of `LATER_FORECAST`."""
        totals = np.zeros((len(self._names), len(days), 1))
        for at in range(0, len(days), _DAYS_AT_ONCE):
            views, featured = self._hours(days[at : at + _DAYS_AT_ONCE], self._calendar.start(days[0]))
            totals[:, at : at + _DAYS_AT_ONCE, 0] = (views + featured).sum(axis=2)
        return self._rows(days, totals)

    def _hours(self, days: Sequence[date], start: datetime, live: Traffic | None = None) -> tuple[Floats, Floats]:
        """[pages, days, 24] The views without the featured slot's usual readers, and those readers."""
        front, others = self.front.minutes(days), self._others.minutes(days)
        if live:
            front[0] = self.front.day(days[0], live.so_far(live.front, days[0])).views
            unfeatured = self._featured.taken_out_of(live) if self._featured else live
            others[0] = self._others.day(days[0], live.so_far(unfeatured.others, days[0])).views
        to_come = np.array([self._times_to_come(day, start) for day in days])
        shared = self._shares[:, [self._day_types.effective_weekday(day) for day in days]] * coarsen(
            others * to_come, 60
        )
        shared += np.nan_to_num(self._quiet[1:, None, None]) * coarsen(to_come, 60) / 1440
        views = np.concatenate([coarsen(front * to_come, 60)[None], shared])
        featured = np.zeros(views.shape)
        if self._featured:
            featured = (self._featured.usual * np.isnan(self._quiet[:, None]))[:, None] * views[0]
        return views, featured

    def _rows(self, days: Sequence[date], views: Floats) -> pd.DataFrame:
        """`views` is [pages, days, parts of a day]."""
        page, day, _ = np.indices(views.shape).reshape(3, -1)
        off = np.array([self._day_types.is_off(each) for each in days], bool)
        return pd.DataFrame(
            {"day": np.array(days)[day], "page": self._names[page], "views": views.ravel(), "day_off": off[day]}
        )

    def _times_to_come(self, day: date, start: datetime) -> Floats:
        """How often each minute of the wall clock is still to pass: 0 or 2 where the clocks change."""
        begins, ends = self._calendar.start(day), self._calendar.end(day)
        if start <= begins and ends - begins == timedelta(days=1):
            return np.ones(1440)
        minutes = self._calendar.minutes(day)
        return np.bincount(wall_clock(minutes[minutes >= start], self._calendar), minlength=1440).astype(float)


def _active_share(active: Floats, views: Floats, days: int) -> Floats:
    """[days] The share of the `views` that is `active`. Both are [pages, last days, 24].

    Days before those have the share of the first week with views.
    """
    active, views = active.sum(axis=(0, 2)), views.sum(axis=(0, 2))
    first_week = np.flatnonzero(views)[:7]
    earlier = ratio(active[first_week].sum(), views[first_week].sum(), 1)
    return np.r_[np.full(days, earlier), ratio(active, views, earlier)][-days:]
