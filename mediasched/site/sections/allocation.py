"""The [allocation] section."""

from typing import Literal

from pydantic import Field

from mediasched.site.sections.base import Section


class AllocationSettings(Section):
    """Pacing, allocation and inventory."""

    method: Literal["lp", "smooth"] = "lp"
    """The solver that makes the table `allocation`. `allocation_duals` always come from `smooth`."""
    objective: Literal["clicks", "revenue"] = "clicks"
    """What the allocation maximises once the shortfall is as small as it can be."""
    explore_share: float = Field(0.1, ge=0, lt=1)
    """The share of views that rotates evenly among the matching contracts, so that every CTR keeps being measured."""
    smoothing: float = Field(0.01, ge=0.001, le=10)
    """How strongly a contract is spread over all that it matches. More is steadier, and earns fewer clicks."""
    front_loading: float = Field(0.25, ge=0)
    """How far above its even goal a contract with `front` pacing aims, as a share of that goal."""
    lead: float = Field(0.2, ge=0, lt=1)
    """The share of a day by which a flight aims to be ahead before its last day, which may be quieter than forecast."""
    max_pairs: int = Field(5_000_000, ge=1)
    """The most pairs of a segment and a contract that an ad solver holds. More are merged or sampled."""
    availability_days: int = Field(30, ge=1)
    """The days for which each run publishes what can still be sold."""
