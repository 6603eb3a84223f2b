"""The object that an application holds: it answers requests, and keeps its plan and its counts up to date."""

import logging
import random
import threading
import time
from collections.abc import Callable
from datetime import date, datetime, timedelta
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, Self

import pyarrow as pa

from mediasched.errors import InputError, MediaschedError
from mediasched.serving.connection import CacheError, Connection
from mediasched.serving.counters import Counters
from mediasched.serving.decisions import AdDecision, ArticleDecision, Visitor
from mediasched.serving.frequency import Frequencies, Seen
from mediasched.serving.loaded_plan import LoadedPlan
from mediasched.serving.redis_counts import KEEP_DAYS
from mediasched.serving.redis_plans import counted_at_export
from mediasched.serving.source import CurrentPlan, Source
from mediasched.serving.visit import Visit
from mediasched.site.calendar import ONE_DAY, days_between

_log = logging.getLogger("mediasched.serving")
_ANONYMOUS: Visitor = MappingProxyType({})
_POLLS_PER_RETRY = 10  # loading a plan only to refuse it again takes time from the requests
_POLLS_PER_LOOK = 30  # at an object store, which charges for each request
_LONGEST_LOOK_SECONDS = 30
_SYNCS_PER_LOSS = 60  # for which a loss stays in the status, so that a health check sees it


class Status(NamedTuple):
    """For a health check."""

    run_id: str
    day: date
    policy: str
    stale: bool
    """Whether today is not the plan's day."""
    errors: tuple[str, ...]
    """Why the latest reload or sharing of counts in the background failed, and what Redis has lately lost."""


class Server:
    """Decides requests from the current plan. Threads may share it; a forked worker opens its own.

    `source` is a site.toml or its folder, a warehouse's folder or URI, or a Redis URL. Counts are shared through the
    Redis at `counts`, by default that of `source` or of the site; `prefix` is the site's `serving.prefix`. Every
    `poll_seconds` a thread calls `sync` and `reload`; with None, that is left to you. `seed` and `clock` are for tests.

    A `visitor` maps the site's attributes, and `user_id`, to values; any may be missing. A request's `at` is now by
    default, and the site's local time if it has no offset.
    """

    def __init__(
        self,
        source: str | Path,
        *,
        counts: str | None = None,
        prefix: str | None = None,
        poll_seconds: float | None = 1.0,
        seed: int | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if poll_seconds is not None and not poll_seconds > 0:
            raise InputError(f"poll_seconds is {poll_seconds}: give a positive number, or None for no polling.")
        self._source = Source(source, counts, prefix, self._note_loss)
        self._counters = Counters()
        self._frequencies = Frequencies(self._source.counts, self._note_uncapped)
        self._clock = clock
        self._uniform = random.Random(seed).random
        self._update_lock = threading.RLock()  # one reload or sync at a time; requests never take it
        self._closed = threading.Event()
        self._errors: dict[str, str] = {}
        self._losses: dict[str, int] = {}  # each message, with the syncs that it has left
        self._plan = self._load(self._source.current())
        self._attempt(self.sync)
        self._thread = threading.Thread(target=self._poll, args=[poll_seconds], name="mediasched", daemon=True)
        if poll_seconds:
            self._thread.start()

    def featured(self, visitor: Visitor = _ANONYMOUS, *, at: datetime | None = None) -> ArticleDecision:
        """The scheduled article or, for a visitor in the test bucket, an untested one."""
        plan = self._plan
        return plan.featured(plan.clock.context(visitor, at))

    def article(
        self, visitor: Visitor = _ANONYMOUS, *, at: datetime | None = None, featured: ArticleDecision | None = None
    ) -> ArticleDecision:
        """The article of the personalised module: shaped under that policy, and otherwise the likeliest click.

        A visitor in the test bucket gets a random one. It is never the `featured` one, by default that of the schedule.
        """
        plan = self._plan
        return plan.article(plan.clock.context(visitor, at), featured)

    def ads(
        self, page: str, visitor: Visitor = _ANONYMOUS, *, at: datetime | None = None, seen: Seen | None = None
    ) -> list[AdDecision]:
        """A decision for each slot of the page, with no contract twice. Each ad counts toward its goal.

        Frequency caps go by `seen`, a dict that you keep for the visitor and that this call updates, or else by the
        `user_id`. A visitor with neither gets no capped ad.
        """
        plan = self._plan
        return plan.ads(page, plan.clock.context(visitor, at), seen)

    def visit(self, visitor: Visitor = _ANONYMOUS) -> Visit:
        """Starts a visit, whose `frames` gives the stories of each page view in turn. The server does not keep it."""
        return Visit(self._plan.stories, visitor)

    def served(self, day: date | None = None) -> dict[str, int]:
        """Each contract's impressions on a local day, by default today, with the other servers' as last heard."""
        day = day or self._plan.clock.today()
        return self._counters[day].totals() if day in self._counters.days() else {}

    def status(self) -> Status:
        """The plan in service, and what has gone wrong in the background."""
        plan = self._plan
        header = plan.header
        stale = plan.clock.today() != header.day
        return Status(header.run_id, header.day, header.policy, stale, (*self._errors.values(), *self._losses))

    def reload(self) -> bool:
        """Switches to the current plan, and says whether it is a new one. If this raises, the old plan stays.

        A plan that is published ahead of its day waits until that day begins.
        """
        with self._update_lock:
            current = self._source.current()
            loaded = self._plan
            is_early = current.day > max(loaded.header.day, loaded.clock.today())
            if current.run_id == loaded.header.run_id or is_early:
                return False
            self._plan = self._load(current)
            # The day before is kept for a rollback, which would otherwise forget what that plan has delivered.
            self._counters.forget_before(current.day - ONE_DAY)
            return True

    def sync(self) -> None:
        """Shares the counts with the other servers, if there is a Redis to do it through."""
        if self._source.counts is None:
            return
        with self._update_lock:
            self._losses = {message: left - 1 for message, left in self._losses.items() if left > 1}
            for day in self._days_to_share():
                outcome = self._counters.exchange(self._source.counts, day)
                if outcome.was_repaired:
                    self._note_loss("counts", self._source.counts)
                if outcome.brings_history:
                    self._plan.find_open_contracts(counted_at_export(self._source.counts, self._plan.header))
                else:
                    self._plan.hear(day, outcome.changed)
            self._frequencies.redis_is_down = False

    def close(self) -> None:
        """Stops the thread and sends the last counts."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()
        self._attempt(self.sync)
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _days_to_share(self) -> list[date]:
        """The plan's day, the days since then that Redis still keeps, and any day with counts to send."""
        planned = self._plan.header.day
        today = self._plan.clock.today()
        oldest_kept = today - timedelta(days=KEEP_DAYS - 1)
        since_planned = days_between(max(planned, oldest_kept), today)
        unsent = [day for day in self._counters.days() if self._counters[day].unsent]
        return sorted({planned, *since_planned, *unsent})

    def _load(self, current: CurrentPlan) -> LoadedPlan:
        plan = LoadedPlan.of(current.read(), self._counters, self._frequencies, self._uniform, self._clock)
        pa.default_memory_pool().release_unused()  # Arrow would keep what the tables took, for the next ones
        plan.warm_up()
        return plan

    def _poll(self, seconds: float) -> None:
        polls_per_reload = 1
        if self._source.is_object_store:
            polls_per_reload = min(_POLLS_PER_LOOK, int(_LONGEST_LOOK_SECONDS / seconds))
        polls_until_reload = polls_per_reload
        today = self._plan.clock.today()
        is_sharing = True
        while not self._closed.wait(seconds):
            was_sharing = is_sharing
            is_sharing = self._attempt(self.sync)
            redis_is_back = is_sharing and not was_sharing  # perhaps without the plan
            last_day = today
            today = self._plan.clock.today()
            polls_until_reload -= 1
            if polls_until_reload <= 0 or redis_is_back or today != last_day:
                succeeded = self._attempt(self.reload)
                polls_until_reload = polls_per_reload if succeeded else max(polls_per_reload, _POLLS_PER_RETRY)

    def _note_loss(self, what: str, connection: Connection) -> None:
        message = (
            f"{connection.place} lost {what}, and the running servers have put back what they remember. "
            "Unless it restarted or failed over, set its maxmemory-policy to noeviction."
        )
        self._keep_in_status(message)

    def _note_uncapped(self, error: CacheError) -> None:
        self._keep_in_status(f"{error} No ad with a frequency cap is shown until it answers again.")

    def _keep_in_status(self, message: str) -> None:
        if message not in self._losses:
            _log.warning("%s", message)
        self._losses = self._losses | {message: _SYNCS_PER_LOSS}

    def _attempt(self, task: Callable[[], object]) -> bool:
        """Runs a task off the request path, and says whether it worked. A failure is logged once, and serving goes on.

        `_errors` and `_losses` are replaced and never changed, as `status` may be reading them in another thread.
        """
        name = task.__name__
        try:
            task()
        except Exception as error:
            if self._errors.get(name) != str(error):
                _log.warning("%s", error, exc_info=not isinstance(error, MediaschedError))
            self._errors = self._errors | {name: str(error)}
            return False
        self._errors = {other: text for other, text in self._errors.items() if other != name}
        return True
