"""Reduces the history of views to the sums that the forecast needs."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import reduce

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from mediasched.logs.columns import quoted
from mediasched.logs.sums.sampling import hashed_draw
from mediasched.spark.collect import cached, in_pieces
from mediasched.tables.forecast import POOLED

_MIX_HALF_LIFE = 7  # days

Kept = Mapping[str, Collection[str]]
"""For `page` and each attribute, the logged values that stay apart. The others are pooled."""


@dataclass(frozen=True)
class TrafficSums:
    minutes: pd.DataFrame
    """`minute`, `front`, `views`: the front page, and all the others together."""
    pages: pd.DataFrame
    """`day`, `hour`, `page`, `views`"""
    mix: pd.DataFrame
    """`day_off`, `hour` and recent `views` of each audience, or else of each `name` and `value`."""


class SegmentHistory:
    """The rows of `SEGMENT_VIEWS` up to the day `last`. In *recent* views, later days count more.

    Sums come to the driver `most_rows` at a time, and their texts are categorical.
    """

    def __init__(self, segments: DataFrame, attributes: Sequence[str], last: date, most_rows: int) -> None:
        # Attributes go by position here, since a site may give one the name of any other column.
        self._aliases = {"page": "page"} | {name: f"attribute_{at}" for at, name in enumerate(attributes)}
        named = [F.col(quoted([name])).alias(alias) for name, alias in self._aliases.items()]
        recent = F.col("views") * F.pow(0.5, F.datediff(F.lit(last), "day") / _MIX_HALF_LIFE)
        self._rows = segments.select("day", "hour", "views", recent.alias("recent"), *named)
        self._by_audience = self._rows.groupBy(*self._aliases.values()).agg(_total("views"), _total("recent", "recent"))
        self._most_rows = most_rows
        self._stand_ins: dict[str, DataFrame] = {}

    @contextmanager
    def audiences_cached(self) -> Iterator[None]:
        """Within the block, `busiest_values` and `audiences` share one pass over the rows."""
        with cached(self._by_audience):
            yield

    def busiest_values(self, named: Collection[str], most: int) -> pd.DataFrame:
        """`name`, `value`, `views`: the `most` busiest values of each name, and every spelling of those `named`."""
        by_value = self._by_audience.select(self._each_value(), "views")
        totals = by_value.groupBy("name", "value").agg(_total("views"))
        rank = F.row_number().over(Window.partitionBy("name").orderBy(F.desc("views"), "value"))
        # Spark has no `casefold`, but lower and then upper case agrees with it on letters such as ß.
        is_named = F.upper(F.lower("value")).isin(sorted(value.upper() for value in named))
        kept = totals.withColumn("rank", rank).where((F.col("rank") <= most) | is_named).drop("rank")
        return kept.toArrow().to_pandas().sort_values(["name", "value"], ignore_index=True)

    def values(self, name: str) -> list[str]:
        """All the logged values of `page` or of an attribute."""
        totals = self._by_audience.groupBy(self._aliases[name]).agg(_total("views"))
        return self._collected(totals, 0)[0].to_pylist()

    def pool_into(self, stand_ins: Mapping[str, Mapping[str, str]]) -> None:
        """From now on, these values of each name count under their stand-ins if they are not kept."""
        for name, into in stand_ins.items():
            if into:
                pairs = pa.table({self._aliases[name]: list(into), "stand_in": list(into.values())})
                self._stand_ins[name] = self._rows.sparkSession.createDataFrame(pairs)

    def audiences(self, kept: Kept) -> pd.DataFrame:
        """`page`, the attributes and the recent `views`."""
        sums = self._pooled(self._by_audience, kept).groupBy(*self._aliases.values()).agg(_total("recent"))
        return self._frame(self._collected(sums, _most_audiences(kept)))

    def traffic_sums(
        self,
        minutes: DataFrame,
        *,
        front_page: Collection[str],
        kept: Kept,
        days_off: Sequence[date],
        value_step: float | None,
    ) -> TrafficSums:
        """All three sums from one Spark job. `front_page` lists its spellings.

        With a `value_step`, the mix is by single values, from a sample of about one row for so many recent views.
        """
        rows = self._pooled(self._rows, kept).withColumn("day_off", F.col("day").isin(list(days_off)))
        if value_step is None:
            mix = rows.groupBy(*self._aliases.values(), "day_off", "hour").agg(_total("recent"))
            most_keys = _most_audiences(kept)
        else:
            by_value = self._sampled(rows, value_step).select(self._each_value(), "day_off", "hour", "recent")
            mix = by_value.groupBy("name", "value", "day_off", "hour").agg(_total("recent"))
            most_keys = sum(map(len, kept.values()))
        front = F.col("page").isin(sorted(front_page)).alias("front")
        parts = {
            "minutes": minutes.groupBy("minute", front).agg(_total("views")),
            "pages": rows.groupBy("day", "hour", "page").agg(_total("views")),
            "mix": mix,
        }
        tagged = [part.withColumn("part", F.lit(name)) for name, part in parts.items()]
        together = reduce(lambda one, other: one.unionByName(other, allowMissingColumns=True), tagged)
        sums = self._collected(together, most_keys * 2 * 24)  # by type of day and hour
        frames = {}
        for name, part in parts.items():
            frames[name] = self._frame(sums.filter(pc.field("part") == name).select(part.columns))
        frames["pages"] = frames["pages"].astype({"page": object})
        return TrafficSums(**frames)

    def _each_value(self) -> Column:
        """Turns a row into one for each `name`, with its `value`."""
        aliases = self._aliases.items()
        pairs = [F.struct(F.lit(name).alias("name"), F.col(alias).alias("value")) for name, alias in aliases]
        return F.inline(F.array(*pairs))

    def _pooled(self, rows: DataFrame, kept: Kept) -> DataFrame:
        for name, alias in self._aliases.items():
            pool = F.lit(POOLED)
            if name in self._stand_ins:
                rows = rows.join(F.broadcast(self._stand_ins[name]), alias, "left")
                pool = F.coalesce("stand_in", pool)
            value = F.when(F.col(alias).isin(sorted(kept[name])), F.col(alias)).otherwise(pool)
            rows = rows.withColumn(alias, value).drop("stand_in")
        return rows

    def _sampled(self, rows: DataFrame, step: float) -> DataFrame:
        """A row with fewer recent views than `step` is kept with a chance in proportion, and then counts for `step`."""
        draw = hashed_draw("day", "hour", "views", *self._aliases.values())
        return rows.where(draw * step < F.col("recent")).withColumn("recent", F.greatest("recent", F.lit(step)))

    def _collected(self, sums: DataFrame, likely_rows: int) -> pa.Table:
        key = [F.col(name) for name in sums.columns if name != "views"]
        return pa.concat_tables(in_pieces(sums, key, self._most_rows, likely_few=likely_rows < self._most_rows))

    def _frame(self, sums: pa.Table) -> pd.DataFrame:
        return _in_order(sums.to_pandas()).rename(columns={alias: name for name, alias in self._aliases.items()})


def _most_audiences(kept: Kept) -> int:
    return math.prod(len(values) + 1 for values in kept.values())


def _in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Sorted by all but the last column, since Spark's order differs from run to run."""
    for name, texts in rows.select_dtypes("category").items():
        rows[name] = texts.cat.set_categories(sorted(texts.unique()))
    return rows.sort_values(list(rows.columns[:-1]), ignore_index=True)


def _total(column: str, name: str = "views") -> Column:
    """Whole views and whole billionths add up to the same in any order. Floats do not, and decimals are slow."""
    whole = F.rint(column)
    billionths = F.rint((F.col(column) - whole) * 1e9).cast("long")
    return (F.sum(whole) + F.sum(billionths) / 1e9).alias(name)
