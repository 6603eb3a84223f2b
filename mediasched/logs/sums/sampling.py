"""Thins out a busy day's events before they are sorted by visitor.

One visitor in so many is kept, with all of their rows. That would be no fair sample of the rows that the visitor
models leave out, since a few ids such as `-` hold most of those. So one row in as many is kept as well.
"""

from collections.abc import Mapping
from datetime import date

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mediasched.logs.columns import working
from mediasched.site.calendar import Calendar

ID_IS_SAMPLED = working("id_is_sampled")
ROW_IS_SAMPLED = working("row_is_sampled")
_DRAW = working("draw")
_SHARE = working("share")
_HASHES = 2**31


def hashed_draw(*columns: str) -> Column:
    """A number from 0 to below 1 that looks random, and is the same on every run for the same cells."""
    return F.pmod(F.xxhash64(*columns), F.lit(_HASHES)) / _HASHES


def sampled(events: DataFrame, one_in: Mapping[date, int], calendar: Calendar) -> DataFrame:
    """The events of these days that are in either sample, with the columns that say in which.

    The id alone decides, so a visitor who is kept on a busy day is kept on every quieter one.
    """
    # Comparing instants is much quicker than finding each row's local day.
    share = F.when(F.isnull("time"), 0.0)
    for day, visitors in one_in.items():
        is_that_day = (F.col("time") >= F.lit(calendar.start(day))) & (F.col("time") < F.lit(calendar.end(day)))
        share = share.when(is_that_day, 1 / visitors)
    # Spark moves no filter past a random column, so it does not parse the time again for each of those comparisons.
    drawn = events.withColumn(_DRAW, F.rand(seed=0)).withColumn(_SHARE, share.otherwise(0.0))
    place_of_id = hashed_draw("user_id")
    id_is_sampled = F.isnotnull("user_id") & (place_of_id < F.col(_SHARE))  # the hash of null is in every sample
    marked = drawn.withColumns({ID_IS_SAMPLED: id_is_sampled, ROW_IS_SAMPLED: F.col(_DRAW) < F.col(_SHARE)})
    return marked.where(F.col(ID_IS_SAMPLED) | F.col(ROW_IS_SAMPLED)).drop(_DRAW, _SHARE)
