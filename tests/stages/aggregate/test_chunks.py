import os
from datetime import date, timedelta
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pytest

from mediasched.errors import MediaschedError
from mediasched.logs.listing import list_files
from mediasched.logs.sums import counts
from mediasched.site.sections.operations import SparkSettings
from mediasched.stages import aggregate
from mediasched.stages.aggregate.changed_files import sum_logs
from mediasched.stages.aggregate.chunks import ChunkSums, FileQueue
from mediasched.stages.aggregate.earlier_sums import sums_a_byte
from mediasched.stages.aggregate.update import AggregateUpdate
from mediasched.tables.aggregates import PAGE_MINUTE, REJECTS, SEGMENT_VIEWS
from mediasched.warehouse import Warehouse, aggregates, ledger
from mediasched.warehouse.retention import find_surplus
from mediasched.warehouse.store import Store
from tests.logs.sites import EPOCH, parquet, site_with
from tests.runs import make_run

MINUTES = (0, 1, 7, 13, 24, 36)


def server_log(views):
    """Two pages in six minutes of each of two days."""
    times = [EPOCH - 86_400 * day + 60 * minute for day in (0, 1) for minute in MINUTES]
    return parquet(time=times * 2, page=["home"] * 12 + ["sport"] * 12, views=[views] * 24)


def open_run(folder, **spark):
    settings = {"logs": [{"kind": "views", "path": "logs"}], "spark": spark}
    return make_run(folder, date(2026, 3, 30), settings=settings, stage="aggregate")


def test_chunks_keep_to_both_limits_and_take_the_oldest_files_first(tmp_path):
    sizes = {"e": 1, "d": 1, "c": 1, "b": 50, "a": 1}
    site = site_with(tmp_path, {name: "x" * size for name, size in sizes.items()})
    for age, name in enumerate(sizes):
        os.utime(tmp_path / "logs" / name, (age, age))
    queue = FileQueue(list_files(site, site.logs[0]), SparkSettings(chunk_files=2, chunk_megabytes=10e-6))
    assert ["".join(file.name[-1] for file in queue.take()) for _ in range(4)] == ["ed", "c", "b", "a"]
    assert not queue


@pytest.mark.parametrize(("rows_of_sums", "next_files"), [(10_000_000, 1), (2_500_000, 3), (400_000, 21)])
def test_a_chunk_is_sized_by_the_sums_of_the_one_before(rows_of_sums, next_files):
    queue = FileQueue([SimpleNamespace(name=str(n), modified=n, size=5e6) for n in range(50)], SparkSettings())
    first = queue.take()
    queue.learn(first, rows_of_sums)
    assert (len(first), len(queue.take())) == (3, next_files)


@pytest.mark.parametrize(("size", "files", "are_few"), [(6e6, 34, False), (500e6, 50, True), (1e6, 3, False)])
def test_a_later_nights_first_chunk_is_sized_by_the_stored_sums(tmp_path, size, files, are_few):
    day = date(2026, 3, 27)
    minutes = pd.date_range("2026-03-27", periods=100_000, freq="100ms", tz="UTC")
    stored = pd.DataFrame({"day": day, "minute": minutes, "page": "home", "views": 1.0})
    run = make_run(tmp_path, date(2026, 3, 30), aggregates={PAGE_MINUTE: stored})
    entry = ledger.Entry(log=0, name="a", fingerprint=f"{size:.0f}:0", rows={day: 1})
    earlier = sums_a_byte(run.store, run.snapshot, {"test": entry})
    new = [SimpleNamespace(name=str(n), modified=n, size=5e6) for n in range(50)]
    queue = FileQueue(new, SparkSettings(), earlier)
    chunk = queue.take()
    assert (len(chunk), queue.has_few_sums(chunk)) == (files, are_few)


def test_a_chunk_is_resumed_only_while_it_is_whole(tmp_path):
    store = Store(tmp_path)
    sums = ChunkSums(store, "chunk", most_rows=1)
    sums.add("views", pa.table({"views": [1, 2]}))
    (piece,) = store.modified("aggregates")
    assert not ChunkSums(store, "chunk", most_rows=1).resume()
    sums.save()
    assert ChunkSums(store, "chunk", most_rows=1).resume()
    store.write(piece, store.read(piece)[:-20])
    assert not ChunkSums(store, "chunk", most_rows=1).resume()
    store.delete(piece)
    assert not ChunkSums(store, "chunk", most_rows=1).resume()


def test_a_file_with_more_sums_than_the_driver_takes_comes_in_pieces(spark, tmp_path, monkeypatch):
    site_with(tmp_path, {"a": server_log(3)})
    collected = []
    frame = type(spark.range(1))
    to_arrow = frame.toArrow
    monkeypatch.setattr(frame, "toArrow", lambda rows: collected.append(to_arrow(rows)) or collected[-1])
    monkeypatch.setattr(aggregates, "_SLICE_ROWS", 2)
    run = open_run(tmp_path, driver_rows=20)
    aggregate.build(run)
    assert max(map(len, collected)) < 34  # 20 blocks of a page, 4 segments and 10 counts of rows
    assert list(run.history(PAGE_MINUTE).views) == [3] * 24
    assert list(run.history(SEGMENT_VIEWS).views) == [18] * 4
    (entry,) = ledger.load(run.store).files.values()
    assert list(entry.rows.values()) == [12, 12]


def test_a_days_pieces_are_written_as_they_come_and_small_ones_together(monkeypatch):
    monkeypatch.setattr(aggregates, "_SLICE_ROWS", 3)
    pieces = (pa.table({"views": range(rows)}) for rows in (4, 1, 2, 1))
    assert list(map(len, aggregates._slices(pieces))) == [4, 3, 1]


def test_a_killed_run_changes_nothing_and_the_next_goes_on_from_its_last_chunk(spark, tmp_path, monkeypatch):
    site_with(tmp_path, {"a": server_log(1), "b": server_log(-1), "c": server_log(10)})

    def kill_at_the_third_file(step):
        if step.startswith("reading file 3 of 3"):
            raise KeyboardInterrupt

    killed = open_run(tmp_path, chunk_files=2)
    killed.progress = kill_at_the_third_file
    with pytest.raises(KeyboardInterrupt):
        aggregate.build(killed)
    assert ledger.load(killed.store) == ledger.Ledger()
    rejects_of_the_killed = killed.store.modified("aggregates/rejects")

    jobs = []
    sum_events = counts.sum_events
    monkeypatch.setattr(counts, "sum_events", lambda *given, **named: jobs.append(1) or sum_events(*given, **named))
    run = open_run(tmp_path, chunk_files=2)
    steps = []
    run.progress = steps.append
    aggregate.build(run)
    assert steps == ["reading files 1 to 2 of 3 at logs", "reading file 3 of 3 at logs"]
    assert len(jobs) == 1
    assert list(run.history(PAGE_MINUTE).views) == [11] * 24
    assert list(run.read(REJECTS).source) == ["logs/b"] * 24
    surplus = find_surplus(Warehouse.of(run.site), keep_days=1, grace=timedelta(0))
    assert surplus.files == [*run.store.modified("aggregates/chunks"), *rejects_of_the_killed]


def test_a_second_try_of_one_run_leaves_the_files_of_the_ledger_alone(spark, tmp_path):
    site_with(tmp_path, {"a": server_log(1)})
    run = open_run(tmp_path)
    aggregate.build(run)
    site_with(tmp_path, {"b": server_log(10)})
    sum_logs(AggregateUpdate(run, ledger.load(run.store)))  # it is killed before it saves the ledger
    assert list(run.history(PAGE_MINUTE).views) == [1] * 24


def long_log(rows, start):
    return "time,user_id\n" + "".join(f"{EPOCH + start + row},u{row % 99}\n" for row in range(rows))


@pytest.mark.parametrize("step", ["reading file", "following the visitors"])
def test_a_file_that_is_rotated_during_a_run_stops_it_and_then_counts_once(spark, tmp_path, step):
    site_with(tmp_path, {"access.log": long_log(6000, start=0)})

    def rotate(said):
        if said.startswith(step):
            (tmp_path / "logs/access.log").rename(tmp_path / "logs/access.log.1")
            site_with(tmp_path, {"access.log": long_log(10, start=7000)})

    run = open_run(tmp_path)
    run.progress = rotate
    with pytest.raises(MediaschedError, match=r"logs/access\.log was rotated"):
        aggregate.build(run)
    run = open_run(tmp_path)
    aggregate.build(run)
    assert run.history(PAGE_MINUTE).views.sum() == 6010


@pytest.mark.parametrize("rows", [10, 6000])
def test_a_file_that_only_grows_is_not_taken_for_a_rotated_one(tmp_path, rows):
    site = site_with(tmp_path, {"access.log": long_log(rows, start=0)})
    (file,) = list_files(site, site.logs[0])
    digest = file.digest()
    site_with(tmp_path, {"access.log": long_log(rows + 5, start=0)})
    assert not file.is_replaced(digest)
