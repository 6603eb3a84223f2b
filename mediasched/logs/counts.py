"""From events to the daily aggregates, for each file apart. Only sums reach the driver."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site
from mediasched.tables.aggregates import BY_KIND
from mediasched.tables.spec import Aggregate

MOST_REJECTS = 10_000
"""The unreadable rows that are kept of one file. All of them are counted."""

_TALLY = ("source", "reason", "day", "minute")


class Counts(NamedTuple):
    tables: dict[Aggregate, pa.Table]
    tally: pa.Table
    """The `rows` of each `source`, `reason`, `day` and `minute`."""


def with_day(events: DataFrame, timezone: str, time: str = "time") -> DataFrame:
    return events.withColumn("day", F.to_date(F.from_utc_timestamp(time, timezone)))


def before(events: DataFrame, end: datetime | None, time: str = "time") -> DataFrame:
    return events.where(F.coalesce(F.col(time) < F.lit(end), F.lit(True))) if end else events


def count(events: DataFrame, site: Site, log: Log, period_minutes: int, end: datetime | None) -> Counts:
    """All of the kind's aggregates before `end`, from one scan and one query: each further query costs seconds."""
    keys = {table: ("source", "reason", *table.key_names(site.attributes)) for table in BY_KIND[log.kind]}
    names = list(dict.fromkeys(name for key in (_TALLY, *keys.values()) for name in key))
    sums = [column.name for column in BY_KIND[log.kind][0].values]
    # Calendar arithmetic waits until the rows are summed by minute.
    minutes = (
        events.withColumn("minute", F.expr("unix_micros(time) div 60000000"))
        .groupBy(*(name for name in names if name not in ("day", "hour")))
        .agg(F.count("*").alias("rows"), *(F.sum(name).alias(name) for name in sums))
        .withColumn("minute", F.timestamp_seconds(F.col("minute") * 60))
    )
    if period_minutes > 1:
        minutes = _spread(minutes, sums, period_minutes, log.timezone or site.timezone)
    dated = with_day(before(minutes, end, "minute"), site.timezone, "minute")
    shown = F.when(F.col(sums[0]) > 0, F.col("minute"))
    found = (
        dated.withColumns({"hour": F.hour(F.from_utc_timestamp("minute", site.timezone)), "shown": shown})
        .groupingSets([list(key) for key in (_TALLY, *keys.values())], *names)
        .agg(
            F.grouping_id().alias("set"),
            F.min("shown").alias("first_minute"),
            F.sum("rows").alias("rows"),
            *(_total(name) for name in sums),
        )
        .toArrow()
    )
    good = found.filter(pc.field("reason").is_null())
    return Counts(
        {table: _set(good, names, key, [column.name for column in table.values]) for table, key in keys.items()},
        _set(found, names, _TALLY, ["rows"]),
    )


def _spread(minutes: DataFrame, sums: Sequence[str], period: int, zone: str) -> DataFrame:
    """Shares each count evenly among the minutes of its period. A day on the log's clock may have 23 or 25 hours."""
    start, length = F.col("minute"), F.lit(period)
    if period > 60:
        end = F.to_utc_timestamp(F.timestamp_add("minute", length, F.from_utc_timestamp(start, zone)), zone)
        length = F.coalesce(F.timestamp_diff("minute", start, end), length)
    offsets = minutes.withColumn("offset", F.explode(F.sequence(F.lit(0), length - 1)))
    return offsets.withColumns(
        {name: F.col(name) / length for name in sums}
        | {
            "minute": F.timestamp_add("minute", F.col("offset"), start),
            "rows": F.when(F.col("offset") == 0, F.col("rows")).otherwise(0),
        }
    )


def _total(name: str) -> Column:
    """Rounding makes the sixty sixtieths of a count whole again."""
    return F.when(F.grouping("minute") == 1, F.round(F.sum(name), 6)).otherwise(F.sum(name)).alias(name)


def _set(rows: pa.Table, names: Sequence[str], key: Sequence[str], values: Sequence[str]) -> pa.Table:
    """The rows of one grouping set. Its id has a bit for each column that it leaves out."""
    number = sum(1 << bit for bit, name in enumerate(reversed(names)) if name not in key)
    return rows.filter(pc.field("set") == number).select([*key, *values])


def rejects(events: DataFrame, timezone: str) -> pa.Table:
    rows = with_day(events.where(F.col("reason").isNotNull()), timezone).select("source", "day", "reason", "record")
    rank = F.expr("row_number() over (partition by source order by day desc, reason, record)")
    return rows.withColumn("rank", rank).where(F.col("rank") <= MOST_REJECTS).drop("rank").toArrow()
