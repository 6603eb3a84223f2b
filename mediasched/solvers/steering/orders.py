"""The featured slot's side of the joint plan: running orders within the rules, for any worth of the clicks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.solvers.schedule import Article, Placement, Schedule, solve_schedule
from mediasched.solvers.schedule.periods import period_clicks, whole_runs


@dataclass(frozen=True, eq=False)
class Order:
    schedule: Schedule
    """Its value and bound are in terms of `weights`."""
    weights: Floats
    """[article] The worth of a click for which it was planned."""
    articles: Sequence[Article]
    """The pool as it was planned from, with any narrowed windows."""
    clicks: Floats
    """[article, period]"""
    value: float
    """Those clicks at the articles' own values."""


@dataclass(frozen=True)
class Orders:
    """A day as `solve_schedule` takes it, with no views before `now`."""

    views: Floats
    articles: Sequence[Article]
    period: Ints
    """[minute] The period, such as the hour, in which the ads count its readers."""
    fill: bool = False
    now: int = 0
    past: Sequence[Placement] = ()

    @cached_property
    def values(self) -> Floats:
        return np.array([article.value for article in self.articles], np.float64)

    @cached_property
    def open_views(self) -> Floats:
        """[article, period] The views on which it could be up."""
        up = {run.article_id for run in self.past}
        views = np.zeros((len(self.articles), self.period.max() + 1))
        for row, article in enumerate(self.articles):
            opens, closes = article.window(len(self.views))
            minutes = slice(0 if article.article_id in up else opens, max(closes, 0))
            np.add.at(views[row], self.period[minutes], self.views[minutes])
        return views

    def of(self, schedule: Schedule, weights: Floats) -> Order:
        clicks = period_clicks(self.views, self.articles, whole_runs(schedule, self.past), self.period)
        return Order(schedule, weights, self.articles, clicks, float(self.values @ clicks.sum(axis=1)))

    def mean(self, worth: Floats) -> Floats:
        """[article] The mean of a click's `worth` [article, period], over the views on which it could be up."""
        return (worth * self.open_views).sum(axis=1) / np.maximum(self.open_views.sum(axis=1), 1e-300)

    def most(self, worth: Floats) -> Floats:
        """[article] Likewise the highest."""
        return (worth * (self.open_views > 0)).max(axis=1)

    def best(self, weights: Floats) -> Order:
        return self._solve(self.articles, weights, self.now, self.past)

    def switched(self, order: Order, minute: int, like: Order) -> Order:
        """An order up to a minute, and from then on the best that is planned `like` another."""
        runs = whole_runs(order.schedule, self.past)
        begun = {run.article_id for run in runs if run.start < minute}
        # A narrowed window must not cut short the run that is up.
        pool = [own if own.article_id in begun else its for own, its in zip(self.articles, like.articles, strict=True)]
        return self._solve(pool, like.weights, minute, runs)

    def focused(self, own: Floats, worth: Floats) -> Order | None:
        """The best order in which an article runs only when its readers are worth much. None if they always are.

        A click counts for `own` [article], plus its `worth` [article, period].
        """
        wanted = worth >= self.most(worth)[:, None] / 2
        articles = [
            self._within(article, when[self.period]) for article, when in zip(self.articles, wanted, strict=True)
        ]
        if all(new is old for new, old in zip(articles, self.articles, strict=True)):
            return None
        narrowed = replace(self, articles=articles)
        return self._solve(articles, own + narrowed.mean(worth), self.now, self.past)

    def _within(self, article: Article, wanted: np.ndarray) -> Article:
        """The article with its window cut to the busiest stretch of `wanted` minutes, if its other rules allow it."""
        minutes = len(self.views)
        opens, closes = article.window(minutes)
        is_open = (np.arange(minutes) >= max(opens, self.now)) & (np.arange(minutes) < closes)
        is_settled = article.pin(minutes) or any(run.article_id == article.article_id for run in self.past)
        if is_settled or not self.views[is_open & ~wanted].any():
            return article
        stretches = np.flatnonzero(np.diff(is_open & wanted, prepend=False, append=False)).reshape(-1, 2).tolist()
        start, end = max(stretches, key=lambda stretch: self.views[slice(*stretch)].sum())
        if end - start < article.dwell(minutes)[0]:
            return article
        return replace(article, available_from=start, available_until=end)

    def _solve(self, articles: Sequence[Article], weights: Floats, now: int, past: Sequence[Placement]) -> Order:
        weighted = [replace(article, value=weight) for article, weight in zip(articles, weights.tolist(), strict=True)]
        schedule = solve_schedule(self.views, weighted, fill=self.fill, now=now, past=past)
        return replace(self.of(schedule, weights), articles=articles)
