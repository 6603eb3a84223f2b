"""The record of a run. Publishing a plan is writing its manifest to one well-known place."""

import json
import secrets
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ValidationError

from mediasched.errors import MediaschedError

FORMAT_VERSION = 1
# pydantic reads "Z" as a zone of its own, which pandas refuses to mix with UTC.
Instant = Annotated[datetime, AfterValidator(lambda moment: moment.astimezone(UTC))]


class FormatError(MediaschedError):
    """A stored plan is damaged, or newer than this program."""


class DamageError(FormatError):
    """A file of the warehouse is empty or garbled."""


class Note(BaseModel):
    """Something that people should know about a plan. A warning asks for their attention."""

    level: Literal["info", "warning"]
    text: str
    urgent: bool = True
    """Whether the report has the warning under "Needs attention", rather than among its notes."""
    about_book: bool = False
    """Whether it bears on what can be sold, so that `inventory` repeats it."""


class StoredTable(BaseModel):
    key: str
    rows: int


class StageRecord(BaseModel):
    """What a stage left behind. `facts` are its figures, which `Plan.facts` reads."""

    skipped: str | None = None
    seconds: float = 0
    tables: dict[str, StoredTable] = {}
    facts: dict[str, Any] = {}
    notes: list[Note] = []


class Manifest(BaseModel):
    """A revision has `revised_at`, and names the nightly run that it revises as `base`.

    `replaces` is the run that a rollback returns to. Two runs with one `fingerprint` had the same inputs.
    """

    format_version: int = FORMAT_VERSION
    product_version: str
    run_id: str
    day: date
    created: Instant
    revised_at: Instant | None = None
    base: str | None = None
    replaces: str | None = None
    fingerprint: str | None = None
    settings: dict[str, Any]
    stages: dict[str, StageRecord] = {}

    @property
    def folder(self) -> str:
        return run_folder(self.day, self.run_id)

    @property
    def tables(self) -> dict[str, StoredTable]:
        return {name: stored for record in self.stages.values() for name, stored in record.tables.items()}

    def to_bytes(self) -> bytes:
        return self.model_dump_json(indent=1).encode()

    @classmethod
    def from_bytes(cls, content: bytes, place: str) -> "Manifest":
        try:
            fields = json.loads(content)
            version = fields["format_version"]
            if version > FORMAT_VERSION:
                raise FormatError(
                    f"{place} has format {version}, and this mediasched reads up to {FORMAT_VERSION}. Upgrade it."
                )
            return cls.model_validate(fields)
        except (ValidationError, ValueError, KeyError, TypeError) as error:
            raise DamageError(
                f"{place} is damaged. Plan its day again with `mediasched run --date`, or use `mediasched rollback`."
            ) from error


def run_folder(day: date, run_id: str) -> str:
    return f"runs/{day}/{run_id}"


def new_run_id(now: datetime) -> str:
    """Ids sort by their time."""
    return f"{now:%Y%m%dT%H%M%S}{now.microsecond // 1000:03}-{secrets.token_hex(2)}"


def time_of_run(run_id: str) -> datetime | None:
    """When a run began, for those who have its id but not its manifest."""
    try:
        return datetime.strptime(run_id.partition("-")[0], "%Y%m%dT%H%M%S%f").replace(tzinfo=UTC)
    except ValueError:
        return None
