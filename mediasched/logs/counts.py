"""From events to the daily aggregates, for each file apart. Only sums reach the driver."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mediasched.errors import InputError
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site
from mediasched.tables.aggregates import BY_KIND
from mediasched.tables.spec import Aggregate

_INPUT_FAULT = re.compile(r"\[(?:FAILED_READ|UNRESOLVED|PARSE|CAST|DATATYPE|INVALID|COLUMN)[A-Z_.]*\] (.*)")

MOST_REJECTS = 10_000
"""The unreadable rows that are kept of one file. All of them are counted."""


@contextmanager
def blamed_on(site: Site, log: Log) -> Iterator[None]:
    """Turns those of Spark's failures that a log or its settings cause into bad input."""
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:  # a failure inside toArrow comes wrapped
        if not (found := _INPUT_FAULT.search(str(error))):
            raise
        cause = found[1].split(" SQLSTATE")[0].strip()
        raise InputError(f"{site.file}, log {log.path}: {cause} Mend that file, or `where` and `columns`.") from None


def dated(events: DataFrame, timezone: str, before: datetime | None) -> DataFrame:
    """The events before a time, each with its local `day`."""
    kept = events.where(F.col("time").isNull() | (F.col("time") < F.lit(before))) if before else events
    return kept.withColumn("day", F.to_date(F.from_utc_timestamp("time", timezone)))


def count(events: DataFrame, site: Site, log: Log) -> tuple[dict[Aggregate, pa.Table], pa.Table]:
    """The kind's aggregates, and the `rows` and `rejected` rows of each `source` and `day`, from one scan."""
    tables = BY_KIND[log.kind]
    names = {name for table in tables for name in table.key_names(site.attributes)} - {"day", "hour", "minute"}
    sums = [column.name for column in tables[0].values]
    minute = F.timestamp_seconds(F.floor(F.unix_seconds("time") / 60) * 60).alias("minute")
    local = F.from_utc_timestamp("minute", site.timezone)
    finest = (
        events.groupBy("source", "reason", minute, *sorted(names))
        .agg(F.count("*").alias("rows"), *(F.sum(name).alias(name) for name in sums))
        .withColumns({"day": F.to_date(local), "hour": F.hour(local)})
        .persist()
    )
    try:
        rejected = F.sum(F.col("rows") * F.col("reason").isNotNull().cast("long")).alias("rejected")
        tally = finest.groupBy("source", "day").agg(F.sum("rows").alias("rows"), rejected).toArrow()
        good = finest.where(F.col("reason").isNull())
        return {
            table: good.groupBy("source", *table.key_names(site.attributes))
            .agg(*(_total(column.name) for column in table.values))
            .toArrow()
            for table in tables
        }, tally
    finally:
        finest.unpersist()


def _total(name: str) -> Column:
    total = F.min(F.when(F.col("impressions") > 0, F.col("minute"))) if name == "first_minute" else F.sum(name)
    return total.alias(name)


def rejects(events: DataFrame) -> pa.Table:
    rows = events.where(F.col("reason").isNotNull()).select("source", "day", "reason", "record")
    rank = F.expr("row_number() over (partition by source order by day desc, reason, record)")
    return rows.withColumn("rank", rank).where(F.col("rank") <= MOST_REJECTS).drop("rank").toArrow()
