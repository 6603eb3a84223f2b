"""Remembers what was worked out for a segment, within a fixed amount of memory."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass

from mediasched.serving.goals import Goals
from mediasched.serving.lottery import Lottery
from mediasched.serving.matching import Ints

_CAPACITY = 500_000  # in contracts, of about 100 bytes each
_OVERHEAD = 16


@dataclass(slots=True)
class _Entry:
    lottery: Lottery
    rests_on: Ints
    closings: int

    @property
    def size(self) -> int:
        return _OVERHEAD + len(self.rests_on) + len(self.lottery.contracts)


class Memo:
    """Lotteries by segment. One is dropped when a contract that it rests on closes, or when it is the least used."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._size = 0

    def get(self, key: Hashable, goals: Goals) -> Lottery | None:
        if (entry := self._entries.get(key)) is None:
            return None
        if entry.closings != goals.closings:
            if not goals.open[entry.rests_on].all():
                self._size -= self._entries.pop(key).size
                return None
            entry.closings = goals.closings
        self._entries.move_to_end(key)
        return entry.lottery

    def put(self, key: Hashable, goals: Goals, lottery: Lottery, rests_on: Ints) -> Lottery:
        entry = self._entries[key] = _Entry(lottery, rests_on, goals.closings)
        self._size += entry.size
        while self._size > _CAPACITY:
            self._size -= self._entries.popitem(last=False)[1].size
        return lottery
