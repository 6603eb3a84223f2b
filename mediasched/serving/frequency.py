"""Frequency caps: how often each visitor has seen each contract, counted in memory, in Redis or by the caller.

A count may be too high, which only withholds an ad. Where a count cannot be known, no capped ad is shown.
"""

import hashlib
import zlib
from collections.abc import Callable, Iterable, MutableMapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mediasched.arrays import Flags, Ints
from mediasched.kernels import compiled
from mediasched.serving.bundle import Bundle, texts
from mediasched.serving.clock import Periods, PlanClock
from mediasched.serving.connection import CacheError, Connection
from mediasched.tables.serving import CAP_COLUMNS, SERVING_CONTRACTS

Seen = MutableMapping[str, int]
"""One visitor's counts, under keys such as `2026-03-04|ford`. It holds no id, and is plain JSON."""

_CELLS = (8 * 2**20, 32 * 2**20, 96 * 2**20)  # of one byte each, for an hour, a day and a week
_HASHES = 4
_FULL = 255
_FORGOTTEN = np.full(1, _FULL, np.uint8)
_KEY = len(CAP_COLUMNS)  # its column in `Caps.terms`
_KEEP_SECONDS = (3 * 3600, 2 * 24 * 3600, 8 * 24 * 3600)

_READ = """
local counts = {}
for number, key in ipairs(KEYS) do counts[number] = redis.call('HGETALL', key) end
return counts
"""
# Each contract comes with a cap for each key, or 0. It gives those that have reached one, and counts the others.
_CLAIM = """
local keep_seconds, refused = cjson.decode(ARGV[1]), {}
for position = 2, #ARGV, 1 + #KEYS do
    local contract, has_room = ARGV[position], true
    for number, key in ipairs(KEYS) do
        local cap = tonumber(ARGV[position + number])
        if cap > 0 and (tonumber(redis.call('HGET', key, contract)) or 0) >= cap then has_room = false end
    end
    for number, key in ipairs(KEYS) do
        if has_room and tonumber(ARGV[position + number]) > 0 then
            redis.call('HINCRBY', key, contract, 1)
            redis.call('EXPIRE', key, keep_seconds[number])
        end
    end
    if not has_room then table.insert(refused, contract) end
end
return refused
"""


class Caps:
    """A plan's frequency caps. Arrays follow the rows of `serving_contracts`."""

    def __init__(self, bundle: Bundle) -> None:
        contracts = bundle[SERVING_CONTRACTS]
        self.ids = texts(contracts["contract_id"])
        most = np.column_stack([np.array(contracts[name], np.int64) for name in CAP_COLUMNS])
        self.is_capped = most.sum(axis=1) > 0
        self.by_row = {row: most[row].tolist() for row in np.flatnonzero(self.is_capped).tolist()}
        """A capped contract's cap for each period. 0 is none."""
        keys = np.zeros(len(self.ids), np.int64)
        keys[self.is_capped] = [_number(self.ids[row]) for row in self.by_row]
        self.terms = np.column_stack([most, keys])
        """[contract] Those caps, and then its key in the sketch."""


class VisitorCounts(Protocol):
    """One visitor's counts during one request. The first two methods are called under the counters' lock."""

    def allowed(self, rows: Ints) -> Flags:
        """Whether each contract is below all its caps."""

    def add(self, rows: Sequence[int]) -> None:
        """Counts an impression of each of these capped contracts."""

    def confirm(self, rows: Sequence[int]) -> list[int]:
        """Those of them that may not be shown after all, since another server was quicker."""


class Frequencies:
    """Finds each visitor's counts. Like the counters, it outlives the plans."""

    def __init__(
        self, redis: Connection | None = None, on_error: Callable[[CacheError], None] = lambda _: None
    ) -> None:
        self._redis = redis
        self._on_error = on_error
        self.in_redis = redis is not None
        self.redis_is_down = False
        """While it is, no request waits for it."""
        self._tables: list[dict[str, NDArray]] = [{} for _ in _CELLS]
        self._forgotten: set[str] = set()
        self._previewed: set[str] = set()
        self._last_periods: Periods | None = None
        self._last_found: list[NDArray] = []

    def of(self, caps: Caps, user_id: Any, seen: Seen | None, periods: Periods, clock: PlanClock) -> VisitorCounts:
        if seen is not None:
            return _Given(caps, periods, seen)
        if user_id is None or user_id == "":
            return _Unknown(caps)
        if self._redis is None:
            return _InMemory(caps, self, _number(user_id), periods, clock)
        if not self.redis_is_down:
            try:
                return _InRedis(caps, self, self._redis, user_id, periods)
            except CacheError as error:
                self.note(error)
        return _Unknown(caps)

    def note(self, error: CacheError) -> None:
        self.redis_is_down = True
        self._on_error(error)

    def tables(self, periods: Periods, present: Callable[[], Periods]) -> list[NDArray]:
        """One for each period. Two of each length are kept, the `present` one first."""
        if periods == self._last_periods:
            return self._last_found
        now = present()
        found = [self._table(length, name, now[length]) for length, name in enumerate(periods)]
        self._last_periods = None if _FORGOTTEN.size in map(len, found) else periods
        self._last_found = found
        return found

    def _table(self, length: int, name: str, present: str) -> NDArray:
        """A forgotten one reads as full. If it only had previews, it starts anew when its time comes."""
        kept = self._tables[length]
        if name in kept:
            return kept[name]
        if name in self._forgotten or (name in self._previewed and name != present):
            return _FORGOTTEN
        if len(kept) == 2:
            oldest = next(each for each in kept if each != present)
            (self._previewed if oldest > present else self._forgotten).add(oldest)
            del kept[oldest]
        kept[name] = np.zeros(_CELLS[length], np.uint8)  # untouched zeros take no memory
        return kept[name]


class _Unknown:
    def __init__(self, caps: Caps) -> None:
        self._caps = caps

    def allowed(self, rows: Ints) -> Flags:
        return ~self._caps.is_capped[rows]

    def add(self, rows: Sequence[int]) -> None:
        raise AssertionError("A capped ad was drawn for a visitor whose counts are not known.")

    def confirm(self, rows: Sequence[int]) -> list[int]:
        return []


class _InMemory:
    """A count-min sketch (Cormode and Muthukrishnan, 2005): its size is fixed, and it stores no ids."""

    def __init__(self, caps: Caps, frequencies: Frequencies, visitor: int, periods: Periods, clock: PlanClock) -> None:
        self._clock = clock
        self._caps = caps
        self._frequencies = frequencies
        self._visitor = visitor
        self._periods = periods

    def allowed(self, rows: Ints) -> Flags:
        self._tables = self._frequencies.tables(self._periods, self._clock.periods)
        hour, day, week = self._tables
        allowed = np.empty(len(rows), bool)
        _below_caps(hour, day, week, self._visitor, self._caps.terms, self._caps.is_capped, rows, allowed)
        return allowed

    def add(self, rows: Sequence[int]) -> None:
        hour, day, week = self._tables
        for row in rows:
            _count(hour, day, week, self._visitor, self._caps.terms, row)

    def confirm(self, rows: Sequence[int]) -> list[int]:
        return []


class _Given:
    """The caller's own counts. One that is no whole number reads as full.

    A period's first count drops those of the one before. So if a later period has counts, this request's may be gone.
    """

    def __init__(self, caps: Caps, periods: Periods, seen: Seen) -> None:
        self._caps = caps
        self._periods = periods
        self._seen = seen
        self._is_late = False
        self._earlier: dict[str, list[str]] = {period: [] for period in periods}
        of_length = {len(period): period for period in periods}
        for key in list(seen):
            period = str(key).partition("|")[0]
            own = of_length.get(len(period))
            if own is None:
                del seen[key]
            elif period > own:
                self._is_late = True
            elif period < own:
                self._earlier[own].append(key)

    def allowed(self, rows: Ints) -> Flags:
        allowed = ~self._caps.is_capped[rows]
        for entry in () if self._is_late else np.flatnonzero(~allowed).tolist():
            counts = [(self._seen.get(key, 0), cap) for key, cap in self._keys(rows.item(entry))]
            allowed[entry] = all(type(count) is int and 0 <= count < cap for count, cap in counts)
        return allowed

    def add(self, rows: Sequence[int]) -> None:
        for row in rows:
            for key, _ in self._keys(row):
                self._seen[key] = self._seen.get(key, 0) + 1
                for earlier in self._earlier.pop(key.partition("|")[0], ()):
                    del self._seen[earlier]

    def confirm(self, rows: Sequence[int]) -> list[int]:
        return []

    def _keys(self, row: int) -> Iterable[tuple[str, int]]:
        contract_id = self._caps.ids[row]
        caps = zip(self._periods, self._caps.by_row[row], strict=True)
        return ((f"{period}|{contract_id}", cap) for period, cap in caps if cap)


class _InRedis(_Given):
    """Reads the visitor's counts before the draw, and claims the drawn ads in one atomic step after it."""

    def __init__(self, caps: Caps, frequencies: Frequencies, redis: Connection, user_id: Any, periods: Periods) -> None:
        visitor = hashlib.blake2b(str(user_id).encode(errors="replace"), digest_size=12).hexdigest()
        self._frequencies = frequencies
        self._redis = redis
        self._redis_keys = [redis.key("seen", period, visitor) for period in periods]
        stored = redis.run("read a visitor's frequency counts", _READ, self._redis_keys, [])
        seen = {
            f"{period}|{contract_id.decode()}": int(count)
            for period, fields in zip(periods, stored, strict=True)
            for contract_id, count in zip(fields[::2], fields[1::2], strict=True)
        }
        super().__init__(caps, periods, seen)

    def confirm(self, rows: Sequence[int]) -> list[int]:
        ids = self._caps.ids
        arguments = [str(list(_KEEP_SECONDS)), *(each for row in rows for each in (ids[row], *self._caps.by_row[row]))]
        try:
            refused = self._redis.run("count a visitor's capped ads", _CLAIM, self._redis_keys, arguments)
        except CacheError as error:
            self._frequencies.note(error)
            return list(rows)
        return [row for row in rows if ids[row].encode() in refused]


def warm_up(caps: Caps) -> None:
    table = np.zeros(1, np.uint8)
    _below_caps(table, table, table, 0, caps.terms, caps.is_capped, np.zeros(1, np.int64), np.empty(1, bool))
    _count(table, table, table, 0, caps.terms, 0)


def _number(name: object) -> int:
    return zlib.crc32(str(name).encode(errors="replace"))


# The kernels take the tables one by one and allocate nothing, since calling them costs more than their work.
@compiled(allocates=False)
def _below_caps(
    hour: NDArray, day: NDArray, week: NDArray, visitor: int, terms: Ints, is_capped: Flags, rows: Ints, allowed: Flags
) -> None:
    """Sets `allowed` for each of the `rows`."""
    for entry, row in enumerate(rows):
        allowed[entry] = True
        if is_capped[row]:
            for period, table in enumerate((hour, day, week)):
                if terms[row, period] and _has_reached(table, visitor, terms[row, _KEY], terms[row, period]):
                    allowed[entry] = False


@compiled(allocates=False)
def _has_reached(table: NDArray, visitor: int, key: int, cap: int) -> bool:
    """The count is the least of its cells, so the first one below the cap settles it. Each is a miss of the cache."""
    number = 0
    while number < _HASHES and table[_cell(visitor, key, number, len(table))] >= min(cap, _FULL):
        number += 1
    return number == _HASHES


@compiled(allocates=False)
def _count(hour: NDArray, day: NDArray, week: NDArray, visitor: int, terms: Ints, row: int) -> None:
    """Raises only the cells that are lowest, which keeps the other visitors' counts as true as can be."""
    key = terms[row, _KEY]
    for period, table in enumerate((hour, day, week)):
        if terms[row, period]:
            count = min(_least(table, visitor, key) + 1, _FULL)
            for number in range(_HASHES):
                cell = _cell(visitor, key, number, len(table))
                table[cell] = max(table[cell], count)


@compiled(allocates=False)
def _least(table: NDArray, visitor: int, key: int) -> int:
    least = _FULL
    for number in range(_HASHES):
        least = min(least, table[_cell(visitor, key, number, len(table))])
    return least


@compiled(allocates=False)
def _cell(visitor: int, key: int, number: int, cells: int) -> int:
    """By the mixing steps of SplitMix64."""
    mixed = (np.uint64(key) << np.uint64(32) | np.uint64(visitor)) + np.uint64(number + 1) * np.uint64(
        0x9E3779B97F4A7C15
    )
    mixed = (mixed ^ mixed >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64((mixed ^ mixed >> np.uint64(31)) % np.uint64(cells))  # type: ignore[return-value]
