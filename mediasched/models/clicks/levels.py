"""Each article's initial CTR on a given curve."""

from dataclasses import dataclass, replace

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.models.clicks.arrays import sum_by
from mediasched.models.clicks.counts import Counts
from mediasched.models.clicks.shape import Shape
from mediasched.models.clicks.shrinkage import Belief, pooled_prior, strength

_MIN_HEIGHT = 1e-3  # further down the curve, one stray click would imply an absurd initial CTR
_DEVIATIONS = 1.2816  # from the middle of an 80% interval to its ends


@dataclass(frozen=True)
class Levels:
    initial_ctr: Floats
    low: Floats
    high: Floats
    """With `low`, an 80% interval."""
    typical: float
    """The initial CTR of an article of which nothing is known."""
    prior: Belief
    """What was expected of each article before its clicks."""

    def moved(self, initial_ctr: Floats, spread: Floats, scale: float) -> "Levels":
        """Other estimates, whose logarithms have the standard deviations `spread`, and priors `scale` times as high."""
        median = initial_ctr * np.exp(-(spread**2) / 2)
        reach = np.exp(_DEVIATIONS * spread)
        initial_ctr, low, high = np.minimum([initial_ctr, median / reach, median * reach], 1)
        return Levels(initial_ctr, low, high, min(scale * self.typical, 1), self.prior)

    def widened(self, doubt: float) -> "Levels":
        """With a further standard deviation of the logarithm in each interval."""
        spread = log_spread(self.low, self.high)
        more = np.exp(_DEVIATIONS * (np.hypot(spread, doubt) - spread))
        return replace(self, low=self.low / more, high=np.minimum(self.high * more, 1))


def fit_levels(counts: Counts, shape: Shape, page: Ints, guess: Floats, assumed: float) -> Levels:
    """Shrinks each article toward the newsroom's `guess`, or where that is NaN toward the mean of its `page`.

    Both have an entry for every article, shown or not.
    """
    overall = (counts.clicks.sum() + 0.5) / (counts.impressions.sum() + 0.5 / assumed)  # `assumed` weighs half a click
    level = np.full(len(page), overall)
    # On a universal curve, how far an article has fallen depends on its level in turn.
    for _ in range(12 if shape.universal else 1):
        height = usable_heights(counts, shape, level)
        clicks = sum_by(counts.article, counts.clicks * (height > 0), len(page))
        exposure = sum_by(counts.article, height * counts.impressions, len(page))
        prior, typical = pooled_prior(clicks, exposure, page, assumed)
        prior = _with_guesses(prior, guess, clicks, exposure)
        belief = prior.after(clicks, exposure)
        level = belief.mean
    initial_ctr, low, high = np.minimum([level, belief.quantile(0.1), belief.quantile(0.9)], 1)
    return Levels(initial_ctr, low, high, min(typical, 1), prior)


def usable_heights(counts: Counts, shape: Shape, level: Floats) -> Floats:
    """Each cell's CTR over the `level` of its article, or 0 where it is too far down the curve to tell the level."""
    start = np.log(np.maximum(level, 1e-12))
    height = np.exp(shape.log_ctr(start, counts.age, counts.article) - start[counts.article])
    return np.where(height >= _MIN_HEIGHT, height, 0)


def log_spread(low: Floats, high: Floats) -> Floats:
    """The standard deviation of a level's logarithm, from its 80% interval."""
    return np.log(np.maximum(high, 1e-100) / np.maximum(low, 1e-100)) / (2 * _DEVIATIONS)


def _with_guesses(prior: Belief, guess: Floats, clicks: Floats, exposure: Floats) -> Belief:
    """Guesses are trusted as far as they have come true. A click refutes a guess of 0."""
    guessed = (guess > 0) | ((guess == 0) & (clicks == 0))
    trust = strength(clicks[guessed], (guess * exposure)[guessed])
    return Belief(np.where(guessed, guess, prior.mean), np.where(guessed, trust, prior.strength))
