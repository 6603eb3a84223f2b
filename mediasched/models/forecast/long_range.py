"""The level of traffic weeks and months ahead: simple rules, weighted by their own backtests at each horizon."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from mediasched.arrays import Flags, Floats, Ints
from mediasched.models.forecast.daily import YEAR, DailyViews, at
from mediasched.models.forecast.grid import mean, median, ratio

LEVEL_RULES = ("last days", "last month", "last quarter", "last year", "growth")
SEASON_RULES = ("last year's course", "season on the last days", "season on the last month", "season on the last year")
RULES = LEVEL_RULES + SEASON_RULES
"""The first stands for the forecast of the next days, carried on."""
HORIZONS = (7, 14, 28, 56, 91, 182, 273, 400)
"""The days ahead at which one horizon ends and the next begins."""

_TRIALS = 160
_TRIAL_DAYS = 3 * YEAR
_HALF_LIFE = 3  # days, of the first rule
_SHARPNESS = 3
_LEAST_EVIDENCE = 2  # backtests that do not overlap
_LEAST_GAIN = 0.01
_SEASON_GAIN = 0.9  # the blend with a season must have less than this of the error without
_EXACT = 1e-3  # smaller errors than this do not tell rules apart
_IS_FIRST = np.arange(len(RULES)) == 0
_IS_SEASON = np.isin(RULES, SEASON_RULES)
_MIDDLES = np.array([(start + end) / 2 for start, end in pairwise(HORIZONS)])


@dataclass(frozen=True)
class Backtests:
    """What was forecast on some past days, and what came. Both are [trial, days ahead], and NaN if nothing came."""

    origins: Ints
    forecast: Floats
    actual: Floats

    def errors(self, start: int, end: int) -> Floats:
        """[..., trial] The logarithm of what came over the forecast, from `start` to before `end` days ahead."""
        actual = self.actual[:, start:end]
        seen = np.isfinite(actual)
        errors = np.log(ratio(np.nansum(actual, axis=1), (self.forecast[..., start:end] * seen).sum(axis=-1)))
        return np.where(seen.mean(axis=1) >= 0.7, errors, np.nan)

    def evidence(self, tried: Flags, days: int) -> Floats:
        """How many backtests of so many days, end to end, the trials that are `tried` [..., trial] amount to."""
        step = np.median(np.diff(self.origins)) if len(self.origins) > 1 else 1
        return tried.sum(axis=-1) * min(step / days, 1)


class LongRange:
    """Fitted to one series of daily views. A *lead* of 0 is the day after its last."""

    def __init__(self, daily: DailyViews) -> None:
        self.daily = daily
        self._rules = _Rules(daily)
        origins = _origins(daily.views)
        leads = np.arange(HORIZONS[-1])
        tried = self._rules.forecast(origins, leads)
        trials = Backtests(origins, np.exp(tried), at(daily.views, origins[:, None] + leads))
        self.weights = _weights(trials, self._surprise(tried))
        """[rule, horizon]"""
        as_it_was = at(daily.as_it_was, origins[:, None] + leads) / daily.as_it_was[origins - 1, None]
        blended = np.exp(_blend(self.weights_at(leads), tried))
        self.backtests = Backtests(origins, blended, trials.actual * as_it_was)
        """Those of the blend. The changes of level that it could not have known count as its errors."""

    def weights_at(self, leads: Ints) -> Floats:
        """[rule, lead]. The next day is left to the first rule."""
        knots = np.column_stack([_IS_FIRST, self.weights])
        return np.array([np.interp(leads, np.r_[0, _MIDDLES], each) for each in knots])

    @property
    def quarter_weights(self) -> dict[str, float]:
        """How much each rule counts over the next 91 days."""
        return dict(zip(RULES, self.weights_at(np.arange(91)).mean(axis=1).tolist(), strict=True))

    def factors(self, leads: Ints, short_range: Floats) -> Floats:
        """What multiplies a forecast that has the `short_range` views on an average weekday at these leads."""
        weights = self.weights_at(leads)
        rules = self._rules.forecast(np.array([len(self.daily.views)]), leads)[:, 0]
        rules[0] = np.log(short_range + 1)
        lift = (weights * np.nan_to_num(rules - rules[0])).sum(axis=0)
        return np.exp(lift)

    def _surprise(self, tried: Floats) -> Floats:
        """[rule] By how much more than is usual for it a rule now misses the last days.

        Backtests of far days are old. This keeps a slow rule from holding on to a level that has just been left.
        """
        now = self._rules.forecast(np.array([len(self.daily.views)]), np.array([0]))[:, 0, 0]
        usual = mean(np.abs(tried[:, :, 0] - tried[0, :, 0]), 1)
        return np.maximum(np.abs(now - now[0]) - 3 * usual, 0)


class _Rules:
    """Levels are logarithms, and have an entry for each day and the one after the last: that of the days before it."""

    def __init__(self, daily: DailyViews) -> None:
        # Imported late, since it is slow to load, and an inventory question needs only this module's constants.
        from scipy.signal import lfilter

        views = daily.ordinary()
        fading = [1, -(0.5 ** (1 / _HALF_LIFE))]
        self._days = np.log(np.r_[np.nan, lfilter([1], fading, views) / lfilter([1], fading, np.ones(len(views)))])
        self._month, self._quarter, self._year = (_trailing(views, days) for days in (28, 91, YEAR))
        # Whether an odd day of the last year comes again is what a backtest has yet to learn.
        self._last_course, self._course = (
            np.log(uniform_filter1d(daily.recurring(*years), 7, mode="nearest")) for years in ((-1,), (-1, 1))
        )

    def forecast(self, origins: Ints, leads: Ints) -> Floats:
        """[rule, origin, lead] The logarithm of the views. NaN where the history before an origin is too short."""
        levels = [each[origins, None] for each in (self._days, self._month, self._quarter, self._year)]
        days, month, _, year = levels
        years_ago = np.round(365.25 * np.arange(max(len(self._course) // YEAR, 1) + 1)).astype(np.int64)
        then = (origins - years_ago[:, None])[:, :, None]  # [years ago, origin, 1]
        ahead = leads % YEAR
        course = np.concatenate([at(self._last_course, then[1:2] + ahead), at(self._course, then[2:] + ahead)])
        months = at(self._month, then)
        growth = (months[:-1] - months[1:]) / YEAR  # a day, in each past year
        # A level lies half its days before the origin. The growth since then is no part of the season.
        on_days = median(course - at(self._days, then[1:]) - growth * (ahead + _HALF_LIFE / np.log(2)), 0)
        on_month = median(course - months[1:] - growth * (ahead + 14), 0)
        on_year = median(course - at(self._year, then[:-1]) - growth * (ahead - YEAR / 2), 0)
        grown = month + growth[0] * (leads + 14)
        seasons = [month + course[0] - months[1], days + on_days, month + on_month, year + on_year]
        return np.array(np.broadcast_arrays(*levels, grown, *seasons))


def _trailing(views: Floats, days: int) -> Floats:
    sums = np.r_[0, views.cumsum()]
    return np.log((sums - at(sums, np.arange(len(sums)) - days)) / days)


def _origins(views: Floats) -> Ints:
    """Evenly spaced days of the last years that follow an observed one, from the second week on."""
    first = max(len(views) - _TRIAL_DAYS, 7)
    step = max((len(views) - first) // _TRIALS + 1, 1)
    step += step % 7 == 0  # or all would be on one weekday
    origins = np.arange(len(views) - 1, first - 1, -step)[::-1]
    return origins[np.isfinite(views[origins - 1])]


def _blend(weights: Floats, rules: Floats) -> Floats:
    """[origin, lead] from [rule, lead] and [rule, origin, lead]. The first rule stands in for a missing one."""
    return rules[0] + (weights[:, None] * np.nan_to_num(rules - rules[0])).sum(axis=0)


def _weights(trials: Backtests, surprise: Floats) -> Floats:
    """[rule, horizon]. The rules with a season, and then all but the first, must earn their place."""
    errors = np.array([trials.errors(start, end) for start, end in pairwise(HORIZONS)])  # [horizon, rule, trial]
    evidence = [trials.evidence(np.isfinite(each), end) for each, end in zip(errors, HORIZONS[1:], strict=True)]
    is_tested = np.array(evidence) >= _LEAST_EVIDENCE
    # A rule that needs years is tried on fewer days, so each is measured by the first rule's error on the same ones.
    first = mean(np.abs(errors[:, :1]) + 0 * errors, 2)
    relative = ratio(mean(np.abs(errors), 2) + surprise + _EXACT, first + _EXACT)
    fit = _carried_on(relative**-_SHARPNESS, is_tested, before=_IS_FIRST)
    with_season, without = (each / each.sum(axis=1, keepdims=True) for each in (fit, fit * ~_IS_SEASON))

    def error(weights: Floats, of: Floats) -> Floats:
        """[horizon] That of a blend."""
        return mean(np.abs(np.einsum("hr,hrt->ht", weights, np.where(np.isnan(of), of[:, :1], of))), 1)

    seasonal = np.where(np.isfinite(errors[:, _IS_SEASON]).any(axis=1, keepdims=True), errors, np.nan)
    left = (error(with_season, seasonal) + _EXACT) / (error(without, seasonal) + _EXACT)
    has_season = mean(left[is_tested[:, _IS_SEASON].any(axis=1)], 0) < _SEASON_GAIN
    weights = with_season if has_season else without
    gain = mean(np.abs(errors[:, 0]), 1) - error(weights, errors)
    pays = mean(gain[is_tested[:, 0]], 0) > _LEAST_GAIN
    return np.where(pays, weights, _IS_FIRST).T


def _carried_on(values: Floats, known: Flags, before: Flags) -> Floats:
    """[horizon, rule]. A horizon that too few backtests reach has the value of the one before."""
    rows = [before.astype(float)]
    for row, is_known in zip(values, known, strict=True):
        rows.append(np.where(is_known, row, rows[-1]))
    return np.array(rows[1:])
