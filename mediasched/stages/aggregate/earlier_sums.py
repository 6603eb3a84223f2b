"""How many sums a log's files gave on earlier nights, by which the first chunk of new ones is sized."""

from collections.abc import Mapping

import pyarrow.compute as pc

from mediasched.logs.files import size_in
from mediasched.stages.aggregate.chunks import SMALL_CHUNK, weight_of_ids
from mediasched.tables.aggregates import BY_KIND
from mediasched.warehouse.aggregates import Snapshot
from mediasched.warehouse.ledger import Entry
from mediasched.warehouse.store import Store

_MOST_DAYS = 7
"""Looking through more of the aggregates would cost more than a small first chunk."""


def sums_a_byte(store: Store, snapshot: Snapshot, stored: Mapping[str, Entry]) -> float | None:
    """From the newest of the entries, whose rows must be in the snapshot. None if they are too small to tell."""
    newest = {}
    size = 0
    for source, entry in sorted(stored.items(), key=lambda item: item[1].modified, reverse=True):
        if size >= SMALL_CHUNK:
            break
        if entry.rows and not entry.replaced_days and entry.repeated <= sum(entry.rows.values()) / 2:
            newest[source] = entry
            size += size_in(entry.fingerprint)
    days = {day for entry in newest.values() for day in entry.rows}
    if size < SMALL_CHUNK or len(days) > _MOST_DAYS:
        return None
    rows = weight_of_ids(newest.values())
    for table in BY_KIND[next(iter(newest.values())).kind]:
        if keys := [key for day in days for key in snapshot.keys(table, day, day)]:
            rows += len(store.read_table(keys, pc.field("source").isin(list(newest)), columns=["day"]))
    return max(rows, 1) / size
