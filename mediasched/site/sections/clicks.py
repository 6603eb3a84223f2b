"""The [clicks] section."""

from mediasched.site.sections.base import Section


class ClickSettings(Section):
    """The click models."""
