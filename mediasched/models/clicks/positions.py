"""What an impression is worth at each position of a list, against one at the top."""

import numpy as np

from mediasched.arrays import Floats
from mediasched.models.clicks.ageing import break_traits
from mediasched.models.clicks.counts import age_bins, deviance
from mediasched.models.clicks.families import free_with
from mediasched.models.clicks.likelihood import CLEAR_GAIN, dispersion
from mediasched.models.clicks.showings import NO_POSITION, Showings

LAST_POSITION = 20
"""Those beyond it count as this one."""

_USUAL_STEP = 0.5  # in logs, from one position to the next
_LEAST_EFFECT = 0.05  # on a busy site, drift alone can pass for less


def fit_positions(shown: Showings) -> Floats:
    """The factors of the positions from 1 to the last one seen. They are all 1 unless the clicks clearly differ.

    Editors put good articles on top and move them down as they age. So every article has a level of its own, and the
    curve by age is fitted along with the factors, which then rest on articles that were seen at several positions.
    """
    known = shown.where(shown.position != NO_POSITION)
    last = int(known.position.max(initial=0))
    cells = known.merged(age_bins(known.age), age_bins(known.down), known.position)
    cells = cells.where(cells.counts().informative())
    if not (cells.position > 1).any():
        return np.ones(last)
    counts = cells.counts()
    reached = cells.position >= np.arange(2, last + 1)[:, None]
    breaks = break_traits(cells.down)
    coefficients, fitted = free_with(counts, np.vstack([_USUAL_STEP * reached, breaks]))
    steps = _USUAL_STEP * coefficients[: len(reached)]
    _, without = free_with(counts, breaks)
    gain = (deviance(counts.clicks, without) - deviance(counts.clicks, fitted)).sum() / 2
    if gain / dispersion(counts.clicks, fitted, counts.opens.sum()) < CLEAR_GAIN + len(steps):
        return np.ones(last)
    logs = np.r_[0, np.cumsum(steps)]
    return np.exp(logs) if np.abs(logs).max() > _LEAST_EFFECT else np.ones(last)
