"""The W3C extended format of IIS and CloudFront: a `#Fields:` line names the columns of the rows below it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mediasched.errors import InputError
from mediasched.logs.columns import FAULT, LINE
from mediasched.logs.files import LogFile
from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.csv import CsvFormat, header_with_names
from mediasched.logs.formats.lines import OTHER_FIELDS, text_lines
from mediasched.logs.layout import Layout
from mediasched.readers.text import HEADER_WITHIN
from mediasched.site.sections.logs import Log

_FIELDS = "#Fields:"
_DATE = "#Date:"


class W3cFormat(CsvFormat):
    variant_of = ("csv",)
    yields_to_header = True
    was_miscounted = True
    timezone = "UTC"

    def detect(self, start: FileStart) -> bool:
        return any(line.startswith(_FIELDS) for line in start.lines[:HEADER_WITHIN])

    def sniff_lines(self, start: FileStart, log: Log) -> Layout:
        headers = _headers(start.lines)
        if not headers:
            raise InputError(f"{start.file.path} has no `{_FIELDS}` line. Remove `format` from its [[logs]] section.")
        names = _names(headers[0])
        rows = [line for line in start.lines[:HEADER_WITHIN] if not line.startswith("#")]
        separator = header_with_names(rows[:5], names).separator
        layout = Layout(self, tuple((name,) for name in names), start.encoding, separator, above=(headers[0],))
        is_dated_above = "time" in names and "date" not in names and any(row.startswith(_DATE) for row in start.lines)
        if is_dated_above and re.search(r"(?<![\dT-] )(?<![\dT:])\d\d:\d\d:\d\d", "".join(rows[:1])):
            return _unpacked(replace(layout, fields=(("date",), *layout.fields)), _headers_of(start.file, layout))
        return self.scan(start.file, layout) if len(headers) > 1 else layout

    def scan(self, file: LogFile, layout: Layout) -> Layout:
        headers = _headers_of(file, layout)
        return _unpacked(layout, headers) if len(headers) > 1 else layout

    def records(self, file: LogFile, layout: Layout) -> Iterator[str]:
        """Each row with its cells in the layout's order, whichever `#Fields:` line it stands under."""
        wanted = [name for (name,) in layout.fields]
        separator = re.escape(layout.separator)
        cell = re.compile(
            r'"[^"]*"(?!\S)|\S+' if layout.separator == " " else rf'(?:^|{separator})("[^"]*"|[^{separator}]*)'
        )
        names: list[str] = []
        day = ""
        for line in text_lines(file, layout.encoding):
            if line.startswith(_FIELDS):
                names = _names(line)
            elif line.startswith(_DATE):
                day = line.removeprefix(_DATE).strip().partition(" ")[0]
            elif line and not line.startswith("#"):
                cells = cell.findall(line)
                if len(cells) == len(names):
                    row = {"date": day} | dict(zip(names, cells, strict=True))
                    yield layout.separator.join(row.get(name, '""') for name in wanted)
                else:  # as a single cell it is malformed under any header
                    yield line.replace(layout.separator, "_")

    def cells(self, record: str, layout: Layout) -> dict[str, Any] | None:
        return None if record.startswith("#") else super().cells(record, layout)

    def parse_lines(self, lines: DataFrame, line: Column, layout: Layout) -> DataFrame:
        is_header = F.col(LINE).startswith(_FIELDS)  # the layout's own is not among the lines
        rows = self.parse_cells(lines.where(is_header | ~F.col(LINE).startswith("#")), line, layout)
        return rows.withColumn(FAULT, F.when(is_header, OTHER_FIELDS).otherwise(F.col(FAULT)))

    def describe(self, layout: Layout) -> str:
        return f"a W3C log in {layout.encoding}"


def _headers(lines: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(line for line in lines if line.startswith(_FIELDS)))


def _headers_of(file: LogFile, layout: Layout) -> list[str]:
    return _headers(text_lines(file, layout.encoding))


def _names(header: str) -> list[str]:
    return header.removeprefix(_FIELDS).split()


def _unpacked(layout: Layout, headers: list[str]) -> Layout:
    """With the columns of all headers."""
    fields = (*layout.fields, *((name,) for header in headers for name in _names(header)))
    return replace(layout, fields=tuple(dict.fromkeys(fields)), is_unpacked=True)


FORMAT = W3cFormat()
