"""How far the total of some days ahead tends to be off: this gives the low figures and the chance of ending short."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from mediasched.arrays import Floats
from mediasched.models.forecast.daily import DailyViews
from mediasched.models.forecast.long_range import HORIZONS, LongRange

LEADS = np.array([0, 3, 7, 14, 28, 56, 91, 182, 364])
LENGTHS = np.array([1, 7, 28, 91, 182, 364])
ALL_LEADS = np.arange(LEADS[-1] + LENGTHS[-1])

# Before any backtest, a site is taken to have these relative errors: that of its present level, that of a single day,
# and that of a random walk's daily step.
_LEVEL_ERROR = 0.08
_DAY_ERROR = 0.15
_STEP_ERROR = 0.025
_PRIOR_FREEDOM = 4
_MEAN_TO_SD = np.sqrt(np.pi / 2)  # from the mean size of a normal error


@dataclass(frozen=True)
class Margin:
    """The logarithm of what comes over its forecast is `error` times Student's t, whose freedom grows with `trials`."""

    error: Floats
    trials: Floats

    def low(self, confidence: float) -> Floats:
        """The share of the forecast that is reached with this confidence."""
        return np.exp(-self.error * stdtrit(self.trials + _PRIOR_FREEDOM, confidence))

    def chance_below(self, share: Floats) -> Floats:
        """The chance that less than this share of the forecast comes."""
        with np.errstate(divide="ignore"):
            return stdtr(self.trials + _PRIOR_FREEDOM, np.log(share) / np.maximum(self.error, 1e-9))


@dataclass(frozen=True)
class Margins:
    """For the totals that begin `LEADS` days ahead and cover `LENGTHS` days. Both arrays are [lead, length]."""

    errors: Floats
    trials: Floats
    """The number of backtests, end to end, that measured each."""

    @classmethod
    def assumed(cls) -> "Margins":
        # The mean of n steps of a random walk, after k more, has the variance of k + n/3 steps.
        steps = LEADS[:, None] + LENGTHS / 3
        errors = np.sqrt(_LEVEL_ERROR**2 + _DAY_ERROR**2 / LENGTHS + _STEP_ERROR**2 * steps)
        return cls(errors, np.zeros(errors.shape))

    @classmethod
    def measured(cls, model: LongRange) -> "Margins":
        """The assumed error counts as one more backtest, so it decides where the history is too short to."""
        backtests = model.backtests
        sizes = np.zeros((len(LEADS), len(LENGTHS)))
        trials = np.zeros(sizes.shape)
        for row, column in np.ndindex(sizes.shape):
            start = int(LEADS[row])
            end = min(start + int(LENGTHS[column]), HORIZONS[-1])
            errors = backtests.errors(start, end)
            tried = np.isfinite(errors)
            if tried.any():
                sizes[row, column] = _MEAN_TO_SD * np.abs(errors[tried]).mean()
                trials[row, column] = backtests.evidence(tried, end)
        # On a restless site, what was measured for the next week says more than what is assumed of any site.
        next_week = sizes[0, 1] * trials[0, 1] / (trials[0, 1] + 1)
        assumed = cls.assumed().errors
        assumed = assumed * np.clip(next_week / assumed[0, 1], 1, 2)
        variances = (trials * sizes**2 + assumed**2) / (trials + 1) + _doubt(model.daily) ** 2
        return cls(np.sqrt(variances), trials)

    def with_jump(self, views: Floats, settled: Floats) -> "Margins":
        """Widened where a fresh jump moves the forecast. Both are by lead: its `views`, and those without the jump.

        The jump may be over, so the usual low figure, at 0.8 times the error, must not count on it.
        """
        start, end = np.broadcast_arrays(LEADS[:, None], LEADS[:, None] + LENGTHS)
        totals = np.cumsum(np.c_[[0, 0], [views + 1, settled + 1]], axis=1)
        with_it, without = totals[:, end] - totals[:, start]
        return Margins(np.hypot(self.errors, np.log(with_it / without) / 0.8), self.trials)

    def of(self, lead: ArrayLike, length: ArrayLike) -> Margin:
        """For totals that begin `lead` days ahead and cover `length` days."""
        rows, columns = _nearness(np.add(lead, 1), LEADS + 1), _nearness(length, LENGTHS)
        errors, trials = (((rows @ each) * columns).sum(axis=-1) for each in (self.errors, self.trials))
        return Margin(errors, trials)


def _nearness(days: ArrayLike, knots: np.ndarray) -> Floats:
    """[..., knot] The weights that interpolate between the knots, on a logarithmic scale."""
    return np.stack([np.interp(np.log(days), np.log(knots), each) for each in np.eye(len(knots))], axis=-1)


def _doubt(daily: DailyViews) -> float:
    """A further error while a change of level may not last, or a day that was far off may be the start of one."""
    days = len(daily.views)
    young = [np.log(factor) * 0.5 ** ((days - day) / 28) for day, factor in daily.changes]
    doubts = [abs(step) for step in young]
    far_off = np.flatnonzero(daily.far_off)
    doubts += list(np.minimum(np.abs(daily.off[far_off]), np.log(2)) * 0.5 ** ((days - far_off) / 3))
    # A rise may be a rush of news, so the usual low figure, at 0.8 times the error, does not count on a young one.
    return max(min(max(doubts, default=0), np.log(3)) / 2, max(young, default=0) / 0.8)
