"""Each kind of file that people really have gives the events of a clean one. One Spark job reads many of them."""

import bz2
import gzip
import json
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from mediasched.errors import InputError
from mediasched.logs.columns import WRITTEN_TIME
from mediasched.logs.events import blamed_on, read_events
from mediasched.logs.fields import batches
from mediasched.logs.formats import sniff
from mediasched.logs.listing import find_files, list_files
from mediasched.onboarding.sample import read_sample
from mediasched.readers.limits import LONGEST_LINE
from tests.logs.sites import EPOCH, NOON, parquet, site_with

CLEAN = "time,page,views\n2026-03-27 12:00:00,café €,5\n2026-03-27 12:00:00,007,7\n"
OBJECTS = [{"time": EPOCH, "page": "café €", "views": 5}, {"time": str(NOON), "page": "007", "views": 7.0}]
LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in OBJECTS)
SAVED = {
    "clean [1].csv": CLEAN,
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf16.csv": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf16-unmarked.csv": CLEAN.encode("utf-16-be"),
    "windows.csv": CLEAN.encode("cp1252"),
    "windows-late.csv": CLEAN.replace("\n", "\n" * 300_000, 1).encode("cp1252"),
    "semicolons.csv": CLEAN.replace(",", ";"),
    "tabs.txt": CLEAN.replace(",", "\t"),
    "spaces.log": f'time  page views\n{EPOCH} "café €"   5\n{EPOCH} 007 7 \n',
    "w3c.log": f"#Version: 1.0\n#Fields: time page views\n{EPOCH}\tcafé €\t5\n#Remark: restart\n{EPOCH}\t007\t7\n",
    "title.csv": "Views over time, March,\nExported,2026-03-28,\n,,\n" + CLEAN,
    "blank-rows.csv": "\n" + CLEAN.replace("\n", "\r\n\r\n,,\r\n"),
    "old-mac.csv": CLEAN.replace("\n", "\r"),
    "padded.csv": CLEAN.replace(",", " , "),
    "joined.csv": CLEAN.replace("5\n", "5\ntime,page,views\n"),
    "other-order.csv": f'VIEWS,Note,Page,Time\n5,"a ""b"", c",café €,{EPOCH}\n7,5" disk,"007",{EPOCH}',
    "packed.csv.gz": gzip.compress(CLEAN.encode("utf-16")),
    "packed.csv.bz2": bz2.compress(CLEAN.encode()),
    "plain.json": LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "joined.json": LINES.replace("\n", " ", 1),
    "commas.json": LINES.replace("\n", ",", 1),
    "pretty.json": "".join(json.dumps(each, indent=2) for each in OBJECTS).encode("utf-16"),
    "capitals.jsonl": LINES.replace("views", "Views").encode("utf-16"),
}
NOTHING = {"header.csv": "time,page,views\n", "empty.csv": "", "blank.csv": "\n\n", "_SUCCESS": "ok", ".a.crc": "crc"}
TIMES = [
    *("2026-03-27T11:00:00Z", "2026-03-27 12:00:00", "2026-03-27T06:00:00.000-05:00", "2026-03-27 12:00"),
    *("2026-03-27T11:00Z", "2026-03-27 16:30:00 +0530", "2026-03-27 13:00:00+02", "2026-03-27 11:00:00 UTC"),
    *(EPOCH, f"{EPOCH}.0", EPOCH * 10**3, EPOCH * 10**6, EPOCH * 10**9, "1.7746092E9", "2026-03-27 12:00:00,000"),
    *("27/Mar/2026:11:00:00 +0000", "[27/Mar/2026:04:00:00 -0700]", "Fri, 27 Mar 2026 11:00:00 GMT"),
    *("March 27, 2026 12:00 PM", "27-Mar-26 12:00", "27.03.2026 12:00", "2026/3/27 12:00:00", "27/03/2026 12:00"),
    *("27/3/26 6:00 am -05:00", "20260327120000", "202603271200", "20260327T110000Z"),
    *("2026-03-27-12:00:00", "20260327120000000"),
]
NO_TIMES = ["soon", "12:00", "2026", "0", "1.77E+09", "2026-02-30 12:00", "2026-03-27 12:00 BST", "1970-01-01 00:00:00"]
COUNTS = {"42.0": 42, "1.2E+06": 1.2e6, "12,345": 12_345, "12 345": 12_345, "1.234.567": 1_234_567, "2,5": 2.5}
BROKEN = {
    f'{EPOCH},5,"home': "a quote is not closed",
    f'{EPOCH},"5,home': "a quote is not closed",
    f"{EPOCH},5": "the line is malformed",
    f"{EPOCH},5,home,more": "the line is malformed",
    f"{EPOCH},-3,home": "views is not a count",
    f"{EPOCH},NaN,home": "views is not a count",
    f"{EPOCH},5,{'x' * LONGEST_LINE}": "the line is longer than 1,000,000 bytes",
}


def read(spark, site):
    log = site.logs[0]
    events = read_events(spark, site, log, batches(site, log, list_files(site, log)), "dmy").toArrow().to_pandas()
    return events.assign(source=[Path(uri).name.replace("%20%5B1%5D", " [1]") for uri in events.source])


def quoted_rows(cells, template):
    return "time,views,page\n" + "".join(template.format(cell) + "\n" for cell in cells)


@pytest.fixture(scope="module")
def events(spark, tmp_path_factory):
    typed = {
        "nanoseconds.parquet": parquet(time=pa.array([NOON], pa.timestamp("ns", "UTC"))),
        "naive.parquet": parquet(time=pa.array([datetime(2026, 3, 27, 12)], pa.timestamp("ns"))),
        "numbers.parquet": parquet(time=[EPOCH, EPOCH * 10**3, EPOCH * 10**9, 202603271200], page=[7.0] * 4),
        "times.csv": quoted_rows(TIMES, '"{}",1,home'),
        "no-times.csv": quoted_rows(NO_TIMES, '"{}",1,home'),
        "counts.csv": quoted_rows(COUNTS, f'{EPOCH},"{{}}",home'),
        "broken.csv": quoted_rows([*BROKEN, f"{EPOCH},9,home"], "{}"),
        "german.csv": f"time;page;views\n{EPOCH};home;1.234\n",
        "autumn.csv": quoted_rows(["2026-10-25 02:30", "2026-10-25 03:30"], "{},1,home"),
    }
    return read(spark, site_with(tmp_path_factory.mktemp("formats"), SAVED | NOTHING | typed)).set_index("source")


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(events, name):
    found = events.loc[[name], ["time", "page", "views", "reason"]]
    assert found.to_numpy().tolist() == [[NOON, "café €", 5, None], [NOON, "007", 7, None]]


def test_zstandard_is_read_or_on_spark_4_0_refused_with_the_reason(spark, tmp_path):
    site = site_with(tmp_path, {"packed.jsonl.zst": pa.compress(LINES.encode(), "zstd", asbytes=True)})
    refusal = pytest.raises(InputError, match="cannot read") if spark.version.startswith("4.0.") else nullcontext()
    with refusal, blamed_on(site, site.logs[0]):
        assert read(spark, site)[["page", "views"]].to_numpy().tolist() == [["café €", 5], ["007", 7]]


def test_empty_files_and_markers_hold_no_rows(events):
    assert not set(NOTHING) & set(events.index)


def test_every_spelling_of_a_time_is_the_same_instant(events):
    found = events.loc[["times.csv", "nanoseconds.parquet", "naive.parquet", "numbers.parquet"]]
    assert (len(found), list(found[WRITTEN_TIME][found.time != NOON])) == (len(TIMES) + 6, [])


def test_a_local_time_in_the_repeated_hour_counts_in_its_first_pass(events):
    assert list(events.time["autumn.csv"].dt.strftime("%H:%M")) == ["00:30", "02:30"]


def test_a_number_is_the_one_meant(events):
    assert list(events.views["counts.csv"]) == list(COUNTS.values())
    assert set(events.page["numbers.parquet"]) == {"7"}
    assert events.reason["german.csv"] == "views is not a count"


def test_an_unreadable_row_is_rejected_alone(events):
    assert list(events.reason["no-times.csv"]) == ["time is not a time"] * len(NO_TIMES)
    assert list(events.reason["broken.csv"]) == [*BROKEN.values(), None]


def test_an_access_log(spark, tmp_path):
    when = "[27/Mar/2026:11:00:00 +0000]"
    lines = [
        f'192.0.2.1 - - {when} "GET /news/a?b=1 HTTP/1.1" 200 512 "-" "Mozilla \\"5\\"" "192.0.2.9"',
        f'example.org:443 2001:db8::1 - ann b {when} "GET / HTTP/2.0" 200 - "-" "Googlebot"',
        f'192.0.2.2 - - {when} "GET /sport/" 200 1',
        f'192.0.2.3 - - {when} "GET /gone HTTP/1.1" 404 0 "-" "-"',
        f'::1 - - {when} "OPTIONS * HTTP/1.0" 200 0 "-" "Apache"',
        f'192.0.2.4 - - {when} "GET /cut HTTP/1.1" 200 7 "-" "Mozi',
    ]
    files = {"access.log.2.gz": gzip.compress("\n".join(lines).encode())}
    page = {"sql": "split(url, '/')[1]"}
    found = read(spark, site_with(tmp_path, files, where="status = 200", columns={"page": page}))
    assert found[:3][["time", "user_id", "page", "url", "agent"]].to_numpy().tolist() == [
        [NOON, "192.0.2.1", "news", "/news/a?b=1", 'Mozilla \\"5\\"'],
        [NOON, "2001:db8::1", "home", "/", "Googlebot"],
        [NOON, "192.0.2.2", "sport", "/sport/", None],
    ]
    assert list(found.reason) == [None, None, None, "the line is malformed"]
    assert "27/Mar/2026:11:00:00" in found.record[3]
    assert "192" not in found.record[3]


def test_nested_fields_and_hive_folders(spark, tmp_path):
    row = {"Meta": {"at": EPOCH, "kind": "view"}, "user": {"id": 12345678901234567890}}
    rare = row | {"n": 3, "user": None}
    other = {"Meta": {"at": EPOCH, "kind": "click"}}
    meta = pa.array([{"at": NOON, "kind": "view"}], pa.struct({"at": pa.timestamp("ns", "UTC"), "kind": pa.string()}))
    files = {
        "year=2026/page=007/a.json": "\n".join(map(json.dumps, [row, *[other] * 2000, rare])) + '\n{"Meta": {"at',
        "year=2026/page=a%2Fb/b.parquet": parquet(meta=meta, n=[2]),
        "year=2026/page=007/_temporary/c.json": json.dumps(row),
    }
    columns = {"time": "meta.at", "views": "n", "user_id": "user.id"}
    found = read(spark, site_with(tmp_path, files, where="meta.kind = 'view' AND year = 2026", columns=columns))
    assert found[found.reason.isna()][["time", "page", "views", "user_id"]].to_numpy().tolist() == [
        [NOON, "007", 1, "12345678901234567890"],
        [NOON, "007", 3, None],
        [NOON, "a/b", 2, None],
    ]
    assert list(found.reason.dropna()) == ["the line is malformed"]


def test_a_sample_takes_the_order_of_dates_from_the_whole_log(spark, tmp_path):
    hours = "".join(f"03/04/2026 {hour}:00,дом\n" for hour in range(24)) * 5
    files = {"a.csv": f"soon,дом\n{hours}03/13/2026 12:00,дом\n01/01/2099 12:00,дом\n".encode("cp1251")}
    site = site_with(tmp_path, files, header=["time", "page"], encoding="windows-1251")
    sample = read_sample(spark, site, site.logs[0], rows=10)
    assert (sample.date_order, sample.period_minutes, len(sample.events)) == ("mdy", 60, 9)
    assert list(sample.events.loc[1, ["time", "page"]]) == [pd.Timestamp("2026-03-04 00:00Z"), "дом"]
    assert sample.rejects.to_numpy().tolist() == [["a.csv", "time is not a time", '{"time":"soon","page":"дом"}']]


@pytest.mark.parametrize(
    ("front", "tail", "reader"),
    [
        ("news.example 192.0.2.1", "", "192.0.2.1"),
        ("192.0.2.1, 10.0.0.2", "", "192.0.2.1"),
        ("192.0.2.1 10.0.0.2", "", "192.0.2.1"),
        ("10.0.0.2 192.0.2.1", "", "192.0.2.1"),
        ("10.0.0.2", ' "-"', "10.0.0.2"),
        ("10.0.0.2", ' "10.0.0.7:80" "2001:db8::1, 10.0.0.3" 0.1', "2001:db8::1"),
        ("10.0.0.2", " 10.0.0.7:80 192.0.2.1", "192.0.2.1"),
        ("::1", " rt=0.1 xff=192.0.2.1", "192.0.2.1"),
    ],
)
def test_the_reader_of_an_access_log(tmp_path, front, tail, reader):
    site_with(tmp_path, {"a": f'{front} - - [27/Mar/2026:11:00:00 +0000] "GET / HTTP/1.1" 200 5 "-" "Firefox"{tail}'})
    (row,) = sniff(*find_files("logs", tmp_path)).rows
    assert (row["user_id"], row["agent"]) == (reader, "Firefox")


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("#Date: 2026-03-27 00:00:00\n#Fields: time page\n11:00:00 a\n", {"date": "2026-03-27", "time": "11:00:00"}),
        (f"# {'-' * 30}\n# A\n# {'-' * 30}\n# Start date: 20260326\nNth day,Views\n0001,5\n", {"Date": "2026-03-27"}),
    ],
    ids=["w3c", "ga4"],
)
def test_a_day_that_stands_only_above_the_rows_is_given_to_them(tmp_path, content, first):
    site_with(tmp_path, {"a": content})
    assert sniff(*find_files("logs", tmp_path)).rows[0].items() >= first.items()


def test_a_cluster_is_sent_what_the_driver_unpacks_up_to_a_limit(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("mediasched.logs.rows.is_local", lambda spark: False)
    site = site_with(tmp_path, {"page=007/a.json": json.dumps([{"time": EPOCH, "views": 5}])})
    assert read(spark, site)[["source", "page", "views"]].to_numpy().tolist() == [["a.json", "007", 5]]
    monkeypatch.setattr("mediasched.logs.rows._MOST_SENT_BYTES", 9)
    with pytest.raises(InputError, match="Lower `chunk_files`"):
        read(spark, site)


def test_dates_that_could_be_either_ask_for_their_order(spark, tmp_path):
    site = site_with(tmp_path, {"a.csv": "time\n03/04/2026 12:00\n"})
    with pytest.raises(InputError, match=r"such as 03/04/2026 12:00.*date_order"):
        read_sample(spark, site, site.logs[0])
