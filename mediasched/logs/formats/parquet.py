"""Parquet files."""

from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, DataFrameReader

from mediasched.logs.columns import quoted
from mediasched.logs.files import PARQUET_MARK
from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.columnar import SAMPLED_PARTS, ColumnarFormat, leaves, with_field
from mediasched.logs.formats.lines import spread
from mediasched.logs.layout import Layout

_SAMPLED_FROM = 50_000  # the first rows of a row group


class ParquetFormat(ColumnarFormat):
    def detect(self, start: FileStart) -> bool:
        return start.first_bytes.startswith(PARQUET_MARK) or start.file.name.endswith(".parquet")

    def schema_of(self, start: FileStart) -> pa.Schema:
        """The file's last bytes are read for its digest in any case, and mostly hold the whole footer."""
        end = start.last_bytes()
        footer_bytes = int.from_bytes(end[-8:-4], "little") + 8
        return pq.ParquetFile(pa.BufferReader(end) if footer_bytes <= len(end) else start.stream).schema_arrow

    def parts(self, stream: pa.NativeFile) -> Iterator[pa.RecordBatch]:
        file = pq.ParquetFile(stream)
        for group in spread(range(file.num_row_groups), SAMPLED_PARTS):
            yield from islice(file.iter_batches(_SAMPLED_FROM, [group]), 1)

    def read(self, reader: DataFrameReader, paths: list[str], schema: pa.Schema) -> DataFrame:
        return reader.parquet(*paths)

    def with_times(self, rows: DataFrame, schema: pa.Schema) -> DataFrame:
        """Spark reads a timestamp in nanoseconds as a plain number."""
        for field, stored in leaves(schema):
            if pa.types.is_timestamp(stored) and stored.unit == "ns" and _type_in(rows, quoted(field)) == "bigint":
                time = f"timestamp_micros({quoted(field)} div 1000)"
                rows = with_field(rows, field, time if stored.tz else f"cast({time} AS timestamp_ntz)")
        return rows

    def describe(self, layout: Layout) -> str:
        return "Parquet"


def _type_in(rows: DataFrame, column: str) -> str:
    return rows.select(column).dtypes[0][1]


FORMAT = ParquetFormat()
