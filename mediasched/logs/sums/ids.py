"""Brings the hashes of events' ids to the driver, and marks the rows that it finds to be repeats."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from mediasched.logs.columns import EVENT_ID, REPEATED, WRITTEN_TIME, working
from mediasched.logs.fields import VISITOR_COLUMNS
from mediasched.spark.collect import cached

_ROW = working("row")
_IS_REPEAT = working("is_repeat")


@contextmanager
def numbered(events: DataFrame, *, keep: bool) -> Iterator[DataFrame]:
    """The events, to be read twice. They are kept in Spark's cache if parsing them again would take longer."""
    rows = events.drop("record", WRITTEN_TIME, *VISITOR_COLUMNS).withColumn(_ROW, F.monotonically_increasing_id())
    with cached(rows) if keep else nullcontext():
        yield rows


def ids_of(events: DataFrame) -> pa.Table:
    """For each readable event with an id: the `id`, its `row`, its `minute` since 1970, and a hash of its `file`."""
    rows = events.where(F.isnull("reason") & F.isnotnull(EVENT_ID)).select(
        F.col(EVENT_ID).alias("id"),
        F.col(_ROW).alias("row"),
        F.expr("int(unix_micros(time) div 60000000)").alias("minute"),
        F.xxhash64("source").alias("file"),
    )
    return rows.toArrow()


def files_of(spark: SparkSession, ids: pa.Table, uris: pa.Array) -> pa.Array:
    """For each row of `ids_of`, the position of its file among the `uris`."""
    if not len(ids):
        return pa.array([], pa.int32())
    hashes = spark.createDataFrame(pa.table({"uri": uris})).select(F.xxhash64("uri")).toArrow()[0]
    return pc.index_in(ids["file"], hashes.combine_chunks()).combine_chunks()


def with_repeats(events: DataFrame, repeats: pa.Table) -> DataFrame:
    """Gives the `numbered` events that are among these rows of `ids_of` their reason."""
    if not len(repeats):
        return events
    rows = pa.table({_ROW: repeats["row"], _IS_REPEAT: repeats["id"]}).combine_chunks()
    # A join on one number is much quicker than on two, so the id is only compared.
    marked = events.join(F.broadcast(events.sparkSession.createDataFrame(rows)), _ROW, "left")
    return marked.withColumn(
        "reason", F.when(F.col(_IS_REPEAT) == F.col(EVENT_ID), REPEATED).otherwise(F.col("reason"))
    )


def without_repeats(events: DataFrame) -> DataFrame:
    """The first of the readable events that share an id. It shuffles them, so it is for a sample."""
    rows = events.withColumn(EVENT_ID, F.coalesce(EVENT_ID, F.monotonically_increasing_id()))
    rank = F.row_number().over(Window.partitionBy(EVENT_ID).orderBy("time", "user_id"))
    return rows.withColumn(_ROW, rank).where(F.col(_ROW) == 1).drop(EVENT_ID, _ROW)
