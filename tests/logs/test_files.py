"""Finding and sniffing files, which does not start Spark."""

import gzip
import io
import random
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import fs

from mediasched.errors import IncompleteFileError, InputError
from mediasched.logs.fields import batches
from mediasched.logs.files import LogFile, LogStoreError
from mediasched.logs.formats import look_at, sniff
from mediasched.logs.listing import find_files, list_files
from mediasched.logs.periods import grid_of, joined, period_of
from mediasched.readers.limits import LONGEST_LINE
from tests.buckets import failing_s3, s3_bucket, uri_at
from tests.logs.sites import EPOCH, parquet, site_with
from tests.logs.vendors import zipped

TREE = ["a.csv", "a.csv.gz", "2026/03/b.csv", "2026/04/c.csv.gz", "_temporary/d.csv", "2026/_SUCCESS", ".a.csv.crc"]
PATTERNS = {
    "logs": ["2026/03/b.csv", "2026/04/c.csv.gz", "a.csv"],
    "logs/*": ["2026/03/b.csv", "2026/04/c.csv.gz", "a.csv"],
    "logs/**/*.csv": ["2026/03/b.csv", "a.csv"],
    "logs/{date:%Y/%m}/*.gz": ["2026/04/c.csv.gz"],
    "logs/a.csv": ["a.csv"],
    "elsewhere/*": [],
}


def found(prefix, root, options=""):
    return {
        pattern: [file.name.split("logs/")[-1] for file in find_files(prefix + pattern + options, root)]
        for pattern in PATTERNS
    }


def test_paths_on_a_disk(tmp_path):
    site_with(tmp_path / "_site", dict.fromkeys(TREE, "time\n"))
    assert found("", tmp_path / "_site") == found(f"file://{tmp_path}/_site/", tmp_path) == PATTERNS


def test_a_zip_is_like_a_folder(tmp_path):
    site_with(tmp_path, {"1.zip": zipped(**{"ads.csv": "a", "v/views.csv.gz": "v", "__MACOSX/ads.csv": "m"})})
    assert [file.name for file in find_files("logs", tmp_path)] == ["logs/1.zip/ads.csv", "logs/1.zip/v/views.csv.gz"]
    assert [file.name for file in find_files("logs/*.zip/ads*", tmp_path)] == ["logs/1.zip/ads.csv"]


def test_a_new_file_is_opened_once_and_read_from_each_end_at_most_once(tmp_path):
    times = [EPOCH + random.Random(number).random() for number in range(50_000)]
    site = site_with(tmp_path, {"a.csv": "time\n" + "\n".join(map(str, times)), "b.parquet": parquet(time=times)})
    requests = Counter()

    class Counted(io.FileIO):
        def read(self, size=-1):
            requests[Path(self.name).name] += 1
            return super().read(size)

    def open_counted(path):
        requests[Path(path).name] += 1
        return pa.PythonFile(Counted(path), "r")

    listed = list_files(site, site.logs[0])
    files = [replace(file, store=SimpleNamespace(open_input_file=open_counted)) for file in listed]
    assert [look_at(file, site.logs[0]).digest for file in files] == [file.digest() for file in listed]
    batches(site, site.logs[0], files)
    assert requests == {"a.csv": 2, "b.parquet": 3}


def test_paths_in_an_object_store(tmp_path):
    with s3_bucket(tmp_path) as bucket:
        for name in TREE:
            bucket.put(f"logs/{name}", gzip.compress(b"time;page\n1;home\n"))
        prefix, options = bucket.uri("").split("?")
        assert found(prefix, tmp_path, f"?{options}") == PATTERNS
        (file,) = find_files(bucket.uri("logs/2026/04"), tmp_path)
        assert (file.path, sniff(file).rows) == ("s3://lake/logs/2026/04/c.csv.gz", [{"time": "1", "page": "home"}])


@pytest.mark.parametrize(("status", "kind"), [(503, LogStoreError), (403, InputError)])
def test_a_store_that_cannot_be_listed_is_bad_input_only_if_it_refuses(tmp_path, status, kind):
    with failing_s3(status) as port, pytest.raises(kind, match="Cannot list"):
        find_files(uri_at(port, "logs"), tmp_path)


@pytest.mark.parametrize(
    ("status", "advice"), [(500, "Try again"), (503, "Try again"), (404, "Try again"), (403, "Allow this user")]
)
def test_a_file_is_not_blamed_for_its_store(status, advice):
    with failing_s3(status) as port:
        store = fs.S3FileSystem(
            anonymous=True,
            region="us-east-1",
            endpoint_override=f"http://127.0.0.1:{port}",
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
        )
        with pytest.raises(InputError if status == 403 else LogStoreError, match=advice):
            LogFile("s3://lake/a.csv", "a.csv", 5, 0, store).digest()


@pytest.mark.parametrize(
    ("name", "whole"),
    [("a.csv.gz", gzip.compress(b"time\n" * 1000)), ("a.parquet", parquet(time=[EPOCH]))],
    ids=range(2),
)
def test_half_a_file_may_still_be_being_copied(tmp_path, name, whole):
    site_with(tmp_path, {name: whole[: len(whole) // 2]})
    with pytest.raises(IncompleteFileError, match="still being copied"):
        sniff(*find_files("logs", tmp_path))


@pytest.mark.parametrize(
    ("content", "described", "first"),
    [
        ("Views, March\nwhen,n\n2026-03-27 12:00,5\n", "commas in UTF-8", {"when": "2026-03-27 12:00", "n": "5"}),
        ("sep=;\nwhen;a, b\n1;2,5\n".encode("utf-16"), "semicolons in UTF-16LE", {"when": "1", "a, b": "2,5"}),
        ("Page views\nwhen\n2026-03-27 12:00\n", "commas in UTF-8", {"when": "2026-03-27 12:00"}),
        ("when page\n1 é\n".encode("cp1252"), "spaces in Windows-1252", {"when": "1", "page": "é"}),
        ('{"user": {"id": 7.0}}', "JSON Lines in UTF-8", {"user.id": "7.0"}),
        (parquet(user=[{"id": 7}]), "Parquet", {"user.id": 7}),
    ],
    ids=range(6),
)
def test_a_file_tells_its_layout_without_any_settings(tmp_path, content, described, first):
    site_with(tmp_path, {"region=eu/part": content})
    layout, rows = sniff(*find_files("logs", tmp_path))
    assert layout.describe().endswith(described)
    assert (rows, layout.columns) == ([first | {"region": "eu"}], [*first, "region"])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("cut.csv.gz", gzip.compress(b"time\n" * 1000)[:-20], "Replace it with a whole file"),
        ("cut.parquet", parquet(time=[EPOCH])[:-20], "Replace it with a whole file"),
        ("packed.csv", gzip.compress(b"time\n"), "must end in .gz"),
        ("array.json", '[\n  {"time": 1},\n', "ends before its JSON array does"),
        ("pretty.json", '{\n  "time": 1\n', "has broken JSON"),
        ("cut.zip", zipped(a="time\n")[:-20], "is no whole zip"),
        ("nested.zip", zipped(a=parquet(time=[EPOCH])), "cannot be read inside a zip"),
        ("events.avro", b"Obj\x01\x04", "is Avro"),
        ("bare.csv", f"{EPOCH},home\n{EPOCH},news\n", "has no header"),
        ("twice.csv", f"time,page,Page\n{EPOCH},a,b\n", "2 columns named 'page'"),
        ("renamed.csv", f"tyme,page\n{EPOCH},a\n", "Did you mean 'tyme'"),
        ("long.jsonl", "{" * 2 * LONGEST_LINE, "longer than 1,000,000 bytes"),
        ("wide.csv", "time" + ",c" * 10_000, "more than 10,000 columns"),
    ],
    ids=lambda each: each if str(each).count(".") == 1 and len(each) < 15 else "",
)
def test_a_file_that_cannot_be_read_is_named_with_the_fix(tmp_path, name, content, message):
    site = site_with(tmp_path, {name: content, "good.csv": f"time\n{EPOCH}\n"})
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        batches(site, site.logs[0], list_files(site, site.logs[0]))


@pytest.mark.parametrize(
    ("content", "described"),
    [("{a},time\n1,2\n", "CSV separated by commas in UTF-8"), (parquet(time=[EPOCH]), "Parquet")],
    ids=["text", "parquet"],
)
def test_a_stated_format_decides_unless_the_file_is_unmistakable(tmp_path, content, described):
    site = site_with(tmp_path, {"part": content}, format="csv")
    (file,) = list_files(site, site.logs[0])
    assert sniff(file, site.logs[0]).layout.describe() == described


def test_listing_files_does_not_load_spark():
    code = "import sys, mediasched.logs.listing; print('pyspark' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_column_may_be_added_later_but_must_be_somewhere(tmp_path):
    files = {"1.csv": f"time\n{EPOCH}\n", "2.csv": f"n,time\n5,{EPOCH}\n"}
    site = site_with(tmp_path, files, columns={"views": "n"})
    old, new = list_files(site, site.logs[0])
    assert [list(batches(site, site.logs[0], [file])[0].sources) for file in (old, new)] == [
        ["time"],
        ["time", "views"],
    ]
    (tmp_path / new.name).unlink()
    with pytest.raises(InputError, match="has no column 'n'"):
        batches(site, site.logs[0], [old])


def grid(start, count, step, zone="UTC"):
    return grid_of(pd.Series(pd.date_range(start, periods=count, freq=step, tz=zone).tz_convert("UTC")), zone)


def test_the_period_of_a_count_follows_from_the_times():
    def period(*grids):
        return [period_of(each, joined(grids)) for each in grids]

    assert period(grid("2026-03-27", 288, "5min")) == [5]
    assert period(grid("2026-03-27 00:30", 24, "h")) == [60]
    assert period(grid("2026-03-25", 9, "D", "Europe/Berlin")) == [1440]
    assert period(*(grid(f"2026-03-27 {hour}:00", 1, "h") for hour in range(6))) == [60] * 6
    assert period(grid("2026-03-27", 3, "h")) == [1]
    assert period(grid("2026-03-26", 24, "h"), grid("2026-03-27", 99, "min"), grid("2026-03-28", 1, "h")) == [60, 1, 1]
