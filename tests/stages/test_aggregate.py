import gzip
import json
from datetime import date

import pandas as pd
import pytest

from mediasched.errors import InputError
from mediasched.site.settings import Site
from mediasched.stages import steps
from mediasched.stages.chain import build_stages, unwatched
from mediasched.tables.aggregates import REJECTS, TRAFFIC_MINUTE

pytestmark = pytest.mark.usefixtures("spark")
NOON = pd.Timestamp("2026-03-27 11:00Z")  # in Berlin


def aggregate(folder, day=29, **log):
    logs = [{"kind": "views", "path": "logs"} | log]
    run = steps.open_run(Site(file=folder / "site.toml", timezone="Europe/Berlin", logs=logs), date(2026, 3, day))
    build_stages(run, unwatched, inputs_only=True)
    return run


@pytest.fixture
def logs(tmp_path):
    (tmp_path / "logs").mkdir()
    return tmp_path / "logs"


def test_every_format_and_spelling_of_a_time_gives_the_same_minute(tmp_path, logs):
    epoch = int(NOON.timestamp())
    times = [
        "2026-03-27T11:00:00Z",
        "2026-03-27 12:00:59",
        "2026-03-27T06:00:00.5-05:00",
        epoch,
        epoch * 1000,
        epoch * 10**6,
    ]
    (logs / "a b.csv").write_text("time,views\n" + "".join(f"{time},1\n" for time in times))
    (logs / "b.tsv.gz").write_bytes(gzip.compress(f"VIEWS\ttime\n10\t{epoch}\n".encode()))
    (logs / "c.jsonl").write_text(json.dumps({"time": epoch, "views": 100}))
    pd.DataFrame({"time": [NOON], "views": 1000}).to_parquet(logs / "zoned.parquet")
    pd.DataFrame({"time": [pd.Timestamp("2026-03-27 12:00")], "views": 10_000}).to_parquet(logs / "naive.parquet")
    (logs / "_SUCCESS").write_text("done")
    run = aggregate(tmp_path)
    assert run.history(TRAFFIC_MINUTE)[["minute", "views"]].to_numpy().tolist() == [[NOON, 11_116]]
    assert run.read(REJECTS).empty


def test_late_changed_and_broken_rows(tmp_path, logs):
    (logs / "a.csv").write_text("time,views\n2026-03-27 12:00,5\n2026-03-28 23:59,6\n2026-03-29 00:00,99\n")
    assert list(aggregate(tmp_path).history(TRAFFIC_MINUTE).views) == [5, 6]
    (logs / "late.csv").write_text("time,views\n2026-03-27 12:00,2\nsoon,1\n2026-03-27 12:00,-3\n2026-03-27 12:00\n")
    run = aggregate(tmp_path)
    assert (list(run.history(TRAFFIC_MINUTE).views), run.facts("aggregate")["files_read"]) == ([7, 6], 1)
    assert set(run.read(REJECTS).reason) == {"time is not a time", "views is not a count", "the line is malformed"}
    with pytest.raises(InputError, match="on 2026-03-27 cannot be read"):
        aggregate(tmp_path, day=28)
    (logs / "late.csv").write_text("time,views\n")
    run = aggregate(tmp_path)
    assert (list(run.history(TRAFFIC_MINUTE).views), len(run.read(REJECTS))) == ([5, 6], 0)


@pytest.mark.parametrize(
    ("log", "message"),
    [({}, "has no column 'time'"), ({"columns": {"time": "ts"}, "where": "status = 200"}, "`status`")],
)
def test_a_missing_column_is_bad_input(tmp_path, logs, log, message):
    (logs / "a.csv").write_text("ts\n2026-03-27 12:00\n")
    with pytest.raises(InputError, match=message):
        aggregate(tmp_path, **log)


def test_a_truncated_file_is_named(tmp_path, logs):
    whole = gzip.compress(("time\n" + "".join(f"{1774609200 + n}\n" for n in range(50_000))).encode())
    (logs / "cut.csv.gz").write_bytes(whole[:-5000])
    with pytest.raises(InputError, match=r"cut\.csv\.gz"):
        aggregate(tmp_path)
