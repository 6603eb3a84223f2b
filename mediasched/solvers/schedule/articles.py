"""What goes into a schedule: articles, their click-through curves and the newsroom's rules for them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from mediasched.arrays import Floats
from mediasched.errors import InputError

_TIMES = ("available_from", "available_until", "min_minutes", "max_minutes", "pinned_from", "pinned_until")


@dataclass(frozen=True, eq=False)
class Article:
    """A candidate for the featured slot. Times are minutes from the start of the day; an interval excludes its end.

    Attributes:
        ctr: click-through rate by minutes since the article went up. The last value holds on.
        value: what one click is worth.
        available_from, available_until: embargo and expiry.
        min_minutes, max_minutes: limits on its run, if it runs at all.
        pinned_from, pinned_until: it holds the slot throughout, and may go up earlier or stay longer where its other
            rules allow. With one end left out, the pin reaches as far as those rules let it, up to a day.
        timeliness: what its CTR is multiplied by in each minute of the day, whenever it went up. The last holds on.
    """

    article_id: str
    ctr: ArrayLike
    value: float = 1.0
    available_from: int | None = None
    available_until: int | None = None
    min_minutes: int | None = None
    max_minutes: int | None = None
    pinned_from: int | None = None
    pinned_until: int | None = None
    timeliness: ArrayLike = 1.0

    def __post_init__(self) -> None:
        """A table with empty cells gives its minutes as floats, with NaN for no rule."""
        for name in _TIMES:
            minutes = getattr(self, name)
            if isinstance(minutes, int | None):
                continue
            if not isinstance(minutes, Real) or abs(minutes) == np.inf or float(minutes) % 1 > 0:
                raise InputError(f"Article {self.article_id!r} has {name} {minutes}. Give whole minutes, or None.")
            object.__setattr__(self, name, None if np.isnan(float(minutes)) else round(minutes))

    def curve(self, minutes: int) -> Floats:
        """The CTR at each of the first `minutes` ages."""
        return _held_on(self.ctr, minutes)

    def by_minute(self, minutes: int) -> Floats:
        """Its `timeliness` in each of the day's first `minutes`."""
        return _held_on(self.timeliness, minutes)

    def run_ctr(self, start: int, end: int) -> Floats:
        """The CTR in each minute of a run. Of one that began before the day, it gives the minutes from 0 on."""
        first = max(start, 0)
        return self.curve(end - start)[first - start :] * self.by_minute(end)[first:]

    def window(self, minutes: int) -> tuple[int, int]:
        """When it is available, within a day of so many minutes."""
        until = minutes if self.available_until is None else min(self.available_until, minutes)
        return max(self.available_from or 0, 0), until

    def dwell(self, minutes: int) -> tuple[int, int]:
        """Its shortest and longest run, within a day of so many minutes."""
        shortest = max(self.min_minutes or 1, 1)
        longest = minutes if self.max_minutes is None else min(self.max_minutes, minutes)
        return shortest, longest

    def pin(self, minutes: int) -> tuple[int, int] | None:
        """The part of its pin that falls within a day of so many minutes."""
        opens, closes = self.window(minutes)
        _, longest = self.dwell(minutes)
        start, end = self.pinned_from, self.pinned_until
        if start is None and end is not None:
            start = max(opens, end - longest)
        elif end is None and start is not None:
            end = min(closes, start + longest)
        if start is None or end is None:
            return None
        start, end = max(start, 0), min(end, minutes)
        return (start, end) if start < end else None


def check_views(views: ArrayLike) -> Floats:
    """The traffic as an array of its own, if it is a count for each minute."""
    counts = np.array(views, dtype=np.float64)
    if counts.ndim != 1 or not len(counts):
        raise InputError("The traffic must give the views of each minute, for at least one minute.")
    wrong = np.flatnonzero(~np.isfinite(counts) | (counts < 0))
    if len(wrong):
        raise InputError(f"Minute {wrong[0]} has {counts[wrong[0]]:g} views. Give a number of at least 0.")
    return counts


def check_articles(articles: Sequence[Article], minutes: int) -> None:
    """Refuse rules that contradict each other, naming every article at fault."""
    counts = Counter(article.article_id for article in articles)
    faults = [f"Article {name!r} is listed {count} times. Keep one." for name, count in counts.items() if count > 1]
    pins = []
    for article in articles:
        if fault := _fault(article) or _pin_fault(article, minutes):
            faults.append(f"Article {article.article_id!r} {fault}")
        if pin := article.pin(minutes):
            pins.append((*pin, article.article_id))
    for (_, first_end, first), (second_start, second_end, second) in combinations(sorted(pins), 2):
        overlap = min(first_end, second_end) - second_start
        if overlap > 0:
            faults.append(f"The pins of {first!r} and {second!r} overlap by {overlap} minutes. Move one of them.")
    if faults:
        raise InputError("\n".join(faults))


def room(article: Article) -> int | None:
    """The minutes from its embargo to its expiry, if it has both."""
    opens, closes = article.available_from, article.available_until
    return None if opens is None or closes is None else closes - opens


def never_fit(articles: Sequence[Article]) -> list[str]:
    """The articles whose window is shorter than their `min_minutes`."""
    return [article.article_id for article in articles if _above(article.min_minutes, room(article))]


def _held_on(values: ArrayLike, count: int) -> Floats:
    known = np.atleast_1d(np.asarray(values, dtype=np.float64))
    return known[np.minimum(np.arange(count), len(known) - 1)]


def _is_series(values: ArrayLike) -> bool:
    """Whether it is one or more numbers of at least 0."""
    series = np.atleast_1d(np.asarray(values, dtype=np.float64))
    return series.ndim == 1 and len(series) > 0 and bool((np.isfinite(series) & (series >= 0)).all())


def _fault(article: Article) -> str | None:
    if not _is_series(article.ctr):
        return "needs a CTR of at least 0 at every age."
    if not _is_series(article.timeliness):
        return "needs a timeliness of at least 0 in every minute."
    if not (isinstance(article.value, Real) and 0 <= float(article.value) < np.inf):
        return f"has a value of {article.value}. Give a number of at least 0."
    if min(article.min_minutes or 0, article.max_minutes or 0) < 0:
        return "has a negative min_minutes or max_minutes. Give a number of at least 0."
    if _above(article.min_minutes, article.max_minutes):
        return f"has min_minutes {article.min_minutes} above max_minutes {article.max_minutes}. Change one of them."
    if _above(article.available_from, article.available_until):
        return "has available_until before available_from. Change one of them."
    return None


def _pin_fault(article: Article, minutes: int) -> str | None:
    if _above(article.pinned_from, article.pinned_until):
        return "has pinned_until before pinned_from. Change one of them."
    ends = [minute for minute in (article.pinned_from, article.pinned_until) if minute is not None]
    if any(_above(article.available_from, minute) or _above(minute, article.available_until) for minute in ends):
        return "is pinned outside its window, from available_from to available_until. Move the pin or widen the window."
    start, end = article.pin(minutes) or (0, 0)
    if _above(end - start, article.max_minutes):
        return f"is pinned for {end - start} minutes, above its max_minutes. Shorten the pin or raise the limit."
    return None


def _above(first: int | None, second: int | None) -> bool:
    return first is not None and second is not None and first > second
