"""The [schedule] section."""

from mediasched.site.sections.base import Section


class ScheduleSettings(Section):
    """The featured slot's schedule."""
