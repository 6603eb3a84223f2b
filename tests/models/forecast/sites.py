"""Simulated sites of several kinds, as views by day and minute. The first day is a Monday."""

import numpy as np
from scipy.signal import lfilter

KINDS = ("steady", "drifting", "growing", "spiky", "match days", "short", "small")
HOURS = np.arange(1440) / 60


def bump(centre, width):
    return np.exp(-((((HOURS - centre + 12) % 24 - 12) / width) ** 2))


def clockwork(days, level=200.0):
    """The expected views of a site whose weeks are all alike."""
    working, weekend = 0.15 + bump(10, 3) + 0.8 * bump(20, 2), 0.15 + 0.6 * bump(14, 5)
    return level * np.array([weekend if day % 7 >= 5 else working for day in range(days)])


def wander(rng, days, hours, spread):
    """A stationary factor that forgets itself in so many hours."""
    keep = np.exp(-1 / (60 * hours))
    shocks = rng.normal(0, spread * np.sqrt(1 - keep**2), days * 1440)
    shocks[0] = rng.normal(0, spread)
    return np.exp(lfilter([1], [1, -keep], shocks)).reshape(days, 1440)


def random_weeks(rng, days):
    def course():
        peaks = sum(rng.uniform(0.3, 1) * bump(rng.uniform(8, 22), rng.uniform(1.5, 5)) for _ in range(3))
        return rng.uniform(0.1, 0.6) + peaks

    working = course()
    weekend = rng.uniform(0.45, 1.1) * (0.6 * working + 0.4 * course())
    week = np.array([working] * 5 + [weekend] * 2) * rng.lognormal(0, rng.uniform(0.01, 0.08), (7, 1))
    week[4] *= 1 - rng.uniform(0, 0.3) * bump(20, 4)
    return week[np.arange(days) % 7]


def events(rng, days, kind):
    lift = np.ones(days * 1440)
    if kind == "spiky":
        for start in rng.integers(days * 1440, size=days // 4):
            lift[start:] += rng.lognormal(1, 0.7) * np.exp(-np.arange(len(lift) - start) / rng.uniform(40, 400))
    if kind == "match days":
        for kick_off in (15.5, 20):
            played = (rng.random(days) < 0.7) * (np.arange(days) >= 14) * rng.lognormal(0.7, 0.5, days)
            lift += np.outer(played, bump(kick_off, 1)).ravel()
    return lift.reshape(days, 1440)


def simulate(kind, seed):
    """Returns the views, and the first day that is worth forecasting."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    days = 15 if kind == "short" else 42
    calm = 0.2 if kind == "steady" else rng.uniform(0.6, 1.4)
    level = 0.5 if kind == "small" else 10 ** rng.uniform(1.5, 3.5)
    rate = level * random_weeks(rng, days) * events(rng, days, kind)
    for hours, spread in ((0.5, 0.08), (6, 0.08), (100, 0.3 if kind == "drifting" else 0.1)):
        rate *= wander(rng, days, hours, calm * spread)
    if kind == "growing":
        rate *= np.exp(np.cumsum(rng.uniform(0.03, 0.08) / 1440 * wander(rng, days, 72, 0.8))).reshape(days, 1440)
    burst = rng.uniform(0.3, 3)
    return rng.poisson(rng.gamma(rate / burst, burst)).astype(float), 7 if kind == "short" else 28
