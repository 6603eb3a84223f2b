"""The [serving] section."""

from mediasched.site.sections.base import Section


class ServingSettings(Section):
    """Serving, and the cache feed."""
