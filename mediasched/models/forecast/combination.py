"""Weighs the methods by their errors on the site's own last days."""

from dataclasses import dataclass

import numpy as np

from mediasched.models.forecast.grid import QUARTERS, Floats, Ints
from mediasched.models.forecast.methods import LEVELS, PROFILES, Methods, fit_methods
from mediasched.models.forecast.spikes import without_spikes
from mediasched.models.forecast.week import Week

_TRIAL_DAYS = 14
_MEMORY = 10  # the half-life of an error, in days
_SHARPNESS = 3


@dataclass(frozen=True)
class Combination:
    methods: Methods
    weights: Floats
    """[profiles, levels]"""
    cleaned: Floats
    """[days, 96]: the history without its one-off spikes."""
    hindcasts: Floats
    """[days, 96]: what the combination would have forecast on the eve of each trial day, and NaN on other days."""

    def predict(self, leads: Ints, weekdays: Ints) -> Floats:
        """[days, 96]"""
        return _blend(self.weights, self.methods.predict(leads, weekdays))


def combine(views: Floats, week: Week) -> Combination:
    """Forecasts each of the last days from those before it, by every method. `views` is [days, 96]."""
    cleaned, weekdays = without_spikes(views, week), week.weekdays(len(views))
    hindcasts = np.full(views.shape, np.nan)
    errors, evidence = np.zeros((len(PROFILES), len(LEVELS))), 0.0
    for day in _trial_days(views):
        # Spikes are judged anew each eve. With hindsight, following the last hours would look safer than it is.
        tried = fit_methods(without_spikes(views[:day], week), week).predict(np.array([0]), weekdays[[day]])
        hindcasts[day] = _blend(_weights(errors, evidence), tried)[0]
        share, kept = np.isfinite(views[day]).mean(), 0.5 ** (1 / _MEMORY)
        error = np.nansum(np.abs(tried - cleaned[day]), axis=(2, 3))
        errors = kept * errors + share * error / (np.nansum(cleaned[day]) + error.min() + 1)
        evidence = kept * evidence + share
    return Combination(fit_methods(cleaned, week), _weights(errors, evidence), cleaned, hindcasts)


def _trial_days(views: Floats) -> Ints:
    """The last days that were observed in good part, and that have such a day before them."""
    return np.flatnonzero(np.isfinite(views).sum(axis=1) >= QUARTERS / 3)[1:][-_TRIAL_DAYS:]


def _weights(errors: Floats, evidence: float) -> Floats:
    """Even at first. The more days there are to judge by, the more a small lead counts."""
    weights = ((errors.min() + 1e-9) / (errors + 1e-9)) ** (_SHARPNESS * evidence)
    return weights / weights.sum()


def _blend(weights: Floats, forecasts: Floats) -> Floats:
    return np.einsum("pl,pldq->dq", weights, forecasts)
