"""Which articles the test bucket should spend its views on: those whose level could change the schedule."""

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.pool import known_articles
from mediasched.planning.articles.schedule import Clock, read_pool, with_curves
from mediasched.solvers.schedule import Article
from mediasched.warehouse.plan import Plan

LEAST_WEIGHT = 0.02
"""Even a hopeless article is tested a little, since the guess that makes it so may be wrong."""

_DEVIATIONS, _CHANCES = np.polynomial.hermite_e.hermegauss(15)


def bucket_weights(plan: Plan) -> pd.Series:
    """By id, for the pool and for later days' articles that may be tested today: what knowing its level is worth.

    The slot's minutes go to the best rates of the pool, and the worst of those is the bar. An article is worth what it
    earns above that bar. Knowing its level adds the mean of this over the levels that it may have, less this at the
    mean level. That is nothing if it is sure to stay out, or sure to run for as long as it may. The weights are
    shares of the highest. A later day is taken to have today's bar.
    """
    curves = Curves.read(plan)
    clock = Clock.of(plan)
    now = clock.minute(plan.start)
    pool = read_pool(plan, curves)
    rates = [_rates(article, now, clock.minutes) for article in pool]
    minutes = clock.minutes - now
    bar = np.partition(np.concatenate([np.zeros(minutes), *rates]), -minutes)[-minutes]
    previewed = with_curves(_previewed(plan), curves, clock, None)
    rates += [_rates(article, 0, clock.minutes) for article in previewed]
    names = [article.article_id for article in (*pool, *previewed)]
    spreads = curves.spreads(names, np.array([len(each) for each in rates]))
    worth = np.array([_worth_of_knowing(each, spread, bar) for each, spread in zip(rates, spreads, strict=True)])
    if worth.max(initial=0) <= 1e-6 * sum(each.sum() for each in rates):
        return pd.Series(1.0, names)
    return pd.Series(np.maximum(worth / worth.max(), LEAST_WEIGHT), names)


def _previewed(plan: Plan) -> list[Article]:
    end = plan.calendar.end(plan.day)
    rows = known_articles(plan)
    rows = rows[(rows.available_from >= end) & (rows.test_from < end)]
    longest = rows.max_minutes.fillna(plan.site.schedule.max_minutes or np.nan)
    return [
        Article(name, 0.0, value, max_minutes=most)
        for name, value, most in zip(rows.article_id, rows.value, longest, strict=True)
    ]


def _rates(article: Article, now: int, minutes: int) -> Floats:
    """Its value for a view in each minute of its earliest and longest run."""
    opens, closes = article.window(minutes)
    _, longest = article.dwell(minutes)
    start = max(opens, now)
    return article.value * article.run_ctr(start, max(min(start + longest, closes), start))


def _worth_of_knowing(rates: Floats, spread: float, bar: float) -> float:
    chances = _CHANCES / _CHANCES.sum()
    levels = np.exp(spread * _DEVIATIONS)
    levels /= chances @ levels
    above = np.maximum(np.outer(levels, rates) - bar, 0).sum(axis=1)
    return float(chances @ above - np.maximum(rates - bar, 0).sum())
