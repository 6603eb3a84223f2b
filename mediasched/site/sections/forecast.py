"""The [forecast] section."""

from pydantic import Field

from mediasched.site.sections.base import Section


class ForecastSettings(Section):
    """The traffic and supply forecast."""

    min_days: int = Field(35, ge=1)
    """Supply is forecast to the end of the last contract, and for at least this many days."""
    max_days: int = Field(400, ge=1)
    """Supply is never forecast further than this. A contract that runs longer is paced by its days."""
    like_days: int = Field(397, ge=0)
    """How far back a holiday or a special day looks for its like. The default is 13 months."""
    outage_minutes: int = Field(60, ge=1)
    """The shortest silence of the views log that can be an outage. A shorter one is a true zero."""
    max_segments: int = Field(50_000, ge=24)
    """Above this many segments, the thinnest pages and attribute values are pooled. Those that a catalog names stay."""
    max_values: int = Field(200, ge=1)
    """The most pages, and the most values of one attribute, that are kept apart although no catalog names them."""
    thin_views: float = Field(20, ge=0)
    """A page or value with fewer views than this in the models' history is pooled, unless a catalog names it."""
