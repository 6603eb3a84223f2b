"""A file's rows in the aggregates carry its key in the ledger as their `source`."""

import posixpath
from urllib.parse import unquote, urlparse

import pyarrow as pa
import pyarrow.compute as pc

from mediasched.logs.files import LogFile, store_key
from mediasched.tables.spec import TEXT

Files = dict[str, LogFile]
"""By their keys in the ledger."""


def with_ledger_keys(rows: pa.Table, files: Files) -> pa.Table:
    """Puts each file's key in place of Spark's URI for it."""
    key_of_path = {posixpath.normpath(store_key(file.path)): source for source, file in files.items()}
    uris = pc.dictionary_encode(rows["source"]).combine_chunks()
    paths = [unquote(parts.netloc + parts.path) for parts in map(urlparse, uris.dictionary.to_pylist())]
    keys = pa.array([key_of_path[path] for path in paths], TEXT)
    return rows.drop_columns("source").append_column("source", keys.take(uris.indices))


def without(rows: pa.Table, sources: set[str]) -> pa.Table:
    if not sources:
        return rows
    return rows.filter(~pc.field("source").isin(pa.array(sources, TEXT)))
