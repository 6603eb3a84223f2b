"""The stories of one visit."""

import threading
from datetime import datetime
from functools import partial
from typing import Any

from mediasched.serving.bundle import Bundle
from mediasched.serving.clock import PlanClock
from mediasched.serving.decisions import StoryDecision, Visitor, request_value
from mediasched.site.targeting import Targeting
from mediasched.solvers.stories.methods import start_visit
from mediasched.solvers.stories.online import Story
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.stories import STORY_PLAN


class PlannedStories:
    """A plan's stories, and how they are sequenced. It is all that a visit keeps of a plan that has been replaced."""

    def __init__(self, bundle: Bundle, clock: PlanClock) -> None:
        self.attributes = bundle.header.attributes
        self.clock = clock
        rows = bundle[STORY_PLAN].to_pylist()
        parse = partial(Targeting.parse, attributes=self.attributes, list_attributes=bundle.header.list_attributes)
        self.stories = [(Story(row["story_id"], row["length"], row["value"]), parse(row["targeting"])) for row in rows]
        self.sequencing: dict[str, Any] = {"beta": 0}
        """The arguments of `start_visit`, which every row repeats. Without stories, any will do."""
        if rows:
            self.sequencing = {name: rows[0][name] for name in ("beta", "method", "positions", "phase")}


class Visit:
    """The state of one visit's stories, from `Server.visit`. It stays with the plan under which it began."""

    def __init__(self, planned: PlannedStories, visitor: Visitor) -> None:
        self._planned = planned
        self._visitor = dict(visitor)
        self._not_arrived = planned.stories
        self._sequencer = start_visit(**planned.sequencing)
        self._lock = threading.Lock()

    def frames(self, page: str, *, at: datetime | None = None) -> list[StoryDecision]:
        """What the visit's next page view shows. A story arrives at the first view that matches its targeting."""
        context = self._planned.clock.context(self._visitor, at)
        local = self._planned.clock.local(context.time)
        view = {name: _or_unknown(self._visitor.get(name)) for name in self._planned.attributes}
        view |= {"page": _or_unknown(page), "hour": local.hour, "weekday": local.weekday()}
        with self._lock:
            not_arrived = []
            for story, targeting in self._not_arrived:
                if targeting.matches(view):
                    self._sequencer.arrive(story)
                else:
                    not_arrived.append((story, targeting))
            self._not_arrived = not_arrived
            frames = self._sequencer.next_frames()
        return [
            StoryDecision(story_id, page, position, number, False, 1.0, context)
            for story_id, position, number in frames
        ]


def _or_unknown(given: object) -> object:
    """A missing or blank value is `UNKNOWN`, as it is for ads. Any other is left for `Targeting` to normalise."""
    return UNKNOWN if request_value(given) == UNKNOWN else given
