"""The sections that say where and when the chain runs."""

from datetime import date, time
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mediasched.site.sections.base import Section

Severity = Literal["fail", "warn", "off"]


class SparkSettings(Section):
    """Where the Spark jobs run."""

    master: str | None = None
    """A master URL such as `spark://host:7077`. By default it is that of `spark-submit`, or else local mode."""
    remote: str | None = None
    """A Spark Connect URL such as `sc://host:15002`, instead of a master."""
    options: dict[str, str | int | float | bool] = {}
    """Any Spark option, as in `"spark.executor.memory" = "4g"`. `spark.log.level` turns Spark's own log on."""
    chunk_files: int = Field(100, ge=1)
    """The most log files that one Spark job reads. The run after a killed one keeps the finished chunks."""
    chunk_megabytes: float = Field(4000, gt=0)
    """The most that a chunk's files may take on disk. A larger file is a chunk of its own."""
    driver_rows: int = Field(1_000_000, ge=1)
    """About the most rows of sums that come from Spark to the driver at once. Lower it to save memory."""

    @field_validator("options", mode="before")
    @classmethod
    def _names_are_quoted(cls, options: Any) -> Any:
        """TOML reads a bare name with dots as tables within tables."""
        if isinstance(options, dict) and any(isinstance(value, dict) for value in options.values()):
            raise ValueError('put each name in quotes, as in "spark.executor.memory" = "4g"')
        return options

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.master and self.remote:
            raise ValueError("`master` and `remote` both say where Spark runs. Keep one of them")
        return self


class AirflowSettings(Section):
    """The site's DAGs."""

    name: str | None = Field(None, pattern=r"^[A-Za-z0-9_-]+$")
    """The site's name in its DAG ids and its Asset. By default it is the name of the folder of site.toml."""
    start: time = time(0, 15)
    """The local time at which the nightly DAG starts."""
    deadline: time = time(2, 0)
    """The local time until which it waits for late logs. Then it plans with what has come."""
    ready_file: str | None = None
    """A marker such as `logs/{date:%Y-%m-%d}/_SUCCESS` that says when a day's logs are complete.
    Without one, they count as complete once every log has a file that was written after midnight."""
    settle_seconds: int = Field(60, ge=0)
    """Without a marker, the night also waits until no log file has changed for this long. Set 0 for logs that are
    written all the time."""
    settle_limit_minutes: int = Field(15, ge=0)
    """The longest that it waits for that."""
    timeout_minutes: float = Field(360, gt=0, le=10_080)
    """A nightly run fails once it has taken this long, besides the hours from midnight to `deadline`."""
    refresh_timeout_minutes: float = Field(60, gt=0, le=1440)
    """A refresh fails once it has taken this long."""
    retries: int = Field(2, ge=0)
    """How often a task is tried again after a failure that may be temporary."""
    pause_seconds: int = Field(60, ge=1, le=3600)
    """The time between two tries of a task, and between two looks for late logs."""
    refresh_minutes: Literal[5, 10, 15, 20, 30, 60] = 15
    """The time between two runs of the refresh DAG."""
    notify: str | None = Field(None, pattern=r"^\w+(\.\w+)+$")
    """The import path of an Airflow notifier or of a function, which is told of failures and of plans that need
    attention."""
    notify_options: dict[str, Any] = {}
    """Its keyword arguments. A notifier's templates may use `{{ alert.subject }}` and `{{ alert.message }}`."""

    @field_validator("ready_file")
    @classmethod
    def _names_a_day(cls, pattern: str | None) -> str | None:
        try:
            valid = pattern is None or pattern.format(date=date.min) != pattern.format(date=date.max)
        except (LookupError, AttributeError, TypeError, ValueError):
            valid = False
        if not valid:
            raise ValueError("it must hold the day, and nothing else in braces, as in logs/{date:%Y-%m-%d}/_SUCCESS")
        return pattern

    @field_validator("start", "deadline")
    @classmethod
    def _has_no_offset(cls, moment: time) -> time:
        if moment.tzinfo:
            raise ValueError("it is a time on the site's own clock. Leave out the offset")
        return moment

    @model_validator(mode="after")
    def _options_have_a_notifier(self) -> Self:
        if self.notify_options and not self.notify:
            raise ValueError("`notify_options` reach nobody without `notify`. Name a notifier there")
        return self


class AuditSettings(Section):
    """What a finding of each audit does: `fail` publishes nothing, `warn` publishes and says so."""

    catalog_rows: Literal["fail", "warn"] = "fail"
    """A row of a catalog is faulty, or pins clash. With `warn` it is set aside, and the rest is planned."""
    constraints: Severity = "fail"
    """A plan breaks one of its own rules."""
    empty_tables: Severity = "warn"
    """A table is empty although its stage had something to plan."""
    missing_logs: Severity = "warn"
    """A log has no rows for the day before the plan."""
    low_logs: Severity = "warn"
    """A log's count for that day is far below normal."""
    low_share: float = Field(0.4, ge=0, le=1)
    """The share of the last week's median below which a count is far below normal."""
