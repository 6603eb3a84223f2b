"""Which days are alike."""

from dataclasses import dataclass

import numpy as np

from mediasched.arrays import Flags, Ints


@dataclass(frozen=True)
class Week:
    """The weekday of a grid's first row, and those of the weekend. Monday is 0."""

    first: int
    weekend: tuple[int, ...] = (5, 6)

    def weekdays(self, days: int) -> Ints:
        return (self.first + np.arange(days)) % 7

    def is_weekend(self, weekdays: Ints) -> Flags:
        return np.isin(weekdays, self.weekend)
