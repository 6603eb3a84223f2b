"""The scheduling problem as the kernels see it: every rule reduced to the ends that each start allows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.solvers.schedule.articles import Article


class Slot(NamedTuple):
    """One day of the featured slot, for N articles and T minutes.

    A plan for it is an integer array with a row (article, start, end) for each run, in order of time. Its score is
    what its runs earn, less `run_cost` for each and less `idle_cost` for each minute left empty.
    """

    views: Floats  # (T,)
    timely_views: Floats  # (N, T) the views times each article's timeliness, which is scaled to a peak of 1
    curves: Floats  # (N, T) value per timely view, by age
    falls_from: Ints  # (N,) the age from which the curve never rises again
    first_end: Ints  # (N, T) by start; above T where the article cannot start
    last_end: Ints  # (N, T) by start; never falls from one start to the next
    idle_cost: Floats  # (T,) infinite under a pin, which is how pins are enforced
    run_cost: float  # too small to matter, but among equal plans it picks one with few changes of article

    @property
    def ceiling(self) -> float:
        """More than any plan can earn."""
        most = float(self.views.sum() * self.curves.max(initial=0))
        return 2 * most if most else 1.0

    @property
    def idle_price(self) -> float:
        """The cost of an empty minute that is not pinned."""
        return float(self.idle_cost[np.isfinite(self.idle_cost)].max(initial=0))

    def charging(self, idle_price: float) -> Slot:
        """The same slot, where each empty minute costs so much."""
        return self._replace(idle_cost=np.where(np.isinf(self.idle_cost), np.inf, idle_price))

    def earned(self, plan: Ints) -> float:
        runs = (self.timely_views[i, start:end] * self.curves[i, : end - start] for i, start, end in plan)
        return sum(float(run.sum()) for run in runs)

    def empty(self, plan: Ints) -> np.ndarray:
        """Whether each minute is left without an article."""
        empty = np.ones(len(self.views), dtype=bool)
        for _, start, end in plan:
            empty[start:end] = False
        return empty

    def score(self, plan: Ints) -> float:
        return self.earned(plan) - self.run_cost * len(plan) - float(self.idle_cost[self.empty(plan)].sum())

    def longest_runs(self) -> Ints:
        """The most minutes that each article can run; 0 if its rules leave it no room."""
        lengths = self.last_end - np.arange(len(self.views))
        return np.where(self.first_end <= self.last_end, lengths, 0).max(axis=1)

    def least_empty(self) -> int:
        """No plan leaves fewer minutes empty: those that no article may take, or that the pool is short of."""
        reach = np.maximum.accumulate(np.where(self.first_end <= self.last_end, self.last_end, 0).max(axis=0))
        out_of_reach = (reach <= np.arange(len(reach))).sum()
        short = len(reach) - self.longest_runs().sum()
        return int(max(out_of_reach, short))


def build_slot(views: Floats, articles: Sequence[Article], running: str | None = None) -> Slot:
    """Compile the articles' rules. The one called `running` is already up, so it can only start at minute 0."""
    minutes = len(views)
    curves = np.array([article.value * article.curve(minutes) for article in articles]).reshape(-1, minutes)
    timeliness = np.array([article.by_minute(minutes) for article in articles]).reshape(-1, minutes)
    peak = timeliness.max(axis=1, keepdims=True)
    curves *= peak
    timeliness /= np.where(peak > 0, peak, 1)
    # Arithmetic on subnormal numbers is a hundred times slower.
    curves[curves < 1e-200] = 0
    timeliness[timeliness < 1e-100] = 0
    rises = np.diff(curves, prepend=curves[:, :1]) > 0
    pinned = np.zeros(minutes, dtype=bool)
    for article in articles:
        start, end = article.pin(minutes) or (0, 0)
        pinned[start:end] = True

    first_end, last_end = np.empty((2, *curves.shape), dtype=np.int64)
    for row, article in enumerate(articles):
        first_end[row], last_end[row] = _ends(article, pinned)
        if article.article_id == running:
            first_end[row, 1:] = minutes + 1
    return Slot(
        views=views,
        timely_views=views * timeliness,
        curves=curves,
        falls_from=np.where(rises, np.arange(minutes), 0).max(axis=1),
        first_end=first_end,
        last_end=last_end,
        idle_cost=np.where(pinned, np.inf, 0.0),
        run_cost=1e-12 * float(views.sum() * curves.max(initial=0)),
    )


def _ends(article: Article, pinned: np.ndarray) -> tuple[Ints, Ints]:
    """The first and the last end that the article's rules, and the others' pins, allow for each start."""
    minutes = len(pinned)
    starts = np.arange(minutes)
    opens, closes = article.window(minutes)
    shortest, longest = article.dwell(minutes)
    latest_start, earliest_end = article.pin(minutes) or (minutes, 0)
    taken = pinned & ((starts < latest_start) | (starts >= earliest_end))
    next_taken = np.minimum.accumulate(np.where(taken, starts, minutes)[::-1])[::-1]
    first = np.maximum(starts + shortest, earliest_end)
    last = np.minimum(starts + longest, np.minimum(next_taken, closes))
    return np.where((opens <= starts) & (starts <= latest_start), first, minutes + 1), last
