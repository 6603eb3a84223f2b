"""Keeps the sampler of each segment of one day, within a fixed amount of memory."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass

from mediasched.arrays import Ints
from mediasched.serving.goals import Goals
from mediasched.serving.sampling import Sampler

CAPACITY = 32 * 2**20
"""In bytes, by the estimate of `SamplerCache.put`."""
_BYTES_PER_SAMPLER = 1800


@dataclass(slots=True)
class _CachedSampler:
    sampler: Sampler
    contracts: Ints
    """Those that its probabilities depend on."""
    goals_version: int
    """The last `Goals.version` at which all of them were open."""
    size: int


class SamplerCache:
    """Samplers by segment. One is dropped when a contract that it depends on closes, or when it is the least recent."""

    def __init__(self, goals: Goals) -> None:
        self.goals = goals
        self._entries: OrderedDict[Hashable, _CachedSampler] = OrderedDict()
        self._size = 0

    def get(self, key: Hashable) -> Sampler | None:
        entry = self._entries.get(key)
        if entry is None:
            return None
        if entry.goals_version != self.goals.version:
            if not self.goals.open[entry.contracts].all():
                del self._entries[key]
                self._size -= entry.size
                return None
            entry.goals_version = self.goals.version
        self._entries.move_to_end(key)
        return entry.sampler

    def put(self, key: Hashable, sampler: Sampler, contracts: Ints) -> None:
        """Keeps a sampler for as long as all of `contracts` are open."""
        size = _BYTES_PER_SAMPLER + sampler.bytes_per_item * len(sampler.items) + contracts.nbytes
        self._entries[key] = _CachedSampler(sampler, contracts, self.goals.version, size)
        self._size += size
        while self._size > CAPACITY:
            _, oldest = self._entries.popitem(last=False)
            self._size -= oldest.size
