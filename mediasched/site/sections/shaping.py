"""The [shaping] section."""

from mediasched.site.sections.base import Section


class ShapingSettings(Section):
    """Traffic shaping."""
