"""site.toml, as a validated object."""

import tomllib
from pathlib import Path
from typing import Literal

from pydantic import Field

from mediasched.site.sections.allocation import AllocationSettings
from mediasched.site.sections.assignment import AssignmentSettings
from mediasched.site.sections.base import Section
from mediasched.site.sections.clicks import ClickSettings
from mediasched.site.sections.forecast import ForecastSettings
from mediasched.site.sections.logs import Log, RejectSettings
from mediasched.site.sections.operations import AuditSettings, SparkSettings
from mediasched.site.sections.schedule import ScheduleSettings
from mediasched.site.sections.serving import ServingSettings
from mediasched.site.sections.shaping import ShapingSettings
from mediasched.site.sections.stories import StorySettings
from mediasched.site.sections.visitors import VisitorSettings


class Catalogs(Section):
    """The site's catalogs, each optional: CSV, Parquet or xlsx."""

    articles: str | None = None
    """The articles that may be featured, with the newsroom's rules."""
    contracts: str | None = None
    """The ad contracts."""
    pages: str | None = None
    """The pages' ad slots and keywords."""
    stories: str | None = None
    """The multi-frame ads."""
    special_days: str | None = None
    """The site's own unusual days."""


class Site(Section):
    """A site's settings. Relative paths start at the folder of its site.toml."""

    file: Path = Field(Path("site.toml"), exclude=True)
    timezone: str
    """The IANA zone whose days are planned, such as `Europe/Berlin`."""
    warehouse: str = "warehouse"
    """The folder or URI that holds the aggregates and the plans."""
    attributes: tuple[str, ...] = ()
    """The visitor attributes that contracts may target."""
    front_page: str | None = None
    """The `page` value of the front page. By default it is the busiest."""
    policy: Literal["allocation", "assignment", "shaping"] = "allocation"
    """The ad policy that is served. All three are planned."""
    country: str | None = None
    """The country whose public holidays are forecast from their like, such as `DE` or `DE-BY`."""
    history_days: int = Field(28, ge=1)
    """The days of history that the models read."""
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
    audits: AuditSettings = AuditSettings()

    def locate(self, path: str) -> str:
        """A path from the settings as an absolute path, or as the URI that it is."""
        return path if "://" in path else str(self.file.parent / Path(path).expanduser())


def load_site(path: str | Path) -> Site:
    """Reads a site.toml, or the one in a folder."""
    file = Path(path).absolute()
    file = file / "site.toml" if file.is_dir() else file
    return Site.model_validate(tomllib.loads(file.read_text()) | {"file": file})
