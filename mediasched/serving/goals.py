"""Which contracts are still open on one day, and how much each has left."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.serving.bundle import Bundle, texts
from mediasched.serving.clock import Hour
from mediasched.serving.counters import Counters, DayCounters
from mediasched.serving.matching import Bits, pack
from mediasched.serving.pacing import Pacing
from mediasched.tables.serving import SERVING_CONTRACTS


class Standings(NamedTuple):
    """The contracts that run on a day, at one time of it. The amounts are ads since the day began."""

    ids: list[str]
    served: Floats
    expected: Floats
    """By its curve, or 0 if it is not paced."""
    goal: Floats


class Limits:
    """What a plan allows each contract. Arrays follow the rows of `serving_contracts`."""

    def __init__(self, bundle: Bundle) -> None:
        table = bundle[SERVING_CONTRACTS]
        self.day = bundle.header.day
        self.ids = texts(table["contract_id"])
        self.row_of = {contract_id: row for row, contract_id in enumerate(self.ids)}
        self.pacing = Pacing(bundle)
        self.start = table["start"].to_numpy()
        self.end = table["end"].to_numpy()
        self.goal = table["goal"].to_numpy()
        self.logged = table["logged"].to_numpy()
        self.ceiling = table["ceiling"].to_numpy()

    def counted(self, counts: DayCounters) -> Ints:
        """Each contract's impressions on one day."""
        return np.fromiter(map(counts.total, self.ids), np.int64, len(self.ids))


class Goals:
    """A contract is open while the day is in its flight and it is below its limit.

    On the plan's day the limit is the goal. On any other day it is a whole day's goal again, but no more than is left
    of the contract. `deducted` is the part of the counts of the plan's day that a refresh has already taken off the
    goal and the ceiling. It is added back, so that it does not count twice.
    """

    def __init__(self, limits: Limits, deducted: Ints, counters: Counters, day: date, weekday: Bits) -> None:
        self._limits = limits
        self._ids = limits.ids
        self._counts = counters[day]
        self._earlier_days = [counters[each] for each in counters.days() if limits.day <= each < day]
        self._ceiling = limits.ceiling + deducted
        day_goal = limits.goal + (deducted if day == limits.day else limits.logged)
        self._limit = np.minimum(day_goal, self._ceiling)
        self._in_flight = (limits.start <= np.datetime64(day)) & (np.datetime64(day) <= limits.end)
        self.open = self._in_flight & (self._limit > 0)
        self.servable = pack(self.open) & weekday
        """The open contracts that run on this weekday, as bits."""
        self.version = 0
        """Rises whenever a contract closes, which tells the cache to check its samplers."""
        self._unseen = limits.logged - deducted if day == limits.day else 0  # what it had before this server counted
        self.progress = limits.pacing.day(self._limit + self._unseen, self._limit)
        self._left = self.progress["left"]

    def close_finished(self) -> None:
        """Checks every contract at once, which is too slow for a request. Call it before any request sees this."""
        today = self._limits.counted(self._counts)
        earlier = sum(self._limits.counted(counts) for counts in self._earlier_days)
        self.open &= (today < self._limit) & (earlier + today < self._ceiling)
        self.servable &= pack(self.open)
        limit = np.minimum(self._limit, self._ceiling - earlier)
        self.progress["size"] = limit + self._unseen
        self._left[:] = limit - today

    def hear(self, contract_ids: Iterable[str]) -> None:
        """Takes in other servers' counts. It needs no lock, since the next count corrects a late write."""
        for row in map(self._limits.row_of.get, contract_ids):
            if row is not None:
                self._left[row] = self._remaining(row)

    def standings(self, hour: Hour, now: float) -> Standings:
        rows = np.flatnonzero(self._in_flight & (self.progress["size"] > 0))
        progress = self.progress[rows]
        expected = progress["size"] * self._limits.pacing.share_by_now(rows, hour, now)
        ids = [self._ids[row] for row in rows.tolist()]
        return Standings(ids, progress["size"] - progress["left"], expected, progress["size"])

    def count_impressions(self, rows: list[int]) -> bool:
        """Counts an impression for each of these contracts, and says whether it could. Hold the counters' lock.

        If one has reached its limit unnoticed, on another server or under the last plan, it closes and none counts.
        """
        if not rows:
            return True
        remaining = list(map(self._remaining, rows))
        all_have_room = min(remaining) > 0
        if all_have_room:
            self._counts.add(map(self._ids.__getitem__, rows))
        used = 1 if all_have_room else 0
        for row, room in zip(rows, remaining, strict=True):
            self._left[row] = room - used
            if room <= used:
                self._close(row)
        return all_have_room

    def _remaining(self, row: int) -> int:
        contract_id = self._ids[row]
        limit = self._limit.item(row)
        if self._earlier_days:
            earlier = sum(counts.total(contract_id) for counts in self._earlier_days)
            limit = min(limit, self._ceiling.item(row) - earlier)
        return limit - self._counts.total(contract_id)

    def _close(self, row: int) -> None:
        self.open[row] = False
        word, bit = divmod(row, 64)
        self.servable[word] &= ~np.uint64(1 << bit)
        self.version += 1
