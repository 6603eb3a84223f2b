"""site.toml, as a validated object."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from mediasched.errors import InputError
from mediasched.readers.text import column_name, encoding_of
from mediasched.site.sections.allocation import AllocationSettings
from mediasched.site.sections.assignment import AssignmentSettings
from mediasched.site.sections.base import PolicyName, Section, Zone
from mediasched.site.sections.clicks import ClickSettings
from mediasched.site.sections.forecast import ForecastSettings
from mediasched.site.sections.logs import Log, RejectSettings
from mediasched.site.sections.operations import AirflowSettings, AuditSettings, SparkSettings
from mediasched.site.sections.schedule import ScheduleSettings
from mediasched.site.sections.serving import ServingSettings
from mediasched.site.sections.shaping import ShapingSettings
from mediasched.site.sections.stories import StorySettings
from mediasched.site.sections.visitors import VisitorSettings
from mediasched.tables.catalogs import CATALOGS, DERIVED_COLUMNS
from mediasched.tables.registry import all_tables
from mediasched.tables.spec import ATTRIBUTES
from mediasched.wording import did_you_mean

Text = Annotated[str, Field(min_length=1)]

_RESERVED_NAMES = {"time", "minute", "slot", "weekday", "user_id", "agent", "url", "source", "reason", "record"}
"""What events, rejects and targeting call their own. The columns of the tables with attributes are taken as well."""


class Catalogs(Section):
    """The site's catalogs, each optional: CSV, Parquet or xlsx."""

    articles: Text | None = None
    """The articles that may be featured, with the newsroom's rules."""
    contracts: Text | None = None
    """The ad contracts."""
    pages: Text | None = None
    """The pages' ad slots and keywords."""
    stories: Text | None = None
    """The multi-frame ads."""
    special_days: Text | None = None
    """The site's own unusual days."""
    date_order: Literal["dmy", "mdy"] | None = None
    """How to read a day such as 03/04/2026. By default the file's other days decide."""
    expire_after_days: float | None = Field(None, gt=0, le=36_500)
    """An article that has neither an `available_until` nor a pin expires so many days after its `available_from`."""
    columns: dict[str, dict[str, Text]] = {}
    """For each catalog, the file's own header for a column, as in `contract_id = "Line item ID"` under
    `[catalog.columns.contracts]`."""
    ignore: dict[str, tuple[Text, ...]] = {}
    """For each catalog, the headers that are known not to matter, as in `articles = ["body"]` under
    `[catalog.ignore]`. They are not read, and a run does not warn of them."""

    @field_validator("columns", "ignore")
    @classmethod
    def _of_catalogs(cls, by_catalog: dict[str, Any]) -> dict[str, Any]:
        known = [table.name for table in CATALOGS]
        for name in by_catalog:
            if name not in known:
                raise ValueError(f"{name!r} is no catalog.{did_you_mean(name, known)} Use {', '.join(known)}")
        return by_catalog

    @field_validator("columns")
    @classmethod
    def _of_columns(cls, by_catalog: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        for table in CATALOGS:
            headers = by_catalog.get(table.name, {})
            known = [name for name in table.schema().names if name not in DERIVED_COLUMNS]
            for name in headers:
                if name not in known:
                    raise ValueError(
                        f"{name!r} is no column of the {table.name} catalog.{did_you_mean(name, known)} "
                        "Put the catalog's name on the left, and the file's on the right"
                    )
            if len(set(map(column_name, headers.values()))) < len(headers):
                raise ValueError(f"two columns of the {table.name} catalog have the same header. Give each its own")
        return by_catalog


class Site(Section):
    """A site's settings. Relative paths start at the folder of its site.toml."""

    file: Path = Field(Path("site.toml"), exclude=True)
    timezone: Zone
    """The IANA zone whose days are planned, such as `Europe/Berlin`."""
    warehouse: Text = "warehouse"
    """The folder or URI that holds the aggregates and the plans."""
    attributes: tuple[str, ...] = ()
    """The visitor attributes that contracts may target."""
    list_attributes: tuple[str, ...] = ()
    """Those of the `attributes` whose logged value is a list, joined by `|` or as a JSON array."""
    front_page: Text | None = None
    """The `page` value of the front page. By default it is the busiest."""
    policy: PolicyName = "allocation"
    """The ad policy that is served."""
    compare: tuple[PolicyName, ...] | None = None
    """The ad policies that the night also plans, for the report and `evaluate`. By default it plans all, unless the day
    has more than 200 million pairs of a segment and a contract. A refresh plans only the served one."""
    country: str | None = None
    """The country whose public holidays are forecast from similar days, such as `DE` or `DE-BY`."""
    history_days: int = Field(28, ge=1)
    """The days of history that the models read."""
    max_rows_a_day: int = Field(200_000, ge=100)
    """The most rows by segment that click rates and the stories' comparison take from one day. More are sampled."""
    seed: int = Field(0, ge=0)
    """The seed of every random draw in a run."""
    logs: tuple[Log, ...] = ()
    catalog: Catalogs = Catalogs()
    rejects: RejectSettings = RejectSettings()
    forecast: ForecastSettings = ForecastSettings()
    clicks: ClickSettings = ClickSettings()
    visitors: VisitorSettings = VisitorSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    allocation: AllocationSettings = AllocationSettings()
    assignment: AssignmentSettings = AssignmentSettings()
    shaping: ShapingSettings = ShapingSettings()
    stories: StorySettings = StorySettings()
    serving: ServingSettings = ServingSettings()
    spark: SparkSettings = SparkSettings()
    airflow: AirflowSettings = AirflowSettings()
    audits: AuditSettings = AuditSettings()

    @field_validator("attributes")
    @classmethod
    def _free_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        taken = {name for table in all_tables().values() if ATTRIBUTES in table.key for name in table.schema().names}
        taken |= _RESERVED_NAMES
        for name in names:
            if name.lower() in taken or not name.isidentifier():
                raise ValueError(
                    f"{name!r} is taken or is not a plain word. Choose another name and map it in `columns`"
                )
            taken.add(name.lower())
        return names

    @field_validator("list_attributes")
    @classmethod
    def _are_attributes(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        attributes = info.data.get("attributes", names)  # they are absent if they have a fault of their own
        for name in names:
            if name not in attributes:
                raise ValueError(
                    f"{name!r} is not among the `attributes`.{did_you_mean(name, attributes)} Add it there"
                )
        return names

    def locate(self, path: str) -> str:
        """A path from the settings as an absolute path, or as the URI that it is."""
        return path if "://" in path else str(self.file.parent / Path(path).expanduser())


def load_site(path: str | Path) -> Site:
    """Reads a site.toml, or the one in a folder."""
    file = Path(path).absolute()
    if file.is_dir():
        file = file / "site.toml"
    try:
        content = file.read_bytes()
        text = content.decode(encoding_of(content, "UTF-8")).removeprefix("\ufeff")
        site = Site.model_validate(tomllib.loads(text) | {"file": file})
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Give the path of a site.toml.") from None
    except ValidationError as error:
        raise InputError("\n".join(f"{file}: {_explain(each)}" for each in error.errors())) from None
    except ValueError as error:
        raise InputError(f"{file}: {error}. Fix it, and save it as TOML in UTF-8.") from None
    if not any(log.kind == "views" for log in site.logs):
        raise InputError(f'{file} names no views log. Add a [[logs]] section with kind = "views" and a path.')
    return site


def _explain(error: ErrorDetails) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    if error["type"] == "missing":
        return f"`{key}` is missing. Add it."
    if error["type"] != "extra_forbidden":
        return f"`{key}`: {error['msg'].removeprefix('Value error, ')}."
    hint = did_you_mean(str(error["loc"][-1]), _settings_at(error["loc"][:-1]))
    return f"`{key}` is unknown.{hint or ' Remove it.'}"


def _settings_at(place: tuple[int | str, ...]) -> list[str]:
    """The names that a section may hold, given the keys and list positions that lead to it."""
    section: Any = Site
    for part in place:
        field = getattr(section, "model_fields", {}).get(part)
        # What is not a field is a position in a list of sections.
        section = field.annotation if field else next(iter(get_args(section)), None)
    return list(getattr(section, "model_fields", ()))
