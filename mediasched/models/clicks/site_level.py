"""Days on which all articles were clicked more or less than they are now: before a redesign, or in a viral rush."""

from dataclasses import dataclass, field

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.models.clicks.arrays import sum_by

_FEWEST_ARTICLES = 3
_FEWEST_DAYS = 4
_CLEAR = 4.0  # standard errors
_LEAST_CHANGE = np.log(1.25)
_LEAST_ODDITY = np.log(1.5)


@dataclass(frozen=True)
class SiteLevel:
    changed_on: int | None = None
    """The first day at the present level."""
    change: float = 1.0
    """The present level over the one before."""
    odd_days: dict[int, float] = field(default_factory=dict)
    """Each one's level over that of the days around it."""
    doubt: float = 0.0
    """What all this adds to the standard deviation of a level's logarithm."""

    def factors(self, day: Ints) -> Floats:
        """The level of each of these days over the present one."""
        factors = np.ones(len(day))
        if self.changed_on is not None:
            factors[day < self.changed_on] /= self.change
        for odd_day, ratio in self.odd_days.items():
            factors[day == odd_day] *= ratio
        return factors


def fit_site_level(day: Ints, clicks: Floats, expected: Floats, strength: Floats) -> SiteLevel:
    """Each entry is an article's day, with the clicks that its prior expects and the strength of that prior."""
    days, level, error = _daily_levels(day, clicks, expected, strength)
    if len(days) < _FEWEST_DAYS:
        return SiteLevel()
    # 1.48 times the median of the absolute values is a standard deviation that a few odd days do not move.
    steps = np.abs(np.diff(level)) / np.hypot(error[1:], error[:-1])
    error = error * max(1.48 * float(np.median(steps)), 1)

    split = _change(level, error)
    usual = np.full(len(days), np.median(level[split:]))
    doubt = 0.0
    if split:
        usual[:split] = np.median(level[:split])
        doubt = abs(usual[-1] - usual[0]) / (len(days) - split)  # a young change may yet be undone
    off = level - usual
    odd = (_distance(off) > _CLEAR * error) & (np.abs(off) > _LEAST_ODDITY)
    if odd[-1]:  # it may be the first day of a change
        doubt = max(doubt, abs(off[-1]))
    odd_days = dict(zip(days[odd].tolist(), np.exp(off[odd]).tolist(), strict=True))
    return SiteLevel(int(days[split]) if split else None, float(np.exp(usual[-1] - usual[0])), odd_days, float(doubt))


def _daily_levels(day: Ints, clicks: Floats, expected: Floats, strength: Floats) -> tuple[Ints, Floats, Floats]:
    """The days that can be judged, the logarithm of each one's level, and its standard error.

    An article counts for at most its prior's strength, and each day's best is left out: one hit is not a viral day.
    """
    days, code = np.unique(day, return_inverse=True)
    weight = strength / (strength + expected)
    order = np.lexsort((weight * (clicks - expected), code))
    weight[order[np.diff(code[order], append=len(days)) > 0]] = 0
    counted, due = sum_by(code, weight * clicks), sum_by(code, weight * expected)
    judged = (np.bincount(code) >= _FEWEST_ARTICLES) & (due >= 1)
    # Clicks vary by expected · (1 + expected / strength), so the weighted sum varies by what is due.
    return days[judged], np.log((counted + 0.5) / (due + 0.5))[judged], due[judged] ** -0.5


def _change(level: Floats, error: Floats) -> int:
    """The number of days before a clear change of level, with two or more on either side of it; or 0."""

    def misses(split: int) -> float:
        return sum(float(np.abs(part - np.median(part)).sum()) for part in np.split(level, [split]))

    split = min(range(2, len(level) - 1), key=misses)
    before, after = np.split(level, [split])
    size = np.median(after) - np.median(before)
    standard_error = np.sqrt(sum(1 / (part**-2).sum() for part in np.split(error, [split])))
    middle = np.median(before) + size / 2
    agree = min(np.mean((before - middle) * size < 0), np.mean((after - middle) * size > 0))
    is_clear = _distance(-np.abs(size)) > _CLEAR * standard_error
    return split if is_clear and abs(size) > _LEAST_CHANGE and agree > 0.7 else 0


def _distance(log_ratio: Floats) -> Floats:
    """A logarithm overstates a fall to a few clicks, so a fall is measured on the square root of the count."""
    return np.where(log_ratio < 0, -2 * np.expm1(log_ratio / 2), log_ratio)
