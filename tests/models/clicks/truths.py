"""Click curves whose truth is known, as functions of an article's initial CTR and its age."""

import numpy as np

from mediasched.models.clicks.counts import Counts


def flat(initial, age):
    return initial + 0 * age


def exponential(initial, age):
    return initial * np.exp(-0.0044 * age)


def g(position):
    """A hyperbola: unlike an exponential, it makes a good article fall faster than a poor one."""
    return 0.15 / (1 + position / 60)


def offset(initial):
    return 60 * (0.15 / initial - 1)


def universal(initial, age):
    return g(offset(initial) + age)


def rising(initial, age):
    return initial * (2 - np.exp(-age / 45))


def humped(initial, age):
    return initial * (1 + age / 20) * np.exp(-age / 80)


def showings(truth, seed=0, articles=40, views=2000, pace=None):
    """Initial CTRs, and counts in which better articles stay up longer. With a `pace`, each is also tested."""
    rng = np.random.default_rng(seed)
    initial = np.minimum(0.04 * rng.lognormal(0, 0.4, articles), 0.14)
    parts = []
    for article, level in enumerate(initial):
        for explore, minutes, speed in [(False, int(60 + 3000 * level), 1), *([(True, 600, pace)] if pace else [])]:
            age, impressions = np.arange(minutes), rng.poisson(views, minutes)
            clicks = rng.binomial(impressions, truth(level, speed * age))
            parts.append((np.full(minutes, article), np.full(minutes, explore), age, impressions, clicks))
    return initial, Counts(*map(np.concatenate, zip(*parts, strict=True))).binned()
