"""The families of click curves, and their fit by penalised Poisson likelihood.

Every showing has a level of its own. A curve that is pooled without one is biased, since editors leave good articles
up longer. The penalties are weak: they only decide what the clicks leave open.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mediasched.arrays import Floats
from mediasched.models.clicks.counts import Counts
from mediasched.models.clicks.likelihood import most_likely
from mediasched.models.clicks.shape import Shape

FLAT = Shape(np.array([0.0, 1.0]), np.zeros(2))


@dataclass(frozen=True)
class Family:
    """`shape` turns parameters into a curve. `penalty` gives terms whose squares are added to the deviance."""

    shape: Callable[[Floats], Shape]
    start: Floats
    penalty: Callable[[Floats], Floats]

    def fit(self, counts: Counts, start: Floats | None = None) -> Floats:
        start = self.start if start is None else start
        if not len(start) or not len(counts):
            return start
        return most_likely(counts.clicks, lambda trial: counts.fitted_clicks(self.shape(trial)), self.penalty, start)

    def fitted(self, counts: Counts) -> Shape:
        return self.shape(self.fit(counts))


def flat() -> Family:
    return Family(lambda _: FLAT, np.zeros(0), lambda _: np.zeros(0))


def exponential_shape(decay: float, oldest: float = 1.0) -> Shape:
    """e^(−decay·age). A rise ends at the `oldest` age that was seen."""
    if decay >= 0:
        return Shape(FLAT.ages, np.array([0, -decay]))
    log_rise = min(-decay * oldest, 30)
    return Shape(oldest * np.arange(3.0), np.array([0.0, log_rise, log_rise]))


def exponential(counts: Counts) -> Family:
    """Its one parameter is λ."""
    oldest = _oldest(counts)
    return Family(lambda decay: exponential_shape(decay[0], oldest), np.zeros(1), lambda decay: decay / 0.05)


def universal(counts: Counts, decay: float) -> Family:
    """The paper's g(age + σ), starting from the exponential fit.

    On such a curve, how fast an article falls depends only on its present CTR. So the corners lie at fixed CTRs, and
    the parameters are the logarithms of the rates of decay between them.
    """
    decay = max(decay, 0.01 / _oldest(counts))
    log_ctr = np.log(counts.fitted_clicks(exponential_shape(decay)) / counts.impressions)
    low, high = _click_quantiles(log_ctr, counts, [0.005, 1])
    heights = np.linspace(high + 0.05, low - 0.05, 11)
    start = np.full(10, np.log(decay))

    def shape(log_rates: Floats) -> Shape:
        minutes = -np.diff(heights) * np.exp(-np.clip(log_rates, -20, 3))
        return Shape(np.r_[0, np.cumsum(minutes)], heights, universal=True)

    def penalty(log_rates: Floats) -> Floats:
        """Neighbouring rates are alike, and all are near the exponential's."""
        return np.r_[np.diff(log_rates) / 0.4, (log_rates - start) / 5]

    return Family(shape, start, penalty)


def free(counts: Counts) -> Family:
    """Any smooth shape. Its parameters are its log heights at corners that lie ever further apart.

    Past the ages that had clicks, a fall goes on and a rise ends.
    """
    last = max(float(_click_quantiles(counts.age, counts, [0.995])[0]), 10)
    corners = int(np.clip(np.log(last / 4) / np.log(1.5), 2, 12))  # one more each time that the age grows by half
    ages = np.r_[np.geomspace(15, last + 15, corners + 1) - 15, 2 * last]
    ages[0] = 0

    def shape(log_heights: Floats) -> Shape:
        heights = np.r_[0, np.clip(log_heights, -30, 30)]
        slope = min((heights[-1] - heights[-3]) / (last - ages[-4]), 0)
        return Shape(ages, np.r_[heights, heights[-1] + slope * last])

    def penalty(log_heights: Floats) -> Floats:
        """The curve bends little, and its steps are small."""
        steps = np.diff(log_heights, prepend=0)
        return np.r_[np.diff(steps) / 0.2, steps / 2]

    return Family(shape, np.zeros(corners), penalty)


def free_with(counts: Counts, traits: Floats) -> tuple[Floats, Floats]:
    """Fits a free shape together with what each of some `traits` [traits, cells] adds to the logarithm of the CTR.

    Returns those coefficients, which are expected to be of about the size 1, and the fitted clicks.
    """
    family = free(counts)
    count = len(traits)

    def fitted(parameters: Floats) -> Floats:
        factor = np.exp(np.clip(parameters[:count] @ traits, -30, 30))
        return replace(counts, impressions=counts.impressions * factor).fitted_clicks(family.shape(parameters[count:]))

    def penalty(parameters: Floats) -> Floats:
        return np.r_[parameters[:count], family.penalty(parameters[count:])]

    best = most_likely(counts.clicks, fitted, penalty, np.r_[np.zeros(count), family.start])
    return best[:count], fitted(best)


def linear(counts: Counts) -> Family:
    """1 − slope·age, held just above 0."""
    ages = np.linspace(0, _oldest(counts), 100)

    def shape(slope: Floats) -> Shape:
        return Shape(ages, np.log(np.maximum(1 - slope * ages, 0.01)))

    return Family(shape, np.zeros(1), lambda slope: slope / 0.05)


def power(counts: Counts) -> Family:
    """(1 + age)^−exponent."""
    ages = np.geomspace(1, 1 + _oldest(counts), 20) - 1
    return Family(lambda exponent: Shape(ages, -exponent * np.log1p(ages)), np.zeros(1), lambda exponent: exponent / 2)


def _oldest(counts: Counts) -> float:
    return float(counts.age.max(initial=1))


def _click_quantiles(values: Floats, counts: Counts, shares: list[float]) -> Floats:
    """The values below which these shares of the clicks fell."""
    return np.quantile(values, shares, weights=counts.clicks, method="inverted_cdf")
