"""The one form in which every click curve is kept."""

from dataclasses import dataclass

import numpy as np

from mediasched.arrays import Floats, Ints

_WIDEST_CHANGE = 30.0  # in logs; it keeps the likelihood of a click on a very old article finite
_ALL = slice(None)


@dataclass(frozen=True)
class Shape:
    """A curve whose logarithm is straight between its corners, and goes on straight beyond both ends.

    An article's curve is the shape times its initial CTR. A `universal` shape is instead the strictly falling g of
    Backstrom, Kleinberg and Kumar (2009), and an article starts at the offset σ where g equals its initial CTR.
    """

    ages: Floats
    log_heights: Floats
    universal: bool = False

    def log_ctr(self, log_initial: Floats, age: Floats, article: Ints | slice = _ALL) -> Floats:
        """The first two arguments broadcast, unless `article` says which of the levels goes with each age."""
        start = log_initial[article]
        if self.universal:
            change = _extrapolate(age + self.offset(log_initial)[article], self.ages, self.log_heights) - start
        else:
            change = _extrapolate(age, self.ages, self.log_heights)
        return start + np.clip(change, -_WIDEST_CHANGE, _WIDEST_CHANGE)

    def offset(self, log_initial: Floats) -> Floats:
        """The age σ at which a universal shape has fallen to this CTR."""
        return _extrapolate(-log_initial, -self.log_heights, self.ages)

    def ctr(self, initial: Floats, ages: Floats) -> Floats:
        """The CTRs [articles, ages] of articles that start at `initial`."""
        start = np.log(np.maximum(initial, np.finfo(float).tiny))[:, None]
        return np.exp(np.minimum(self.log_ctr(start, ages), 0)) * (initial[:, None] > 0)


def _extrapolate(at: Floats, x: Floats, y: Floats) -> Floats:
    """Like `np.interp`, but the first and last pieces go on beyond the ends."""
    values = np.interp(at, x, y)
    for outside, end, inner in ((at < x[0], 0, 1), (at > x[-1], -1, -2)):
        values[outside] += (at[outside] - x[end]) * ((y[end] - y[inner]) / (x[end] - x[inner]))
    return values
