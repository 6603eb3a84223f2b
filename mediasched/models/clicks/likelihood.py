"""Penalised Poisson likelihood, maximised by Fisher scoring."""

from collections.abc import Callable

import numpy as np

from mediasched.arrays import Floats
from mediasched.models.clicks.counts import deviance

CLEAR_GAIN = 3.0
"""In nats: a likelihood ratio of 20."""

_NUDGE = 1e-7
_SETTLED = 0.02  # of deviance
_MOST_STEPS = 30

Function = Callable[[Floats], Floats]


def most_likely(clicks: Floats, fitted: Function, penalty: Function, start: Floats) -> Floats:
    """The parameters with the least deviance of `clicks` from `fitted`, plus the squares of `penalty`."""

    def loss(parameters: Floats) -> float:
        return float(deviance(clicks, fitted(parameters)).sum() + (penalty(parameters) ** 2).sum())

    best, least = start, loss(start)
    for _ in range(_MOST_STEPS):
        step, promised = _scoring_step(clicks, fitted, penalty, best)
        trial = loss(best + step)
        while not trial < least and promised > _SETTLED:
            step = step / 2
            promised /= 2
            trial = loss(best + step)
        gained = least - trial
        if gained > 0:
            best, least = best + step, trial
        if not gained > _SETTLED:
            break
    return best


def dispersion(clicks: Floats, fitted: Floats, parameters: int) -> float:
    """How many times the variance of Poisson counts the misses have, and at least 1. It discounts a likelihood."""
    telling = fitted >= 1  # one click where a thousandth was expected would decide the sum
    pearson = ((clicks - fitted)[telling] ** 2 / fitted[telling]).sum()
    freedom = telling.sum() * (1 - parameters / len(clicks))
    return max(float(pearson / max(freedom, 1)), 1.0)


def _scoring_step(clicks: Floats, fitted: Function, penalty: Function, at: Floats) -> tuple[Floats, float]:
    """Newton's step on the expected curvature, and the deviance that it would save if the loss were quadratic."""
    expected, slopes = _with_slopes(fitted, at)
    terms, term_slopes = _with_slopes(penalty, at)
    relative = slopes / np.maximum(expected, 1e-100)
    score = relative @ (clicks - expected) - term_slopes @ terms
    information = relative @ slopes.T + term_slopes @ term_slopes.T
    step = np.linalg.lstsq(information, score)[0].astype(float)
    return step, float(step @ score)


def _with_slopes(function: Function, at: Floats) -> tuple[Floats, Floats]:
    values = function(at)
    return values, np.array([function(at + nudge) - values for nudge in _NUDGE * np.eye(len(at))]) / _NUDGE
