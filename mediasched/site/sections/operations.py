"""The sections that say where and when the chain runs."""

from typing import Literal

from mediasched.site.sections.base import Section

Severity = Literal["fail", "warn", "off"]


class SparkSettings(Section):
    """Where the Spark jobs run."""

    master: str | None = None
    """A master URL such as `spark://host:7077`. By default it is that of `spark-submit`, or else local mode."""
    remote: str | None = None
    """A Spark Connect URL such as `sc://host:15002`, instead of a master."""
    options: dict[str, str | int | float | bool] = {}
    """Any Spark option, as in `"spark.executor.memory" = "8g"`."""


class AuditSettings(Section):
    """What a finding of each audit does: `fail` publishes nothing, `warn` publishes and says so."""

    constraints: Severity = "fail"
    """A plan breaks one of its own rules."""
    empty_tables: Severity = "warn"
    """A table is empty although its stage had something to plan."""
    missing_logs: Severity = "warn"
    """A log has no rows for the day before the plan."""
    low_logs: Severity = "warn"
    """A log's count for that day is far below normal."""
    low_share: float = 0.4
    """The share of the last week's median below which a count is far below normal."""
