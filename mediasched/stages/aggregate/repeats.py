"""Counts the rows that share an `id` once, across files and nights.

Each chunk leaves a hash of the ids that it has counted in the warehouse. A later one is held against those of the days
around its own, so no old log is read again, and a deleted file still keeps its repeats out.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.arrays import Flags, Ints
from mediasched.warehouse.ledger import Entry
from mediasched.warehouse.store import Store

DAYS_APART = 3
"""Rows whose days are further apart than this both count, whatever their ids."""
_MINUTES_A_DAY = 1440

Owners = Mapping[str, Entry]
"""Entries by their keys in the ledger."""


def find_repeats(store: Store, ids: pa.Table, earlier: Owners) -> Flags:
    """Which rows, each with an `id`, a `minute` and a `row` number, do not count.

    A row that an earlier chunk has counted stays there. Among the others, the first in time counts.
    """
    hashes = ids["id"].to_numpy()
    minutes = ids["minute"].to_numpy()
    in_order = np.sort(hashes)
    counted = _stored(store, earlier, _days_around(pc.unique(pc.divide(ids["minute"], _MINUTES_A_DAY)).to_pylist()))
    is_repeat = _is_in(hashes, in_order[_is_in_sorted(in_order, counted)])
    shared = np.flatnonzero(_is_in(hashes, in_order[1:][in_order[1:] == in_order[:-1]]))
    shared = shared[np.lexsort((ids["row"].to_numpy()[shared], minutes[shared], hashes[shared]))]
    days_since = np.diff(minutes[shared] // _MINUTES_A_DAY)
    follows_its_like = (hashes[shared][1:] == hashes[shared][:-1]) & (days_since <= DAYS_APART)
    is_repeat[shared[1:][follows_its_like]] = True
    return is_repeat


def store_ids(store: Store, key: str, ids: pa.Table, sources: pa.Array) -> None:
    """Keeps the ids that a chunk has counted, with their UTC days and their files' keys in the ledger."""
    days = pc.divide(ids["minute"], _MINUTES_A_DAY).cast(pa.int32())
    store.write_table(key, pa.table({"source": sources, "day": days, "id": ids["id"]}))


def uncovered(store: Store, dropped: Iterable[tuple[str, Entry]], entries: Owners) -> list[str]:
    """The entries with repeats that may have to count now, because the files that counted their ids are gone."""
    lost_days: set[int] = set()
    for source, entry in dropped:
        days = _days_around(_days_of(entry))
        if not days <= lost_days and any(each.repeated and days & _days_of(each) for each in entries.values()):
            had = _stored(store, {source: entry}, days)
            if not _is_in_sorted(had, _stored(store, entries, days)).all():
                lost_days |= days
    return [source for source, entry in entries.items() if entry.repeated and lost_days & _days_of(entry)]


def _stored(store: Store, owners: Owners, days: set[int]) -> Ints:
    """The ids that these entries count on these days, in order."""
    sources = defaultdict(list)
    for source, entry in owners.items():
        if entry.ids_key and days & _days_of(entry):
            sources[entry.ids_key].append(source)
    found = [np.empty(0, np.int64)]
    for key, own in sources.items():
        wanted = pc.field("day").isin(sorted(days)) & pc.field("source").isin(own)
        found.append(store.read_table([key], wanted, columns=["id"])["id"].to_numpy())
    return np.sort(np.concatenate(found))


def _days_of(entry: Entry) -> set[int]:
    return {hour // 24 for hour in entry.hours}


def _days_around(days: Iterable[int]) -> set[int]:
    return {day + step for day in days for step in range(-DAYS_APART, DAYS_APART + 1)}


def _is_in(hashes: Ints, few: Ints) -> Flags:
    return pc.is_in(pa.array(hashes), pa.array(few)).to_numpy(zero_copy_only=False).copy()


def _is_in_sorted(hashes: Ints, in_order: Ints) -> Flags:
    if not len(in_order):
        return np.zeros(len(hashes), bool)
    return in_order[np.minimum(np.searchsorted(in_order, hashes), len(in_order) - 1)] == hashes
