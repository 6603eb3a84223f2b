"""Small random days, and their joint plan by brute force: every running order, and the ads' linear program for each."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from mediasched.solvers.allocation import Market
from mediasched.solvers.schedule import Article, Placement
from mediasched.solvers.steering import AdMarket, Orders
from tests.solvers.schedule.plain import allowed, ctr_at

MINUTES, PERIODS, PAGES = 8, 2, 3


def small_day(seed, *, day_parts):
    """Four articles on three pages, and four contracts. A segment is a page in a period, and has two slots."""
    rng = np.random.default_rng(seed)
    rules = [{}, {}, {"min_minutes": 2}, {"max_minutes": 3}, {"available_from": 3}, {"available_until": 6}]
    chosen = [{}, *rng.choice(rules, 2), rng.choice([{}, {"pinned_from": 4, "pinned_until": 5}])]
    articles = [
        Article(
            f"a{n}", rng.uniform(0.03, 0.06) * rng.uniform(0.75, 1) ** np.arange(MINUTES), rng.choice([1, 1.2]), **r
        )
        for n, r in enumerate(chosen)
    ]
    orders = Orders(rng.uniform(500, 1500, MINUTES), articles, np.arange(MINUTES) * PERIODS // MINUTES, fill=True)

    matches = np.repeat(rng.random((PAGES, 4)) < 0.45, PERIODS, axis=0)
    if day_parts:
        matches &= rng.random(matches.shape) < 0.7
    segment, contract = np.nonzero(matches)
    confined = rng.choice([0, 0, 1], 4)[contract]
    market = Market.of(rng.uniform(20, 60, PAGES * PERIODS), segment, contract, 4, slots=2, confined=confined)
    landings = np.eye(PAGES)[rng.permutation([0, 1, 2, rng.integers(PAGES)])] * rng.uniform(1, 2, PAGES)
    need = market.matched + rng.uniform(-50, 350, 4)
    shares = sp.csr_array(np.eye(PAGES * PERIODS))
    return orders, AdMarket(market, np.maximum(need, 0), rng.choice([1.0, 1.0, 3.0], 4), landings, shares)


def every_order(articles, start=0):
    """Those that fill the day and keep the rules."""
    if start == MINUTES:
        if all(article.pinned_from is None for article in articles):
            yield []
        return
    for article in articles:
        for end in range(start + 1, MINUTES + 1):
            if allowed(article, start, end):
                for rest in every_order([other for other in articles if other is not article], end):
                    yield [Placement(article.article_id, start, end), *rest]


def clicks_of(orders, runs):
    clicks = np.zeros((len(orders.articles), PERIODS))
    for run in runs:
        row = int(run.article_id[1:])
        for minute in range(run.start, run.end):
            clicks[row, orders.period[minute]] += orders.views[minute] * ctr_at(
                orders.articles[row], minute - run.start
            )
    return clicks


def least_shortfalls(ads, all_clicks):
    """One linear program holds that of each order as a block, which is much quicker than solving them one by one."""
    market = ads.market
    in_segment = market.segment == np.arange(len(market.views))[:, None]
    of_contract = market.contract == np.arange(market.contracts)[:, None]
    rules = np.vstack([np.eye(len(market.segment)), in_segment, in_segment & (market.slot_mask == 1), of_contract])
    limits = []
    for clicks in all_clicks:
        views = market.views + (ads.landings.T @ clicks).ravel()
        limits.append(np.r_[views[market.segment], 2 * views, views, ads.need])
    gain = ads.penalty[market.contract]
    blocks = sp.kron(sp.eye_array(len(limits)), sp.csr_array(rules))
    solved = linprog(np.tile(-gain, len(limits)), A_ub=blocks, b_ub=np.concatenate(limits))
    return ads.penalty @ ads.need - solved.x.reshape(len(limits), -1) @ gain


def best_bid(prices, masks, slots):
    """The best set of contracts that has no more of them confined to any set of slots than that set holds."""

    def fit(chosen):
        own = [masks[each] for each in chosen if masks[each]]
        return all(sum(mask & ~limit == 0 for mask in own) <= limit.bit_count() for limit in range(2**slots))

    sets = [chosen for size in range(slots + 1) for chosen in combinations(range(len(prices)), size) if fit(chosen)]
    return max(sum(prices[each] for each in chosen) for chosen in sets)
