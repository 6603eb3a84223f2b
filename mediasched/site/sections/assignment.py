"""The [assignment] section."""

from pydantic import Field

from mediasched.site.sections.base import Section


class AssignmentSettings(Section):
    """The assignment of ads to pages."""

    max_recurrence: float = Field(4, ge=0)
    """A page rotates slots × (1 + recurrence) ads unless the catalog sets its `rotation`. This caps the recurrence."""
    make_room: bool = True
    """Whether rotations that the catalog does not set grow until every ad has a page."""
