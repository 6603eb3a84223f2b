"""What visitors did each day, as sums that hold no user id.

The rows are shuffled once, by visitor. Those of crawlers, placeholders and ids with very many rows are scattered
instead, so that no task holds much more than another.
"""

import re

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from mediasched.logs.columns import working
from mediasched.logs.requests import ASSET
from mediasched.logs.sums.sampling import ID_IS_SAMPLED, ROW_IS_SAMPLED
from mediasched.site.sections.visitors import VisitorSettings
from mediasched.tables.spec import Aggregate
from mediasched.tables.visitors import (
    ARTICLE_EXPOSURES,
    PAGE_VISITORS,
    VISIT_LENGTHS,
    VISITOR_VIEWS,
)

_PLACEHOLDERS = ("null", "none", "nil", "nan", "n/a", "-1", "undefined", "unknown", "anonymous", "guest")
_CRAWLERS = ("bot", "crawl", "spider", "slurp", "curl", "wget", "python-", "headless", "facebookexternalhit", "monitor")
_LEFT_OUT_AS = working("left_out_as")
_SEARCHED_SHARE = 0.02
"""The share of the rows in which ids with very many rows are sought."""
_TASK_ROWS = 2_000_000
"""What one task can sort in memory."""
_MINUTE = 60_000_000  # microseconds
_HOUR = 60 * _MINUTE


def screened(events: DataFrame, settings: VisitorSettings) -> DataFrame:
    """Says why a row is no person's page view, in place of its agent and its URL, which are long and slow to search."""
    return events.withColumn(_LEFT_OUT_AS, _left_out(events, settings)).drop("agent", "url")


def visitor_aggregates(kind: str, events: DataFrame, rows: int, settings: VisitorSettings) -> dict[Aggregate, pa.Table]:
    """From the `screened` views or articles of some days, which are about so many `rows`.

    They are all of the events, or those that `sampled` has kept. The sums of a sample are not scaled up here.
    """
    summarise = _from_views if kind == "views" else _from_articles
    tables = summarise(events, rows, settings)
    return {table: sums.select(table.schema().names).cast(table.schema()) for table, sums in tables.items()}


def _from_views(events: DataFrame, rows: int, settings: VisitorSettings) -> dict[Aggregate, pa.Table]:
    views = _by_visitor(events.where("views > 0"), ["day"], "views", rows, settings)
    sums = _visit_sums(_with_visits(views, settings)).toArrow()
    kinds = sums.filter(pc.field("by_length")).group_by(["day", "kind"]).aggregate([("views", "sum")])
    return {
        PAGE_VISITORS: sums.filter(pc.field("rate").is_valid()),
        VISIT_LENGTHS: sums.filter(pc.field("length").is_valid()),
        VISITOR_VIEWS: kinds.append_column("views", pc.round(kinds["views_sum"])),
    }


def _by_visitor(events: DataFrame, key: list[str], count: str, rows: int, settings: VisitorSettings) -> DataFrame:
    """Adds the `visitor`, who is a user within the `key`, and the `kind` of a row that is left out."""
    visitor = F.xxhash64(*key, "user_id")
    kind = F.col(_LEFT_OUT_AS)
    is_large = rows > _TASK_ROWS
    is_sample = ID_IS_SAMPLED in events.columns
    if is_large or is_sample:
        kind = F.coalesce(kind, F.when(visitor.isin(_heavy_in_sample(events, visitor, count, settings)), "heavy"))
    marked = events.withColumns({"kind": kind, "micros": F.unix_micros("time")})
    if is_sample:
        marked = marked.where(F.when(F.isnull("kind"), F.col(ID_IS_SAMPLED)).otherwise(F.col(ROW_IS_SAMPLED)))
    scattered = F.xxhash64(visitor, "micros")
    marked = marked.withColumn("visitor", F.when(F.isnull("kind"), visitor).otherwise(scattered))
    if is_large:
        return marked.repartition(2 * (rows // _TASK_ROWS), "visitor")
    return marked


def _heavy_in_sample(events: DataFrame, visitor: Column, count: str, settings: VisitorSettings) -> list[int]:
    """A visitor with too many rows in a sample has too many in all, so the sample changes no figure."""
    if ID_IS_SAMPLED in events.columns:  # only the sample of rows has all ids alike
        sample = events.where(F.col(ROW_IS_SAMPLED))
    else:
        sample = events.sample(fraction=_SEARCHED_SHARE, seed=0)
    sample = sample.where(F.isnull(_LEFT_OUT_AS))  # images, say, do not count toward `max_views`
    totals = sample.groupBy(visitor.alias("visitor")).agg(F.sum(count).alias("total"))
    return [row.visitor for row in totals.where(F.col("total") > settings.max_views).collect()]


def _left_out(events: DataFrame, settings: VisitorSettings) -> Column:
    user = F.lower(F.trim("user_id"))
    placeholders = [*_PLACEHOLDERS, *(each.strip().lower() for each in settings.placeholder_ids)]
    crawlers = "(?i)" + "|".join(re.escape(word) for word in (*_CRAWLERS, *settings.crawler_agents) if word)
    address = F.coalesce(*(name for name in ("url", "page") if name in events.columns), F.lit(""))
    return (
        F.when(user.isNull(), "no id")
        .when(user.isin(placeholders) | user.rlike(r"^[-0.:]*$"), "placeholder")
        .when(F.col("agent").rlike(crawlers), "crawler")
        .when(address.contains(".") & address.rlike(ASSET), "asset")
    )


def _with_visits(rows: DataFrame, settings: VisitorSettings) -> DataFrame:
    """Marks the heavy ids, and gives the last row of each of the others' visits its `length`."""
    in_order = Window.partitionBy("visitor").orderBy("micros")
    so_far = in_order.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    whole = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    earlier = in_order.rowsBetween(Window.unboundedPreceding, -1)
    pause = F.lead("micros").over(in_order) - F.col("micros")
    ends_a_visit = F.coalesce(pause > settings.idle_minutes * _MINUTE, F.lit(True))
    marked = rows.withColumns(
        {"total": F.sum("views").over(whole), "views_so_far": F.when(ends_a_visit, F.sum("views").over(so_far))}
    )
    in_earlier_visits = F.coalesce(F.max("views_so_far").over(earlier), F.lit(0))
    kind = F.coalesce("kind", F.when(F.col("total") > settings.max_views, "heavy").otherwise("counted"))
    counted = kind == "counted"
    return marked.withColumns(
        {
            "kind": kind,
            "length": F.when(counted, _whole(F.col("views_so_far") - in_earlier_visits)),
            "page": F.when(counted, F.col("page")),
        }
    )


def _visit_sums(rows: DataFrame) -> DataFrame:
    """The rows of `PAGE_VISITORS` and, `by_length`, those of `VISIT_LENGTHS`, from one pass."""
    in_order = Window.partitionBy("visitor", "page").orderBy("micros")
    whole = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    micros = F.col("micros")
    steps = rows.withColumns(
        {
            "previous": F.lag("micros").over(in_order),
            "rate": F.when(F.col("kind") == "counted", _whole(F.sum("views").over(whole))),
            "logged": F.count("micros").over(whole),
            "span": (F.max("micros").over(whole) - F.min("micros").over(whole)) / _MINUTE,
            "tick": F.when(F.max(micros % _MINUTE).over(whole) == 0, 1.0).otherwise(1 / 60),
        }
    )
    previous = F.col("previous")
    first = previous.isNull()
    # The gaps between a visitor's views of a page tell something only if each view has a row and a time of its own.
    timed = (F.col("logged") >= 3) & (F.col("logged") == F.col("rate")) & (F.col("span") > 0)
    # Two views within one tick of the log's clock are a tenth of it apart, on the logarithmic mean.
    gap = F.when(micros > previous, (micros - previous) / _MINUTE).otherwise(F.col("tick") / 10)
    new_hour = first | (F.floor(micros / _HOUR) != F.floor(previous / _HOUR))
    groups = steps.groupingSets(
        [["day", "page", "rate"], ["day", "kind", "length"]], "day", "page", "rate", "kind", "length"
    )
    return groups.agg(
        (F.grouping("length") == 0).alias("by_length"),
        F.count_if(first).alias("users"),
        F.count_if(new_hour).alias("hours"),
        F.count_if(first & timed).alias("timed"),
        _exact_sum(F.when(first & timed, F.col("span"))).alias("span"),
        _exact_sum(F.when(~first & timed, F.log(F.try_divide(gap, "span")))).alias("log_shares"),
        _exact_sum(F.col("views")).alias("views"),
        F.count("length").alias("visits"),
    )


def _from_articles(events: DataFrame, rows: int, settings: VisitorSettings) -> dict[Aggregate, pa.Table]:
    key = ["day", "article_id", "module", "explore"]
    # A click may have a row of its own, after that of its impression.
    in_order = Window.partitionBy("visitor").orderBy("time", F.desc("impressions"), "clicks")
    seen = F.sum("impressions").over(in_order.rowsBetween(Window.unboundedPreceding, Window.currentRow))
    counted = _by_visitor(events, key, "impressions", rows, settings).where(F.isnull("kind")).withColumn("seen", seen)
    seen_at_first_click = F.min(F.when(F.col("clicks") > 0, F.col("seen")))
    viewers = counted.groupBy("visitor", *key).agg(F.max("seen").alias("total"), seen_at_first_click.alias("clicked"))
    viewers = viewers.where(F.col("total").between(1, settings.max_views))
    sums = viewers.groupBy(*key, _whole(F.coalesce("clicked", "total")).alias("exposures"))
    return {ARTICLE_EXPOSURES: sums.agg(F.count("*").alias("users"), F.count("clicked").alias("clicks")).toArrow()}


def _whole(count: Column) -> Column:
    """The nearest whole number, and at least 1. Null stays null."""
    return F.when(count.isNotNull(), F.greatest(F.floor(count + 0.5), F.lit(1)).cast("long"))


def _exact_sum(values: Column) -> Column:
    """Whole millionths add up to the same in any order."""
    return F.coalesce(F.sum(F.rint(values * 1e6)) / 1e6, F.lit(0.0))
