"""ORC files, as Hive keeps its tables."""

from collections.abc import Iterator

import pyarrow as pa
from pyarrow import orc
from pyspark.sql import DataFrame, DataFrameReader
from pyspark.sql.pandas.types import from_arrow_schema

from mediasched.logs.columns import quoted
from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.columnar import SAMPLED_PARTS, ColumnarFormat, leaves, with_field
from mediasched.logs.formats.lines import spread
from mediasched.logs.layout import Layout


class OrcFormat(ColumnarFormat):
    def detect(self, start: FileStart) -> bool:
        """A header may begin with these letters too, but no text has a zero byte after them."""
        is_marked = start.first_bytes.startswith(b"ORC") and b"\0" in start.first_bytes[:1000]
        return is_marked or start.file.name.endswith(".orc")

    def schema_of(self, start: FileStart) -> pa.Schema:
        return orc.ORCFile(pa.BufferReader(start.first_bytes) if start.is_whole else start.stream).schema

    def parts(self, stream: pa.NativeFile) -> Iterator[pa.RecordBatch]:
        file = orc.ORCFile(stream)
        return map(file.read_stripe, spread(range(file.nstripes), SAMPLED_PARTS))

    def read(self, reader: DataFrameReader, paths: list[str], schema: pa.Schema) -> DataFrame:
        """Left to itself, Spark fails on the name of ORC's type for instants."""
        return reader.schema(from_arrow_schema(schema, prefer_timestamp_ntz=False)).orc(paths)

    def with_times(self, rows: DataFrame, schema: pa.Schema) -> DataFrame:
        """ORC's plain timestamp is what a clock showed, and Spark takes it for UTC."""
        for field, stored in leaves(schema):
            if pa.types.is_timestamp(stored) and not stored.tz:
                rows = with_field(rows, field, f"cast({quoted(field)} AS timestamp_ntz)")
        return rows

    def describe(self, layout: Layout) -> str:
        return "ORC"


FORMAT = OrcFormat()
