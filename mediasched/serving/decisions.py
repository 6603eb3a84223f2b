"""What a server answers, and how an answer becomes a log row."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

Visitor = Mapping[str, Any]
"""A value for each of the site's attributes, and optionally a `user_id`. Any may be missing."""


class Context(NamedTuple):
    """The request that was decided, and the plan that decided it."""

    time: float
    """Seconds since the epoch."""
    visitor: Visitor
    plan: str
    """The plan's run id."""
    stale: bool
    """Whether `time` lies outside the plan's day."""


class ArticleDecision(NamedTuple):
    article_id: str | None
    """None if no article may be shown."""
    module: Literal["featured", "personal"]
    explore: bool
    probability: float
    """The chance that this request gets this article with this value of `explore`."""
    context: Context


class AdDecision(NamedTuple):
    contract_id: str | None
    """None is "no ad": the slot is unsold on this view."""
    page: str
    slot: str
    explore: bool
    probability: float
    """The chance that this view shows this contract, in any slot, with this value of `explore`. For "no ad" it is the
    chance of that value of `explore` times the share of slots that are then empty."""
    context: Context


class StoryDecision(NamedTuple):
    story_id: str
    page: str
    position: int
    frame: int
    """Counted from 0."""
    explore: bool
    probability: float
    """Stories are sequenced without chance, so this is 1 and `explore` is false."""
    context: Context


def log_row(
    decision: ArticleDecision | AdDecision | StoryDecision, *, impressions: int = 1, clicks: int = 0
) -> dict[str, Any] | None:
    """A row for the `articles` or the `ads` log, ready for JSON or CSV, or None if nothing was shown.

    A click that comes later is a row of its own, with `impressions=0, clicks=1`.
    """
    if decision[0] is None:
        return None
    fields = decision._asdict()
    context: Context = fields.pop("context")
    time = datetime.fromtimestamp(context.time, UTC).isoformat(timespec="microseconds")
    row = {"time": time, **fields, "impressions": impressions, "clicks": clicks, "plan": context.plan}
    return row | {name: value for name, value in context.visitor.items() if name not in row}
