"""The forecast of one series of views."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.models.forecast.combination import combine
from mediasched.models.forecast.daily import DailyViews
from mediasched.models.forecast.grid import QUARTER, coarsen
from mediasched.models.forecast.long_range import LongRange
from mediasched.models.forecast.methods import LEVELS, PROFILES
from mediasched.models.forecast.minutes import fit_detail, spread
from mediasched.models.forecast.special_days import DayTypes, SimilarDays
from mediasched.models.forecast.uncertainty import DayForecast, fit_uncertainty

_SPECIAL_DAY_ERROR = 0.15  # the relative error that a special day adds to the interval
_KNOTS = np.array([0, 1, 2, 4, 7, 11, 16, 24, 40, 80])  # days ahead, over which the combination's level settles


class TrafficModel:
    """Learns from `views`, [days, 1440] by the wall clock from `first` on, with NaN for what was not observed.

    Holidays and special days are left out of the weekly pattern. They are forecast from `similar_days`, which holds a
    longer history. Without it, similar days are looked for in `views`.

    `daily` has the totals of all past days, up to the same last one. They set the level of the days after the next.
    """

    def __init__(
        self,
        views: Floats,
        first: date,
        day_types: DayTypes,
        similar_days: SimilarDays | None = None,
        daily: Floats | None = None,
    ) -> None:
        self._day_types = day_types
        self._end = first + timedelta(days=len(views))
        self.long_range = None
        if daily is not None:
            self.long_range = LongRange(DailyViews.of(daily, day_types.week(self._end - timedelta(len(daily)))))
        self.similar_days = similar_days or SimilarDays(day_types, first, coarsen(views, 60))
        unusual = np.array([first + timedelta(days=day) in day_types.special_days for day in range(len(views))])
        if (views[~unusual] > 0).any():
            views = np.where(unusual[:, None], np.nan, views)
        quarters = coarsen(views, QUARTER)
        self._combination = combine(quarters, day_types.week(first))
        in_pattern = np.repeat(self._combination.cleaned == quarters, QUARTER, axis=1)
        self._detail = fit_detail(np.where(in_pattern, views, np.nan))
        self._uncertainty = fit_uncertainty(views, spread(self._combination.backtests, self._detail))

    @property
    def weights(self) -> dict[str, dict[str, float]]:
        """How much each profile and each level counts in the combination, and each rule in the next quarter."""
        weights = self._combination.weights
        return {
            "profiles": {each.name: float(weights[at].sum()) for at, each in enumerate(PROFILES)},
            "levels": {each.name: float(weights[:, at].sum()) for at, each in enumerate(LEVELS)},
            "rules": self.long_range.quarter_weights if self.long_range else {},
        }

    @property
    def jump_days(self) -> int:
        """For how many days traffic has been far off the week before, if that is still too few to trust; else 0."""
        return self._combination.jump_days

    def average_day(self, leads: Ints) -> Floats:
        """[2, leads] The combination's mean over the weekdays, with a recent jump and without it."""
        return np.array([np.interp(leads, _KNOTS, each) for each in self._at_knots])

    def minutes(self, days: Sequence[date]) -> Floats:
        """[days, 1440] for any days after the history."""
        leads, weekdays = self._leads_and_weekdays(days)
        ordinary = self._combination.predict(leads, weekdays)
        if self.long_range:
            ordinary *= self.long_range.factors(leads, self.average_day(leads)[0])[:, None]
        effects = np.ones((len(days), 24))
        for row, day in enumerate(days):
            effect = self.similar_days.effect(day)
            if effect is not None:
                effects[row] = effect
        return spread(ordinary * np.repeat(effects, 60 // QUARTER, axis=1), self._detail)

    def day(self, day: date, so_far: Floats | None = None) -> DayForecast:
        """One day with its interval. `so_far` is its own [1440] views, NaN from now on."""
        views = self.minutes([day])[0]
        extra_error = self._combination.jump_error(*self._leads_and_weekdays([day]))
        if day in self._day_types.special_days:
            extra_error += _SPECIAL_DAY_ERROR
        if so_far is None:
            return self._uncertainty.around(views, extra_error)
        return self._uncertainty.corrected(views, so_far, extra_error)

    @cached_property
    def _at_knots(self) -> Floats:
        weeks = np.repeat(_KNOTS, 7), np.tile(np.arange(7), len(_KNOTS))
        views = np.array([self._combination.predict(*weeks), self._combination.settled(*weeks)])
        return views.reshape(2, len(_KNOTS), -1).sum(axis=2) / 7

    def _leads_and_weekdays(self, days: Sequence[date]) -> tuple[Ints, Ints]:
        """How many days after the history each one starts, and its effective weekday."""
        leads = [(day - self._end).days for day in days]
        return np.array(leads), np.array([self._day_types.effective_weekday(day) for day in days])
