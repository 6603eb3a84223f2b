import numpy as np
import pytest

from mediasched.solvers.schedule.relaxation import relax
from mediasched.solvers.schedule.slot import build_slot
from mediasched.solvers.schedule.timing import prepend, retime
from tests.solvers.schedule.plain import allowed, priced_scores, random_day, worth


def plain_step(views, article, rest, idle_price):
    scores = np.full(len(rest), -np.inf)
    for start in reversed(range(len(views))):
        ends = [end for end in range(start + 1, len(rest)) if allowed(article, start, end)]
        runs = [worth(views, article, start, end) + rest[end] for end in ends]
        scores[start] = max([scores[start + 1] - idle_price, *runs])
    return scores


def test_the_step_that_skips_ends_equals_the_one_that_tries_them_all():
    for seed in range(300):
        views, articles = random_day(seed)
        rng, article = np.random.default_rng(seed), articles[0]
        if article.pinned_from is None:
            rest = np.where(rng.random(len(views) + 1) < 0.3, -np.inf, rng.uniform(0, 20, len(views) + 1))
            scores = np.full(len(rest), -np.inf)
            prepend(build_slot(views, [article]).charging(0.3), 0, rest, scores.copy(), 0.0, scores)
            assert scores == pytest.approx(plain_step(views, article, rest, 0.3)), seed


def test_the_priced_program_equals_the_plain_one():
    for seed in range(100):
        views, articles = random_day(seed)
        prices = np.random.default_rng(seed).uniform(0, 3, len(articles))
        relaxation = relax(build_slot(views, articles).charging(0.2), prices)
        assert relaxation.rest == pytest.approx(priced_scores(views, articles, prices, 0.2), abs=1e-8), seed


def test_retiming_finds_the_best_times_for_an_order():
    for seed in range(100):
        views, articles = random_day(seed)
        if all(article.pinned_from is None for article in articles):
            rest = np.zeros(len(views) + 1)
            for article in articles[::-1]:
                rest = np.maximum(rest, plain_step(views, article, rest, 0))
            slot = build_slot(views, articles)
            plan = retime(slot, np.arange(len(articles)))
            assert slot.earned(plan) == pytest.approx(rest[0]), seed
            assert (np.diff(plan[:, 0]) > 0).all()
