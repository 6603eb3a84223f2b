"""The [[logs]] sections."""

from typing import Literal

from pydantic import Field

from mediasched.site.sections.base import Section, Zone

LogKind = Literal["views", "articles", "ads"]


class Expression(Section):
    """A column that is computed."""

    sql: str
    """A Spark SQL expression on the source's columns."""


class Log(Section):
    """One source of events. There may be any number, and one file may feed several kinds."""

    kind: LogKind
    """What a row records."""
    path: str
    """A file, a folder or a glob. It may hold a date pattern such as `{date:%Y/%m/%d}`."""
    format: Literal["parquet", "csv", "jsonl"] | None = None
    """By default it follows from the file's name."""
    timezone: Zone | None = None
    """The zone of times without an offset. By default it is the site's."""
    where: str | None = None
    """Spark SQL on the source's columns. Only rows for which it is true count."""
    columns: dict[str, str | Expression] = {}
    """The source's name, or an expression, for each column that is named differently."""


class RejectSettings(Section):
    """How many unreadable rows a run accepts."""

    max_share: float = Field(0.01, ge=0, le=1)
    """Above this share of a log's rows on the day before the plan, the run fails. On an older day it warns."""
