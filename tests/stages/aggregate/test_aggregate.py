import gzip
from datetime import date

import pandas as pd
import pytest

from mediasched.errors import IncompleteFileError, InputError
from mediasched.pipeline import steps
from mediasched.pipeline.chain import build_stages, unwatched
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site
from mediasched.stages import visitors
from mediasched.tables.aggregates import AD_DAY, ARTICLE_MINUTE, ARTICLE_SEGMENT, REJECTS, SEGMENT_VIEWS, TRAFFIC_MINUTE
from mediasched.tables.visitors import VISITOR_VIEWS
from mediasched.warehouse.facts import AggregateFacts, VisitorsFacts
from mediasched.warehouse.manifest import FormatError
from tests.logs.sites import EPOCH, NOON, parquet, site_with

pytestmark = pytest.mark.usefixtures("spark")


def aggregate(site, day=29, **settings):
    run = steps.open_run(site.model_copy(update=settings), date(2026, 3, day))
    build_stages(run, unwatched, inputs_only=True)
    return run


def said(run):
    return " ".join(note.text for note in run.notes)


def daily(run):
    return {day.day: views for day, views in run.history(SEGMENT_VIEWS).groupby("day").views.sum().items()}


def test_late_stray_changed_and_broken_rows(tmp_path):
    rows = "time,views\n2026-03-28 23:59,6\n2026-03-25 12:00,4\n2026-03-27 12:00,5\n2026-03-29 00:00,99\n"
    site = site_with(tmp_path, {"a 12:00 #1.csv": rows + "2099-01-01 00:00,1\n1999-01-01 00:00,1\n", "empty.csv": ""})
    run = aggregate(site)
    assert list(run.history(TRAFFIC_MINUTE).views) == [4, 5, 6]
    assert said(run) == "logs has no rows for 2026-03-26."
    site_with(tmp_path, {".late.csv.crc": b"crc\0\0\0\2\0stale"})
    site_with(tmp_path, {"late.csv": "views,time\n2,2026-03-27 12:00\n1,soon\n-3,2026-03-27 12:00\n2\n"})
    run = aggregate(site)
    assert (daily(run), run.facts(AggregateFacts).files_read) == ({25: 4, 27: 7, 28: 6}, 1)
    assert run.read(REJECTS).to_numpy().tolist() == [
        ["logs/late.csv", "the line is malformed", "2"],
        ["logs/late.csv", "time is not a time", '{"time":"soon","views":"1"}'],
        ["logs/late.csv", "views is not a count", '{"time":"2026-03-27 12:00","views":"-3"}'],
    ]
    assert run.facts(AggregateFacts).logs[0].model_dump().items() >= {"files": 2, "rows": 7, "rejected": 3}.items()
    with pytest.raises(InputError, match="on 2026-03-27 cannot be read"):
        aggregate(site, day=28)
    site_with(tmp_path, {"late.csv": "time,views\n"})
    run = aggregate(site)
    assert (daily(run), len(run.read(REJECTS))) == ({25: 4, 27: 5, 28: 6}, 0)


def test_coarse_counts_are_spread_and_late_clicks_are_kept(tmp_path):
    hourly = "".join(f"03/27/2026 {hour}:00,120\n" for hour in range(24))
    five = "".join(f"03/28/2026 0:{minute:02},15\n" for minute in range(0, 60, 5))
    files = {
        "hourly.csv": "time,views\n" + hourly,
        "five.csv": "time,views\n" + five,
        "teasers": parquet(time=[EPOCH, EPOCH + 60], article_id=["007"] * 2, impressions=[9, 0], clicks=[0, 2]),
        "ads": "time,contract_id,impressions\n2026-03-29,007,1000\n",
    }
    logs = (
        Log(kind="views", path="logs/*.csv"),
        Log(kind="articles", path="logs/teasers"),
        Log(kind="ads", path="logs/ads", period_minutes=1440),
    )
    run = aggregate(site_with(tmp_path, files), day=31, logs=logs)
    minutes = run.history(TRAFFIC_MINUTE)
    assert list(minutes.minute) == list(pd.date_range("2026-03-26 23:00Z", periods=1500, freq="min"))
    assert list(minutes.views) == [2] * 1440 + [3] * 60
    assert run.history(ARTICLE_MINUTE)[["impressions", "clicks"]].to_numpy().tolist() == [[9, 0], [0, 2]]
    assert run.history(AD_DAY).to_numpy().tolist() == [[date(2026, 3, 29), "007", 1000, 0]]  # a day of 23 hours


def test_an_attribute_may_have_the_name_of_a_working_column(tmp_path):
    names = ["logged", "offset", "rows", "block", "written", "shown", "set", "first_minute", "views_0", "kind", "_line"]
    cells = [f"my {name}" for name in names]
    header = ",".join(["time", "user_id", "article_id", "views", "impressions", *names])
    rows = [",".join([f"03/28/2026 {hour}:00", "ann", "a", "60", "3", *cells]) for hour in (12, 12, 13)]
    site_with(tmp_path, {"a.csv": "\n".join([header, *rows])})
    logs = [Log(kind="views", path="logs", period_minutes=60), Log(kind="articles", path="logs")]
    run = aggregate(Site(file=tmp_path / "site.toml", timezone="Europe/Berlin", attributes=names, logs=logs))
    views = run.history(SEGMENT_VIEWS)[["hour", "views", *names]]
    assert views.to_numpy().tolist() == [[12, 120, *cells], [13, 60, *cells]]
    impressions = run.history(ARTICLE_SEGMENT)[["hour", "impressions", *names]]
    assert impressions.to_numpy().tolist() == [[12, 6, *cells], [13, 3, *cells]]
    assert list(run.history(TRAFFIC_MINUTE).views) == [2] * 60 + [1] * 60
    assert run.history(VISITOR_VIEWS).views.sum() == 180


def test_logrotate_neither_erases_events_nor_counts_them_twice(tmp_path):
    def day(number, rows=3):
        return "time,device\n" + "".join(f"2026-03-{number} 12:0{minute},phone\n" for minute in range(rows))

    def rotate(files, *gone, **log):
        for name in gone:
            (tmp_path / "logs" / name).unlink()
        return site_with(tmp_path, files, **log)

    aggregate(rotate({"log.2": day(24), "log.1": day(25), "log": day(26, rows=2), "test": day(23)}))
    run = aggregate(rotate({"log.2.gz": gzip.compress(day(25).encode()), "log.1": day(26), "log": day(27)}, "log.2"))
    assert daily(run) == {23: 3, 24: 3, 25: 3, 26: 3, 27: 3}
    assert "1 deleted log file still count: logs/log.2." in said(run)

    (tmp_path / "logs/log.2.gz").rename(tmp_path / "logs/log.3.gz")
    run = aggregate(rotate({}, "test", forget=["logs/te*"]))
    assert (daily(run), run.facts(AggregateFacts).files_read) == ({24: 3, 25: 3, 26: 3, 27: 3}, 0)

    merged = parquet(time=[NOON - pd.Timedelta(days=1)] * 3 + [NOON] * 3, device=["phone"] * 6)
    run = aggregate(rotate({"merged": merged}, "log.1", "log"), attributes=("device",))
    segments = run.history(SEGMENT_VIEWS)
    assert (list(segments.views), list(segments.device)) == ([3] * 4, ["(none)", "phone", "phone", "phone"])


def test_crawlers_images_and_placeholders_stay_out_of_the_visit_model(tmp_path):
    requests = [("192.0.2.1", "/", "Firefox")] * 2 + [("192.0.2.1", "/logo.png?v=2", "Firefox")] * 3
    requests += [("192.0.2.2", "/", "Googlebot/2.1")] * 4 + [("-", "/", "Firefox")] * 50
    log = "".join(
        f'{user} - - [28/Mar/2026:11:00:00 +0000] "GET {url} HTTP/1.1" 200 5 "-" "{agent}"\n'
        for user, url, agent in requests
    )
    run = aggregate(site_with(tmp_path, {"access.log": log}))
    run.begin("visitors")
    visitors.build(run)
    assert run.facts(VisitorsFacts).views == {"counted": 2, "asset": 3, "crawler": 4, "placeholder": 50}


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ({}, "has no column 'time'"),
        ({"columns": {"time": "ts"}, "where": "status = 200"}, "`status`"),
        ({"columns": {"time": "ts"}, "where": "row_number() over (order by ts) = 1"}, "window.* Fix `where`"),
        ({"columns": {"time": "ts"}, "where": "ts RLIKE '('"}, "Fix `where`"),
        ({"columns": {"time": "ts"}, "where": "split(ts, '/')[3] = 'a'"}, "Fix `where`"),
    ],
)
def test_a_missing_column_or_a_wrong_filter_is_bad_input(tmp_path, monkeypatch, log, message):
    printed = []
    monkeypatch.setattr("pyspark.logger.PySparkLogger.handle", printed.append)
    with pytest.raises(InputError, match=message):
        aggregate(site_with(tmp_path, {"a.csv": "ts\n2026-03-27 12:00\n"}, **log))
    assert not printed


def test_what_begins_far_from_a_files_start_is_read_like_the_rest(tmp_path):
    def w3c(names, row, rows):
        return f"#Fields: {names}\n" + f"{row}\n" * rows

    long_note = "x" * 300_000
    files = {
        "a.csv": f'time,page,note\n{EPOCH},a,-\n{EPOCH},a,{long_note}\n{EPOCH},a,"b\n{EPOCH},a,c"\n',
        "b.log": w3c("time page note", f"{EPOCH} b {long_note}", 2) + w3c("page note time", f"b - {EPOCH}", 2),
        "c.json": f'{{"time": {EPOCH}, "page": "c", "note": "{long_note}"}}' * 5,
    }
    run = aggregate(site_with(tmp_path, files))
    assert run.history(SEGMENT_VIEWS, by=["page"]).to_numpy().tolist() == [["a", 3], ["b", 4], ["c", 5]]
    assert run.read(REJECTS).empty


def test_only_files_that_the_first_release_may_have_miscounted_are_read_again(tmp_path):
    site = site_with(tmp_path, {"a.csv": f"time\n{EPOCH}\n", "b.json": f'{{"time": {EPOCH}}}'})
    store = aggregate(site).store
    store.write("aggregates/ledger.json", store.read("aggregates/ledger.json").replace(b"is_from_first", b"unknown"))
    runs = [aggregate(site), aggregate(site)]
    assert [(daily(run), run.facts(AggregateFacts).files_read) for run in runs] == [({27: 2}, 1), ({27: 2}, 0)]


def test_a_file_that_is_cut_far_from_its_start_is_named(tmp_path):
    whole = gzip.compress(("time\n" + "".join(f"{EPOCH + n}\n" for n in range(50_000))).encode())
    with pytest.raises(IncompleteFileError, match=r"cut\.csv\.gz"):
        aggregate(site_with(tmp_path, {"cut.csv.gz": whole[:-5000]}))
    assert not (tmp_path / "warehouse/aggregates").exists()


def test_a_deleted_log_s_events_outlive_an_emptied_ledger(tmp_path):
    site = site_with(tmp_path, {"a.csv": "time\n2026-03-27 12:00\n", "b.csv": "time\n2026-03-28 12:00\n"})
    aggregate(site)
    (tmp_path / "logs/a.csv").unlink()
    (tmp_path / "warehouse/aggregates/ledger.json").write_bytes(b"")
    run = aggregate(site)
    assert daily(run) == {27: 1, 28: 1}
    assert "put back from its copy" in said(run)


def test_a_damaged_ledger_is_not_taken_for_an_empty_one(tmp_path):
    (tmp_path / "warehouse/aggregates").mkdir(parents=True)
    (tmp_path / "warehouse/aggregates/ledger.json").write_text('{"files": {')
    with pytest.raises(FormatError, match=r"ledger\.json is damaged"):
        aggregate(site_with(tmp_path, {"a.csv": "time\n"}))
