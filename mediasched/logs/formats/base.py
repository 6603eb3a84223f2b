"""What a log format must do, and the start of a file that it is shown."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from mediasched.errors import IncompleteFileError, InputError
from mediasched.logs.files import IF_INCOMPLETE, FileEnds, LogFile
from mediasched.logs.layout import Layout
from mediasched.readers.limits import LONGEST_LINE
from mediasched.readers.text import encoding_of
from mediasched.site.sections.logs import Log

SYSLOG_PREFIX = (
    r"^(?:\d++ )?<\d++>1 (?:\S++ ){5}(?:- |(?:\[[^\]]*+\])++ )?"  # RFC 5424, and Logplex, which puts its length first
    r"|^(?:<\d++>)?(?:[A-Z][a-z][a-z] ++\d++ [\d:]{8}|\d{4}-\d\d-\d\dT\S++) \S++ [^\s:]++: "  # RFC 3164
)
"""In the syntax that Python and Java share."""
_MISNAMED = "is compressed, so its name must end in .gz, .bz2 or .zst."
_NOT_READ = {
    b"\x1f\x8b": _MISNAMED,
    b"BZh9": _MISNAMED,
    b"\x28\xb5\x2f\xfd": _MISNAMED,
    b"\xfd7zXZ": "is compressed with xz. Unpack it, or use gzip, bzip2 or Zstandard.",
    b"PK\x03\x04": "is a workbook, or a zip inside another or under another name. Save it as CSV, or unpack it.",
    b"\xd0\xcf\x11\xe0": "is a workbook. Save it as CSV.",
    b"Obj\x01": "is Avro, which is not read. Export the log as Parquet or JSON Lines, or use `avro-tools tojson`.",
}
"""Why a file is refused, by its first bytes."""


class FileStart(FileEnds):
    """The start of an open file, decompressed. It is decoded only if a format asks for text."""

    def __init__(self, file: LogFile, stream: pa.NativeFile, named_encoding: str | None) -> None:
        super().__init__(file, stream)
        self._named_encoding = named_encoding

    @cached_property
    def encoding(self) -> str:
        return encoding_of(self._text_bytes, self._named_encoding)

    @cached_property
    def text(self) -> str:
        """A file that holds no text is refused."""
        path = self.file.path
        if path.lower().endswith(".zip"):  # a whole one would have been listed as the files in it
            raise IncompleteFileError(f"{path} is no whole zip. {IF_INCOMPLETE}")
        for mark, why in _NOT_READ.items():
            if self.first_bytes.startswith(mark):
                raise InputError(f"{path} {why}")
        text = self._text_bytes.decode(self.encoding, "replace").lstrip("\ufeff")
        if text[:200].count("\0") > 8:
            raise InputError(f"{path} is neither text nor Parquet nor ORC. Export the log as one of these.")
        return text

    @cached_property
    def lines(self) -> list[str]:
        """Up to a thousand of the first lines, without the blank ones. Only a sole line may be cut short."""
        lines = self.text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        if not self.is_whole and len(lines) > 1:
            lines.pop()
        filled = [line for line in lines if line.strip("\t ,;|^\x1a")]
        return [line.strip(" ") for line in filled[:1000]]

    @cached_property
    def has_prefix(self) -> bool:
        """Whether syslog has put a time and a host before the lines."""
        return any(re.match(SYSLOG_PREFIX, line) for line in self.lines[:20])

    @cached_property
    def messages(self) -> list[str]:
        """The lines without any such prefix."""
        return [re.sub(SYSLOG_PREFIX, "", line) for line in self.lines] if self.has_prefix else self.lines

    @cached_property
    def _text_bytes(self) -> bytes:
        if self.is_whole or self.first_bytes.count(b"\n") >= 2:
            return self.first_bytes
        more = self.stream.read(LONGEST_LINE)
        self.is_whole = len(more) < LONGEST_LINE
        return self.first_bytes + more


class LogFormat(ABC):
    """One way in which rows are stored. A format of text builds on `LineFormat`."""

    is_unmistakable = False
    """Whether `detect` is so sure that it overrules any `format` in the settings."""
    variant_of: tuple[str, ...] = ()
    """The formats that it overrules in any case, being a kind of them."""
    yields_to_header = False
    """Whether a `header` in the settings makes such a file plain CSV."""
    has_fixed_columns = True
    """Whether a file's start tells all of its columns. If not, any row may leave a field out or bring a new one."""
    is_quick = False
    """Whether reading a file again costs less than keeping its events."""
    was_miscounted = False
    """Whether release 0.1.0 could miscount such a file without rejecting a row."""
    timezone: str | None = None
    """The zone that the format prescribes for its times."""
    conditions: dict[str, str] = {}
    """What a row must meet to be an event at all, by what the others are called."""

    @abstractmethod
    def detect(self, start: FileStart) -> bool:
        """Whether a file that no earlier format has claimed is of this one."""

    @abstractmethod
    def sniff(self, start: FileStart, log: Log) -> Layout | None:
        """None if the file is blank."""

    def scan(self, file: LogFile, layout: Layout) -> Layout:
        """The layout as the whole file tells it. It is asked for once `parse` has given a fault in `CALLS_FOR_SCAN`."""
        return layout

    @abstractmethod
    def sample(self, file: LogFile, layout: Layout, rows: int, most_bytes: int) -> list[dict[str, Any]]:
        """About so many rows from all over the file, by the names in the layout's `columns`."""

    @abstractmethod
    def parse(self, spark: SparkSession, files: Sequence[LogFile], layout: Layout) -> DataFrame:
        """The rows of files with one layout: their own columns, and `FILE_URI`, `LINE` and `FAULT`."""

    @abstractmethod
    def describe(self, layout: Layout) -> str:
        """What `init` and `check` call such a file."""
