"""What the text formats share: Spark reads their files as lines, which are decoded and cleaned before parsing.

A file whose rows are not lines, or that lies in a zip, is unpacked: the driver hands Spark a line for each record.
"""

import io
import random
import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TextIO

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from mediasched.errors import InputError
from mediasched.logs.columns import FAULT, FILE_URI, LINE, quoted, working
from mediasched.logs.files import LogFile
from mediasched.logs.formats.base import SYSLOG_PREFIX, FileStart, LogFormat
from mediasched.logs.layout import Layout
from mediasched.logs.rows import reader_of, spark_paths, unpacked_lines
from mediasched.readers.limits import LONGEST_LINE
from mediasched.site.sections.logs import Log

CORRUPT_RECORD = "_corrupt_record"
"""The field in which Spark's parsers put a line that they cannot parse."""
PARSED = working("parsed")
MALFORMED = "the line is malformed"
OPEN_QUOTE = "a quote is not closed"
OTHER_FIELDS = "the columns change here"
CALLS_FOR_SCAN = (OPEN_QUOTE, OTHER_FIELDS)
"""The faults that may only mean that the lines of a file cannot be read each on its own."""

_BLANK = r"^[\s,;|^\x1a]*+$"
_EITHER_ENCODING = ("UTF-8", "Windows-1252")
"""The first lines of a file may be plain ASCII, so each line decides for itself which of the two it is in."""
_WINDOWS = 50
"""The places at which a large file is sampled."""


class LineFormat(LogFormat):
    """A format of text. It parses a record that stands on one line, both in Python for `init` and in Spark."""

    @abstractmethod
    def sniff_lines(self, start: FileStart, log: Log) -> Layout:
        """The layout of a file that has at least one line."""

    @abstractmethod
    def cells(self, record: str, layout: Layout) -> dict[str, Any] | None:
        """One row of a sample, or None if the record is no row."""

    @abstractmethod
    def parse_lines(self, lines: DataFrame, line: Column, layout: Layout) -> DataFrame:
        """Adds to `lines` the columns in each `line`, and its `FAULT`. An overlong `line` is null."""

    def records(self, file: LogFile, layout: Layout) -> Iterator[str]:
        """What an unpacked file gives Spark as its lines."""
        return text_lines(file, layout.encoding)

    def split(self, line: str) -> Iterable[str]:
        """The records on one line."""
        return (line,)

    def split_in_spark(self, line: Column) -> Column:
        return F.array(line)

    def sniff(self, start: FileStart, log: Log) -> Layout | None:
        if not start.lines:
            return None
        if len(next(iter(self.split(start.lines[0])))) > LONGEST_LINE:
            raise InputError(
                f"The first line of {start.file.path} is longer than {LONGEST_LINE:,} bytes. Write one row a line."
            )
        layout = self.sniff_lines(start, log)
        return replace(layout, is_unpacked=True) if start.file.archive else layout

    def sample(self, file: LogFile, layout: Layout, rows: int, most_bytes: int) -> list[dict[str, Any]]:
        can_jump = file.can_seek and not layout.is_unpacked and not _is_wide(layout.encoding)
        lines = _from_windows(file, layout.encoding, most_bytes) if can_jump and file.size > most_bytes else []
        if not lines:
            lines = _first(self.records(file, layout), most_bytes)
        if layout.has_prefix:
            lines = [re.sub(SYSLOG_PREFIX, "", line) for line in lines]
        records = [record for line in lines if line not in layout.above for record in self.split(line)]
        found = (self.cells(record, layout) for record in spread(records, rows))
        return [row for row in found if row]

    def parse(self, spark: SparkSession, files: Sequence[LogFile], layout: Layout) -> DataFrame:
        too_long = F.octet_length(LINE) > LONGEST_LINE
        rows = self.parse_lines(self._read_lines(spark, files, layout), F.when(~too_long, F.col(LINE)), layout)
        fault = F.when(too_long, f"the line is longer than {LONGEST_LINE:,} bytes").otherwise(F.col(FAULT))
        return rows.withColumn(FAULT, fault)

    def _read_lines(self, spark: SparkSession, files: Sequence[LogFile], layout: Layout) -> DataFrame:
        """A line for each record, without blank lines, titles and headers."""
        line = F.col(LINE)
        if layout.is_unpacked:
            lines = unpacked_lines(spark, layout, files, lambda file: self.records(file, layout))
            file_uri = F.col(FILE_URI)
            text = line
        else:
            newline = "\n".encode(layout.encoding).decode() if _is_wide(layout.encoding) else None
            reader = reader_of(spark, layout).schema(f"{quoted([LINE])} string")
            lines = reader.text(spark_paths(files), lineSep=newline)
            file_uri = F.col("_metadata.file_path")
            text = _decoded(line, layout.encoding)
        if layout.has_prefix:
            text = F.regexp_replace(text, SYSLOG_PREFIX, "")
        partitions = (quoted([name]) for name in layout.partitions)
        records = lines.select(file_uri.alias(FILE_URI), *partitions, F.explode(self.split_in_spark(text)).alias(LINE))
        return records.where(~line.rlike(_BLANK) & ~line.isin(list(layout.above)))


def computed_once(value: Column) -> Column:
    """Spark would copy a plain column's expression into every later filter, and parse each line several times."""
    return F.explode(F.array(value))


def with_fields(lines: DataFrame, parsed: Column) -> DataFrame:
    """Adds the fields of what `from_csv` or `from_json` has `parsed`, with a `CORRUPT_RECORD` in its schema."""
    rows = lines.select("*", computed_once(parsed).alias(PARSED)).select("*", f"{PARSED}.*")
    return rows.withColumn(FAULT, F.when(F.col(CORRUPT_RECORD).isNotNull(), MALFORMED)).drop(PARSED, CORRUPT_RECORD)


def with_cells(lines: DataFrame, cells: Column, names: Sequence[str], *, empty_is_null: bool = False) -> DataFrame:
    """Adds a column for each of the names, from a list of at least as many cells."""
    fits = f"size({quoted([PARSED])}) >= {len(names)}"
    texts = [f"if({fits}, {quoted([PARSED])}[{number}], NULL)" for number in range(len(names))]
    if empty_is_null:
        texts = [f"nullif({text}, '')" for text in texts]
    values = (f"{text} AS {quoted([name])}" for text, name in zip(texts, names, strict=True))
    rows = lines.select("*", computed_once(cells).alias(PARSED)).selectExpr("*", *values)
    return rows.withColumn(FAULT, F.when(F.expr(fits), None).otherwise(MALFORMED)).drop(PARSED)


def matched_groups(line: Column, pattern: str) -> Column:
    """One match yields all groups: they are joined by line breaks, which no line holds, and split again."""
    groups = "\n".join(f"${number + 1}" for number in range(re.compile(pattern).groups))
    return F.split(F.regexp_replace(line, pattern, groups), "\n")


@contextmanager
def open_text(file: LogFile, encoding: str, errors: str = "replace") -> Iterator[TextIO]:
    with file.open() as stream:
        yield io.TextIOWrapper(stream, encoding, errors)


def text_lines(file: LogFile, encoding: str) -> Iterator[str]:
    """As Spark decodes and trims them."""
    may_be_either = encoding in _EITHER_ENCODING
    with open_text(file, "latin-1" if may_be_either else encoding) as text:
        for line in text:
            decoded = _decoded_bytes(line.encode("latin-1"), encoding) if may_be_either and not line.isascii() else line
            yield decoded.strip("\ufeff\n ")


def spread(items: Sequence[Any], most: int) -> list[Any]:
    """So many of the items, in their order and from all over. Each is from a stretch of its own, at no fixed place."""
    if len(items) <= most:
        return list(items)
    draws = random.Random(0)
    return [items[draws.randrange(n * len(items) // most, (n + 1) * len(items) // most)] for n in range(most)]


def _first(lines: Iterable[str], most_bytes: int) -> list[str]:
    taken = []
    for line in lines:
        taken.append(line)
        most_bytes -= len(line)
        if most_bytes < 0:
            break
    return taken


def _from_windows(file: LogFile, encoding: str, most_bytes: int) -> list[str]:
    """The whole lines in some stretches of a file, which reach from its start to its end."""
    length = most_bytes // _WINDOWS
    lines: list[bytes] = []
    with file.open() as stream:
        for number in range(_WINDOWS):
            lines += stream.read_at(length, number * (file.size - length) // (_WINDOWS - 1)).splitlines()[1:-1]
    return [_decoded_bytes(line, encoding).strip(" ") for line in lines]


def _is_wide(encoding: str) -> bool:
    return encoding.startswith(("UTF-16", "UTF-32"))


def _decoded_bytes(line: bytes, encoding: str) -> str:
    if encoding not in _EITHER_ENCODING:
        return line.decode(encoding, "replace")
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("Windows-1252", "replace")


def _decoded(line: Column, encoding: str) -> Column:
    if encoding in _EITHER_ENCODING:
        text = F.when(F.is_valid_utf8(line), line).otherwise(F.decode(line.cast("binary"), "Windows-1252"))
    else:
        text = F.decode(line.cast("binary"), encoding)
    return F.btrim(text, F.lit("\ufeff\r "))
