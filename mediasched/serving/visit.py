"""The stories of one visit."""

import threading
import zlib
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from mediasched.serving.bundle import Bundle
from mediasched.serving.clock import PlanClock
from mediasched.serving.decisions import Context, StoryDecision, Visitor, request_value
from mediasched.site.targeting import Targeting
from mediasched.solvers.stories.methods import start_visit
from mediasched.solvers.stories.online import Story
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.stories import STORY_PLAN


class VisitSoFar(NamedTuple):
    """All that a visit's next frames depend on. It is plain JSON, so another process can go on with it."""

    views: int = 0
    arrivals: Sequence[tuple[int, int]] = ()
    """The view at which each story arrived, with that story's row, in order of arrival."""


class PlannedStories:
    """A plan's stories, and how they are sequenced. It is all that a visit keeps of a plan that has been replaced."""

    def __init__(self, bundle: Bundle, clock: PlanClock) -> None:
        self.attributes = bundle.header.attributes
        self.clock = clock
        rows = bundle[STORY_PLAN].to_pylist()
        parse = partial(Targeting.parse, attributes=self.attributes, list_attributes=bundle.header.list_attributes)
        self.stories = [Story(row["story_id"], row["length"], row["value"]) for row in rows]
        self._targetings = [parse(row["targeting"]) for row in rows]
        self._sequencing: dict[str, Any] = {"beta": 0}  # every row repeats them. Without stories, any will do
        if rows:
            self._sequencing = {name: rows[0][name] for name in ("beta", "method", "positions", "phase")}
        start_visit(**self._sequencing)  # refuses a damaged plan now, and not at a request
        sequenced_by = [self._sequencing.get(name) for name in ("method", "positions", "phase")]
        self.fingerprint = zlib.crc32(repr((self.stories, sequenced_by)).encode())
        """Plans that have the same one can go on with each other's visits."""

    def next_frames(self, so_far: VisitSoFar, page: str, context: Context) -> tuple[list[StoryDecision], VisitSoFar]:
        """What the next page view shows, and the visit after it."""
        new_rows = self._arriving({row for _, row in so_far.arrivals}, page, context)
        arrivals = [*so_far.arrivals, *((so_far.views, row) for row in new_rows)]
        sequencer = start_visit(**self._sequencing)
        for view, row in arrivals:
            sequencer.advance(view)
            sequencer.arrive(self.stories[row])
        sequencer.advance(so_far.views)
        frames = [
            StoryDecision(story_id, page, position, number, False, 1.0, context)
            for story_id, position, number in sequencer.next_frames()
        ]
        return frames, VisitSoFar(so_far.views + 1, arrivals)

    def _arriving(self, arrived: set[int], page: str, context: Context) -> list[int]:
        local = self.clock.local(context.time)
        view = {name: _or_unknown(context.visitor.get(name)) for name in self.attributes}
        view |= {"page": _or_unknown(page), "hour": local.hour, "weekday": local.weekday()}
        return [row for row, rule in enumerate(self._targetings) if row not in arrived and rule.matches(view)]


class Visit:
    """The state of one visit's stories, from `Server.visit`. It stays with the plan under which it began."""

    def __init__(self, planned: PlannedStories, visitor: Visitor) -> None:
        self._planned = planned
        self._visitor = dict(visitor)
        self._so_far = VisitSoFar()
        self._lock = threading.Lock()

    def frames(self, page: str, *, at: datetime | None = None) -> list[StoryDecision]:
        """What the visit's next page view shows. A story arrives at the first view that matches its targeting."""
        context = self._planned.clock.context(self._visitor, at)
        with self._lock:
            frames, self._so_far = self._planned.next_frames(self._so_far, page, context)
        return frames


def _or_unknown(given: object) -> object:
    """A missing or blank value is `UNKNOWN`, as it is for ads. Any other is left for `Targeting` to normalise."""
    return UNKNOWN if request_value(given) == UNKNOWN else given
