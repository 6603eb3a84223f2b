"""The featured slot's history by the clock: what every model of an article's CTR is fitted to."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.models.clicks.arrays import sum_by
from mediasched.models.clicks.counts import ByShowing, Counts

NO_POSITION = 0
LONGEST_GAP = 60
"""An article that has no impression for more minutes than this has been taken down."""


@dataclass(frozen=True)
class Showings(ByShowing):
    """Rows of impressions and clicks, sorted by showing: an article, in or out of the test bucket."""

    position: Ints
    day: Ints
    """Counted from the plan's day, so that yesterday is −1."""
    minute: Floats
    """Counted from the plan's start, so all are negative."""
    age: Floats
    """The minutes since the showing's first impression."""
    down: Floats
    """Those of them for which the article had been taken down."""
    impressions: Floats
    clicks: Floats

    @classmethod
    def of(cls, **columns: np.ndarray) -> Self:
        """From rows in any order, with every field but `down`.

        A click in a row without impressions is moved to the last impression before it, or else to the first.
        """
        rows = cls(**columns, down=np.zeros(len(columns["age"])))
        rows = rows.where(np.lexsort((rows.impressions == 0, rows.minute, rows.explore, rows.article)))
        shown = np.flatnonzero(rows.impressions > 0)
        rows = rows.where(np.isin(rows.showing, rows.showing[shown]))
        shown = np.flatnonzero(rows.impressions > 0)
        before = np.searchsorted(shown, np.arange(len(rows)), "right") - 1
        is_early = (before < 0) | (rows.showing[shown[before]] != rows.showing)
        rows = replace(rows.where(shown), clicks=sum_by(before + is_early, rows.clicks))

        gap = np.diff(rows.minute, prepend=0)
        down = np.cumsum(np.where((gap > LONGEST_GAP) & ~rows.opens, gap - 1, 0))
        return replace(rows, down=down - down[rows.opens][rows.showing])

    def scaled(self, factor: Floats) -> Self:
        """The same rows, if each impression is known to be clicked `factor` times as often as a plain one."""
        return replace(self, impressions=self.impressions * factor)

    def merged(self, *labels: np.ndarray) -> Self:
        """One row for each showing and set of labels, in that order, at the mean times of its impressions."""
        key = self.showing
        for label in labels:
            values, code = np.unique(label, return_inverse=True)
            key = key * len(values) + code
        _, first, cell = np.unique(key, return_index=True, return_inverse=True)
        impressions = sum_by(cell, self.impressions)

        def mean(times: Floats) -> Floats:
            return sum_by(cell, times * self.impressions) / impressions

        cells = replace(self.where(first), minute=mean(self.minute), age=mean(self.age), down=mean(self.down))
        return replace(cells, impressions=impressions, clicks=sum_by(cell, self.clicks))

    def counts(self) -> Counts:
        return Counts(self.article, self.explore, self.age, self.impressions, self.clicks)
