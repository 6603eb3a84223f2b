"""Reads a CSV, Parquet or xlsx file into a grid of untyped cells. Its content tells the format, not its name."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, time
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from mediasched.errors import InputError, MediaschedError, is_temporary
from mediasched.readers.faults import Faults, quoted
from mediasched.readers.limits import LONGEST_CELL, LONGEST_ROW, MOST_COLUMNS, MOST_TEXT_BYTES
from mediasched.readers.text import HEADER_WITHIN, SEPARATORS, encoding_of, find_header, header_row, known_name, tidy

_BATCH = 20_000
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password",
    b"\x1f\x8b": "is compressed with gzip",
    b"%PDF": "is a PDF",
}
# Text of another code page, or UTF-8 with a stray byte, when it is read as Windows-1252: a run of accented letters
# and signs, a UTF-8 pair, a sign within a word, or one of the five bytes that Windows-1252 lacks.
_NOT_WESTERN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80|[a-z][\x82-\x8a\x8c\x8e\x9f\xb3\xb9][a-z]|[\x81\x8d\x8f\x90\x9d]"
)


@dataclass(frozen=True)
class Grid:
    """A file's header, and the cells below it by column."""

    header: list[str]
    cells: dict[int, pd.Series]
    """By their place in the header. Columns that nobody wants may be missing."""
    length: int
    saved_as: str
    separator: str = ""


@dataclass(frozen=True)
class Naming:
    """What the settings say of a file's headers."""

    headers: Mapping[str, str] = field(default_factory=dict)
    """The file's own for some columns."""
    ignored: Collection[str] = ()
    lenient: Collection[str] = ()
    """Columns for which a header that is nearly theirs is left unread, and not refused."""


@dataclass(frozen=True)
class Wanted:
    """The table that a file should hold."""

    name: str
    columns: Collection[str]
    others: bool
    """Whether to keep its other columns too."""
    most_rows: int
    naming: Naming = field(default_factory=Naming)

    @property
    def headers(self) -> list[str]:
        return [self.naming.headers.get(name, name) for name in self.columns]

    def column_under(self, cell: str) -> str | None:
        """The column that a header's cell names."""
        mapped = {header: name for name, header in self.naming.headers.items()}
        if header := known_name(cell, mapped):
            return mapped[header]
        if known_name(cell, self.naming.ignored):
            return None
        return known_name(cell, [name for name in self.columns if name not in self.naming.headers])

    def places(self, header: list[str]) -> list[int]:
        """The positions of the columns to read."""
        return [place for place, cell in enumerate(header) if cell and (self.others or self.column_under(cell))]

    def check_size(self, path: Path, rows: int, columns: int = 0) -> None:
        if rows > self.most_rows:
            raise InputError(
                f"{path} has over {self.most_rows:,} rows, the most for {self.name}. Leave out or merge some."
            )
        if columns > MOST_COLUMNS:
            raise InputError(f"{path} has over {MOST_COLUMNS:,} columns. Keep only those that are needed.")


def read_grid(path: Path, wanted: Wanted, faults: Faults) -> Grid:
    """Also tells `faults` where the rows stand in the file, so that its messages have the right row numbers."""
    try:
        start = b"PAR1" if path.is_dir() else _start(path)
        if start == b"PAR1":
            return _parquet(path, wanted)
        if start == b"PK\x03\x04":
            return _workbook(path, wanted, faults)
        for mark, what in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise InputError(f"{path} {what}. Save it as plain CSV, Parquet or xlsx.")
        return _text(path, wanted, faults)
    except (OSError, UnicodeError, pa.ArrowException) as error:
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        if is_temporary(error) and not isinstance(error, FileNotFoundError):
            raise MediaschedError(f"Cannot read {path}: {cause}. Check its disk or mount, and try again.") from None
        raise InputError(f"Cannot read {path}: {cause}. Give the path of a whole CSV, Parquet or xlsx file.") from None


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _parquet(path: Path, wanted: Wanted) -> Grid:
    """Column by column, and with each distinct text held once, so that millions of ids never become objects."""
    schema = ds.dataset(path, partitioning="hive").schema
    files = ds.dataset(path, format=ds.ParquetFileFormat(dictionary_columns=schema.names), partitioning="hive")
    length = files.count_rows()
    wanted.check_size(path, length, len(schema))
    cells = {}
    for place in wanted.places(schema.names):
        column = schema.field(place)
        if pa.types.is_nested(column.type):
            raise InputError(f"{path} has lists or records in {column.name}. Give plain values, and join lists with |.")
        values = files.to_table([column.name], use_threads=False, batch_readahead=0)[0]
        if pa.types.is_decimal(column.type) or pa.types.is_binary(column.type):
            values = values.cast(pa.float64() if getattr(column.type, "scale", 0) else pa.string())
        # Whole numbers with gaps must not turn into floats, which would round long ids.
        types = {pa.int64(): pd.Int64Dtype()} if values.null_count else {}
        cells[place] = values.to_pandas(types_mapper=types.get)
        if isinstance(cells[place].dtype, pd.CategoricalDtype):
            cells[place] = _used_only(cells[place])
        del values
        pa.default_memory_pool().release_unused()
    return Grid(schema.names, cells, length, "Parquet")


def _used_only(cells: pd.Series) -> pd.Series:
    """A stored dictionary may list values that no row has."""
    used = np.zeros(len(cells.cat.categories) + 1, bool)
    used[cells.cat.codes.to_numpy()] = True
    return cells if used[:-1].all() else cells.cat.set_categories(cells.cat.categories[used[:-1]])


def _workbook(path: Path, wanted: Wanted, faults: Faults) -> Grid:
    from mediasched.readers.xlsx import read_worksheet  # openpyxl is slow to import

    title, rows = read_worksheet(path, wanted.name, wanted.headers)
    top = header_row([[str(cell) for cell in row] for row in rows[:HEADER_WITHIN]], wanted.headers)
    header = [tidy(str(cell)) for cell in rows[top]] if rows else []
    faults.first_row = top + 2
    kept = list(_filled((row[: len(header)] for row in rows[top + 1 :]), header, faults))
    wanted.check_size(path, len(kept), len(header))
    cells = {place: pd.Series([_as_typed(row[place]) for row in kept], dtype=object) for place in wanted.places(header)}
    return Grid(header, cells, len(kept), f"xlsx, sheet {quoted(title)}")


def _as_typed(cell: Any) -> Any:
    """A workbook stores a day as its midnight."""
    return cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell


def _text(path: Path, wanted: Wanted, faults: Faults) -> Grid:
    if path.stat().st_size > MOST_TEXT_BYTES:
        raise InputError(f"{path} is over {MOST_TEXT_BYTES // 10**6} MB of text. Save it as Parquet.")
    content = path.read_bytes()
    if b'"' not in content:  # or one row may have many lines
        wanted.check_size(path, max(content.count(b"\n"), content.count(b"\r")) - HEADER_WITHIN)
    encoding = encoding_of(content)
    if encoding == "Windows-1252":
        _refuse_other_code_pages(path, content)
    lines = _lines(path, io.TextIOWrapper(io.BytesIO(content), encoding, newline=""))
    first = list(islice(lines, HEADER_WITHIN))
    found = find_header([line[:LONGEST_CELL] for line in first], wanted.headers)
    header = list(found.names)
    faults.first_row = found.line + 2
    wanted.check_size(path, 0, len(header))
    rows = _split(chain(first[found.line :], lines), found.separator, len(header), faults)
    with _cells_of_any_length():
        cells, length = _by_column(path, _filled(rows, header, faults), header, wanted)
    return Grid(header, cells, length, f"CSV separated by {SEPARATORS[found.separator]} in {encoding}", found.separator)


@contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """A column that is not read may hold whole articles. The limit of `csv` holds for the whole process."""
    limit = csv.field_size_limit(MOST_TEXT_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def _refuse_other_code_pages(path: Path, content: bytes) -> None:
    if odd := _NOT_WESTERN.search(content):
        line = len(content[: odd.end()].splitlines())
        raise InputError(f"{path}, line {line}: the encoding is neither UTF-8 nor Windows-1252. Save it as UTF-8.")


def _by_column(
    path: Path, rows: Iterator[list[str]], header: list[str], wanted: Wanted
) -> tuple[dict[int, pd.Series], int]:
    """The wanted columns and their length. Only one batch of rows at a time is held as Python objects."""
    chunks: dict[int, list[pa.Array]] = {place: [] for place in wanted.places(header)}
    length = 0
    while batch := list(islice(rows, _BATCH)):
        length += len(batch)
        wanted.check_size(path, length)
        for place, column in chunks.items():
            column.append(pa.array([row[place] for row in batch], pa.string()))
    cells = {
        place: pa.chunked_array(each, pa.string()).dictionary_encode().to_pandas() for place, each in chunks.items()
    }
    return cells, length


def _lines(path: Path, text: io.TextIOWrapper) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: text.readline(LONGEST_ROW + 1), ""), 1):
        if len(line) > LONGEST_ROW:
            raise InputError(f"{path}, line {number} is over {LONGEST_ROW:,} characters long. Give a table of rows.")
        yield line.replace("\0", "").strip("\ufeff\x1a")  # the padding, and the start and end marks, of exports


def _split(lines: Iterator[str], separator: str, width: int, faults: Faults) -> Iterator[list[str]]:
    """The rows below the header. One whose cells may be in the wrong columns is a fault, and comes out empty."""
    # Two spaces enclose an empty cell, unless the header shows that spaces align the columns.
    aligned = "  " in next(lines, "").strip()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " " or aligned, strict=True)
    number = faults.first_row - 1
    first_width = 0
    try:
        for number, row in enumerate(reader, faults.first_row):
            if not first_width and not _is_blank(row):
                first_width = len(row)
            if len(row) != width and not _is_blank(row):
                problem = _width_problem(row, width, first_width, separator)
                if problem:
                    faults.of_row(number, problem)
                    faults.loose_rows.append(row.copy())
                    row.clear()
            yield row
    except csv.Error:
        faults.of_row(number + 1, 'a quote is not closed at the end of its cell. Write a quote within one as "".')
        faults.spoil_the_file = True  # the rows below it are lost


def _width_problem(row: list[str], width: int, first_width: int, separator: str) -> str | None:
    """What is wrong with a row that is wider or narrower than the header, if anything."""
    if len(row) > width:
        # Empty cells past the header are harmless only if the first row has them too.
        harmless = len(row) == first_width and _is_blank(row[width:])
        return None if harmless else f"it has more cells than the header. Quote cells that hold {separator!r}."
    if len(row) == 1:
        return f"{quoted(row[0])} stands alone. Remove it, or add its other cells."
    if separator == " ":
        return 'it has fewer cells than the header. Write an empty one as "".'
    return None


def _is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def _filled(rows: Iterable[list[Any]], header: list[str], faults: Faults) -> Iterator[list[Any]]:
    """The rows, padded to the header's width. Blank ones go, and so does a repeated header of joined exports."""
    kept = 0
    for row in rows:
        if row != header and any(str(cell).strip() for cell in row):
            kept += 1
            yield row if len(row) >= len(header) else row + [""] * (len(header) - len(row))
        else:
            faults.skipped.append(kept)
