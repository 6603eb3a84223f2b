"""Brings files to Spark: by their paths or, if it cannot read them so, as records that the driver unpacks."""

import hashlib
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, DataFrameReader, SparkSession

from mediasched.errors import InputError
from mediasched.logs.columns import FILE_URI, LINE
from mediasched.logs.files import LogFile, store_key
from mediasched.logs.layout import Layout
from mediasched.spark.session import is_local, literal_path

_OPTIONS = {
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.legacy.javaCharsets": "true",
    "spark.sql.legacy.codingErrorAction": "true",  # one damaged character is no reason to stop
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",  # the folder id=007 holds the id 007
    "spark.sql.codegen.aggregate.map.twolevel.enabled": "false",  # it hashes a file's path byte by byte in every row
}
# Hadoop's usual driver fails on a colon in a file's name, and on a .crc file from before the last change.
_PLAIN_DISK = {"fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem", "fs.file.impl.disable.cache": "true"}
_RECORDS_A_PIECE = 100_000
_MOST_SENT_BYTES = 500_000_000


def reader_of(spark: SparkSession, layout: Layout) -> DataFrameReader:
    _set_options(spark)
    reader = spark.read.options(**_PLAIN_DISK)
    return reader.option("basePath", _spark_uri(layout.base)) if layout.base else reader


def spark_paths(files: Sequence[LogFile]) -> list[str]:
    return [literal_path(_spark_uri(file.path)) for file in files]


def unpacked_lines(
    spark: SparkSession, layout: Layout, files: Sequence[LogFile], records: Callable[[LogFile], Iterable[str]]
) -> DataFrame:
    """Each file's `records` as `LINE`, with its `FILE_URI` and partitions.

    They wait on the driver's scratch disk until the process ends. A cluster cannot see that, and is sent them.
    """
    _set_options(spark)
    schema = pa.schema([(name, pa.string()) for name in (FILE_URI, *layout.partitions, LINE)])
    if is_local(spark):
        copies = [_copy_on_disk(file, layout, schema, _pieces(file, schema, records)) for file in files]
        return spark.read.options(**_PLAIN_DISK).parquet(*(literal_path(f"file://{copy}") for copy in copies))
    pieces = []
    for file in files:
        for piece in _pieces(file, schema, records):
            pieces.append(piece)
            if sum(each.nbytes for each in pieces) > _MOST_SENT_BYTES:
                raise InputError(
                    f"{file.path} ({layout.describe()}) has to be unpacked on the driver, which sends a cluster at "
                    f"most {_MOST_SENT_BYTES // 10**6} MB at once. Lower `chunk_files` under [spark], or save the log "
                    "as Parquet or with one row a line."
                )
    return spark.createDataFrame(pa.Table.from_batches(pieces, schema))


def _pieces(file: LogFile, schema: pa.Schema, records: Callable[[LogFile], Iterable[str]]) -> Iterator[pa.RecordBatch]:
    scheme = file.path.partition("://")[0] if "://" in file.path else "file"
    uri = f"{scheme}://{quote(posixpath.normpath(store_key(file.path)))}"
    shared = [uri, *(file.partitions[name] for name in schema.names[1:-1])]
    left = iter(records(file))
    while lines := list(islice(left, _RECORDS_A_PIECE)):
        yield pa.record_batch([*(pa.repeat(value, len(lines)) for value in shared), lines], schema=schema)


def _copy_on_disk(file: LogFile, layout: Layout, schema: pa.Schema, pieces: Iterable[pa.RecordBatch]) -> Path:
    """A run may read a file three times, and unpacks it once."""
    identity = hashlib.sha256(repr((file, layout.format, layout.encoding, layout.separator, schema)).encode())
    if layout.format.has_fixed_columns:
        identity.update(repr(layout.fields).encode())
    copy = Path(_scratch().name, f"{identity.hexdigest()}.parquet")
    if not copy.exists():
        unfinished = copy.with_suffix(".tmp")
        with pq.ParquetWriter(unfinished, schema) as writer:
            for piece in pieces:
                writer.write_batch(piece)
        unfinished.replace(copy)
    return copy


@cache
def _scratch() -> TemporaryDirectory:
    return TemporaryDirectory(prefix="mediasched-")


def _set_options(spark: SparkSession) -> None:
    for option, value in _OPTIONS.items():
        spark.conf.set(option, value)


def _spark_uri(path: str) -> str:
    if "://" not in path:
        return f"file://{path}"
    return re.sub(r"^s3://", "s3a://", path)
