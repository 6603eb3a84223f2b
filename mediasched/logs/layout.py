"""What must be known of a file in order to read it: its format, encoding and columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

if TYPE_CHECKING:
    from mediasched.logs.formats.base import LogFormat

DEEPEST_FIELD = 32

Field = tuple[str, ...]
"""A column's name, after those of the objects that it is nested in."""


class TableColumn(NamedTuple):
    """A column of a lake table, as one of its files has it."""

    name: str
    stored_as: str | None
    value: str | None
    """That of all rows, if the file does not store it."""


@dataclass(frozen=True)
class Layout:
    """Files with one layout are read together."""

    format: "LogFormat"
    fields: tuple[Field, ...]
    encoding: str = "UTF-8"
    separator: str = ""
    schema: pa.Schema | None = None
    """The columns' types, in a format that stores them."""
    partitions: tuple[str, ...] = ()
    """The columns that come from the names of Hive folders."""
    base: str = ""
    """The folder above the Hive folders."""
    has_prefix: bool = False
    """Whether syslog has put a time and a host before each line."""
    is_unpacked: bool = False
    """Whether Spark cannot read the file as it is, so that the driver hands it the records."""
    table_columns: tuple[TableColumn, ...] = ()
    only_for: str = ""
    """The path of a file that is read on its own, because its table has deleted some of its rows."""
    above: tuple[str, ...] = field(default=(), compare=False)
    """The lines before the first row: titles and the header."""

    @property
    def all_fields(self) -> list[Field]:
        return [*self.fields, *((name,) for name in self.partitions)]

    @property
    def columns(self) -> list[str]:
        return [".".join(each) for each in self.all_fields]

    def describe(self) -> str:
        return self.format.describe(self)


class Sniffed(NamedTuple):
    layout: Layout
    rows: list[dict[str, Any]]
    """Rows from all over the file, by the names in the layout's `columns`."""


def flatten(row: dict[str, Any], parents: Field = ()) -> Iterator[tuple[Field, Any]]:
    """Each value of a row with nested objects, and the field that holds it."""
    for name, value in row.items():
        if isinstance(value, dict) and len(parents) < DEEPEST_FIELD:
            yield from flatten(value, (*parents, name))
        else:
            yield (*parents, name), value


@lru_cache(10_000)
def bare_name(name: str) -> str:
    """A column's name without case, spaces or punctuation, so that `User ID`, `user_id` and `user.id` are equal."""
    return re.sub(r"[\W_]", "", name).lower()
