"""Reads a table that a user wrote: a catalog, or an input of `solve`."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal, overload

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.readers.cells import Conventions, cells_of, is_optional
from mediasched.readers.dates import DateOrder
from mediasched.readers.faults import Faults, quoted, row_number
from mediasched.readers.grid import Grid, Naming, Wanted, read_grid
from mediasched.readers.limits import MOST_PAIRS, MOST_ROWS
from mediasched.readers.text import known_name, normalise
from mediasched.readers.typos import is_near_miss
from mediasched.tables.spec import TEXT, Column, Table
from mediasched.wording import did_you_mean, some_of

Rule = Callable[[pd.DataFrame, Faults], None]
"""A further check of the typed rows, in which a cell that could not be read is empty."""

_ENDINGS = (".csv", ".tsv", ".parquet", ".xlsx")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|gesamt:?", re.IGNORECASE)


@overload
def find_table(folder: Path, name: str, required: Literal[True] = True) -> Path: ...
@overload
def find_table(folder: Path, name: str, required: bool) -> Path | None: ...
def find_table(folder: Path, name: str, required: bool = True) -> Path | None:
    """The file in a folder that holds the table of this name."""
    found = sorted(path for path in folder.glob("*") if path.name.lower() in (name + ending for ending in _ENDINGS))
    if len(found) > 1:
        raise InputError(f"{folder} holds both {found[0].name} and {found[1].name}. Keep one of them.")
    if required and not found:
        raise InputError(f"{folder} has no table {name}. Add {name}.csv or {name}.parquet.")
    return next(iter(found), None)


def place(path: Path, rows: pd.DataFrame, position: int) -> str:
    """Where a row of `read_table` stands in its file."""
    return f"{path}, row {row_number(position, rows.attrs['first_row'], rows.attrs['skipped'])}"


def read_table(
    path: Path,
    table: Table,
    *,
    timezone: str = "UTC",
    date_order: DateOrder | None = None,
    rules: Iterable[Rule] = (),
    keep_others: bool = False,
    categorical: bool = False,
) -> pd.DataFrame:
    """Every declared column, typed and checked, in the file's order. One error lists all that is wrong.

    `keep_others` keeps the other columns as text. `categorical` holds each distinct text once, for huge tables.
    The rows' `attrs` tell how the file was `saved_as`, which of its columns were `ignored`, and which of the
    declared ones were `absent`.
    """
    faults = Faults(path)
    rows = read_rows(table, faults, timezone, date_order, keep_others=keep_others, categorical=categorical)
    for rule in rules:
        rule(rows, faults)
    faults.raise_any()
    return rows


def read_rows(
    table: Table,
    faults: Faults,
    timezone: str,
    date_order: DateOrder | None,
    *,
    keep_others: bool = False,
    categorical: bool = False,
    naming: Naming | None = None,
) -> pd.DataFrame:
    """Like `read_table` for the file of `faults`, to which it adds what is wrong. A faulty cell comes out empty."""
    path = faults.path
    key = table.key_names()
    most_rows = MOST_ROWS if len(key) == 1 else MOST_PAIRS
    wanted = Wanted(table.name, table.schema().names, keep_others, most_rows, naming or Naming())
    grid = read_grid(path, wanted, faults)
    given, others = _match_header(grid, table, wanted, faults, can_map=naming is not None)
    columns = table.columns()
    if keep_others:
        columns += [Column(name, TEXT, "", default="") for name in given if name not in table.schema().names]
    rows = _typed(given, columns, grid.length, Conventions(timezone, grid.separator, date_order), faults)
    _refuse_duplicates(rows, key, faults)
    _refuse_totals(rows, faults)
    if not categorical:
        for name in rows.select_dtypes("category"):
            rows[name] = np.array([*rows[name].cat.categories, None], object)[rows[name].cat.codes]
    rows.attrs = {
        "first_row": faults.first_row,
        "skipped": tuple(faults.skipped),
        "saved_as": grid.saved_as,
        "ignored": others,
        "absent": [name for name in wanted.columns if name not in given],
    }
    return rows


def in_order(low: str, high: str) -> Rule:
    """The rule that no row has its column `low` above its column `high`."""

    def rule(rows: pd.DataFrame, faults: Faults) -> None:
        both = rows[[low, high]].dropna()
        wrong = (both[low] > both[high]).reindex(rows.index, fill_value=False)
        faults.where(wrong, lambda row: f"{rows.iloc[row, 0]} has its {low} past its {high}. Fix one.")

    return rule


def parsed_by(column: str, parse: Callable[[str], object]) -> Rule:
    """The rule that `parse` accepts each text of a column."""

    def rule(rows: pd.DataFrame, faults: Faults) -> None:
        errors = {}
        for text in rows[column].dropna().unique():
            try:
                parse(text)
            except InputError as error:
                errors[text] = str(error)
        faults.where(rows[column].isin(errors), lambda row: errors[rows[column].iloc[row]], column)

    return rule


def _typed(
    given: dict[str, pd.Series], columns: list[Column], length: int, conventions: Conventions, faults: Faults
) -> pd.DataFrame:
    empty = pd.Series(pd.Categorical.from_codes(np.full(length, -1, np.int8), []))
    cells = {}
    for column in columns:
        if column.name in given:
            cells[column.name] = cells_of(given[column.name], column, conventions, faults)
        else:
            # A required column that is missing is one fault, not one in each row.
            optional = column if is_optional(column) else column.but(nullable=True)
            cells[column.name] = cells_of(empty, optional, conventions, faults)
    return pd.DataFrame({name: each.values() for name, each in cells.items()}, copy=False)


def _match_header(
    grid: Grid, table: Table, wanted: Wanted, faults: Faults, *, can_map: bool
) -> tuple[dict[str, pd.Series], list[str]]:
    """The cells by their columns' names, and the other headers, but for those that are known not to matter."""
    mapping = f"[catalog.columns.{table.name}]"
    or_map = f", or map its header under {mapping}" if can_map else ""
    _refuse_unknown_header(grid.header, table, wanted, faults.path, or_map)
    given: dict[str, pd.Series] = {}
    others = []
    for position, cell in enumerate(grid.header):
        name = wanted.column_under(cell)
        if not name and wanted.others:
            name = normalise(cell)
        if name in given:
            faults.of_file(f"has two columns named {name!r}. Keep one of them.")
        elif name:
            given[name] = grid.cells[position]
        elif cell and not known_name(cell, wanted.naming.ignored):
            others.append(cell)
    for column in table.columns():
        if column.name in given:
            continue
        if header := wanted.naming.headers.get(column.name):
            faults.of_file(
                f"has no column {header!r}.{did_you_mean(header, others)} Fix `{column.name}` under {mapping}."
            )
        elif not is_optional(column):
            hint = did_you_mean(column.name, others or given.keys() - wanted.columns)
            faults.of_file(f"has no column {column.name!r}.{hint} Add or rename it{or_map}.")
        elif column.name in wanted.naming.lenient:
            continue
        elif alike := [cell for cell in others if is_near_miss(cell, column.name)]:
            fix = f"Rename it to {column.name!r} if it is that, or else add an empty column {column.name!r}."
            if can_map:
                fix = f"Rename it to {column.name!r}, map it under {mapping}, or list it under [catalog.ignore]."
            faults.of_file(f"has a column {quoted(alike[0])}, which would be ignored. {fix}")
    return given, others


def _refuse_unknown_header(header: list[str], table: Table, wanted: Wanted, path: Path, or_map: str) -> None:
    if any(map(wanted.column_under, header)):
        return
    found = f"has no header that it should have, but {some_of(map(quoted, header))}" if any(header) else "is empty"
    required = ", ".join(column.name for column in table.columns() if not is_optional(column))
    raise InputError(f"{path} {found}. Start it with a row of {required}{or_map}.")


def _refuse_duplicates(rows: pd.DataFrame, key: list[str], faults: Faults) -> None:
    def describe(row: int) -> str:
        cells = ", ".join(f"{name} {rows[name].iloc[row]}" for name in key)
        return f"{cells} is a duplicate. Keep one row for it."

    if key:
        faults.where(rows.duplicated(key) & rows[key].notna().all(axis=1), describe)


def _refuse_totals(rows: pd.DataFrame, faults: Faults) -> None:
    """An advertiser may be called Total, so a last row is one of totals only if it also adds up."""
    if len(rows) > 1 and any(_TOTAL.fullmatch(str(cell)) for cell in rows.iloc[-1]):
        numbers = rows.select_dtypes("number")
        last = numbers.iloc[-1]
        if ((last > 1) & np.isclose(numbers.iloc[:-1].sum(), last, rtol=1e-3)).any():
            faults.where(rows.index == len(rows) - 1, lambda _: "it holds the totals of the rows above. Remove it.")
