"""A site in Berlin with one log, which is a folder of given files."""

from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq

from mediasched.site.settings import Site

NOON = datetime(2026, 3, 27, 11, tzinfo=UTC)
EPOCH = int(NOON.timestamp())


def site_with(folder, files, **log):
    for name, content in files.items():
        (folder / "logs" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "logs" / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Site(file=folder / "site.toml", timezone="Europe/Berlin", logs=[{"kind": "views", "path": "logs"} | log])


def parquet(**columns):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue().to_pybytes()
