"""All the days that the views log has had, by the hour."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np

from mediasched.arrays import Flags, Floats
from mediasched.models.forecast.daily import YEAR, observed_days
from mediasched.models.forecast.special_days import DayTypes, SimilarDays
from mediasched.site.calendar import ONE_DAY, days_between
from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.warehouse.hourly_views import hourly_views
from mediasched.warehouse.plan import Plan

_MOST_DAYS = 10 * YEAR


@dataclass(frozen=True)
class LongHistory:
    """`hours` is [2, days, 24] from `first` on: the front page, and all others together."""

    first: date
    hours: Floats
    similar_from: date
    """The first day that may count as similar to a holiday."""

    @classmethod
    def read(cls, plan: Plan, last: date, similar_from: date) -> Self:
        earliest = last - timedelta(_MOST_DAYS)
        first = min((day for day in plan.snapshot.days(PAGE_MINUTE) if earliest < day <= last), default=last)
        return cls(first, hourly_views(plan, first, last), similar_from)

    @property
    def end(self) -> date:
        """The day after the last."""
        return self.first + timedelta(self.hours.shape[1])

    @cached_property
    def days(self) -> list[date]:
        return days_between(self.first, self.end - ONE_DAY)

    @cached_property
    def observed(self) -> Flags:
        """[days] Whether the log has the whole day."""
        return observed_days(self.hours.sum(axis=0))

    def totals(self, day_types: DayTypes) -> Floats:
        """[2, days] The views of the ordinary days that were observed, and NaN on the others."""
        is_special = np.array([day in day_types.special_days for day in self.days])
        return np.where(self.observed & ~is_special, self.hours.sum(axis=2), np.nan)

    def similar_days(self, day_types: DayTypes, before: date) -> list[SimilarDays]:
        """For the front page and for the others. An hour in which the whole log is silent counts as not observed."""
        first = max(self.first, self.similar_from)
        hours = self.hours[:, (first - self.first).days : max((before - self.first).days, 0)]
        return [SimilarDays(day_types, first, each) for each in np.where(hours.any(axis=0), hours, np.nan)]
