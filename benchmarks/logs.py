"""A night's aggregation with and without removing repeats, and `init` on many files. All logs are simulated.

python -m benchmarks.logs --millions 3 --files 10000
"""

import argparse
import gzip
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from mediasched.pipeline import steps
from mediasched.site.settings import Site
from mediasched.stages import aggregate
from mediasched.tables.aggregates import SEGMENT_VIEWS

FIRST_DAY = date(2026, 5, 4)
START = datetime(2026, 5, 4, tzinfo=UTC)
FILES_A_DAY = 4
REPEATED_SHARE = 0.01


def write_day(folder: Path, day: int, rows: int, form: str) -> None:
    """Each file also repeats some ids of its own and some of the file before."""
    size = rows // FILES_A_DAY
    repeats = int(size * REPEATED_SHARE / 2)
    seconds = 86_400 // FILES_A_DAY
    for number in range(day * FILES_A_DAY, (day + 1) * FILES_A_DAY):
        rng = np.random.default_rng(number)
        ids = number * size + np.r_[np.arange(size), np.arange(repeats), -1 - np.arange(repeats if number else 0)]
        times = int(START.timestamp()) + number * seconds + np.sort(rng.integers(0, seconds, len(ids)))
        columns = {
            "time": pa.array(times, pa.timestamp("s", "UTC")),
            "event_id": pa.array(ids + 10**15).cast(pa.string()),
            "user_id": pa.array(rng.integers(1, rows // 5, len(ids))).cast(pa.string()),
            "page": pa.array([f"page-{n}" for n in range(20)]).take((rng.random(len(ids)) ** 2 * 20).astype(int)),
        }
        file = folder / f"views-{number:03}.{form}"
        if form == "csv":
            pyarrow.csv.write_csv(pa.table(columns), file, pyarrow.csv.WriteOptions(quoting_style="none"))
        else:
            pq.write_table(pa.table(columns), file)


def processor_seconds() -> float:
    """Of this process and its Java. On a busy machine they vary less than the clock's."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return sum(sum(each.cpu_times()[:2]) for each in processes)


def measure_nights(folder: Path, rows: int, form: str, nights: int, ids: list[str | None]) -> None:
    """Each setting has a warehouse of its own, and they take turns. The first night warms Spark up."""
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "logs").mkdir(parents=True)
    for day in range(nights):
        write_day(folder / "logs", day, rows, form)
        for name in ids:
            log = {"kind": "views", "path": "logs"} | ({"id": name} if name else {})
            site = Site(file=folder / "site.toml", timezone="UTC", warehouse=f"warehouse-{name}", logs=[log])
            run = steps.open_run(site, FIRST_DAY + timedelta(days=day + 1))
            run.begin("aggregate")
            began, used = time.perf_counter(), processor_seconds()
            aggregate.build(run)
            took = f"{time.perf_counter() - began:.1f} s, {processor_seconds() - used:.1f} s of processor"
            views = run.history(SEGMENT_VIEWS).views.sum()
            if name and views != rows * (day + 1):
                raise SystemExit(f"{views} views were counted, of {rows * (day + 1)}")
            print(f"{form}, night {day + 1}, {'with' if name else 'without'} id: {took}")


def measure_init(folder: Path, files: int) -> None:
    """On files as CloudFront names them, in a new process."""
    rng = np.random.default_rng(0)
    (folder / "logs").mkdir(parents=True)
    header = (
        "#Version: 1.0\n#Fields: date time x-edge-location c-ip cs-method cs-uri-stem sc-status x-edge-request-id\n"
    )
    for number in range(files):
        start = START + timedelta(minutes=number)
        rows = (
            f"{start:%Y-%m-%d}\t{start:%H:%M}:{row:02}\tAAA1\t192.0.2.{rng.integers(250)}\tGET\t/\t200\t{number}-{row}\n"
            for row in range(50)
        )
        name = f"E2EXAMPLE.{start:%Y-%m-%d-%H}.{rng.bytes(4).hex()}.gz"
        (folder / "logs" / name).write_bytes(gzip.compress("".join([header, *rows]).encode()))
    began = time.perf_counter()
    command = [sys.executable, "-c", "from mediasched.cli.app import main; main()", "init", folder / "site"]
    subprocess.run([*command, "--logs", folder / "logs", "--timezone", "UTC"], check=True)
    print(f"init on {files:,} files: {time.perf_counter() - began:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=float, default=3, help="the rows of a night")
    parser.add_argument("--nights", type=int, default=5)
    parser.add_argument("--formats", nargs="*", default=["parquet", "csv"])
    parser.add_argument("--no-id", action="store_true", help="leave out the nights that remove repeats")
    parser.add_argument("--files", type=int, default=10_000, help="for init; 0 leaves it out")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        if options.files:
            measure_init(Path(scratch, "init"), options.files)
        for form in options.formats:
            ids = [None] if options.no_id else [None, "event_id"]
            measure_nights(Path(scratch, "nights"), int(options.millions * 1e6), form, options.nights, ids)


if __name__ == "__main__":
    main()
