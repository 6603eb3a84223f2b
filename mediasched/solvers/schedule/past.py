"""Replanning: what is left of each article and its rules, once part of the day has been shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mediasched.errors import InputError
from mediasched.solvers.schedule.articles import Article
from mediasched.solvers.schedule.result import Placement


@dataclass(frozen=True)
class Remainder:
    """The rest of a day as a day of its own, whose minute 0 is now."""

    articles: list[Article]
    running: Article | None
    owed: int  # the minutes that the running article still needs to reach its minimum
    notes: list[str]
    late: bool  # whether part of the day is gone


def kept_past(past: Sequence[Placement], now: int) -> list[Placement]:
    """The runs as far as they came before the minute `now`."""
    for run in past:
        if run.end < run.start:
            raise InputError(f"In the past, {run.article_id!r} ends before it starts. Correct the times.")
    shown = sorted((_cut(run, now) for run in past if run.start < min(run.end, now)), key=lambda run: run.start)
    for first, second in pairwise(shown):
        if second.start < first.end:
            raise InputError(f"In the past, {first.article_id!r} and {second.article_id!r} overlap. Correct the times.")
    return shown


def remainder(articles: Sequence[Article], shown: Sequence[Placement], now: int, minutes: int) -> Remainder:
    """The articles that have not run, and the running one from its age on, with their times counted from `now`."""
    used = {run.article_id for run in shown}
    current = shown[-1] if shown and shown[-1].end == now else None
    fresh = []
    running = None
    owed = 0
    notes = []
    for article in articles:
        later = _shifted(article, now, minutes)
        if current and article.article_id == current.article_id:
            age = now - current.start
            limit = None if article.max_minutes is None else max(article.max_minutes - age, 0)
            running = replace(later, ctr=article.curve(age + minutes)[age:], min_minutes=None, max_minutes=limit)
            owed = (article.min_minutes or 0) - age
        elif article.article_id not in used:
            fresh.append(later)
        elif later.pinned_from is not None:
            notes.append(f"{article.article_id!r} has already had its run, so it does not return for its pin.")
    return Remainder(fresh, running, owed, notes, now > 0)


def _cut(run: Placement, now: int) -> Placement:
    end = min(run.end, now)
    return replace(run, end=end, expected_clicks=run.expected_clicks * (end - run.start) / (run.end - run.start))


def _shifted(article: Article, now: int, minutes: int) -> Article:
    opens, closes = article.window(minutes)
    start, end = article.pin(minutes) or (0, 0)
    pinned = end > now
    return replace(
        article,
        available_from=opens - now,
        available_until=closes - now,
        pinned_from=start - now if pinned else None,
        pinned_until=end - now if pinned else None,
        timeliness=article.by_minute(minutes + 1)[now:] if np.ndim(article.timeliness) else article.timeliness,
    )
