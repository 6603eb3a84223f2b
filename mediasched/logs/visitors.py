"""What visitors did each day, as sums that hold no user id.

A log is scanned twice. The first scan counts what is left out and finds the giant ids, with hardly any shuffle. The
second shuffles the rest once, by visitor, so that no task holds much more than another.
"""

import re
from collections import Counter
from datetime import date

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as sf

from mediasched.logs.fields import ASSET
from mediasched.site.sections.visitors import VisitorSettings
from mediasched.site.settings import Site
from mediasched.tables.spec import Aggregate
from mediasched.tables.visitors import (
    ARTICLE_EXPOSURES,
    PAGE_VISITORS,
    VISIT_LENGTHS,
    VISITOR_AGGREGATES,
    VISITOR_VIEWS,
)

_PLACEHOLDERS = ("null", "none", "nil", "nan", "n/a", "-1", "undefined", "unknown", "anonymous", "guest")
_CRAWLERS = ("bot", "crawl", "spider", "slurp", "curl", "wget", "python-", "headless", "facebookexternalhit", "monitor")
_SAMPLE = 0.02
_MINUTE = 60_000_000  # microseconds


def visitor_aggregates(views: DataFrame | None, articles: DataFrame | None, site: Site) -> dict[Aggregate, pa.Table]:
    """From all the clean events of some days."""
    tables = {table: table.schema().empty_table() for table in VISITOR_AGGREGATES}
    if views is not None:
        tables |= _from_views(views, site.visitors)
    if articles is not None:
        tables |= _from_articles(articles, site.visitors)
    return {table: rows.select(table.schema().names).cast(table.schema()) for table, rows in tables.items()}


def _from_views(events: DataFrame, settings: VisitorSettings) -> dict[Aggregate, pa.Table]:
    rows = events.where("views > 0").select(
        "day",
        "page",
        "views",
        sf.unix_micros("time").alias("micros"),
        sf.xxhash64("day", "user_id").alias("visitor"),
        _left_out(events, settings).alias("kind"),
    )
    kept, counts = _screen(rows, "views", settings.max_views)
    tables = {}
    if kept is not None:
        sums = _visit_sums(_with_visits(kept, settings)).toArrow()
        tables[PAGE_VISITORS] = sums.filter(sums["rate"].is_valid())
        tables[VISIT_LENGTHS] = sums.filter(sums["length"].is_valid())
        for row in tables[PAGE_VISITORS].group_by("day").aggregate([("views", "sum")]).to_pylist():
            counts[row["day"], "counted"] += row["views_sum"]
            counts[row["day"], "heavy"] -= row["views_sum"]
    listed = [{"day": day, "kind": kind, "views": round(views)} for (day, kind), views in counts.items() if views > 0.5]
    return tables | {VISITOR_VIEWS: pa.Table.from_pylist(listed, VISITOR_VIEWS.schema())}


def _left_out(events: DataFrame, settings: VisitorSettings) -> Column:
    """Why a row is no person's page view, or null."""
    user = sf.lower(sf.trim("user_id"))
    placeholders = [*_PLACEHOLDERS, *(each.strip().lower() for each in settings.placeholder_ids)]
    crawlers = "(?i)" + "|".join(re.escape(word) for word in (*_CRAWLERS, *settings.crawler_agents) if word)
    address = sf.coalesce(*(name for name in ("url", "page") if name in events.columns), sf.lit(""))
    return (
        sf.when(user.isNull(), "no id")
        .when(user.isin(placeholders) | user.rlike(r"^[-0.:]*$"), "placeholder")
        .when(sf.col("agent").rlike(crawlers), "crawler")
        .when(address.rlike(ASSET), "asset")
    )


def _screen(rows: DataFrame, count: str, most: int) -> tuple[DataFrame | None, Counter[tuple[date, str]]]:
    """The rows that may count, if there are any, and the counts by day and kind, where those stand under `heavy`.

    An id with too many views in a sample has too many in all, so the sample saves work and decides nothing.
    """
    sampled = sf.when(sf.col("kind").isNull() & (sf.rand(0) < _SAMPLE), sf.col("visitor"))
    sums = rows.withColumn("visitor", sampled).groupBy("day", "kind", "visitor").agg(sf.sum(count).alias("total"))
    giant = sf.when(sf.col("total") > most, sf.col("visitor")).alias("giant")
    found = sums.groupBy("day", "kind", giant).agg(sf.sum("total").alias("total")).collect()
    counts: Counter[tuple[date, str]] = Counter()
    for row in found:
        counts[row.day, row.kind or "heavy"] += row.total
    if all(row.kind for row in found):
        return None, counts
    giants = [row.giant for row in found if row.giant is not None]
    return rows.where(sf.col("kind").isNull() & ~sf.col("visitor").isin(giants)).drop("kind"), counts


def _with_visits(rows: DataFrame, settings: VisitorSettings) -> DataFrame:
    """Drops the heavy ids, and gives each visit's last row its `length`."""
    in_order = Window.partitionBy("visitor").orderBy("micros")
    so_far = in_order.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    whole = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    ends = sf.coalesce(
        sf.lead("micros").over(in_order) - sf.col("micros") > settings.idle_minutes * _MINUTE, sf.lit(True)
    )
    marked = rows.withColumns(
        {"total": sf.sum("views").over(whole), "until": sf.when(ends, sf.sum("views").over(so_far))}
    )
    earlier = sf.coalesce(sf.max("until").over(in_order.rowsBetween(Window.unboundedPreceding, -1)), sf.lit(0))
    length = _whole(sf.col("until") - earlier)
    return marked.where(sf.col("total") <= settings.max_views).withColumn("length", length)


def _visit_sums(rows: DataFrame) -> DataFrame:
    """The rows of `PAGE_VISITORS` and of `VISIT_LENGTHS`, from one pass."""
    in_order = Window.partitionBy("visitor", "page").orderBy("micros")
    whole = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    micros, previous = sf.col("micros"), sf.lag("micros").over(in_order)
    steps = rows.withColumns(
        {
            "previous": previous,
            "rate": _whole(sf.sum("views").over(whole)),
            "logged": sf.count("micros").over(whole),
            "span": (sf.max("micros").over(whole) - sf.min("micros").over(whole)) / _MINUTE,
            "tick": sf.when(sf.max(micros % _MINUTE).over(whole) == 0, 1.0).otherwise(1 / 60),
        }
    )
    first, hour = sf.col("previous").isNull(), 60 * _MINUTE
    timed = (sf.col("logged") >= 3) & (sf.col("logged") == sf.col("rate")) & (sf.col("span") > 0)
    # Two views within one tick of the log's clock are a tenth of it apart, on the logarithmic mean.
    gap = sf.when(micros > sf.col("previous"), (micros - sf.col("previous")) / _MINUTE).otherwise(sf.col("tick") / 10)
    new_hour = first | (sf.floor(micros / hour) != sf.floor(sf.col("previous") / hour))
    groups = steps.groupingSets([["day", "page", "rate"], ["day", "length"]], "day", "page", "rate", "length")
    return groups.agg(
        sf.count_if(first).alias("users"),
        sf.count_if(new_hour).alias("hours"),
        sf.count_if(first & timed).alias("timed"),
        _exact_sum(sf.when(first & timed, sf.col("span"))).alias("span"),
        _exact_sum(sf.when(~first & timed, sf.log(sf.try_divide(gap, "span")))).alias("log_shares"),
        _exact_sum(sf.col("views")).alias("views"),
        sf.count("length").alias("visits"),
    )


def _from_articles(events: DataFrame, settings: VisitorSettings) -> dict[Aggregate, pa.Table]:
    key = ["day", "article_id", "module", "explore"]
    visitor, kind = sf.xxhash64(*key, "user_id").alias("visitor"), _left_out(events, settings).alias("kind")
    kept, _ = _screen(
        events.select(*key, "time", "impressions", "clicks", visitor, kind), "impressions", settings.max_views
    )
    if kept is None:
        return {}
    # A click may have a row of its own, after that of its impression.
    in_order = Window.partitionBy("visitor").orderBy("time", sf.desc("impressions"), "clicks")
    seen = sf.sum("impressions").over(in_order.rowsBetween(Window.unboundedPreceding, Window.currentRow))
    viewers = (
        kept.withColumn("seen", seen)
        .groupBy("visitor", *key)
        .agg(sf.max("seen").alias("total"), sf.min(sf.when(sf.col("clicks") > 0, sf.col("seen"))).alias("clicked"))
        .where(sf.col("total").between(1, settings.max_views))
    )
    sums = viewers.groupBy(*key, _whole(sf.coalesce("clicked", "total")).alias("exposures"))
    return {ARTICLE_EXPOSURES: sums.agg(sf.count("*").alias("users"), sf.count("clicked").alias("clicks")).toArrow()}


def _whole(count: Column) -> Column:
    return sf.when(count.isNotNull(), sf.greatest(sf.round(count), sf.lit(1)).cast("long"))


def _exact_sum(values: Column) -> Column:
    return sf.coalesce(sf.sum(values.cast("decimal(18, 6)")).cast("double"), sf.lit(0.0))
