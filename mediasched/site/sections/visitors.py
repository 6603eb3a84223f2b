"""The [visitors] section."""

from mediasched.site.sections.base import Section


class VisitorSettings(Section):
    """The visitor models."""
