"""What a server answers, and how an answer becomes a log row."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from mediasched.readers.text import normalise
from mediasched.tables.columns import UNKNOWN

Visitor = Mapping[str, Any]
"""A value for each of the site's attributes, and optionally a `user_id`. Any may be missing."""
_LONGEST_REMEMBERED = 100
_DECISION_COLUMNS = ("article_id", "module", "contract_id", "page", "slot", "position", "frame")


def request_value(given: object) -> str:
    """A request's page or attribute as the plan spells it. One that is missing or blank is `UNKNOWN`."""
    if given is None:
        return UNKNOWN
    if type(given) is str and len(given) <= _LONGEST_REMEMBERED:
        return _remembered(given)
    return normalise(given) or UNKNOWN


@lru_cache(4096)
def _remembered(text: str) -> str:
    return normalise(text) or UNKNOWN


class Context(NamedTuple):
    """The request that was decided, and the plan that decided it."""

    time: float
    """Seconds since the epoch."""
    visitor: Visitor
    run_id: str
    stale: bool
    """Whether `time` lies outside the plan's day."""


class ArticleDecision(NamedTuple):
    """The article of the featured slot or of the personalised module."""

    article_id: str | None
    """None if no article may be shown."""
    module: Literal["featured", "personal"]
    explore: bool
    probability: float
    """The chance that this request gets this article with this value of `explore`."""
    context: Context


class AdDecision(NamedTuple):
    """What one slot of a page view shows."""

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
    """One frame of a story, at one of a page's story positions."""

    story_id: str
    page: str
    position: int
    frame: int
    """Counted from 0, like `position`."""
    explore: bool
    probability: float
    """Stories are sequenced without chance, so this is 1 and `explore` is false."""
    context: Context


def log_row(
    decision: ArticleDecision | AdDecision | StoryDecision,
    *,
    impressions: int = 1,
    clicks: int = 0,
    decisions: int | None = None,
) -> dict[str, Any] | None:
    """A row for the log that its `log` names, `articles` or `ads`, or None if nothing was shown.

    All rows have the same columns and the visitor's, so one file can hold both logs. A story is logged as an ad, under
    its id. A later click is a row of its own, with `impressions=0, clicks=1`. If not every ad is rendered, log
    `impressions=0, decisions=1` when it is decided on, and the plain row when it is rendered.
    """
    shown_id = decision[0]
    if shown_id is None:
        return None
    fields = {"contract_id" if name == "story_id" else name: value for name, value in decision._asdict().items()}
    context: Context = fields.pop("context")
    row = {
        "log": "articles" if isinstance(decision, ArticleDecision) else "ads",
        "time": datetime.fromtimestamp(context.time, UTC).isoformat(timespec="microseconds"),
        **dict.fromkeys(_DECISION_COLUMNS),
        **fields,
        "impressions": impressions,
        "clicks": clicks,
        "run_id": context.run_id,
    }
    if decisions is not None:
        row["decisions"] = decisions
    return row | {name: value for name, value in context.visitor.items() if name not in row}
