"""Years of daily totals, taken apart into weekdays, odd days, changes of level and the rest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

from mediasched.arrays import Flags, Floats, Ints
from mediasched.models.forecast.grid import mean, median, ratio
from mediasched.models.forecast.spikes import MAD_TO_SD
from mediasched.models.forecast.week import Week

YEAR = 365
RECENT_DAYS = 91
DAYS_FOR_A_SEASON = 14 * 30
_MIN_MISSING_VIEWS = 20
_MISSING_SHARE = 0.05
_STRAY_SHARE = 0.02
_CLOSED = 0.05  # a weekday with less than this share of an average day says nothing of the level
_FAR = np.log(1.5)
_LEAST_CHANGE = np.log(1.2)
_CHANGE_DAYS = 28  # to either side
_LEAST_CHANGE_DAYS = 4
_MOST_CHANGES = 8


class Change(NamedTuple):
    """From this day on, traffic is so many times what it was."""

    day: int
    factor: float


@dataclass(frozen=True)
class DailyViews:
    """Each array has an entry for every day. Views are those of an average weekday, at the present level."""

    views: Floats
    """NaN where the day was not observed."""
    off: Floats
    """The logarithm of its views over those of the days around it."""
    noise: float
    """The standard deviation of `off`, odd days aside."""
    changes: list[Change]

    @classmethod
    def of(cls, totals: Floats, week: Week) -> "DailyViews":
        """`totals` is NaN where a day was not observed."""
        factors = _weekday_factors(totals, week)[week.weekdays(len(totals))]
        # One view more keeps the logarithm of a tiny site's empty day finite.
        views = np.where(factors > _CLOSED, ratio(totals, factors) + 1, np.nan)
        changes = _changes(np.log(views))
        views = views / _level_of_the_time(changes, len(views))
        off = np.log(views / median(around(views, np.arange(-7, 8)), 0))
        return cls(views, off, _spread(off), changes)

    @property
    def far_off(self) -> Flags:
        return np.abs(self.off) > max(_FAR, 4 * self.noise)

    @property
    def as_it_was(self) -> Floats:
        """What multiplies each day's views to put its changes of level back."""
        return _level_of_the_time(self.changes, len(self.views))

    def ordinary(self) -> Floats:
        """The views without the days that are far off, and without a gap."""
        return _bridged(np.where(self.far_off, self.views / np.exp(self.off), self.views))

    def recurring(self, *years: int) -> Floats:
        """Like `ordinary`, but a day stays if there is one like it within a week of so many `years` later."""
        recurs = np.zeros(len(self.views), bool)
        for alike in (self.far_off & (self.off > 0), self.far_off & (self.off < 0)):
            near = binary_dilation(alike, np.ones(15, bool)).astype(float)
            recurs |= alike & (around(near, YEAR * np.array(years)) == 1).any(axis=0)
        return np.where(recurs, self.views, self.ordinary())


def observed_days(hours: Floats) -> Flags:
    """The days that the log has whole. `hours` is [days, 24].

    Days before the log begins, weeks with only stray rows and days that lack usually busy hours are left out.
    """
    totals = hours.sum(axis=1)
    if not totals.any():
        return totals > 0
    logged = totals[totals > 0]
    has_begun = np.maximum.accumulate(totals >= _STRAY_SHARE * np.median(logged[-28:]))
    is_silent = totals < _STRAY_SHARE * min(np.median(logged[-28:]), np.median(logged))
    live = has_begun & ~binary_opening(is_silent, np.ones(7, bool))
    usual = median(around(np.where(live[:, None], hours, np.nan), 7 * np.arange(-4, 5)), 0)
    missing = np.nansum(usual * (hours == 0), axis=1)
    return live & (missing < np.maximum(_MIN_MISSING_VIEWS, _MISSING_SHARE * np.nansum(usual, axis=1)))


def at(values: Floats, days: Ints) -> Floats:
    """The values of these days, and NaN outside the history."""
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])
    return padded[np.where((days >= 0) & (days < len(values)), days, -1)]


def around(values: Floats, offsets: Ints) -> Floats:
    """[offsets, days, ...] The values so many days later."""
    return at(values, offsets[:, None] + np.arange(len(values)))


def _bridged(views: Floats) -> Floats:
    seen = np.flatnonzero(np.isfinite(views))
    return np.interp(np.arange(len(views)), seen, views[seen]) if len(seen) else views


def _spread(values: Floats) -> float:
    """A standard deviation around 0 that a few far values do not move. It is infinite without any."""
    known = values[np.isfinite(values)]
    return float(MAD_TO_SD * np.median(np.abs(known))) if len(known) else np.inf


def _weekday_factors(totals: Floats, week: Week) -> Floats:
    """[7] with a mean of 1, from the last two years. A weekday with few days is like the others of its type."""
    weekdays = week.weekdays(len(totals))[-2 * YEAR :]
    relative = ratio(totals, mean(around(totals, np.arange(-3, 4)), 0))[-2 * YEAR :]
    factors = np.ones(7)
    for weekday in range(7):
        same = np.isfinite(relative) & (weekdays == weekday)
        if same.sum() < 4:
            same = np.isfinite(relative) & (week.is_weekend(weekdays) == (weekday in week.weekend))
        if same.any():
            typical = np.median(relative[same])
            factors[weekday] = np.minimum(relative[same], 2 * typical).mean()
    return ratio(factors, factors.mean(), 1)


def _level_of_the_time(changes: list[Change], days: int) -> Floats:
    level = np.ones(days)
    for day, factor in changes:
        level[:day] /= factor
    return level


def _changes(logs: Floats) -> list[Change]:
    """The sudden steps that lasted, are far larger than the site's usual ones, and are not those of a season."""
    changes: list[Change] = []
    while len(changes) < _MOST_CHANGES and (change := _largest_change(logs)):
        changes.append(change)
        logs = logs - np.log(_level_of_the_time([change], len(logs)))
    return sorted(changes)


def _largest_change(logs: Floats) -> Change | None:
    seen = np.flatnonzero(np.isfinite(logs))
    if len(seen) < 7 + _LEAST_CHANGE_DAYS:
        return None

    def steps(days: int, later: int = 0) -> Floats:
        """At each observed day, the median of so many from it on, less that of so many before it."""
        values = at(logs, seen + later)
        return median(around(values, np.arange(days)), 0) - median(around(values, np.arange(-days, 0)), 0)

    step = steps(_CHANGE_DAYS)
    unlike_last_year = step - steps(_CHANGE_DAYS, -YEAR)
    remainders = np.array([step, unlike_last_year, step - steps(_CHANGE_DAYS, YEAR)])
    unexplained = np.nan_to_num(remainders, nan=np.inf)
    unexplained = np.take_along_axis(unexplained, np.abs(unexplained).argmin(axis=0)[None], 0)[0]
    usual = _spread(np.diff(logs[seen])) / np.sqrt(2)
    if len(seen) > 6 * _CHANGE_DAYS:  # in a shorter history, one change would make most of the steps
        usual = max(usual / 2, min(_spread(step), _spread(unlike_last_year)))
    has_season = _spread(unlike_last_year) < _spread(step)
    size = np.where(has_season & np.isfinite(unlike_last_year), unlike_last_year, unexplained)

    # The medians step on many days around a change. The means of a few days step the most on the day itself.
    few = np.arange(_LEAST_CHANGE_DAYS)
    after, before = around(logs[seen], few) * np.sign(step), around(logs[seen], -1 - few) * np.sign(step)
    is_sudden = after.min(axis=0) - median(before, 0) > np.abs(step) / 2
    is_large = np.abs(unexplained) > max(_LEAST_CHANGE, 4 * usual)
    # An old step that no other year can be compared with may be a season's.
    can_be_told = np.isfinite(remainders[1:]).any(axis=0) | (seen >= len(logs) - RECENT_DAYS)
    is_change = is_sudden & is_large & can_be_told & (np.arange(len(seen)) >= 7)
    if not is_change.any():
        return None
    sharpest = np.argmax(np.where(is_change, after.mean(axis=0) - before.mean(axis=0), -np.inf))
    return Change(int(seen[sharpest]), float(np.exp(size[sharpest])))
