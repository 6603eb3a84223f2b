"""The [serving] section."""

from typing import Literal

from pydantic import Field

from mediasched.site.sections.base import Section


class ServingSettings(Section):
    """Serving, and the export of plans to Redis."""

    sampling: Literal["systematic", "queue"] = "systematic"
    """How distinct ads are drawn for a page: by systematic sampling, which keeps no state, or by ADSelect's queue."""
    test_share: float = Field(0.05, ge=0, le=1)
    """The share of visitors whose featured slot shows an untested article, and whose module a random one."""
    tested_after: int = Field(5000, ge=1)
    """The impressions in the test bucket after which an article no longer counts as untested."""
    redis: str | None = Field(None, repr=False)
    """A Redis URL to which every new current plan is exported. `${NAME}` stands for an environment variable."""
    prefix: str = Field("mediasched", min_length=1)
    """The start of every Redis key, so that several sites can share a database."""
    keep_seconds: int = Field(3600, ge=1)
    """How long a plan stays in Redis after it has been replaced."""
