"""Remembers what was worked out for each segment of one day, within a fixed amount of memory."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass

from mediasched.arrays import Ints
from mediasched.serving.goals import Goals
from mediasched.serving.lottery import Lottery

CAPACITY = 24 * 2**20
"""In bytes, by the estimate of `Memo.put`."""


@dataclass(slots=True)
class _Entry:
    lottery: Lottery
    rests_on: Ints
    closings: int
    size: int


class Memo:
    """Lotteries by segment. One is dropped when a contract that it rests on closes, or when it is the least used."""

    def __init__(self, goals: Goals) -> None:
        self.goals = goals
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._size = 0

    def get(self, key: Hashable) -> Lottery | None:
        if (entry := self._entries.get(key)) is None:
            return None
        if entry.closings != self.goals.closings:
            if not self.goals.open[entry.rests_on].all():
                self._size -= self._entries.pop(key).size
                return None
            entry.closings = self.goals.closings
        self._entries.move_to_end(key)
        return entry.lottery

    def put(self, key: Hashable, lottery: Lottery, rests_on: Ints) -> Lottery:
        size = 1500 + rests_on.nbytes + 120 * len(lottery.items)
        self._entries[key] = _Entry(lottery, rests_on, self.goals.closings, size)
        self._size += size
        while self._size > CAPACITY:
            self._size -= self._entries.popitem(last=False)[1].size
        return lottery
