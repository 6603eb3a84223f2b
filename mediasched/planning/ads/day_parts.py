"""Divides the day's goals among its *parts*: the sets of hours that exactly the same contracts target.

Within a part, a contract has the same chance in every hour, so it follows its traffic. Between the parts it is spread
as evenly as the other contracts allow.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.terms import DayGoals, priorities
from mediasched.solvers.allocation import Demand
from mediasched.solvers.allocation.bookings import Bookings
from mediasched.solvers.allocation.fairness import push_fairly
from mediasched.solvers.allocation.horizon import Horizon
from mediasched.solvers.allocation.pacing import spread

_QUIET_DAY = 0.2
"""A part that is nearly full would fail on a day with so much less traffic, so contracts lean toward the others."""


class DayPart(NamedTuple):
    supply: DaySupply
    demand: Demand
    """What is `due` in it is the contract's fair share of the part."""


def day_parts(goals: DayGoals, supply: DaySupply) -> list[DayPart]:
    supplies = supply.parts()
    if not supplies:
        return []
    matched = np.column_stack([each.matched for each in supplies])
    quotas = _quotas(goals, supplies, matched)
    has_views = matched.any(axis=1, keepdims=True)
    weights = np.where(has_views, matched, 1)
    shares = weights / weights.sum(axis=1, keepdims=True)

    whole = goals.demand()
    lacking = np.maximum(whole.impressions - quotas.sum(axis=1), 0)
    bonus = whole.max_impressions - whole.impressions
    parts = []
    for part, quota, share in zip(supplies, quotas.T, shares.T, strict=True):
        owed = quota + lacking * share
        most = owed + bonus * share
        of_tiers = np.maximum(most / np.maximum(whole.max_impressions, 1e-30), 1e-9)
        prices = whole.prices.after(np.zeros(len(owed)), of_tiers)
        demand = replace(whole, impressions=owed, max_impressions=most, due=quota.copy(), prices=prices)
        parts.append(DayPart(part, demand))
    return parts


def _quotas(goals: DayGoals, supplies: list[DaySupply], matched: Floats) -> Floats:
    """[contract, part] First what is due and then the rest of the goals, each by priority and fairly among equals."""
    book = goals.book
    each_has = supplies[0].max_pairs // len(supplies)
    markets = [replace(each.merged, max_pairs=each_has).sample.market for each in supplies]
    markets = [market.keeping(market.views[market.segment] > 0) for market in markets]
    horizon = Horizon.of_samples(markets, matched, np.arange(len(supplies)), exact=True)
    horizon = horizon.under(book.rules, matched, matched)
    bookings = Bookings(horizon, explore_share=0)
    priority = priorities(book)
    goal = goals.rows.goal.to_numpy()
    due = np.minimum(goals.due, goals.owed)
    totals = push_fairly(bookings.flow, bookings.accounts, due, priority, goals.rows.due.to_numpy())
    # An `asap` contract's goal has no limit, so a fair share of it would leave its equals no lead.
    asap_last = 2 * priority + (book.contracts.pacing != "asap").to_numpy()
    totals += push_fairly(bookings.flow, bookings.accounts, goals.owed - due, asap_last, goal)
    totals = np.minimum(totals, goals.owed)
    if len(supplies) == 1:
        return totals[:, None]
    everywhere = np.ones(len(horizon.contract), bool)
    quotas = np.zeros(matched.shape)
    quotas[horizon.contract, horizon.period] = spread(
        bookings, totals, priority, np.zeros(len(everywhere)), everywhere, _QUIET_DAY
    )
    return quotas * np.minimum(totals / np.maximum(quotas.sum(axis=1), 1e-30), 1)[:, None]
