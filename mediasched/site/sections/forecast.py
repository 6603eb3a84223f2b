"""The [forecast] section."""

from pydantic import Field

from mediasched.site.sections.base import Section


class ForecastSettings(Section):
    """The traffic and supply forecast."""

    min_days: int = Field(35, ge=1)
    """Supply is forecast by the hour to the end of the last contract, and for at least this many days."""
    max_days: int = Field(400, ge=1)
    """Supply is forecast by the day this far, and inventory questions reach as far.
    A contract that runs longer is paced by its days."""
    like_days: int = Field(397, ge=0)
    """How far back to look for similar days, from which a holiday or special day is forecast.
    The default is 13 months."""
    outage_minutes: int = Field(60, ge=1)
    """The shortest gap in the views log that can be an outage. A shorter one counts as a time without visitors."""
    max_segments: int = Field(50_000, ge=24)
    """Above this many segments, the pages and attribute values with the least traffic are pooled.
    Those that a catalog names stay apart."""
    max_audiences: int = Field(70_000, ge=100)
    """If more combinations of a page and attribute values than this are left after pooling, the segments are a
    weighted sample of them."""
    max_values: int = Field(200, ge=1)
    """The most pages, and the most values of one attribute, that are kept apart although no catalog names them."""
    thin_views: float = Field(20, ge=0)
    """A page or attribute value with fewer views than this in the models' history is low-traffic.
    It is pooled, unless a catalog names it."""
