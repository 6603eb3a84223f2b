"""One visitor's CTRs: a level for each ad or article, times a lift for each value of the segment."""

from collections.abc import Iterable

import numpy as np
from numba import njit

from mediasched.serving.bundle import Bundle, Floats, Ints, runs
from mediasched.tables.serving import EVERYONE, OTHER, SERVING_ARTICLES, SERVING_CONTRACTS, SERVING_LIFTS


class Rates:
    """The lifts stay as the sparse rows that they are: a matrix of all values by 100,000 contracts would not fit."""

    def __init__(self, bundle: Bundle) -> None:
        lifts, contracts, articles = bundle[SERVING_LIFTS], bundle[SERVING_CONTRACTS], bundle[SERVING_ARTICLES]
        self._subjects = {
            "ad": (np.array(contracts["ctr"], float), np.arange(len(contracts))),
            "article": (np.array(articles["ctr"], float), np.array(articles["group"], np.int64)),
        }
        self._lifts = np.array(lifts["group"], np.int64), np.array(lifts["lift"], float)
        self._spans = {key: (rows.start, rows.stop) for key, rows in runs(lifts, "subject", "name", "value")}
        self.named = {(name, value) for _, name, value in self._spans}

    def ctr(self, subject: str, rows: Ints, segment: Iterable[tuple[str, str]]) -> Floats:
        edges: list[int] = []
        for name, value in segment:
            edges += self._spans.get((subject, name, value)) or self._spans.get((subject, name, OTHER)) or ()
        return _lifted(rows, *self._subjects[subject], np.array(edges, np.int64), *self._lifts)


@njit(cache=True)
def _lifted(rows: Ints, level: Floats, group_of: Ints, edges: Ints, group: Ints, lift: Floats) -> Floats:
    """`edges` holds the start and the end of each value's lifts, which are sorted by group."""
    ctr = np.empty(len(rows))
    for index, row in enumerate(rows):
        product = level[row]
        for span in range(0, len(edges), 2):
            start, stop = edges[span], edges[span + 1]
            if group[start] == EVERYONE:
                product *= lift[start]
            own = start + np.searchsorted(group[start:stop], group_of[row])
            if own < stop and group[own] == group_of[row]:
                product *= lift[own]
        ctr[index] = min(product, 1.0)
    return ctr
