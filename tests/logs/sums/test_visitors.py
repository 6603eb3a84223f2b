from datetime import date

import pytest

from mediasched.logs.sums.sampling import sampled
from mediasched.logs.sums.visitors import screened, visitor_aggregates
from mediasched.site.calendar import Calendar
from mediasched.site.sections.visitors import VisitorSettings
from mediasched.tables.visitors import PAGE_VISITORS, VISITOR_VIEWS
from tests.logs.sites import EPOCH

DAY = date(2026, 3, 27)


def test_setting_giant_ids_aside_in_a_large_log_changes_no_figure(spark):
    events = spark.range(30_000).selectExpr(
        "date'2026-03-27' as day",
        f"timestamp_seconds({EPOCH} + id) as time",
        "if(id % 3 = 0, 'proxy', string(id % 999)) as user_id",
        "'Firefox' as agent",
        "'home' as page",
        "1d as views",
    )
    events = screened(events, VisitorSettings())
    small, large = (visitor_aggregates("views", events, rows, VisitorSettings(max_views=50)) for rows in (1, 3_000_000))
    for table in small:
        assert sorted(small[table].to_pylist(), key=str) == sorted(large[table].to_pylist(), key=str)
    assert {row["kind"]: row["views"] for row in large[VISITOR_VIEWS].to_pylist()} == {
        "heavy": 10_000,
        "counted": 20_000,
    }


def views(spark, rows, user, url):
    return spark.range(rows).selectExpr(
        f"date'{DAY}' as day",
        f"timestamp_seconds({EPOCH} + id) as time",
        f"{user} as user_id",
        f"{url} as url",
        "'Firefox' as agent",
        "'home' as page",
        "1d as views",
    )


def test_a_visitor_with_many_images_is_not_taken_for_a_heavy_id_in_a_sample(spark):
    events = views(spark, 20_000, user="concat('u', id div 200)", url="if(id % 20 = 0, '/', '/logo.png')")
    sample = screened(sampled(events, {DAY: 2}, Calendar("UTC")), VisitorSettings())
    sums = visitor_aggregates("views", sample, 10_000, VisitorSettings(max_views=50))
    assert set(sums[VISITOR_VIEWS]["kind"].to_pylist()) == {"counted", "asset"}
    (home,) = sums[PAGE_VISITORS].to_pylist()
    assert (home["rate"], home["users"]) == (10, pytest.approx(50, abs=15))


def test_rows_without_an_id_are_thinned_like_any_others(spark):
    events = views(spark, 10_000, user="string(null)", url="'/'")
    assert sampled(events, {DAY: 10}, Calendar("UTC")).count() == pytest.approx(1000, rel=0.15)
