"""The one reader of the tables that users write: catalogs and the inputs of `solve`."""

import codecs
import csv
import io
from pathlib import Path
from typing import Literal, overload
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.site.cells import CellError, read_cells
from mediasched.site.targeting import fold
from mediasched.tables.spec import TEXT, Column, Table
from mediasched.wording import did_you_mean

_ENDINGS = (".csv", ".parquet", ".xlsx")


def decode(content: bytes) -> str:
    """Text in UTF-8, in UTF-16 with its mark, or else in Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252")


@overload
def find_sheet(folder: Path, name: str, required: Literal[True] = True) -> Path: ...
@overload
def find_sheet(folder: Path, name: str, required: bool) -> Path | None: ...
def find_sheet(folder: Path, name: str, required: bool = True) -> Path | None:
    found = [path for ending in _ENDINGS if (path := folder / f"{name}{ending}").exists()]
    if len(found) > 1:
        raise InputError(f"{folder} holds both {found[0].name} and {found[1].name}. Keep one of them.")
    if required and not found:
        raise InputError(f"{folder} has no table {name}. Add {name}.csv or {name}.parquet.")
    return next(iter(found), None)


def place(path: Path, rows: pd.DataFrame, position: int) -> str:
    """Where a row of `read_sheet` stands in its file."""
    return f"{path}, row {rows.attrs['first_row'] + position + np.searchsorted(rows.attrs['blank'], position, 'right')}"


def read_sheet(
    path: Path, table: Table, *, timezone: str = "UTC", keep_others: bool = False, categorical: bool = False
) -> pd.DataFrame:
    """Every declared column, typed and checked, in the file's order. `keep_others` keeps the rest as text."""
    raw = _load(path, table)
    columns = table.columns()
    if keep_others:
        declared = {column.name for column in columns}
        columns += [Column(name, TEXT, "", default="") for name in raw if name and name not in declared]
    rows = pd.DataFrame(index=raw.index)
    for column in columns:
        if column.name not in raw and not column.nullable and column.default is None:
            raise InputError(f"{path} has no column {column.name!r}.{did_you_mean(column.name, raw)} Add or rename it.")
        try:
            cells = read_cells(raw.get(column.name, pd.Series(None, raw.index, object)), column, timezone)
        except CellError as error:
            raise InputError(f"{place(path, raw, error.position)}, column {column.name}: {error}") from None
        rows[column.name] = cells.astype("category") if categorical and column.type == TEXT else cells
    rows.attrs = raw.attrs
    if (key := table.key_names()) and len(again := np.flatnonzero(rows.duplicated(key))):
        named = ", ".join(f"{name} {rows[name].iloc[again[0]]}" for name in key)
        raise InputError(f"{place(path, rows, again[0])}: {named} is a duplicate. Keep one row for it.")
    return rows


def _load(path: Path, table: Table) -> pd.DataFrame:
    try:
        if path.suffix.lower() == ".parquet":
            raw = pd.read_parquet(path).reset_index(drop=True).rename(columns=fold)
            raw.attrs = {"first_row": 1, "blank": ()}
            return raw
        return _below_header(path, _grid(path, table), table)
    except (OSError, ValueError, csv.Error, BadZipFile) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path, and save it as CSV, Parquet or xlsx.") from None


def _grid(path: Path, table: Table) -> list[list[str]]:
    if path.suffix.lower() == ".xlsx":
        return pd.read_excel(path, header=None, dtype=str, na_filter=False).to_numpy().tolist()
    text = decode(path.read_bytes())
    head = text[:20_000].splitlines()[:20]
    separator = max(
        ",;\t", key=lambda each: max((_known(row, table) for row in csv.reader(head, delimiter=each)), default=0)
    )
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True))


def _known(row: list[str], table: Table) -> int:
    return len({fold(cell) for cell in row} & set(table.schema().names))


def _below_header(path: Path, grid: list[list[str]], table: Table) -> pd.DataFrame:
    """The header is the first row with the most known names, so a title may stand above it."""
    if not grid:
        raise InputError(f"{path} is empty. Give it a header with {', '.join(table.schema().names)}.")
    top = max(range(min(len(grid), 20)), key=lambda row: _known(grid[row], table))
    names, kept, blank = [fold(cell) for cell in grid[top]], list[list[str]](), []
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} has two columns named {twice[0]!r}. Keep one of them.")
    for number, row in enumerate(grid[top + 1 :], top + 2):
        if "".join(row[len(names) :]).strip():
            raise InputError(f"{path}, row {number} has more cells than the header. Quote cells that hold a separator.")
        if "".join(row).strip():
            kept.append((row + [""] * len(names))[: len(names)])
        else:
            blank.append(len(kept))
    raw = pd.DataFrame(kept, columns=names, dtype=object)
    raw.attrs = {"first_row": top + 2, "blank": tuple(blank)}
    return raw
