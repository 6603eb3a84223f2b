"""Text with a separator between its cells, under a header."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import mode
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mediasched.errors import InputError
from mediasched.logs.columns import FAULT, LINE, quoted
from mediasched.logs.files import LogFile
from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.lines import CORRUPT_RECORD, OPEN_QUOTE, LineFormat, text_lines, with_fields
from mediasched.logs.layout import Layout, bare_name
from mediasched.readers.text import HEADER_WITHIN, SEPARATORS, Header, split_line, tidy
from mediasched.site.sections.logs import Log

_SEPARATORS = SEPARATORS | {"^": "carets"}
_VALUE = re.compile(r"\W*\d[\d\W]*$|.*(\d:\d\d|\d{9})")  # a number or a time, which no column is called
_OPENED = r' *"(?:[^"]++|"")*+'
_MOST_LINES_A_ROW = 1000
_PLAIN_START = 8
"""So many lines are enough to tell a header that stands first."""


class CsvFormat(LineFormat):
    def detect(self, start: FileStart) -> bool:
        """Any text may be CSV, so this format is tried last."""
        return True

    def sniff_lines(self, start: FileStart, log: Log) -> Layout:
        header = _header_of(start, log)
        fields = tuple((name,) for name in header.names)
        layout = Layout(self, fields, start.encoding, header.separator, above=tuple(start.lines[: header.line + 1]))
        return replace(layout, is_unpacked=_has_cell_over_lines(start.lines, layout))

    def scan(self, file: LogFile, layout: Layout) -> Layout:
        return (
            replace(layout, is_unpacked=True)
            if _has_cell_over_lines(text_lines(file, layout.encoding), layout)
            else layout
        )

    def records(self, file: LogFile, layout: Layout) -> Iterator[str]:
        """A line break inside a cell becomes a space."""
        return (record.replace("\n", " ") for record in _joined(text_lines(file, layout.encoding), layout))

    def cells(self, record: str, layout: Layout) -> dict[str, Any] | None:
        cells = split_cells(record, layout.separator)
        if len(cells) != len(layout.fields) or not any(cells):
            return None
        return {name: cell for (name,), cell in zip(layout.fields, cells, strict=True)}

    def parse_lines(self, lines: DataFrame, line: Column, layout: Layout) -> DataFrame:
        if any(each.startswith("#") for each in layout.above):  # such a file may have remarks further down too
            lines = lines.where(~F.col(LINE).startswith("#"))
        return self.parse_cells(lines, line, layout)

    def parse_cells(self, lines: DataFrame, line: Column, layout: Layout) -> DataFrame:
        text = line
        if layout.separator == " ":  # outside quotes, a run of spaces is one separator
            text = F.regexp_replace(line, r'("[^"]*+")|( ) ++', "$1$2")
        names = _unique([name for (name,) in layout.fields])
        schema = ", ".join(f"{quoted([name])} string" for name in (*names, CORRUPT_RECORD))
        options = {
            "sep": layout.separator,
            "escape": '"',
            "ignoreLeadingWhiteSpace": "true",
            "ignoreTrailingWhiteSpace": "true",
        }
        rows = with_fields(lines, F.from_csv(text, schema, options))
        is_open = line.contains('"') & line.rlike(_open_quote(layout.separator))
        return rows.withColumn(FAULT, F.when(is_open, OPEN_QUOTE).otherwise(F.col(FAULT)))

    def describe(self, layout: Layout) -> str:
        return f"CSV separated by {_SEPARATORS[layout.separator]} in {layout.encoding}"


def _unique(names: Sequence[str]) -> list[str]:
    """A column without a name, or with that of an earlier one, goes by its position."""
    seen = {""}
    unique = []
    for position, name in enumerate(names):
        unique.append(f"_c{position}" if name.lower() in seen else name)
        seen.add(name.lower())
    return unique


def _open_quote(separator: str) -> str:
    """The pattern of a line whose last cell lacks its closing quote, which Spark lets pass."""
    separator = re.escape(separator)
    whole_cell = rf'(?:{_OPENED}"|(?! *"))[^{separator}]*+{separator}'
    return rf"^(?:{whole_cell})*+{_OPENED}$"


def _has_cell_over_lines(lines: Iterable[str], layout: Layout) -> bool:
    return any("\n" in record for record in _joined(lines, layout))


def _joined(lines: Iterable[str], layout: Layout) -> Iterator[str]:
    """Joins a line with an open quote to those after it, if together they are one faultless row.

    Otherwise it stays alone, so that a line that was cut short takes no other with it.
    """
    separator = re.escape(layout.separator)
    is_open = re.compile(_open_quote(layout.separator)).match
    cell = rf'(?:{_OPENED}" *?|(?! *")[^{separator}\n]*+)'
    is_row = re.compile(rf"(?:{cell}{separator}){{{len(layout.fields) - 1}}}{cell}").fullmatch
    unread = iter(lines)
    put_back = deque[str]()

    def take() -> str | None:
        return put_back.popleft() if put_back else next(unread, None)

    for line in iter(take, None):
        if '"' not in line or not is_open(line):
            yield line
            continue
        held = [line]
        for later in iter(take, None):
            held.append(later)
            if len(held) == _MOST_LINES_A_ROW or ('"' in later and not is_open("\n".join(held))):
                break
        if is_row("\n".join(held)):
            yield "\n".join(held)
        else:
            yield line
            put_back.extendleft(reversed(held[1:]))


def _header_of(start: FileStart, log: Log) -> Header:
    if log.header:
        return header_with_names(start.lines[:HEADER_WITHIN], log.header)
    named = log.columns.get("time")
    time = bare_name(named or "time") if isinstance(named, str | None) else None
    header = _likeliest_header(start.lines[:_PLAIN_START], time)
    if not header or not _is_plainly_first(header, start.lines[1:_PLAIN_START], named):
        header = _likeliest_header(start.lines, time)
    if header is None:
        raise InputError(
            f'{start.file.path} has no header. Name its columns in its [[logs]] section: header = ["time", "page"].'
        )
    return header


def _is_plainly_first(header: Header, below: Sequence[str], time: object) -> bool:
    """Whether nothing further down could be a likelier header, which saves a longer search in most files."""
    rows = (split_cells(line, header.separator) for line in below)
    lacks_the_time = isinstance(time, str) and bare_name(time) not in map(bare_name, header.names)
    if header.line or len(header.names) < 2 or lacks_the_time:
        return False
    return all(len(row) == len(header.names) and _has_values(row) for row in rows)


def header_with_names(lines: Sequence[str], names: Sequence[str]) -> Header:
    """For columns that are named elsewhere. The separator is the one that gives most lines a cell for each name."""

    def fitting_lines(separator: str) -> int:
        return sum(len(split_line(line, separator)) == len(names) for line in lines)

    return Header(line=-1, separator=max(_SEPARATORS, key=fitting_lines), names=tuple(names))


class _HeaderSigns(NamedTuple):
    """What speaks for a line as the header, the weightiest first."""

    names_the_time: bool
    is_as_wide_as_the_rows: bool
    has_values_below: bool
    width: float
    has_rare_separator: bool


def _likeliest_header(lines: Sequence[str], time: str | None) -> Header | None:
    """The line that names the `time` column. Failing that, a line of words as wide as the rows of values below it.

    A tie goes to the earlier separator, and then to the earlier line.
    """
    candidates = {}
    text = "".join(lines[: 2 * HEADER_WITHIN])
    for separator in (each for each in _SEPARATORS if each == "," or each in text):
        rows = [split_cells(line, separator) for line in lines[: 2 * HEADER_WITHIN]]
        for number, row in enumerate(rows[:HEADER_WITHIN]):
            if signs := _header_signs(row, rows[number + 1 :], separator, time):
                candidates[Header(number, separator, tuple(row))] = signs
    return max(candidates, key=lambda header: candidates[header], default=None)


def _header_signs(row: list[str], later: list[list[str]], separator: str, time: str | None) -> _HeaderSigns | None:
    """None if the row cannot be the header."""
    has_time = any(bare_name(cell) == time for cell in row)
    if _has_values(row) and not has_time:
        return None
    below = [each for each in later if any(each)]
    fits = not below or len(row) == mode(map(len, below))
    # Any title has spaces and may speak of time, so a line that spaces split counts for less.
    by_spaces = separator == " "
    names_the_time = has_time and (fits or not by_spaces)
    is_mostly_filled = sum(map(bool, row)) > len(row) / 2
    if not names_the_time and not (fits and is_mostly_filled):
        return None
    return _HeaderSigns(
        names_the_time=names_the_time,
        is_as_wide_as_the_rows=fits,
        has_values_below=not below or _has_values(below[0]),
        width=min(len(row), 1.5) if by_spaces else len(row),  # more than one cell, and less than any other two
        has_rare_separator=len(row) > 1 and separator != ",",  # commas also stand inside names and numbers
    )


def _has_values(row: list[str]) -> bool:
    return any(map(_VALUE.match, row))


def split_cells(line: str, separator: str) -> list[str]:
    return [tidy(cell) for cell in split_line(line, separator)]


FORMAT = CsvFormat()
