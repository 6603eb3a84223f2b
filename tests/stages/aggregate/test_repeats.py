"""Rows and reports that come more than once."""

import random
from datetime import date, timedelta

import pyarrow as pa
import pytest

from mediasched.site.calendar import Calendar
from mediasched.stages.aggregate import overlaps, repeats
from mediasched.tables.visitors import VISITOR_VIEWS
from mediasched.warehouse import Warehouse
from mediasched.warehouse.facts import AggregateFacts
from mediasched.warehouse.ledger import Entry
from mediasched.warehouse.retention import find_surplus
from mediasched.warehouse.store import Store
from tests.logs.nights import night, said, views_by
from tests.logs.sites import EPOCH, parquet, site_with

FIRST_HOUR = (date(2026, 3, 1) - date(1970, 1, 1)).days * 24


def events(ids, day=27, header="time,event_id"):
    return f"{header}\n" + "".join(f"2026-03-{day} 12:00:01,{each}\n" for each in ids)


def test_an_id_counts_once_across_files_nights_and_deletions(spark, tmp_path):
    site_with(tmp_path, {"a.csv": events([1, 2, 2, 3, "", ""]), "a2.csv": events([1])})
    assert views_by(night(tmp_path, id="event_id")) == {27: 5}

    (tmp_path / "logs/a.csv").unlink()
    site_with(tmp_path, {"b.parquet": parquet(time=[EPOCH, EPOCH + 86_400, EPOCH + 86_400], event_id=[2, 3, 4])})
    run = night(tmp_path, id="event_id")
    assert (views_by(run), run.facts(AggregateFacts).files_read) == ({27: 5, 28: 1}, 1)
    assert "4 rows of logs had come before" in said(run)
    assert not [key for key in find_surplus(Warehouse.of(run.site), 1, timedelta()).files if "/ids/" in key]

    assert views_by(night(tmp_path, id="event_id", forget=["logs/a.csv"])) == {27: 2, 28: 2}


def test_the_visitor_models_see_no_repeats(spark, tmp_path):
    site_with(tmp_path, {"a.csv": events(["1,ann", "1,ann", "2,ann", ",bo", ",bo"], header="time,event_id,user_id")})
    assert night(tmp_path, id="event_id").history(VISITOR_VIEWS).views.sum() == 4


@pytest.mark.parametrize("seed", range(5))
def test_the_repeats_are_those_that_a_plain_loop_finds(tmp_path, seed):
    rng = random.Random(seed)
    store = Store(tmp_path)
    entries = {}
    counted = set()
    for chunk in map(str, range(3)):
        rows = [{"id": rng.randrange(-60, 60), "minute": rng.randrange(4 * 1440), "row": row} for row in range(50)]
        expected = [False] * len(rows)
        for row in sorted(rows, key=lambda row: row["minute"]):
            expected[row["row"]] = row["id"] in counted
            counted.add(row["id"])
        ids = pa.Table.from_pylist(rows)
        is_repeat = repeats.find_repeats(store, ids, entries)
        assert list(is_repeat) == expected
        repeats.store_ids(store, chunk, ids.filter(~is_repeat), pa.repeat(chunk, expected.count(False)))
        entries[chunk] = Entry(log=0, name=chunk, fingerprint="", hours={0: 1, 95: 1}, ids_key=chunk)
    long_after = pa.table({"id": [min(counted)], "minute": [8 * 1440], "row": [0]})
    assert not repeats.find_repeats(Store(tmp_path / "never read"), long_after, entries).any()


def report(first, views):
    return "time,views\n" + "".join(f"2026-03-{day},{views}\n" for day in range(first, first + 7)) + "Total,7\n"


def test_the_newest_report_replaces_the_same_days(spark, tmp_path):
    site_with(tmp_path, {"last.csv": report(20, 10), "older.csv": report(19, 5)})
    assert "older.csv and logs/last.csv have counts for the same days" in said(night(tmp_path, period_minutes=1440))
    settings = {"period_minutes": 1440, "replace_days": True}
    assert views_by(night(tmp_path, **settings)) == {19: 5} | dict.fromkeys(range(20, 27), 10)

    site_with(tmp_path, {"last.csv": report(22, 20)})
    assert views_by(night(tmp_path, **settings)) == {19: 5, 20: 10, 21: 10} | dict.fromkeys(range(22, 29), 20)

    (tmp_path / "logs/last.csv").unlink()
    assert views_by(night(tmp_path, forget=["*/last.csv"], **settings)) == dict.fromkeys(range(19, 26), 5)


def by_minute(days, views):
    minutes = [minute for day in days for minute in range(day * 1440, day * 1440 + 200)]
    return parquet(time=[EPOCH + 60 * minute for minute in minutes], views=list(map(views, minutes)))


def test_reports_by_the_minute_that_repeat_a_day_are_told_from_servers_that_share_one(spark, tmp_path):
    files = {
        "server-1": by_minute([0, 1], lambda minute: minute % 7),
        "server-2": by_minute([1, 2], lambda minute: minute % 11),
        "health-1": by_minute([0, 1], lambda _: 6),
        "health-2": by_minute([1, 2], lambda _: 6),
        "report-1": by_minute([-1, 0], lambda minute: minute % 13),
        "report-2": by_minute([0, 1], lambda minute: minute % 13),
    }
    site_with(tmp_path, files)
    assert "logs/report-1 and logs/report-2 have counts for the same days" in said(night(tmp_path))
    (tmp_path / "logs/report-1").unlink()
    assert "same days" not in said(night(tmp_path, forget=["*"]))


def hourly(name, start, end, modified=2e9):
    rows = {date(2026, 3, 1 + hour // 24): 1 for hour in range(start, end)}
    hours = dict.fromkeys(range(FIRST_HOUR + start, FIRST_HOUR + end), 1)
    return Entry(log=0, name=name, fingerprint="", rows=rows, hours=hours, period_minutes=60, modified=modified)


@pytest.mark.parametrize(
    ("old", "new", "replaced"),
    [
        pytest.param((0, 48, 3e9), (24, 72), {"old": [2], "new": []}, id="the older was copied last"),
        pytest.param((0, 24), (0, 24, 3e9), {"old": [1], "new": []}, id="a correction"),
        pytest.param((0, 54), (30, 84), {"old": [3], "new": [2]}, id="days that the newer has a part of"),
        pytest.param((0, 30), (30, 60), {"old": [], "new": []}, id="two parts of a day"),
    ],
)
def test_which_report_counts_on_a_day(old, new, replaced):
    found = overlaps.replaced_days({"old": hourly("old", *old), "new": hourly("new", *new)}, Calendar("UTC"))
    assert {name: [day.day for day in days] for name, days in found.items()} == replaced
