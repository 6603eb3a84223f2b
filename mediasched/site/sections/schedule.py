"""The [schedule] section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mediasched.site.sections.base import Section


class ScheduleSettings(Section):
    """The featured slot's schedule."""

    method: Literal["auto", "exact", "monotone", "unimodal", "multimodal", "baseline"] = "auto"
    """How the schedule is found. Only `auto` and `exact` keep windows, limits and pins; the others refuse them."""
    fill: bool = True
    """Fill every minute that the rules allow, even where an empty slot would earn more over the day."""
    min_minutes: int | None = Field(None, ge=1)
    """The shortest run of an article whose catalog row sets none."""
    max_minutes: int | None = Field(None, ge=1)
    """The longest run of an article whose catalog row sets none."""
    peaks: int | None = Field(None, ge=1, le=8)
    """The peaks that `multimodal` fits to the forecast. By default it takes as many as the forecast has."""
    click_budget: float | None = Field(None, ge=0, le=1)
    """The share of the best running order's value that may be given up to send readers to contracts that would end
    short, such as 0.03. By default the running order takes no account of ads."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_minutes and self.max_minutes and self.min_minutes > self.max_minutes:
            raise ValueError("min_minutes is above max_minutes: change one of them")
        if self.peaks and self.method != "multimodal":
            raise ValueError('peaks is only for method = "multimodal": remove it')
        if self.click_budget is not None and self.method not in ("auto", "exact"):
            raise ValueError('click_budget is only for method = "auto" or "exact": change the method, or remove it')
        return self
