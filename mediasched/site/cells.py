"""Turns one column of a user's table into its declared type. What is ambiguous is refused, never guessed."""

from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mediasched.tables.spec import DATE, INTEGER, NUMBER, TEXT, Column

_NOTHING = ("", "-", "n/a", "na", "null", "nan")


class CellError(Exception):
    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


def read_cells(cells: pd.Series, column: Column, timezone: str) -> pd.Series:
    def refuse(wrong: Any, problem: str) -> None:
        for position in np.flatnonzero(wrong)[:1]:
            raise CellError(int(position), f"{str(cells.iloc[position])!r} {problem}")

    numeric = column.type in (NUMBER, INTEGER)
    if numeric and pd.api.types.is_numeric_dtype(cells):
        values = cells.astype(float)
    else:
        codes, distinct = pd.factorize(cells)
        texts = [str(each).strip() for each in distinct]
        parsed: list[Any] = []
        for code, text in enumerate(texts):
            try:
                parsed.append(_parse(text, column, timezone))
            except ValueError:
                example = "1234.5" if numeric else "2026-03-29" if column.type == DATE else "2026-03-29 14:30"
                refuse(codes == code, f"cannot be read with certainty. Write it like {example}.")
        values = pd.Series(np.array([*parsed, None], float if numeric else object)[codes], cells.index)
    if column.default is not None:
        values = values.where(values.notna(), column.default)
    refuse(values.isna() & (not column.nullable), "is empty. Fill it in, or remove the row.")
    if column.choices:
        refuse(values.notna() & ~values.isin(column.choices), f"is unknown. Write one of {', '.join(column.choices)}.")
    if not numeric:
        return values if column.type in (TEXT, DATE) else pd.to_datetime(values, utc=True)
    refuse(values.abs() > 1e18, "is too large. Give a number below 10^18.")
    if column.minimum is not None:
        refuse(values < column.minimum, f"is too small. Give at least {column.minimum}.")
    if column.maximum is not None:
        refuse(values > column.maximum, f"is too large. Give at most {column.maximum}.")
    if column.type == INTEGER:
        refuse(values % 1 > 0, "has a fraction. Give a whole number.")
    return values.astype(np.int64) if column.type == INTEGER and not column.nullable else values


def _parse(text: str, column: Column, timezone: str) -> Any:
    if column.type == TEXT:
        return (text.lower() if column.choices else text) or None
    if text.lower() in _NOTHING:
        return None
    if column.type in (NUMBER, INTEGER):
        return float(text)
    time = datetime.fromisoformat(text)
    if column.type == DATE:
        return time.date()
    return time.replace(tzinfo=time.tzinfo or ZoneInfo(timezone), microsecond=0).astimezone(UTC)
