"""From events to the daily aggregates, for each file apart. Only sums reach the driver."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mediasched.logs.columns import LEFT_OUT, quoted, working
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site
from mediasched.spark.collect import in_pieces
from mediasched.tables.aggregates import ARTICLE_POSITION, BY_KIND
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.spec import TIME, Aggregate

MOST_REJECTS = 10_000
"""The unreadable rows that are kept of one file. All of them are counted."""

_BLOCK_MINUTES = 5
"""Rows are grouped by blocks of minutes, with a column for each minute. Longer blocks mean fewer groups to shuffle, but
more sums for each row. Every zone's hours begin with a block."""

_BLOCK = working("block")
_POSITION = working("position")
"""Which minute of its block, or of its period, a row is in."""
_ROWS = working("rows")
"""How many rows of the log a row stands for."""
_LOGGED = working("logged")
"""A bit for each minute of a block in which the log has a row."""
_FIRST_MINUTE = working("first_minute")
_GROUPING_SET = working("grouping_set")
_ROW_COUNT_KEY = ("source", "reason", "day", _BLOCK)


class FileSums(NamedTuple):
    """A piece of what some files add up to. Every row names its file as its `source`, and texts are dictionaries."""

    tables: dict[Aggregate, pa.Table]
    row_counts: pa.Table
    """The log's `rows` for each `source`, `reason`, `day` and `block` of minutes."""
    minutes: pa.Table
    """Each `minute` in which a `source` has a row."""


def with_day(events: DataFrame, timezone: str, time: str = "time") -> DataFrame:
    return events.withColumn("day", F.to_date(F.from_utc_timestamp(time, timezone)))


def before(events: DataFrame, end: datetime | None) -> DataFrame:
    """The events before `end`, if there is one, and the rejects that have no time."""
    if end is None:
        return events
    return events.where(F.coalesce(F.col("time") < F.lit(end), F.lit(True)))


def sum_events(
    events: DataFrame,
    site: Site,
    log: Log,
    period_minutes: int,
    end: datetime | None,
    *,
    likely_few: bool,
    positions: bool,
) -> Iterator[FileSums]:
    """All of the kind's aggregates before `end`, from one scan and one query: each further query costs seconds."""
    keys = {table: _grouping_key(table, site.attributes) for table in BY_KIND[log.kind]}
    if not positions or "position" in site.attributes:
        keys.pop(ARTICLE_POSITION, None)
    grouping_sets = [list(key) for key in dict.fromkeys(map(tuple, [_ROW_COUNT_KEY, *keys.values()]))]
    grouped_by = list(dict.fromkeys(name for key in grouping_sets for name in key))
    dimensions = [name for name in grouped_by if name not in ("day", "hour", _BLOCK)]
    counts = list(dict.fromkeys(column.name for table in keys for column in table.values if column.combine == "sum"))
    parts = _BLOCK_MINUTES if any(_BLOCK in key for key in keys.values()) else 1

    rows = events.withColumn(_ROWS, F.lit(1))
    if period_minutes > 1:
        rows = _spread(rows, dimensions, counts, period_minutes, log.timezone or site.timezone)
    blocks = _by_block(before(rows, end), dimensions, counts, parts)
    blocks = with_day(blocks, site.timezone, _BLOCK)
    blocks = blocks.withColumn("hour", F.hour(F.from_utc_timestamp(_BLOCK, site.timezone)))
    sums = blocks.groupingSets(grouping_sets, *grouped_by).agg(*_totals(counts, parts))
    whole_key = [F.col(quoted([name])) for name in grouped_by]
    for piece in in_pieces(sums, whole_key, site.spark.driver_rows, likely_few=likely_few):
        yield _taken_apart(piece, keys, grouped_by, counts, site.attributes)


def rejects(events: DataFrame, timezone: str, *, likely_few: bool) -> Iterator[pa.Table]:
    """The newest `MOST_REJECTS` unreadable rows of each file, for a few files at a time."""
    unreadable = events.where(~F.col("reason").startswith(LEFT_OUT))
    rows = with_day(unreadable, timezone).select("source", "day", "reason", "record")
    rank = F.expr("row_number() over (partition by source order by day desc, reason, record)")
    newest = rows.withColumn("rank", rank).where(F.col("rank") <= MOST_REJECTS).drop("rank")
    return in_pieces(newest, [F.col("source")], 10 * MOST_REJECTS, likely_few=likely_few)


def _taken_apart(
    sums: pa.Table,
    keys: dict[Aggregate, list[str]],
    grouped_by: Sequence[str],
    counts: Sequence[str],
    attributes: Sequence[str],
) -> FileSums:
    """Sorts the query's rows into their tables, by their grouping sets."""
    tables = {}
    for table, key in keys.items():
        own = _grouping_set(sums, grouped_by, key).filter(pc.field("reason").is_null())
        if table is ARTICLE_POSITION:
            own = own.filter(pc.field("position") != UNKNOWN)
        if _BLOCK in key:
            own = _by_minute(own, key, counts)
        tables[table] = _as_aggregate(own, table, attributes)
    row_counts = _grouping_set(sums, grouped_by, _ROW_COUNT_KEY)
    return FileSums(
        tables,
        row_counts.select([*_ROW_COUNT_KEY, _ROWS]).rename_columns({_BLOCK: "block", _ROWS: "rows"}),
        _by_minute(row_counts, ["source"], counts=[]),
    )


def _grouping_key(table: Aggregate, attributes: Sequence[str]) -> list[str]:
    key = [_BLOCK if name == "minute" else name for name in table.key_names(attributes)]
    return ["source", "reason", *key]


def _part(count: str, position: int) -> str:
    """The column with what one minute of a block has of a count."""
    return working(f"{count}_{position}")


def _all_parts(count: str) -> str:
    """The column with the list of a count's parts."""
    return working(f"{count}_parts")


def _spread(events: DataFrame, dimensions: Sequence[str], counts: Sequence[str], period: int, zone: str) -> DataFrame:
    """Shares each count evenly among the minutes of its period. A day on the log's clock may have 23 or 25 hours."""
    start = F.col("time")
    length = F.lit(period)
    if period > 60:
        local_end = F.timestamp_add("minute", length, F.from_utc_timestamp(start, zone))
        length = F.coalesce(F.timestamp_diff("minute", start, F.to_utc_timestamp(local_end, zone)), length)
    totals = events.groupBy(*dimensions, "time").agg(*(F.sum(name).alias(name) for name in (_ROWS, *counts)))
    minutes = totals.withColumn(_POSITION, F.explode(F.sequence(F.lit(0), length - 1)))
    return minutes.select(
        *dimensions,
        *((F.col(name) / length).alias(name) for name in counts),
        F.timestamp_add("minute", F.col(_POSITION), start).alias("time"),
        F.when(F.col(_POSITION) == 0, F.col(_ROWS)).otherwise(0).alias(_ROWS),
    )


def _by_block(rows: DataFrame, dimensions: Sequence[str], counts: Sequence[str], parts: int) -> DataFrame:
    """Sums each count in so many `parts` of a block. It uses whole numbers only: dates are slow, and come after it."""
    minutes = rows.select(*dimensions, *counts, _ROWS, F.expr("unix_micros(time) div 60000000").alias("minute"))
    placed = minutes.select(
        "*",
        F.expr(f"minute div {_BLOCK_MINUTES}").alias(_BLOCK),
        F.expr(f"int(minute % {_BLOCK_MINUTES})").alias(_POSITION),
    )
    first_impression = "min(if(impressions > 0, minute, null))" if "impressions" in counts else "bigint(null)"
    sums = [
        F.sum(_ROWS).alias(_ROWS),
        F.expr(f"bit_or(if({quoted([_ROWS])} > 0, shiftleft(1, {quoted([_POSITION])}), 0))").alias(_LOGGED),
        F.expr(first_impression).alias(_FIRST_MINUTE),
    ]
    for name in counts:
        for position in range(parts):
            share = f"if({quoted([_POSITION])} = {position}, {name}, 0d)" if parts > 1 else name
            sums.append(F.expr(f"sum({share})").alias(_part(name, position)))
    blocks = placed.groupBy(*dimensions, _BLOCK).agg(*sums)
    return blocks.withColumn(_BLOCK, F.timestamp_seconds(F.col(_BLOCK) * 60 * _BLOCK_MINUTES))


def _totals(counts: Sequence[str], parts: int) -> list[Column]:
    """What every grouping set sums. A count is rounded so that sixty sixtieths are whole again."""
    totals = [
        F.grouping_id().alias(_GROUPING_SET),
        F.sum(_ROWS).alias(_ROWS),
        F.bit_or(_LOGGED).alias(_LOGGED),
        F.timestamp_seconds(F.min(_FIRST_MINUTE) * 60).alias(_FIRST_MINUTE),
    ]
    is_by_block = f"grouping({quoted([_BLOCK])}) = 0"
    for name in counts:
        sums = [f"sum({quoted([_part(name, position)])})" for position in range(parts)]
        # Spark's `round` goes through a decimal's digits, which takes longer than all of these sums.
        totals.append(F.expr(f"rint(({' + '.join(sums)}) * 1e6) / 1e6").alias(working(name)))
        totals.append(F.expr(f"if({is_by_block}, array({', '.join(sums)}), null)").alias(_all_parts(name)))
    return totals


def _grouping_set(sums: pa.Table, grouped_by: Sequence[str], key: Sequence[str]) -> pa.Table:
    """The rows of one grouping set. Its id has a bit for each column that it leaves out."""
    set_id = sum(1 << bit for bit, name in enumerate(reversed(grouped_by)) if name not in key)
    return sums.filter(pc.field(_GROUPING_SET) == set_id)


def _by_minute(blocks: pa.Table, key: Sequence[str], counts: Sequence[str]) -> pa.Table:
    """A row for each minute that has a row of the log, or a share of a count."""
    blocks = blocks.filter(pc.field(_BLOCK).is_valid())
    parts = {name: pc.list_flatten(blocks[_all_parts(name)]).to_numpy().reshape(-1, _BLOCK_MINUTES) for name in counts}
    is_logged = (blocks[_LOGGED].to_numpy()[:, None] >> np.arange(_BLOCK_MINUTES)) & 1
    block, position = np.nonzero(is_logged + sum(parts.values()))
    columns = {name: blocks[name].take(block) for name in key if name != _BLOCK}
    columns["minute"] = pa.array(blocks[_BLOCK].to_numpy()[block] + position.astype("timedelta64[m]"), TIME)
    for name, part in parts.items():
        columns[working(name)] = pa.array(part[block, position])
    return pa.table(columns)


def _as_aggregate(sums: pa.Table, table: Aggregate, attributes: Sequence[str]) -> pa.Table:
    """The table's columns after `source`. Its values have had working names until here."""
    key = {name: sums[name] for name in ("source", *table.key_names(attributes))}
    values = {column.name: sums[working(column.name)] for column in table.values}
    return pa.table(key | values)
