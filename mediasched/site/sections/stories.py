"""The [stories] section."""

from typing import Self

from pydantic import Field, model_validator

from mediasched.site.sections.base import Section
from mediasched.tables.stories import Method


class StorySettings(Section):
    """Multi-frame ads."""

    positions: int = Field(1, ge=1, le=100)
    """The stories that a page shows at once."""
    method: Method | None = None
    """The method that is served. By default it is `alg2` on one position and `alg3` on several."""
    phase: int | None = Field(None, ge=1)
    """The page views in a phase. By default it is the paper's choice for the site's β."""
    beta: float | None = Field(None, ge=0, le=1)
    """The chance that a visit goes on after a view. By default it is fitted from the views log's `user_id`."""
    sample_visits: int = Field(1000, ge=1)
    """The visits that are drawn to compare the methods."""

    @model_validator(mode="after")
    def _method_fills_the_positions(self) -> Self:
        if self.positions > 1 and self.method in ("alg1", "alg2"):
            raise ValueError(f"{self.method} fills one position: choose alg3 or greedy")
        return self
