"""Rewrites one day of a stored aggregate."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import chain

import pyarrow as pa

from mediasched.stages.aggregate.sources import without
from mediasched.stages.run import OpenRun
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.spec import Aggregate
from mediasched.warehouse.aggregates import Snapshot, by_source, read_slices, write_part
from mediasched.warehouse.store import Store


class DayParts:
    """Writes new parts under the name of one `build`, and points the snapshot at them."""

    def __init__(self, run: OpenRun, snapshot: Snapshot, build: str) -> None:
        self._run = run
        self._snapshot = snapshot
        self._build = build

    def replace(self, table: Aggregate, day: date, sources: set[str], added: Iterable[pa.Table]) -> None:
        """Rewrites a day of an aggregate, if it loses the rows of `sources` or gains new ones."""
        run = self._run
        attributes = run.site.attributes
        schema = by_source(table).schema(attributes)
        parts = self._snapshot.parts
        old = parts.get(table.name, {}).get(day)
        new = _unless_empty(rows.select(schema.names).cast(schema) for rows in added)
        if new is None and not (old and _is_out_of_date(run.store, old, schema, sources)):
            return
        kept = (without(rows, sources) for rows in read_slices(run.store, old)) if old else iter(())
        rows = _unless_empty(chain(_with_attributes(kept, table, attributes), new or ()))
        if rows is None:
            del parts[table.name][day]
        else:
            key = write_part(run.store, table, day, self._build, rows, attributes)
            parts.setdefault(table.name, {})[day] = key


def _is_out_of_date(store: Store, part: str, schema: pa.Schema, dropped: set[str]) -> bool:
    slices = read_slices(store, part)
    return any(rows.schema != schema or len(without(rows, dropped)) < len(rows) for rows in slices)


def _unless_empty(pieces: Iterable[pa.Table]) -> Iterator[pa.Table] | None:
    """None if no piece has a row. It reads no further than the first that has."""
    filled = (rows for rows in pieces if len(rows))
    first = next(filled, None)
    return None if first is None else chain([first], filled)


def _with_attributes(slices: Iterator[pa.Table], table: Aggregate, attributes: Sequence[str]) -> Iterator[pa.Table]:
    """A deleted file cannot be read again when the attributes change, so its stored rows are adapted."""
    stored = by_source(table)
    names = stored.schema(attributes).names
    for rows in slices:
        if rows.schema.names == names:
            yield rows
            continue
        day = pa.concat_tables([rows, *slices])  # rows of different slices may now share a key
        for name in set(attributes) - set(day.schema.names):
            day = day.append_column(name, pa.repeat(UNKNOWN, len(day)))
        sums = day.group_by(stored.key_names(attributes)).aggregate([(each.name, "sum") for each in table.values])
        yield sums.rename_columns({f"{each.name}_sum": each.name for each in table.values}).select(names)
