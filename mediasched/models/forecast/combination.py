"""Weighs the methods by their errors on the site's own last days."""

from dataclasses import dataclass

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.models.forecast.events import past_events, recent_jump
from mediasched.models.forecast.grid import QUARTERS, ratio
from mediasched.models.forecast.methods import LEVELS, PROFILES, Methods, fit_methods
from mediasched.models.forecast.spikes import without_spikes
from mediasched.models.forecast.week import Week

_TRIAL_DAYS = 14
_ERROR_HALF_LIFE = 10  # days
_SHARPNESS = 3


@dataclass(frozen=True)
class Combination:
    methods: Methods
    weights: Floats
    """[profiles, levels]"""
    cleaned: Floats
    """[days, 96]: the history without its one-off spikes, and NaN on the days of past events."""
    backtests: Floats
    """[days, 96]: what the combination would have forecast the day before each trial day, and NaN on other days."""
    before_jump: Methods | None
    """The methods without the last days, if traffic has just jumped."""
    jump_days: int
    """For how many days it has held."""

    def predict(self, leads: Ints, weekdays: Ints) -> Floats:
        """[days, 96]. A recent jump may be an event, so the further ahead a day is, the less it counts."""
        views = _blend(self.weights, self.methods.predict(leads, weekdays))
        if self.before_jump is None:
            return views
        settled = self.settled(leads, weekdays)
        half_life = self.jump_days**2  # in days, so trust grows quickly with each day that the jump holds
        return settled + 0.5 ** (leads[:, None] / half_life) * (views - settled)

    def settled(self, leads: Ints, weekdays: Ints) -> Floats:
        """Like `predict`, but as if there had been no recent jump."""
        return _blend(self.weights, (self.before_jump or self.methods).predict(leads, weekdays))

    def jump_error(self, leads: Ints, weekdays: Ints) -> float:
        """The share of these days' forecast that depends on whether a recent jump lasts."""
        if self.before_jump is None:
            return 0.0
        views = self.predict(leads, weekdays)
        settled = self.settled(leads, weekdays)
        return abs(float(ratio(views.sum() - settled.sum(), views.sum(), 0)))


def combine(views: Floats, week: Week) -> Combination:
    """Forecasts each of the last days from those before it, by every method. `views` is [days, 96]."""
    cleaned = _cleaned(views, week)
    weekdays = week.weekdays(len(views))
    backtests = np.full(views.shape, np.nan)
    errors = np.zeros((len(PROFILES), len(LEVELS)))
    evidence = 0.0  # the number of days behind `errors`, discounted like them
    decay = 0.5 ** (1 / _ERROR_HALF_LIFE)
    for day in _trial_days(views):
        # Spikes are judged anew each day. With hindsight, following the last hours would look safer than it is.
        tried = fit_methods(_cleaned(views[:day], week), week).predict(np.array([0]), weekdays[[day]])
        backtests[day] = _blend(_weights(errors, evidence), tried)[0]
        observed_share = np.isfinite(cleaned[day]).mean()
        error = np.nansum(np.abs(tried - cleaned[day]), axis=(2, 3))
        # The best method's error is part of the scale, so that a day that all methods missed does not dominate.
        scale = np.nansum(cleaned[day]) + error.min() + 1
        errors = decay * errors + observed_share * error / scale
        evidence = decay * evidence + observed_share
    jumped = recent_jump(np.where(np.isnan(cleaned), np.nan, views), week)
    before = fit_methods(np.where(jumped[:, None], np.nan, cleaned), week) if jumped.any() else None
    weights = _weights(errors, evidence)
    return Combination(fit_methods(cleaned, week), weights, cleaned, backtests, before, int(jumped.sum()))


def _cleaned(views: Floats, week: Week) -> Floats:
    """The history without its past events and one-off spikes."""
    return without_spikes(np.where(past_events(views, week)[:, None], np.nan, views), week)


def _trial_days(views: Floats) -> Ints:
    """The last days that were observed in good part, and that have such a day before them."""
    return np.flatnonzero(np.isfinite(views).sum(axis=1) >= QUARTERS / 3)[1:][-_TRIAL_DAYS:]


def _weights(errors: Floats, evidence: float) -> Floats:
    """Even at first. The more days there are to judge by, the more a small lead counts."""
    weights = ((errors.min() + 1e-9) / (errors + 1e-9)) ** (_SHARPNESS * evidence)
    return weights / weights.sum()


def _blend(weights: Floats, forecasts: Floats) -> Floats:
    return np.einsum("pl,pldq->dq", weights, forecasts)
