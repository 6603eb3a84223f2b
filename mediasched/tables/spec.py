"""How a table is declared. One declaration gives its Arrow schema, its checks and its published contract."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import pyarrow as pa

TEXT = pa.string()
INTEGER = pa.int64()
NUMBER = pa.float64()
BOOLEAN = pa.bool_()
DATE = pa.date32()
TIME = pa.timestamp("us", tz="UTC")


@dataclass(frozen=True)
class Column:
    """A quantity with one name, type and meaning wherever it appears.

    In a table that users write, a column may be left out, and its cells left empty, if it is `nullable` or has a
    `default`. `synonyms` pairs other words that they may write with one of the `choices`.
    `combine` says how an aggregate's rows from several log files become one.
    """

    name: str
    type: pa.DataType
    description: str
    unit: str | None = None
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    nullable: bool = False
    default: str | float | bool | None = None
    combine: Literal["sum", "min"] = "sum"
    synonyms: tuple[tuple[str, str], ...] = ()

    def but(self, **changes: Any) -> "Column":
        """The same column with some fields changed."""
        return replace(self, **changes)


ATTRIBUTES = Column("<attributes>", TEXT, "One column for each of the site's visitor attributes.")


@dataclass(frozen=True)
class Table:
    """A table whose rows are unique and sorted by `key`. `ATTRIBUTES` may stand among its columns and in its key."""

    name: str
    description: str
    key: tuple[Column, ...]
    values: tuple[Column, ...] = ()

    def key_names(self, attributes: Sequence[str] = ()) -> list[str]:
        return [column.name for column in _expand(self.key, attributes)]

    def columns(self, attributes: Sequence[str] = ()) -> list[Column]:
        return _expand(self.key + self.values, attributes)

    def schema(self, attributes: Sequence[str] = ()) -> pa.Schema:
        return pa.schema([pa.field(column.name, column.type) for column in self.columns(attributes)])


@dataclass(frozen=True)
class Aggregate(Table):
    """Sums over the logs, filed under the local day of their events. Its key starts with `day`."""


def _expand(columns: Sequence[Column], attributes: Sequence[str]) -> list[Column]:
    """The columns, with one for each of the site's attributes in the place of `ATTRIBUTES`."""
    expanded: list[Column] = []
    for column in columns:
        if column is ATTRIBUTES:
            expanded.extend(ATTRIBUTES.but(name=name) for name in attributes)
        else:
            expanded.append(column)
    return expanded
