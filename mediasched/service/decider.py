"""Decides a whole page view, and gives each decision the token from which its log row is made."""

import logging
import secrets
import time
from collections.abc import Callable
from itertools import count
from typing import Any

from mediasched.service.messages import ChosenAd, ChosenArticle, ChosenFrame, ViewAnswer, ViewRequest, VisitorValue
from mediasched.service.options import ServiceOptions
from mediasched.service.tokens import Signer, TokenError
from mediasched.serving import AdDecision, ArticleDecision, Context, Server, StoryDecision, log_row
from mediasched.serving.loaded_plan import LoadedPlan
from mediasched.serving.visit import PlannedStories, VisitSoFar
from mediasched.warehouse import Warehouse

_log = logging.getLogger("mediasched.serving")
_TOKEN_SECONDS = 24 * 3600
_VISIT_SECONDS = 30 * 60
_MOST_NAMES_LOGGED = 20
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (ArticleDecision, AdDecision, StoryDecision)}


class Decider(Server):
    """A `Server` that takes all of a view's decisions from one plan."""

    def __init__(self, options: ServiceOptions, clock: Callable[[], float] = time.time) -> None:
        super().__init__(options.source, counts=options.redis, prefix=options.prefix, clock=clock)
        self.clock = clock
        self._tokens = Signer(options.token_secret, "decision", _TOKEN_SECONDS, clock)
        self._visits = Signer(options.token_secret, "visit", _VISIT_SECONDS, clock)
        self._serial_numbers = count(secrets.randbits(62))  # so that two equal decisions have two tokens
        self._names_logged: set[str] = set()

    @property
    def plan(self) -> LoadedPlan:
        return self._plan

    @property
    def warehouse(self) -> Warehouse | None:
        """None if the plans come from Redis."""
        return self._source.warehouse

    @property
    def shares_counts(self) -> bool:
        return self._source.counts is not None

    def may_wait_for_redis(self, view: ViewRequest) -> bool:
        return self.shares_counts and self._plan.has_caps and view.seen is None and "user_id" in view.visitor

    def decide(self, view: ViewRequest) -> ViewAnswer:
        plan = self._plan
        visitor, ignored = self._visitor(view, plan)
        context = plan.clock.context(visitor, None)
        featured = plan.featured(context)
        article = plan.article(context, featured)
        ads = plan.ads(view.page, context, view.seen)
        frames, visit = self._frames(plan.stories, view, context)
        sign = self._tokens.signing(tuple(context), context.time)

        def token(decision: ArticleDecision | AdDecision | StoryDecision) -> str | None:
            if decision[0] is None:
                return None
            return sign((next(self._serial_numbers), type(decision).__name__, *decision[:-1]))

        return ViewAnswer(
            featured=ChosenArticle(featured.article_id, token(featured)),
            article=ChosenArticle(article.article_id, token(article)),
            ads=[ChosenAd(ad.slot, ad.contract_id, token(ad)) for ad in ads],
            stories=[ChosenFrame(each.story_id, each.position, each.frame, token(each)) for each in frames],
            visit=visit,
            seen=view.seen,
            run_id=context.run_id,
            stale=context.stale,
            ignored=ignored,
        )

    def event_row(self, token: str, event: str) -> dict[str, Any]:
        """It has the decision's time, so an event that is sent again gives the same row."""
        context, (_, kind, *fields), signature = self._tokens.open(token)
        decision = _KINDS[kind](*fields, Context(*context))
        row = log_row(decision, impressions=int(event == "impression"), clicks=int(event == "click"), decisions=0)
        return {"event_id": f"{signature}-{event}", **(row or {})}

    def _visitor(self, view: ViewRequest, plan: LoadedPlan) -> tuple[dict[str, str | None], list[str]]:
        """Every attribute of the site as text, and the names that are none.

        Those are not refused, since a plan that drops an attribute would then stop every page that still sends it.
        """
        visitor = {name: _as_text(view.visitor.get(name)) for name in ("user_id", *plan.header.attributes)}
        ignored = [name for name in view.visitor if name not in visitor]
        for name in ignored:
            if name not in self._names_logged and len(self._names_logged) < _MOST_NAMES_LOGGED:
                self._names_logged.add(name)
                _log.warning("A visitor has %.80r, which is ignored. The site knows %s.", name, ", ".join(visitor))
        return visitor, ignored

    def _frames(
        self, planned: PlannedStories, view: ViewRequest, context: Context
    ) -> tuple[list[StoryDecision], str | None]:
        """The view's frames, and the token of the visit after it."""
        if not planned.stories:
            return [], None
        frames, after = planned.next_frames(self._visit_so_far(planned, view.visit), view.page, context)
        return frames, self._visits.signing(planned.fingerprint, context.time)(after)

    def _visit_so_far(self, planned: PlannedStories, token: str | None) -> VisitSoFar:
        """A visit begins anew if its token is too old or cannot be read, or if the stories have changed."""
        if token is None:
            return VisitSoFar()
        try:
            fingerprint, so_far, _ = self._visits.open(token)
        except TokenError:
            return VisitSoFar()
        return VisitSoFar(*so_far) if fingerprint == planned.fingerprint else VisitSoFar()


def _as_text(value: VisitorValue) -> str | None:
    """As a log would have it. A column of the event log then has one type, whatever pages send."""
    if value is None or isinstance(value, str):
        return value
    return "|".join(value) if isinstance(value, list) else str(value).lower()
