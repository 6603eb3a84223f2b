"""The [forecast] section."""

from mediasched.site.sections.base import Section


class ForecastSettings(Section):
    """The traffic and supply forecast."""
