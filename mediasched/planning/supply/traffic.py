"""A site's dates, zones and holidays, as the grids that the forecast takes."""

from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Self

import holidays
import numpy as np
import pandas as pd

from mediasched.arrays import Floats, Ints
from mediasched.errors import InputError
from mediasched.models.forecast.grid import ratio
from mediasched.models.forecast.outages import Outage, Timeline, find_outages
from mediasched.models.forecast.special_days import DayTypes, SpecialDay
from mediasched.site.calendar import Calendar
from mediasched.site.settings import Site


def read_day_types(site: Site, special_days: pd.DataFrame, first: date, last: date) -> DayTypes:
    """The country's weekend and holidays, and the site's own days, which override those."""
    own = {
        day: SpecialDay(f"{day:%m-%d}", public=False, factor=None if pd.isna(factor) else factor)
        for day, factor in zip(special_days.date, special_days.factor, strict=True)
    }
    if site.country is None:
        return DayTypes(special_days=own)
    country, _, region = site.country.upper().partition("-")
    try:
        public = holidays.country_holidays(country, region or None, years=range(first.year, last.year + 1))
    except NotImplementedError:
        raise InputError(
            f"{site.file}: no public holidays are known for `country` {site.country!r}. "
            "Give an ISO 3166 code such as DE or DE-BY."
        ) from None
    public_days = {day: SpecialDay(name, public=True) for day, name in public.items()}
    return DayTypes(tuple(sorted(public.weekend)), public_days | own)


def wall_clock(minutes: pd.DatetimeIndex, calendar: Calendar) -> Ints:
    """Each instant's minute of the day on the local clock."""
    local = minutes.tz_convert(calendar.zone)
    return np.asarray(60 * local.hour + local.minute, np.int64)


def day_rows(days: pd.Series, first: date) -> Ints:
    """Each day's row in a grid that begins on `first`."""
    return (days.to_numpy("datetime64[D]") - np.datetime64(first)).astype(np.int64)


@dataclass(frozen=True)
class Traffic:
    """The views of each real minute from the day `first` on. What was not observed is NaN."""

    first: date
    minutes: pd.DatetimeIndex
    timeline: Timeline
    front: Floats
    others: Floats
    outages: list[Outage]

    @classmethod
    def of(cls, sums: pd.DataFrame, site: Site, day_types: DayTypes, first: date, end: datetime) -> Self:
        """From `TrafficSums.minutes`, up to the instant `end`."""
        calendar = Calendar(site.timezone)
        minutes = pd.date_range(calendar.start(first), end, freq="min", inclusive="left", unit="us")
        row = day_rows(minutes.tz_convert(calendar.zone).tz_localize(None).to_series(), first)
        timeline = Timeline(row, wall_clock(minutes, calendar), int(row.max()) + 1)

        def by_minute(rows: pd.DataFrame) -> Floats:
            return rows.set_index("minute").views.reindex(minutes, fill_value=0).to_numpy(float)

        front, others = by_minute(sums[sums.front]), by_minute(sums[~sums.front])
        observed, outages = find_outages(front + others, timeline, day_types.week(first), site.forecast.outage_minutes)
        front = np.where(observed, front, np.nan)
        others = np.where(observed, others, np.nan)
        return cls(first, minutes, timeline, front, others, outages)

    @property
    def days_observed(self) -> float:
        return float(np.isfinite(self.front).sum() / 1440)

    @cached_property
    def observed(self) -> Floats:
        """[days, 24] The share of each hour's minutes that was observed."""
        return ratio(self.hourly(np.isfinite(self.front) * 1.0), self.hourly(np.ones(len(self.front))), 0)

    def hourly(self, views: Floats) -> Floats:
        """[days, 24] The sums of what was observed, by the wall clock."""
        cell = 24 * self.timeline.row + self.timeline.clock // 60
        return np.bincount(cell, np.nan_to_num(views), 24 * self.timeline.days).astype(np.float64).reshape(-1, 24)

    def so_far(self, views: Floats, day: date) -> Floats:
        """[1440] for one day. The silent minutes at its end are left out, as their rows may not have come yet."""
        up_to_last_view = np.maximum.accumulate((self.front + self.others > 0)[::-1])[::-1]
        grid = self.timeline.grid(np.where(up_to_last_view, views, np.nan))
        row = (day - self.first).days
        return grid[row] if row < len(grid) else np.full(1440, np.nan)
