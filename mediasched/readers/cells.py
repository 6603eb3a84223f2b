"""Turns the columns of a user's table into their declared types. What is ambiguous is refused, never guessed.

Each distinct cell is read once. All columns are looked at before any is converted, since `2,5` in one tells how to
read `1.234` in another, and `13/04/2026` how to read `03/04/2026`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.readers.dates import NEVER, DateOrder, Moment, orders_shown
from mediasched.readers.faults import Faults, Unreadable, quoted
from mediasched.readers.limits import LONGEST_CELL
from mediasched.readers.numbers import AMBIGUOUS_NUMBER, Numeral, decimal_mark, marks_shown
from mediasched.readers.text import tidy
from mediasched.tables.catalogs import NO_END
from mediasched.tables.spec import DATE, INTEGER, NUMBER, TEXT, TIME, Column

DAY_OR_TIME = pa.struct({"day": DATE, "instant": TIME})
"""The type of a column whose cells are read as `DayOrTime` objects."""
DAY_OR_END = pa.struct({"day": DATE, "end": TIME})
"""The same, where `unlimited` or a far year is `NEVER`."""

_NO_TEXT = frozenset({"", "-", "–", "—", "n/a", "null"})
_NO_VALUE = _NO_TEXT | {"--", "na", "n.a.", "nan", "nat", "none", r"\n", "0000-00-00", "0000-00-00 00:00:00"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|#{3,})")
_ESCAPED = re.compile(r"""="([^"]*)"|'([-=+@].*)""", re.DOTALL)  # how exports keep a spreadsheet from changing a text
_PLAIN_NUMBER = r"^-?\d+(\.\d+)?([eE][-+]?\d{1,3})?$"


@dataclass
class Conventions:
    """How a file writes its numbers and dates, as far as the settings and its cells tell."""

    timezone: str
    separator: str
    date_order: DateOrder | None
    decimal_marks: set[str] = field(default_factory=set)
    orders: set[DateOrder] = field(default_factory=set)
    currency: str = ""


class Cells(ABC):
    """One column. The constructor adds what its cells show to the file's `conventions`, and `values` follows them."""

    def __init__(self, cells: pd.Series, column: Column, conventions: Conventions, faults: Faults) -> None:
        self._cells = cells
        self._column = column
        self._conventions = conventions
        self._faults = faults
        self._errors: dict[int, str] = {}

    @abstractmethod
    def values(self) -> pd.Series:
        """A cell with a fault comes out empty."""

    def _distinct(self) -> np.ndarray:
        """The distinct cells. Also sets `_codes`: each row's position among them, or -1 for an empty cell."""
        if isinstance(self._cells.dtype, pd.CategoricalDtype):
            self._codes = self._cells.cat.codes.to_numpy()
            distinct = self._cells.cat.categories
        else:
            self._codes, distinct = pd.factorize(self._cells)
        return np.asarray(distinct, object)

    def _each(self, cells: dict[int, Any], read: Callable[[Any], Any]) -> dict[int, Any]:
        """What `read` makes of the distinct cells, without the empty and the unreadable."""
        results = {}
        for code, cell in cells.items():
            try:
                result = read(cell)
            except Unreadable as error:
                self._errors[code] = str(error)
                continue
            if result is not None:
                results[code] = result
        return results

    def _refuse(self, wrong: Any, problem: str = "") -> None:
        """Reports the `wrong` rows with this problem, or else each with the error that its cell raised."""

        def describe(position: int) -> str:
            cell = self._cells.iloc[position]
            return f"{quoted('' if pd.isna(cell) else cell)} {problem or self._errors[self._codes[position]]}"

        self._faults.where(wrong, describe, self._column.name)

    def _refuse_unread(self, empty: np.ndarray) -> np.ndarray:
        """Reports the unreadable cells, and the empty ones of a required column. Returns the former's rows."""
        unread = np.isin(self._codes, list(self._errors)) if self._errors else np.zeros(len(empty), bool)
        self._refuse(unread)
        if not is_optional(self._column):
            self._refuse(empty & ~unread, "is empty. Fill it in, or remove the row.")
        return unread


def is_optional(column: Column) -> bool:
    return column.nullable or column.default is not None


def cells_of(cells: pd.Series, column: Column, conventions: Conventions, faults: Faults) -> Cells:
    if column.type == TEXT:
        return _Texts(cells, column, conventions, faults)
    if column.type in (NUMBER, INTEGER):
        return _Numbers(cells, column, conventions, faults)
    return _Times(cells, column, conventions, faults)


class _Texts(Cells):
    def values(self) -> pd.Series:
        distinct = self._distinct()
        read = self._each(dict(enumerate(distinct)), self._text)
        default = self._column.default
        texts = [None if code in self._errors else read.get(code, default) for code in range(len(distinct))]
        texts.append(default if self._cells.hasnans else None)  # the code -1 of an empty cell picks this one
        new_codes, categories = pd.factorize(np.array(texts, object))
        codes = new_codes.astype(np.min_scalar_type(-len(new_codes)))[self._codes]
        self._refuse_unread(codes < 0)
        return pd.Series(pd.Categorical.from_codes(codes, categories, validate=False))

    def _text(self, cell: Any) -> str | None:
        if isinstance(cell, date | time | timedelta):
            raise Unreadable("was stored as a date or a time. Format the column as text, and type the cell again.")
        column = self._column
        text = _clean(cell)
        if is_optional(column) and text.lower() in _NO_TEXT:
            return None
        if column.choices:
            return _choice(text, column)
        if column.name.endswith("_id") and not text.isalnum():
            if re.search(r"[\x00-\x1f]", text):
                raise Unreadable("holds a line break or a control character. Remove it, or look for a stray quote.")
            if re.fullmatch(r"\d[.,]\d+[Ee]\+\d\d", text):
                raise Unreadable("is an id that a spreadsheet has rounded. Export it again with the column as text.")
        return text or None


class _Numbers(Cells):
    def __init__(self, cells: pd.Series, column: Column, conventions: Conventions, faults: Faults) -> None:
        super().__init__(cells, column, conventions, faults)
        if pd.api.types.is_numeric_dtype(cells):
            return
        distinct = self._distinct()
        self._numbers = np.full(len(distinct) + 1, np.nan)  # the last is for the code -1 of an empty cell
        stored = np.array([isinstance(cell, int | float) for cell in distinct], bool)
        self._numbers[:-1][stored] = distinct[stored]
        # What programs write is converted in bulk, since there may be millions.
        texts = pa.array([cell if isinstance(cell, str) else "" for cell in distinct], pa.string())
        plain = _matches(texts, _PLAIN_NUMBER) & ~_matches(texts, AMBIGUOUS_NUMBER)
        self._numbers[:-1][plain] = texts.filter(plain).cast(NUMBER)
        others = {code: distinct[code] for code in np.flatnonzero(~stored & ~plain).tolist()}
        self._numerals = self._each(others, self._numeral)
        self._marks = marks_shown(self._numerals.values())
        if (plain & _matches(texts, r"\.")).any():
            self._marks.add(".")
        conventions.decimal_marks |= self._marks

    def values(self) -> pd.Series:
        column = self._column
        values = self._floats()
        wrong = self._refuse_unread(np.isnan(values))
        if column.default is not None:
            values[np.isnan(values)] = column.default
        for problem, found in _range_checks(values, column).items():
            self._refuse(found, problem)
            wrong |= found
        values[wrong] = np.nan
        whole = column.type == INTEGER and not column.nullable and not np.isnan(values).any()
        return pd.Series(values.astype(np.int64) if whole else values, copy=False)

    def _floats(self) -> np.ndarray:
        """Each row's number, or NaN."""
        if pd.api.types.is_numeric_dtype(self._cells):
            return self._cells.to_numpy(float, copy=True, na_value=np.nan)
        ambiguous = [each for each in self._numerals.values() if not each.is_certain]
        file = self._conventions
        mark = decimal_mark(ambiguous, self._marks, file.decimal_marks, file.separator, count=bool(self._column.unit))
        read = self._each(self._numerals, lambda numeral: numeral.value(mark))
        self._numbers[list(read)] = list(read.values())
        return self._numbers[self._codes]

    def _numeral(self, cell: Any) -> Numeral | None:
        text = _value_text(cell)
        if text is None:
            return None
        column = self._column
        numeral = Numeral.parse(text)
        if (numeral.percent or numeral.currency) and (column.unit or column.type == INTEGER):
            raise Unreadable("is no count. Give a plain number.")
        if not self._conventions.currency:
            self._conventions.currency = numeral.currency
        first = self._conventions.currency
        if numeral.currency not in ("", first):
            raise Unreadable(f"is in another currency than the {first} before it. Convert all prices to one.")
        return numeral


class _Times(Cells):
    def __init__(self, cells: pd.Series, column: Column, conventions: Conventions, faults: Faults) -> None:
        super().__init__(cells, column, conventions, faults)
        distinct = self._distinct()
        self._times = np.full(len(distinct) + 1, None, object)
        texts = self._each(dict(enumerate(distinct)), _value_text)
        self._moments = self._each(texts, _end if column.type == DAY_OR_END else Moment.parse_cell)
        conventions.orders |= orders_shown(self._moments.values())

    def values(self) -> pd.Series:
        conventions = self._conventions
        order = conventions.date_order
        if not order and len(conventions.orders) == 1:
            (order,) = conventions.orders
        conversions: dict[pa.DataType, Callable[..., Any]] = {DATE: Moment.day, TIME: Moment.instant}
        convert = conversions.get(self._column.type, Moment.day_or_time)
        read = self._each(self._moments, lambda moment: convert(moment, order, conventions.timezone))
        for code, value in read.items():
            self._times[code] = value
        values = pd.Series(self._times[self._codes], dtype=object)
        self._refuse_unread(values.isna().to_numpy())
        return pd.to_datetime(values, utc=True) if self._column.type == TIME else values


def _choice(text: str, column: Column) -> str:
    word = text.lower()
    choice = dict(column.synonyms).get(re.sub(r"[\s_-]+", " ", word), word)
    if choice not in column.choices:
        raise Unreadable(f"is unknown. Write one of {', '.join(column.choices)}.")
    return choice


def _end(text: str) -> Moment:
    return Moment.parse_cell(str(NEVER.date()) if text.lower() == "unlimited" else text, never_from=NO_END.year)


def _range_checks(values: np.ndarray, column: Column) -> dict[str, np.ndarray]:
    """Each problem that a number may have in this column, and the rows that have it."""
    least = -1e18 if column.minimum is None else column.minimum
    most = 1e18 if column.maximum is None else column.maximum
    percent = ", or add % if it is a percentage" if most == 1 else ""
    checks = {
        f"is too small. Give at least {least:g}.": values < least,
        f"is too large. Give at most {most:g}{percent}.": values > most,
    }
    if column.type == INTEGER:
        checks["has a fraction. Give a whole number."] = values > np.floor(values)
    return checks


def _clean(cell: Any) -> str:
    """A cell's text as its author meant it."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        cell = int(cell)  # the id 7, which was stored as 7.0
    text = tidy(str(cell))
    if len(text) > LONGEST_CELL:
        raise Unreadable(f"is longer than the {LONGEST_CELL:,} characters that a cell may have. Shorten it.")
    if text.startswith("#") and _SPREADSHEET_ERROR.fullmatch(text):
        raise Unreadable("is a spreadsheet's error. Fix its formula, or empty the cell.")
    if escaped := _ESCAPED.fullmatch(text):
        return escaped[2] or escaped[1]
    return text


def _value_text(cell: Any) -> str | None:
    """The text of a number or a time, or None if the cell stands for no value."""
    text = _clean(cell)
    if text.startswith("="):
        raise Unreadable("is a formula without a saved result. Open the file in a spreadsheet and save it.")
    return None if text.lower() in _NO_VALUE else text


def _matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)
