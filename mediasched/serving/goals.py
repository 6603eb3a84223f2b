"""Which contracts are still open on one day."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from mediasched.serving.bundle import Bundle
from mediasched.serving.matching import Matching, pack
from mediasched.serving.tally import Tally
from mediasched.tables.serving import SERVING_CONTRACTS


class Goals:
    """A contract is open while the day is in its flight and it is below its limit. Use it under the tally's lock.

    On the plan's day the limit is the goal. On any other day it is a whole day's goal again, but no more than is left
    of the contract.
    """

    def __init__(
        self, bundle: Bundle, ids: list[str], rows: dict[str, int], matching: Matching, tally: Tally, day: date
    ) -> None:
        self._ids, self._rows, self._counts = ids, rows, tally.days[day]
        table, planned = bundle[SERVING_CONTRACTS], bundle.header.day
        start, end, goal, logged, ceiling = (
            table[name].to_numpy() for name in ("start", "end", "goal", "logged", "ceiling")
        )
        served = {each: self._by_row(counts.total) for each, counts in tally.days.items() if planned <= each <= day}
        # A refresh has allowed for what was logged before it, so that much of the day's count is already paid for.
        paid = np.minimum(logged, served.get(planned, 0))
        earlier = sum(counts for each, counts in served.items() if each < day)
        limit = np.minimum(goal + (paid if day == planned else logged), ceiling + paid - earlier)
        self._limit = np.where((start <= np.datetime64(day)) & (np.datetime64(day) <= end), limit, 0).tolist()
        self.open = self._by_row(self._counts.total) < self._limit
        self.audience = pack(self.open) & matching.accepting("weekday", str(day.weekday()))
        """The open contracts that run on this weekday, as bits."""
        self.closings = 0
        """Rises whenever a contract closes, so that what was worked out earlier knows to look again."""

    def count(self, row: int) -> None:
        if self._counts.add(self._ids[row]) >= self._limit[row]:
            self._close(row)

    def review(self, contract_ids: Iterable[str]) -> None:
        """Closes those of these contracts whose counts have reached their limits elsewhere."""
        for contract_id in contract_ids:
            row = self._rows.get(contract_id)
            if row is not None and self.open[row] and self._counts.total[contract_id] >= self._limit[row]:
                self._close(row)

    def _close(self, row: int) -> None:
        self.open[row] = False
        self.audience[row // 64] &= ~np.uint64(1 << row % 64)
        self.closings += 1

    def _by_row(self, counts: dict[str, int]) -> np.ndarray:
        by_row = np.zeros(len(self._ids) + 1, np.int64)  # the last takes the contracts that this plan does not have
        by_row[[self._rows.get(contract_id, -1) for contract_id in counts]] = list(counts.values())
        return by_row[:-1]
