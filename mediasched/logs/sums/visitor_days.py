"""A small sample of each day's visitors with their views, from which frequency caps are planned."""

import math
from collections.abc import Mapping
from datetime import date

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from mediasched.logs.columns import quoted
from mediasched.logs.sums.sampling import hashed_draw
from mediasched.site.settings import Site
from mediasched.tables.visitors import VISITOR_DAYS

_ROWS_A_DAY = 25_000
_VISITOR_NUMBERS = 2**24


def visitor_days(events: DataFrame, site: Site, rows: Mapping[date, int], at_least: Mapping[date, int]) -> pa.Table:
    """The rows of `VISITOR_DAYS`, from the clean views of days that have so many `rows`.

    The `events` have one visitor in `at_least`. The same draw chooses here, so these are among those.
    """
    one_in = F.when(F.lit(False), 1)
    for day, fewest in at_least.items():
        one_in = one_in.when(F.col("day") == F.lit(day), max(math.ceil(rows[day] / _ROWS_A_DAY), fewest))
    kept_to = F.floor(F.try_divide(F.lit(1.0), hashed_draw("user_id") + 1e-12))
    # A coarse number tells less about the id, and no day's sample is a thousand times as thin as another's.
    kept_to = F.least(kept_to, 1000 * one_in)
    visitor = F.pmod(F.xxhash64(F.trunc("day", "week"), "user_id"), F.lit(_VISITOR_NUMBERS))
    views = events.where(F.isnotnull("user_id") & (F.col("views") > 0)).select(
        "day",
        visitor.alias("visitor_number"),
        one_in.alias("sample_one_in"),
        kept_to.alias("sample_kept_to"),
        "page",
        F.hour(F.from_utc_timestamp("time", site.timezone)).alias("hour"),
        *(F.col(quoted([name])) for name in site.attributes),
        "views",
    )
    key = [F.col(quoted([name])) for name in VISITOR_DAYS.key_names(site.attributes)]
    sums = (
        views.where(F.col("sample_kept_to") >= F.col("sample_one_in")).groupBy(*key).agg(F.sum("views").alias("views"))
    )
    return sums.toArrow().cast(VISITOR_DAYS.schema(site.attributes))
