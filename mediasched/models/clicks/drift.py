"""Follows each article's level through time, and fits how it drifts and goes stale.

The logarithm of a level is a lasting part plus a passing one, which fades toward 0 and is stirred anew (an
Ornstein-Uhlenbeck process). A Kalman filter follows both, with a Gamma-Poisson update in place of the normal one. It
predicts each quarter hour from those before, so its likelihood is that of forecasts. Without a passing part it gives
the plain Gamma-Poisson estimate.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.models.clicks.ageing import Drift, Staleness
from mediasched.models.clicks.likelihood import CLEAR_GAIN
from mediasched.models.clicks.shrinkage import Belief

CELL_MINUTES = 15

_MOST_CELLS = 25_000
_LEAST_SPREAD = 0.05  # a smaller drift changes no plan, and on a busy site any flaw of the curve would pass for one
_LEAST_LOSS = 0.05  # the same for what waiting costs
# The parameters, in logs: the prior's mean and variance over the static ones, the drift's spread and half-life, and
# the half-life and floor of staleness.
_START = np.log([1.0, 0.7, 0.3, 180, 720, 0.3])
_BOUNDS = np.log([(0.05, 20), (0.01, 10), (0.01, 2), (CELL_MINUTES, 40_320), (30, 100_000), (0.01, 1)])
_STATIC, _DRIFTING, _STALE = 2, 4, 6  # how many of them each model has


@dataclass(frozen=True)
class Track:
    """Cells of `CELL_MINUTES`, sorted by article and time, and each article's static `prior`."""

    article: Ints
    minute: Floats
    """Counted from the plan's start. An article that is also in the test bucket may have two cells at a time."""
    age: Floats
    since_published: Floats
    exposure: Floats
    """The impressions, times all that is known of their CTR but the level."""
    clicks: Floats
    prior: Belief

    def thinned(self) -> "Track":
        """Every so many articles, which are enough to fit a few parameters."""
        _, rank = np.unique(self.article, return_inverse=True)
        kept = rank % math.ceil(len(rank) / _MOST_CELLS) == 0
        return replace(self, **{name: cells[kept] for name, cells in vars(self).items() if name != "prior"})


@dataclass(frozen=True)
class Followed:
    """Each article at the plan's start."""

    drift: Drift
    level: Floats
    """What is expected of it once the passing part has faded."""
    spread: Floats
    """The standard deviation of the logarithm of its lasting part."""
    lift: Floats
    """What is expected of it now, over `level`."""
    scale: float
    """The level of an article that has not been shown, over its static prior."""


class _LogLevels(NamedTuple):
    """The means of the two parts, their variances and their covariance, for each article."""

    lasting: Floats
    passing: Floats
    lasting_variance: Floats
    passing_variance: Floats
    covariance: Floats


class _Fading(NamedTuple):
    """The passing part over one cell. Its mean and its end are shares of its start, plus what is stirred in."""

    variance: float
    rate: float
    """Per minute."""
    in_mean: float
    at_end: float
    stirred_variance: float
    """Of the mean."""
    stirred_covariance: float
    """Of the mean and the end."""
    within: float
    """The variance around the mean."""

    @classmethod
    def of(cls, spread: float, half_life: float) -> "_Fading":
        """In the long run, the mean has the covariance `in_mean` · variance with both the start and the end."""
        variance = spread**2
        rate = math.log(2) / half_life
        at_end = math.exp(-rate * CELL_MINUTES)
        in_mean = (1 - at_end) / (rate * CELL_MINUTES)
        of_mean = float(Drift(spread, half_life).spread_over(CELL_MINUTES)) ** 2
        stirred = of_mean - in_mean**2 * variance, in_mean * (1 - at_end) * variance
        return cls(variance, rate, in_mean, at_end, *stirred, variance - of_mean)


def fit_staleness(track: Track) -> Staleness | None:
    """None unless articles that have waited clearly do worse, whatever their drift."""
    if not (track.since_published - track.age > CELL_MINUTES).any():
        return None
    track = track.thinned()
    fresh, without = _best(track, _START[:_DRIFTING])
    parameters, likelihood = _best(track, np.r_[fresh, _START[_DRIFTING:_STALE]])
    staleness = Staleness(*np.exp(parameters[_DRIFTING:]).tolist())
    kept = staleness.after_waiting(track.since_published, track.age)
    is_clear = likelihood - without > CLEAR_GAIN + _STALE - _DRIFTING
    return staleness if is_clear and kept.min() < 1 - _LEAST_LOSS else None


def follow(track: Track) -> Followed | None:
    """None unless the levels clearly drift."""
    if not track.clicks.any():
        return None
    some = track.thinned()
    _, without = _best(some, _START[:_STATIC])
    parameters, likelihood = _best(some, _START[:_DRIFTING])
    scale, _, spread, half_life = np.exp(parameters).tolist()
    if likelihood - without < CLEAR_GAIN + _DRIFTING - _STATIC or spread < _LEAST_SPREAD:
        return None
    _, now = _filtered(track, parameters)
    # The mean of e^x is e^(mean + variance / 2). Far ahead, the passing part has the mean 0 and its full variance.
    level = np.exp(now.lasting + (now.lasting_variance + spread**2) / 2)
    lift = np.exp(now.passing + now.covariance + (now.passing_variance - spread**2) / 2)
    return Followed(Drift(spread, half_life), level, np.sqrt(np.maximum(now.lasting_variance, 0)), lift, scale)


def _best(track: Track, start: Floats) -> tuple[Floats, float]:
    """The likeliest parameters, as many as `start` has, and their log-likelihood."""
    size = math.sqrt(max(track.clicks.sum(), 1))  # keeps the first step short

    def loss(parameters: Floats) -> float:
        return (at_start - _filtered(track, parameters)[0]) / size

    at_start, _ = _filtered(track, start)
    options = {"eps": 1e-5, "ftol": 0.02 / size, "maxiter": 40}
    found = minimize(loss, start, method="L-BFGS-B", bounds=_BOUNDS[: len(start)], options=options)
    return found.x, at_start - found.fun * size


def _filtered(track: Track, parameters: Floats) -> tuple[float, _LogLevels]:
    scale, share, *others = np.exp(parameters).tolist()
    spread, half_life = others[:2] or (0.0, 1.0)
    exposure = track.exposure
    if len(parameters) == _STALE:
        exposure = exposure * Staleness(*others[2:]).after_waiting(track.since_published, track.age)
    variance = share * np.log1p(1 / track.prior.strength)
    mean = np.log(np.maximum(scale * track.prior.mean, 1e-12)) - (variance + spread**2) / 2
    levels = _LogLevels(mean, np.zeros_like(mean), variance, np.full_like(mean, spread**2), np.zeros_like(mean))
    start = track.minute // CELL_MINUTES * CELL_MINUTES
    return _filter(track.article, start, exposure, track.clicks, levels, _Fading.of(spread, half_life)), levels


@compiled(allocates=False)
def _filter(
    article: Ints, start: Floats, exposure: Floats, clicks: Floats, levels: _LogLevels, fading: _Fading
) -> float:
    """Brings `levels` from their priors to minute 0, and returns the log-likelihood, less what no parameter changes."""
    likelihood = 0.0
    for cell in range(len(article)):
        own = article[cell]
        is_last = cell + 1 == len(article) or article[cell + 1] != own
        following = 0.0 if is_last else start[cell + 1]
        gap = max(following - start[cell] - CELL_MINUTES, 0.0)
        likelihood += _observe(levels, own, exposure[cell], clicks[cell], fading)
        _fade(levels, own, math.exp(-fading.rate * gap), fading.variance)
    return likelihood


@compiled(allocates=False, inline=True)
def _fade(levels: _LogLevels, own: int, kept: float, variance: float) -> None:
    levels.passing[own] *= kept
    levels.covariance[own] *= kept
    levels.passing_variance[own] = kept**2 * levels.passing_variance[own] + (1 - kept**2) * variance


@compiled(allocates=False, inline=True)
def _observe(levels: _LogLevels, own: int, exposure: float, clicks: float, fading: _Fading) -> float:
    """Takes a level from a cell's start to its end. The clicks tell of its mean in between."""
    with_start = levels.covariance[own] + fading.in_mean * levels.passing_variance[own]
    with_lasting = levels.lasting_variance[own] + fading.in_mean * levels.covariance[own]
    with_passing = fading.at_end * with_start + fading.stirred_covariance
    variance = max(with_lasting + fading.in_mean * with_start + fading.stirred_variance, 1e-12)
    mean = levels.lasting[own] + fading.in_mean * levels.passing[own] + fading.within / 2
    likelihood, shift, learnt = _gamma_update(exposure * math.exp(mean + variance / 2), variance, clicks)

    _fade(levels, own, fading.at_end, fading.variance)
    levels.lasting[own] += shift * with_lasting / variance
    levels.passing[own] += shift * with_passing / variance
    levels.lasting_variance[own] -= learnt * (with_lasting / variance) ** 2
    levels.passing_variance[own] -= learnt * (with_passing / variance) ** 2
    levels.covariance[own] -= learnt * with_lasting * with_passing / variance**2
    return likelihood


@compiled(allocates=False, inline=True)
def _gamma_update(expected: float, variance: float, clicks: float) -> tuple[float, float, float]:
    """The clicks' log-likelihood, what they add to the mean of a rate's logarithm, and what they take off its variance.

    The rate is taken for a Gamma with the same mean and variance. Its mean is then multiplied by
    (1 + clicks / strength) / (1 + expected / strength), and the clicks add to its strength.
    """
    strength = 1 / math.expm1(variance)
    seen = math.log1p(expected / strength)
    if clicks == 0:
        return -strength * seen, -seen, 0.0
    ways = math.lgamma(strength + clicks) - math.lgamma(strength)
    likelihood = ways + clicks * math.log(expected / strength) - (strength + clicks) * seen
    learnt = variance - math.log1p(1 / (strength + clicks))
    return likelihood, math.log1p(clicks / strength) - seen + learnt / 2, learnt
