"""What the clock does to an article, whether or not it is shown."""

from dataclasses import dataclass, replace

import numpy as np

from mediasched.arrays import Floats
from mediasched.models.clicks.counts import age_bins, deviance
from mediasched.models.clicks.families import free_with
from mediasched.models.clicks.likelihood import CLEAR_GAIN, dispersion
from mediasched.models.clicks.showings import Showings


@dataclass(frozen=True)
class Staleness:
    """By the clock, shown or not, an article's appeal falls from 1 toward a `floor`. Times are in minutes."""

    half_life: float
    floor: float

    def appeal(self, since_published: Floats) -> Floats:
        return self.floor + (1 - self.floor) * np.exp2(-np.maximum(since_published, 0) / self.half_life)

    def after_waiting(self, since_published: Floats, age: Floats) -> Floats:
        """A curve by age is that of an article that went up new. This is what one that has waited keeps of it."""
        return self.appeal(np.maximum(since_published, age)) / self.appeal(age)


@dataclass(frozen=True)
class Drift:
    """The passing part of the logarithm of a level has the standard deviation `spread`. Times are in minutes."""

    spread: float
    half_life: float

    def kept(self, ahead: Floats) -> Floats:
        """The share of the passing part that is left after so long, or was already there so long before."""
        return np.exp2(-np.abs(ahead) / self.half_life)

    def spread_over(self, minutes: Floats | float) -> Floats:
        """That of its mean over a run. Averaging the correlation e^(−|s − t|) over a span x gives the fraction."""
        span = np.log(2) * np.maximum(minutes, 1) / self.half_life
        return self.spread * np.sqrt(2 * (span + np.expm1(-span)) / span**2)


def break_traits(down: Floats) -> Floats:
    """Traits for `free_with`, by which a CTR may change while its article is down: steadily, or ever more slowly."""
    return np.array([down / 144, 10 * np.log1p(down / 60)])


def age_pauses(shown: Showings) -> bool:
    """Whether the clicks clearly say that an article wears out more slowly while it is down than while it is up."""
    if not shown.down.any():
        return False
    cells = shown.merged(age_bins(shown.age), age_bins(shown.down))
    cells = cells.where(cells.counts().informative())
    if not cells.down.any():
        return False
    counts = cells.counts()
    _, running_on = free_with(counts, np.zeros((0, len(cells))))
    breaks = break_traits(cells.down)
    if (counts.clicks - running_on) @ breaks[-1] <= 0:  # it comes back worse: editors take down what has gone stale
        return False
    _, pausing = free_with(replace(counts, age=cells.age - cells.down), breaks)
    gain = (deviance(counts.clicks, running_on) - deviance(counts.clicks, pausing)).sum() / 2
    return bool(gain / dispersion(counts.clicks, pausing, counts.opens.sum()) > CLEAR_GAIN + len(breaks))
