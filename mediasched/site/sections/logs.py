"""The [[logs]] sections."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from mediasched.readers.dates import DateOrder
from mediasched.site.sections.base import Section, Zone

LogKind = Literal["views", "articles", "ads"]
FormatName = Literal[
    "parquet", "orc", "ga4_response", "json", "jsonl", "w3c", "combined", "alb", "snowplow", "ga4_download", "csv"
]
"""The modules of `logs/formats`, in the order in which they are tried on a file. CSV takes any text, and is last."""
PresetName = Literal[
    "ad_manager_report",
    "ad_manager_transfer",
    "ga4_bigquery",
    "ga4_report",
    "snowplow",
    "segment",
    "cloudfront",
    "alb",
    "cloudflare",
    "fastly",
    "iis",
    "caddy",
    "nginx",
]
"""The modules of `logs/presets`, in the order in which `init` tries them on a log."""
_Name = Annotated[str, Field(min_length=1)]


class Expression(Section):
    """A column that is computed."""

    sql: str
    """A Spark SQL expression on the source's columns."""


class Log(Section):
    """One source of events. There may be any number, and one file may feed several kinds."""

    kind: LogKind
    """What a row records."""
    path: str
    """A file, a folder or a glob, as a path or a URI. It may hold a date pattern such as `{date:%Y/%m/%d}`."""
    preset: PresetName | None = None
    """The log's vendor, whose columns, filter and `id` apply. `columns` overrule them, and `where` adds to them."""
    format: FormatName | None = None
    """By default it follows from each file's content."""
    timezone: Zone | None = None
    """The zone of times without an offset. By default it is that of the format or the preset, or the site's."""
    where: str | None = None
    """Spark SQL on the source's columns. Only rows for which it is true count."""
    columns: dict[str, str | Expression] = {}
    """The source's name, or an expression, for each column that is named differently. `user.id` is a nested field."""
    id: _Name | tuple[_Name, ...] | None = None
    """The column, or the columns, by which rows that were delivered twice count once. `[]` turns a preset's off."""
    replace_days: bool = False
    """Whether each day counts only from the newest file that has it, as reports of the last seven days need."""
    header: tuple[str, ...] = ()
    """The names of the columns, for CSV files that have no header."""
    encoding: str | None = None
    """The encoding of text files, such as `windows-1251`, if it is not UTF-8, UTF-16 or Windows-1252."""
    date_order: DateOrder | None = None
    """Whether 03/04/2026 has the day or the month first. By default the log's other dates decide."""
    period_minutes: int | None = Field(None, ge=1)
    """The minutes that a row counts, from its time on. By default it follows from the gaps between the times."""
    forget: tuple[str, ...] = ()
    """Patterns for deleted files whose events go with them, such as `logs/test-*.csv`. Those of the others stay."""

    @property
    def id_columns(self) -> tuple[str, ...]:
        return (self.id,) if isinstance(self.id, str) else self.id or ()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "text".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is no encoding. Give a name such as windows-1251 or Shift_JIS") from None
        return name

    @field_validator("period_minutes")
    @classmethod
    def _part_of_a_day(cls, minutes: int | None) -> int | None:
        if minutes and 1440 % minutes:
            raise ValueError("it must divide a day, as 5, 60 and 1440 do")
        return minutes


class RejectSettings(Section):
    """How many unreadable rows a run accepts."""

    max_share: float = Field(0.01, ge=0, le=1)
    """Above this share of a log's rows on the day before the plan, the run fails. On an older day it warns."""
