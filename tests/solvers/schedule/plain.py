"""Slow and obvious twins of the schedule solvers, and random small days to compare them on."""

from dataclasses import replace
from functools import cache

import numpy as np

from mediasched.solvers.schedule import Article


def ctr_at(article, age):
    return article.ctr[min(age, len(article.ctr) - 1)]


def timeliness_at(article, minute):
    by_minute = np.atleast_1d(article.timeliness)
    return by_minute[min(minute, len(by_minute) - 1)]


def allowed(article, start, end):
    """The rules as the documentation words them."""
    return (
        (article.available_from is None or start >= article.available_from)
        and (article.available_until is None or end <= article.available_until)
        and end - start >= (article.min_minutes or 1)
        and (article.max_minutes is None or end - start <= article.max_minutes)
        and (article.pinned_from is None or (start <= article.pinned_from and end >= article.pinned_until))
    )


def worth(views, article, start, end):
    clicks = (views[m] * timeliness_at(article, m) * ctr_at(article, m - start) for m in range(start, end))
    return article.value * sum(clicks)


def brute_force(views, articles, fill=False, now=0, running=None):
    """The best (minutes filled, value) from `now` on, or None. `running` is the (index, start) of one that is up."""
    minutes = len(views)
    pinned = {i for i, article in enumerate(articles) if article.pinned_from is not None}

    def after_run(i, start, first, unused):
        for end in range(first, minutes + 1):
            if allowed(articles[i], start, end) and (rest := best(end, unused - {i})):
                gain = worth(views, articles[i], start, end) - worth(views, articles[i], start, max(start, now))
                yield rest[0] + fill * (end - max(start, now)), rest[1] + gain

    @cache
    def best(minute, unused):
        if minute == minutes:
            return None if pinned & unused else (0, 0.0)
        options = [option for i in unused for option in after_run(i, minute, minute + 1, unused)]
        return max(filter(None, [best(minute + 1, unused), *options]), default=None)

    everyone = frozenset(range(len(articles)))
    return max(after_run(*running, now, everyone), default=None) if running else best(now, everyone)


def checked_value(views, articles, schedule):
    """The schedule's value, computed afresh, after checking it against every rule."""
    by_id = {article.article_id: article for article in articles}
    runs = schedule.placements
    minutes = sorted(minute for run in runs for minute in range(run.start, run.end))
    empty = [minute for start, end in schedule.empty for minute in range(start, end)]
    assert sorted(minutes + empty) == list(range(len(views)))
    assert len({run.article_id for run in runs}) == len(runs)
    assert all(allowed(by_id[run.article_id], run.start, run.end) for run in runs)
    assert {a.article_id for a in articles if a.pinned_from is not None} <= {run.article_id for run in runs}
    value = sum(worth(views, by_id[run.article_id], run.start, run.end) for run in runs)
    assert np.isclose(schedule.expected_value, value)
    return value


def priced_scores(views, articles, prices, idle_price=0.0):
    """The best score from each minute on, if articles may repeat at a price but must leave each other's pins alone."""
    minutes = len(views)
    owner = {m: a for a in articles if a.pinned_from is not None for m in range(a.pinned_from, a.pinned_until)}
    rest = np.zeros(minutes + 1)
    for start in reversed(range(minutes)):
        rest[start] = -np.inf if start in owner else rest[start + 1] - idle_price
        for article, price in zip(articles, prices, strict=True):
            for end in range(start + 1, minutes + 1):
                if allowed(article, start, end) and all(owner.get(m, article) is article for m in range(start, end)):
                    rest[start] = max(rest[start], worth(views, article, start, end) - price + rest[end])
    return rest


def decaying(levels, decay, minutes, **rules):
    return [Article(f"a{i:03}", level * np.exp(-decay * np.arange(minutes)), **rules) for i, level in enumerate(levels)]


def daily_traffic(rng, minutes, peaks=2, noise=0.03):
    waves = 1.2 - np.cos(2 * np.pi * peaks * np.linspace(0, 1, minutes) ** rng.uniform(0.8, 1.3))
    return 1000 * waves * rng.lognormal(0, noise, minutes)


def random_curve(rng, minutes):
    age, level = np.arange(minutes), rng.choice([0.02, rng.uniform(0.01, 0.1)])
    shapes = [
        np.exp(-rng.uniform(0, 0.4) * age),
        np.ones(1),
        (1 - 0.7 * np.exp(-age / 2)) * np.exp(-age / 7),
        np.sort(rng.integers(0, 4, minutes))[::-1] / 3,
        rng.random(minutes // 2),
    ]
    return level * shapes[rng.integers(len(shapes))]


def random_day(seed, rules=True):
    """Traffic with gaps, curves of every kind, twins, and rules that leave at least each article by itself feasible."""
    rng = np.random.default_rng(seed)
    minutes = int(rng.integers(6, 22))
    views = rng.integers(0, 100, minutes) * (rng.random(minutes) > 0.15) * 1.0
    pin_edges = iter(np.sort(rng.choice(minutes + 1, 4, replace=False)).reshape(2, 2).tolist())
    articles = []
    for i in range(rng.integers(1, 7)):
        pin = next(pin_edges, None) if rules and rng.random() < 0.2 else None
        start, end = pin or np.sort(rng.integers(0, minutes + 1, 2)).tolist()
        shortest = int(rng.integers(1, 5))
        chosen = {
            "value": rng.choice([0, 0.5, 3]),
            "available_from": int(rng.integers(-2, start + 1)),
            "available_until": int(rng.integers(end, minutes + 3)),
            "min_minutes": shortest,
            "max_minutes": max(shortest, end - start if pin else 0) + int(rng.integers(0, 4)),
        }
        chosen = {name: rule for name, rule in chosen.items() if rules and rng.random() < 0.5}
        chosen |= {"pinned_from": start, "pinned_until": end} if pin else {}
        if articles and articles[-1].pinned_from is None and rng.random() < 0.15:
            articles.append(Article(**vars(articles[-1]) | {"article_id": f"a{i}"}))
        else:
            articles.append(Article(f"a{i}", random_curve(rng, minutes), **chosen))
    if rules and seed % 2:
        articles = [replace(article, timeliness=25 * random_curve(rng, minutes)) for article in articles]
    return views, articles
