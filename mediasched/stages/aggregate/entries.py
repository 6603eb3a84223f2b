"""Records in the ledger's entries what reading a chunk has found out about its files."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mediasched.logs.columns import LEFT_OUT, REPEATED
from mediasched.logs.periods import grid_of
from mediasched.readers.dates import DateOrder
from mediasched.stages.aggregate.chunks import ChunkSums
from mediasched.stages.aggregate.sources import Files, with_ledger_keys
from mediasched.tables.spec import TEXT, TIME
from mediasched.warehouse.ledger import Entry, digest
from mediasched.warehouse.store import Store

_MICROS_AN_HOUR = 3600 * 10**6


def record_rows(
    entries: Mapping[str, Entry], files: Files, sums: ChunkSums, order: DateOrder | None, period_minutes: int
) -> None:
    row_counts = with_ledger_keys(sums.whole("row_counts"), files)
    hours = pc.divide(row_counts["block"].cast(TIME).cast(pa.int64()), _MICROS_AN_HOUR)
    columns = {name: row_counts[name] for name in ("source", "day", "rows")}
    by_hour = pa.table(columns | {"reason": row_counts["reason"].cast(TEXT), "hour": hours})
    by_file = defaultdict(list)
    for row in by_hour.group_by(["source", "reason", "day", "hour"]).aggregate([("rows", "sum")]).to_pylist():
        by_file[row["source"]].append(row)
    for source, rows in by_file.items():
        entry = entries[source]
        entry.period_minutes = period_minutes
        entry.date_order = order
        _record_row_counts(entry, rows)


def record_grids(entries: Mapping[str, Entry], files: Files, sums: ChunkSums, timezone: str) -> None:
    minutes = with_ledger_keys(sums.whole("minutes"), files).to_pandas()
    for source, rows in minutes.groupby("source"):
        entries[source].grid = grid_of(rows.minute, timezone)


def keep_rejects(entries: Mapping[str, Entry], files: Files, sums: ChunkSums, store: Store, build: str) -> None:
    for piece in sums.pieces("rejects"):
        rejects = with_ledger_keys(piece, files)
        for source in pc.unique(rejects["source"]).to_pylist():
            key = f"aggregates/rejects/{build}-{digest(source)}.parquet"
            store.write_table(key, rejects.filter(pc.field("source") == source))
            entries[source].rejects_key = key


def _record_row_counts(entry: Entry, rows: list[dict[str, Any]]) -> None:
    """From the `rows` of each `reason`, `day` and `hour`."""
    by_day = Counter[date]()
    rejected = Counter[date]()
    hours = Counter[int]()
    left_out = Counter[str]()
    for each in rows:
        reason, count = each["reason"], each["rows_sum"]
        if reason == REPEATED:
            entry.repeated += count
        elif reason and reason.startswith(LEFT_OUT):
            left_out[reason.removeprefix(LEFT_OUT)] += count
            continue
        if each["hour"] is None:
            entry.untimed += count
            continue
        by_day[each["day"]] += count
        if count:  # the others are minutes that a count was spread to
            hours[each["hour"]] += count
        if count and reason and reason != REPEATED:
            rejected[each["day"]] += count
    entry.rows = dict(sorted(by_day.items()))
    entry.rejected = dict(sorted(rejected.items()))
    entry.hours = dict(sorted(hours.items()))
    entry.left_out = dict(sorted(left_out.items()))
