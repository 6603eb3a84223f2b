"""What a preset is, and what it sees of a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

from mediasched.errors import InputError
from mediasched.logs import requests
from mediasched.logs.files import LogFile
from mediasched.logs.layout import Field, Layout, bare_name
from mediasched.logs.sql import field_sql
from mediasched.site.sections.logs import Expression, LogKind

IN_DOUBT = "?"
"""Stands for the name of a column that only the log's owner can choose."""

Source = str | Expression


@dataclass
class Reading:
    """How the rows of a file become events."""

    columns: dict[str, Source] = field(default_factory=dict)
    """A preset may give those of several kinds, and attributes that the site does not have."""
    conditions: dict[str, str] = field(default_factory=dict)
    """The SQL that a row must meet, by what the others are called."""
    id: tuple[Source, ...] = ()
    timezone: str | None = None
    period_minutes: int | None = None
    """What a row of a report counts. `init` writes it down, since a short report's times would not tell."""


class FileColumns:
    """A file's columns, found by name in any letter case and with any punctuation."""

    def __init__(self, file: LogFile, layout: Layout) -> None:
        self.file = file
        self.layout = layout
        self._fields = _by_bare_name(layout.fields, layout.partitions)

    def has(self, *names: str) -> bool:
        return all(bare_name(name) in self._fields for name in names)

    def present(self, *names: str) -> tuple[str, ...]:
        """Those of them that the file has, as it spells them."""
        return tuple(".".join(self._fields[bare_name(name)]) for name in names if self.has(name))

    def first(self, *names: str) -> str | None:
        """The SQL of the first of them that the file has."""
        return next((field_sql(self._fields[bare_name(name)]) for name in names if self.has(name)), None)

    def count(self, *names: str) -> str:
        """The name of the first of them that the file has. A count is never guessed from other columns."""
        return next(iter(self.present(*names)), IN_DOUBT)

    def any_of(self, *names: str) -> str | None:
        """The SQL of the first of them that a row fills. In JSON, a row may have one that the first rows lack."""
        if self.layout.format.has_fixed_columns:
            names = self.present(*names)
        fields = [self._fields.get(bare_name(name), tuple(name.split("."))) for name in names]
        choices = list(dict.fromkeys(map(field_sql, fields)))
        if len(choices) < 2:
            return next(iter(choices), None)
        filled = (f"nullif(string({choice}), '')" for choice in choices)
        return f"coalesce({', '.join(filled)})"

    def required(self, *names: str) -> str:
        found = self.any_of(*names)
        if not found:
            raise InputError(
                f"{self.file.path} has no column {' or '.join(map(repr, names))}, which its preset needs. "
                "Export that too, or remove `preset` from its [[logs]] section and name the columns there."
            )
        return found


@dataclass(frozen=True)
class Preset:
    title: str
    """What `init` and `check` call such a log."""
    recognises: Callable[[FileColumns], bool]
    read: Callable[[FileColumns], Reading]
    kinds: tuple[LogKind, ...] = ("views",)
    """Those that it is made for, the usual one first. Any other kind takes its columns and its id, but no filter."""


def computed(**sql: str | None) -> dict[str, Source]:
    """The columns that the file can feed."""
    return {name: Expression(sql=each) for name, each in sql.items() if each}


def of_page(url: str | None) -> dict[str, Source]:
    return computed(url=url, page=url and requests.section_sql(url))


def of_requests(
    *,
    time: str,
    url: str,
    status: str | None,
    method: str | None,
    client: str | None,
    agent: str | None,
    forwarded: str | None = None,
    content_type: str | None = None,
) -> Reading:
    """For a server's log, from the SQL of its fields."""
    user_id = client and requests.reader_sql(client, forwarded)
    columns = computed(time=time, user_id=user_id, agent=agent) | of_page(url)
    return Reading(columns, requests.page_conditions(url, status, method, content_type, agent))


def day_and_clock(day: str, hour: str | None, minute: str | None = None) -> str:
    if not hour:
        return day
    minutes = f"lpad({minute}, 2, '0')" if minute else "'00'"
    return f"string({day}) || ' ' || lpad({hour}, 2, '0') || ':' || {minutes}"


@lru_cache(100)
def _by_bare_name(fields: tuple[Field, ...], partitions: tuple[str, ...]) -> dict[str, Field]:
    every = (*fields, *((name,) for name in partitions))
    return {bare_name("".join(each)): each for each in reversed(every)}
