"""The stories of one visit."""

import threading
from collections.abc import Callable
from datetime import datetime
from zoneinfo import ZoneInfo

from mediasched.serving.bundle import Bundle
from mediasched.serving.decisions import Context, StoryDecision
from mediasched.site.targeting import Targeting
from mediasched.solvers.stories import Story, start_visit
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.stories import STORY_PLAN


class StoryBook:
    """A plan's stories, and how they are sequenced."""

    def __init__(self, bundle: Bundle) -> None:
        rows, self.attributes = bundle[STORY_PLAN].to_pylist(), bundle.header.attributes
        self.zone = ZoneInfo(bundle.header.timezone)
        self.stories = [
            (Story(row["story_id"], row["length"], row["value"]), Targeting.parse(row["targeting"], self.attributes))
            for row in rows
        ]
        self.sequencing = (
            {name: rows[0][name] for name in ("beta", "method", "positions", "phase")} if rows else {"beta": 0}
        )


class Visit:
    """Keep one in the visitor's session: the server does not. It stays with the plan under which it began."""

    def __init__(self, book: StoryBook, context: Callable[[datetime | None], Context]) -> None:
        self._book, self._context, self._to_come = book, context, book.stories
        self._sequencer = start_visit(**book.sequencing)
        self._lock = threading.Lock()

    def frames(self, page: str, *, at: datetime | None = None) -> list[StoryDecision]:
        """What the visit's next page view shows. A story arrives at the first view that matches its targeting."""
        context = self._context(at)
        local = datetime.fromtimestamp(context.time, self._book.zone)
        given = {name: context.visitor.get(name) for name in self._book.attributes}
        view = {name: UNKNOWN if value in (None, "") else value for name, value in given.items()}
        view |= {"page": page, "hour": local.hour, "weekday": local.weekday()}
        with self._lock:
            to_come = []
            for story, targeting in self._to_come:
                if targeting.matches(view):
                    self._sequencer.arrive(story)
                else:
                    to_come.append((story, targeting))
            self._to_come, frames = to_come, self._sequencer.next_frames()
        return [
            StoryDecision(story_id, page, position, number, False, 1.0, context)
            for story_id, position, number in frames
        ]
