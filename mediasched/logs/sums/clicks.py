"""Reduces the featured slot's history to the sums that the click curves are fitted to."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

_WEEK = 7 * 1440  # minutes


def first_impressions(article_days: DataFrame) -> DataFrame:
    """When each article was first shown in the featured slot, inside and outside the test bucket."""
    shown = article_days.where((F.col("module") == "featured") & F.col("first_minute").isNotNull())
    return shown.groupBy("article_id", "explore").agg(F.min("first_minute").alias("first_minute"))


def counts_by_age(article_minutes: DataFrame, article_positions: DataFrame | None, firsts: DataFrame) -> DataFrame:
    """The totals by age, whose `position` is null, and the same for each position.

    A click that was logged before the first impression counts at age 0.
    """
    rows = article_minutes.withColumn("position", F.lit(None).cast("string"))
    if article_positions is not None:
        rows = rows.unionByName(article_positions)
    minutes = (F.unix_seconds("minute") - F.unix_seconds("first_minute")) / 60
    age = F.greatest(minutes.cast("long"), F.lit(0))
    binned_age = F.when(age < _WEEK, age).otherwise(age - age % 60)  # by the hour after the first week
    featured = rows.where(F.col("module") == "featured").join(firsts, ["article_id", "explore"])
    by_age = featured.groupBy("article_id", "explore", "position", binned_age.alias("age"))
    return by_age.agg(F.sum("impressions").alias("impressions"), F.sum("clicks").alias("clicks"))
