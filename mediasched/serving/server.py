"""The object that an application holds: it decides requests, and keeps its plan and its counts up to date."""

import logging
import random
import threading
import time
from collections.abc import Callable
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple, Self

import pyarrow as pa

from mediasched.errors import InputError, MediaschedError
from mediasched.serving import feed
from mediasched.serving.bundle import Bundle, damaged
from mediasched.serving.connection import SCHEMES, Connection
from mediasched.serving.decisions import AdDecision, ArticleDecision, Context, Visitor
from mediasched.serving.edition import Edition
from mediasched.serving.tally import Tally
from mediasched.serving.visit import Visit
from mediasched.site.calendar import days_between
from mediasched.site.settings import load_site
from mediasched.warehouse import Warehouse

_log = logging.getLogger("mediasched.serving")
_NOBODY: Visitor = {}
_SHARED_DAYS = timedelta(days=6)  # Redis keeps a day's counts for a week


class Status(NamedTuple):
    """For a health check."""

    plan: str
    day: date
    policy: str
    stale: bool
    errors: tuple[str, ...]
    """Why the latest reload or sharing of counts in the background failed, if it did."""


class Server:
    """Decides requests from the current plan. Threads may share it; a forked worker opens its own.

    `source` is a site.toml or its folder, a warehouse's folder or URI, or a Redis URL. Counts are shared through the
    Redis at `counts`, by default that of `source`; `prefix` is the site's `serving.prefix`. Every `poll_seconds` a
    thread calls `sync` and `reload`; with None, that is left to you.

    A request's `at` is now by default, and the site's local time if it has no offset.
    """

    def __init__(
        self,
        source: str | Path,
        *,
        counts: str | None = None,
        prefix: str = "mediasched",
        poll_seconds: float | None = 1.0,
        seed: int | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if poll_seconds is not None and not poll_seconds > 0:
            raise InputError(f"poll_seconds is {poll_seconds}: give a positive number, or None for no polling.")
        self._source = _open(str(source), prefix)
        shared = self._source if isinstance(self._source, Connection) else None
        self._counts = Connection(counts, prefix) if counts else shared
        self._clock, self._uniform, self._tally = clock, random.Random(seed).random, Tally()
        self._upkeep, self._closed = threading.RLock(), threading.Event()
        self._errors: dict[str, str] = {}
        self._edition = self._prepare(self._latest()[1])
        self._attempt(self.sync)
        self._adopt(self._edition)
        self._thread = threading.Thread(target=self._poll, args=[poll_seconds], name="mediasched", daemon=True)
        if poll_seconds:
            self._thread.start()

    def featured(self, visitor: Visitor = _NOBODY, *, at: datetime | None = None) -> ArticleDecision:
        """The scheduled article or, for a visitor in the test bucket, an untested one."""
        edition = self._edition
        return edition.featured(self._context(edition, visitor, at))

    def article(self, visitor: Visitor = _NOBODY, *, at: datetime | None = None) -> ArticleDecision:
        """The article of the personalised module: shaped under that policy, and otherwise the likeliest click."""
        edition = self._edition
        return edition.article(self._context(edition, visitor, at))

    def ads(self, page: str, visitor: Visitor = _NOBODY, *, at: datetime | None = None) -> list[AdDecision]:
        """A decision for each slot of the page, with no contract twice. Each ad counts toward its goal."""
        edition = self._edition
        decisions = edition.ads(page, self._context(edition, visitor, at))
        if edition is not self._edition and decisions:  # the new plan came in meanwhile, and has not seen these
            day = datetime.fromtimestamp(decisions[0].context.time, edition.zone).date()
            with self._tally.lock:
                self._edition.review(day, [each.contract_id for each in decisions if each.contract_id])
        return decisions

    def visit(self, visitor: Visitor = _NOBODY) -> Visit:
        """Starts a visit, whose `frames` gives the stories of each page view in turn."""
        edition, visitor = self._edition, dict(visitor)
        return Visit(edition.stories, lambda at: self._context(edition, visitor, at))

    def served(self, day: date | None = None) -> dict[str, int]:
        """Each contract's impressions on a local day, by default today, with the other servers' as last heard."""
        with self._tally.lock:
            counts = self._tally.days.get(day or self._today())
            return dict(counts.total) if counts else {}

    def status(self) -> Status:
        edition = self._edition
        header, stale = edition.header, self._context(edition, _NOBODY, None).stale
        return Status(header.run_id, header.day, header.policy, stale, tuple(self._errors.values()))

    def reload(self) -> bool:
        """Switches to the current plan, and says whether it is a new one. If this raises, the old plan stays.

        A plan that is published ahead of its day waits until the day in service is over.
        """
        with self._upkeep:
            version, load, day = self._latest()
            old = self._edition
            if version == old.header.run_id or (day > old.header.day and old.begins <= self._clock() < old.ends):
                return False
            self._adopt(self._prepare(load))
            return True

    def sync(self) -> None:
        """Shares the counts with the other servers, if there is a Redis to do it through."""
        if self._counts is None:
            return
        with self._upkeep:
            planned, today = self._edition.header.day, self._today()
            with self._tally.lock:
                days = {planned, *self._tally.days, *days_between(max(planned, today - _SHARED_DAYS), today)}
            for day in sorted(days):
                changed = self._tally.exchange(self._counts, day)
                with self._tally.lock:
                    self._edition.review(day, changed)

    def close(self) -> None:
        """Stops the thread and sends the last counts."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()
        self._attempt(self.sync)
        for connection in (self._source, self._counts):
            if isinstance(connection, Connection):
                connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _context(self, edition: Edition, visitor: Visitor, at: datetime | None) -> Context:
        if at is None:
            return edition.context(self._clock(), visitor)
        return edition.context((at if at.tzinfo else at.replace(tzinfo=edition.zone)).timestamp(), visitor)

    def _today(self) -> date:
        return datetime.fromtimestamp(self._clock(), self._edition.zone).date()

    def _latest(self) -> tuple[str, Callable[[], Bundle], date]:
        """The current plan's run id, a way to load it, and its day."""
        source = self._source
        if isinstance(source, Connection):
            header = feed.current_header(source)
            return header.run_id, lambda: feed.fetch(source, header.run_id), header.day
        plan = source.current()
        return plan.manifest.run_id, lambda: Bundle.of(plan), plan.day

    def _prepare(self, load: Callable[[], Bundle]) -> Edition:
        try:
            edition = Edition(load(), self._tally, self._uniform)
            edition.warm_up()
        except (LookupError, TypeError, ValueError, pa.ArrowException) as error:
            raise damaged("The current plan", f"its tables do not fit together ({error!r})") from error
        return edition

    def _adopt(self, edition: Edition) -> None:
        with self._tally.lock:
            edition.goals(edition.header.day)
            self._edition = edition
        # The day before is kept for a rollback, which would otherwise forget what that plan has delivered.
        self._tally.forget_before(edition.header.day - timedelta(days=1))

    def _poll(self, seconds: float) -> None:
        while not self._closed.wait(seconds):
            self._attempt(self.sync)
            self._attempt(self.reload)

    def _attempt(self, chore: Callable[[], object]) -> None:
        """Whatever goes wrong off the request path is reported once, and serving goes on."""
        try:
            chore()
        except Exception as error:
            if self._errors.get(chore.__name__) != str(error):
                _log.warning("%s", error, exc_info=not isinstance(error, MediaschedError))
            self._errors = self._errors | {chore.__name__: str(error)}
        else:
            self._errors = {name: text for name, text in self._errors.items() if name != chore.__name__}


def _open(source: str, prefix: str) -> Connection | Warehouse:
    if source.startswith(SCHEMES):
        return Connection(source, prefix)
    if "://" not in source and (source.endswith(".toml") or Path(source, "site.toml").is_file()):
        return Warehouse.of(load_site(source))
    return Warehouse(source)
