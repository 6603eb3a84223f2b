"""One visitor's CTRs: a level for each ad or article, times a lift for each value of the segment."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.serving.articles import Floats
from mediasched.serving.matching import Ints, runs
from mediasched.tables.serving import OTHER


class Rates:
    def __init__(self, levels: pa.Table, lifts: pa.Table, subject: str) -> None:
        self._level, self._group = levels["ctr"].to_numpy(), levels["group"].to_numpy()
        lifts = lifts.filter(pc.field("subject") == subject)
        self.lifts: dict[tuple[str, str], Floats] = {}
        for key, rows in runs(lifts, "name", "value"):
            self.lifts[key] = np.ones(self._group.max(initial=-1) + 1)
            self.lifts[key][lifts["group"][rows].to_numpy()] = lifts["lift"][rows].to_numpy()

    def ctr(self, rows: Ints, segment: Iterable[tuple[str, str]]) -> Floats:
        ctr, group = self._level[rows], self._group[rows]
        for name, value in segment:
            if (lift := self.lifts.get((name, value), self.lifts.get((name, OTHER)))) is not None:
                ctr *= lift[group]
        return np.minimum(ctr, 1.0)
