"""What Parquet and ORC share: typed columns that may be nested, and that a lake table may rename or delete rows of."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from mediasched.errors import InputError
from mediasched.logs.columns import FAULT, FILE_URI, LINE, quoted, working
from mediasched.logs.files import LogFile
from mediasched.logs.formats.base import FileStart, LogFormat
from mediasched.logs.formats.lines import spread
from mediasched.logs.lakes.base import TableFile
from mediasched.logs.layout import Field, Layout, TableColumn, flatten
from mediasched.logs.rows import reader_of, spark_paths
from mediasched.site.sections.logs import Log

_FIELD_IDS = (b"PARQUET:field_id", b"iceberg.id")
_ROW = working("row")
_RUN = 20
SAMPLED_PARTS = 8
"""How many of a file's row groups or stripes a sample is drawn from."""


class ColumnarFormat(LogFormat):
    is_unmistakable = True
    is_quick = True

    @abstractmethod
    def schema_of(self, start: FileStart) -> pa.Schema: ...

    @abstractmethod
    def parts(self, stream: pa.NativeFile) -> Iterator[pa.RecordBatch]:
        """Rows from up to `SAMPLED_PARTS` places in a file."""

    @abstractmethod
    def read(self, reader: DataFrameReader, paths: list[str], schema: pa.Schema) -> DataFrame:
        """The files as they are stored."""

    @abstractmethod
    def with_times(self, rows: DataFrame, schema: pa.Schema) -> DataFrame:
        """Mends the timestamps that Spark reads as something else."""

    def sniff(self, start: FileStart, log: Log) -> Layout:
        file = start.file
        if file.archive:
            raise InputError(f"{file.path} cannot be read inside a zip. Unpack it.")
        schema = self.schema_of(start).remove_metadata()
        layout = Layout(self, tuple(field for field, _ in leaves(schema)), schema=schema)
        return _as_in_table(layout, file, file.in_table) if file.in_table else layout

    def sample(self, file: LogFile, layout: Layout, rows: int, most_bytes: int) -> list[dict[str, Any]]:
        with file.open() as stream:
            by_part = [_drawn_from(part, rows) for part in self.parts(stream)]
        drawn = spread([row for part in by_part for row in part], rows)
        if layout.table_columns:
            drawn = [{name: row.get(stored, value) for name, stored, value in layout.table_columns} for row in drawn]
        return [{".".join(field): value for field, value in flatten(row)} for row in drawn]

    def parse(self, spark: SparkSession, files: Sequence[LogFile], layout: Layout) -> DataFrame:
        rows = self.read(reader_of(spark, layout), spark_paths(files), layout.schema)
        added = {FILE_URI: F.col("_metadata.file_path")} | dict.fromkeys((LINE, FAULT), F.lit(None).cast("string"))
        deleted = files[0].in_table.deleted if files[0].in_table else None
        if deleted:
            positions = spark.createDataFrame(pa.table({_ROW: deleted.positions()}))
            rows = rows.withColumns(added | {_ROW: F.col("_metadata.row_index")})
            rows = rows.join(F.broadcast(positions), _ROW, "left_anti").drop(_ROW)
        else:
            rows = rows.withColumns(added)
        rows = self.with_times(rows, layout.schema)
        if not layout.table_columns:
            return rows
        columns = (
            (F.col(quoted([stored])) if stored else F.lit(value)).alias(name)
            for name, stored, value in layout.table_columns
        )
        return rows.select(*columns, *(quoted([name]) for name in layout.partitions), *added)


def leaves(columns: pa.Schema | pa.StructType, parents: Field = ()) -> Iterator[tuple[Field, pa.DataType]]:
    for column in columns:
        if pa.types.is_struct(column.type):
            yield from leaves(column.type, (*parents, column.name))
        else:
            yield (*parents, column.name), column.type


def with_field(rows: DataFrame, field: Field, sql: str) -> DataFrame:
    """Replaces a column, which may be a nested one."""
    column, *nested = field
    if nested:
        return rows.withColumn(column, F.col(quoted([column])).withField(quoted(nested), F.expr(sql)))
    return rows.withColumn(column, F.expr(sql))


def _drawn_from(part: pa.RecordBatch, rows: int) -> list[dict[str, Any]]:
    """In short runs, since Arrow cannot pick single rows from columns of every type."""
    starts = spread(range(0, len(part), _RUN), math.ceil(rows / _RUN))
    return [row for start in starts for row in part.slice(start, _RUN).to_pylist()]


def _as_in_table(layout: Layout, file: LogFile, in_table: TableFile) -> Layout:
    """With the columns that the table has now. Those that were added after the file was written are empty."""
    schema: Any = layout.schema
    by_id = {
        int(each.metadata[key]): each.name for each in schema for key in _FIELD_IDS if key in (each.metadata or {})
    }
    by_name = {name.lower(): name for name in schema.names}
    columns = []
    fields: list[Field] = []
    for name, stored_as in in_table.columns.items():
        if isinstance(stored_as, str):
            stored = by_name.get(stored_as.lower())
        else:  # a file that was added to an Iceberg table as it was has no ids
            stored = by_id.get(stored_as) if by_id else by_name.get(name.lower())
        if not stored and name in in_table.partitions and name in file.partitions:
            continue  # Spark takes it from the folder's name, so that files of different partitions are read together
        value = None if stored else in_table.partitions.get(name)
        columns.append(TableColumn(name, stored, None if value is None else str(value)))
        fields += [(name, *field[1:]) for field in layout.fields if field[0] == stored] or [(name,)]
    if in_table.deleted and layout.describe() != "Parquet":
        raise InputError(f"The table has deleted rows of {file.path}, which is followed only in Parquet. Compact it.")
    only_for = file.path if in_table.deleted else ""
    return replace(layout, fields=tuple(fields), table_columns=tuple(columns), only_for=only_for)
