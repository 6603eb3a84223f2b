"""The baseline, Nakamura's "local strategy": each view shows its best ads among those that are still owed something.

Views of all segments arrive evenly mixed, as in the paper. So the rates change only when a contract is complete.
"""

import heapq

import numpy as np
from numba import njit

from mediasched.solvers.allocation.demand import Demand, Objective
from mediasched.solvers.allocation.market import Floats, Indices, Ints, Market
from mediasched.solvers.allocation.page_view import probabilities

_SHARPNESS = 1e6  # gains within a millionth of the largest count as equal, and share the view


def solve_greedy(market: Market, demand: Demand, ctr: Floats, objective: Objective) -> Floats:
    """The impressions of each pair."""
    gain = demand.first_gain(market, ctr, objective)
    scores = _SHARPNESS * (1 + gain / (gain.max(initial=0) or 1))
    by_contract = np.argsort(market.contract, kind="stable")
    first_of_contract = np.searchsorted(market.contract[by_contract], np.arange(market.contracts + 1))
    segments = (market.views, market.slots, market.first_pair)
    pairs = (market.segment, market.contract, market.confined, scores)
    return _serve_day(segments, pairs, by_contract, first_of_contract, demand.impressions.copy())


@njit(cache=True)
def _serve_day(
    segments: tuple[Floats, Ints, Ints],
    pairs: tuple[Indices, Indices, Ints, Floats],
    by_contract: Ints,
    first_of_contract: Ints,
    owed: Floats,
) -> Floats:
    """Time runs from 0 to 1. `served` and `owed` are what they would be at its end, were the rates to hold."""
    (views, slots, first_pair), (segment_of, contract_of, confined, scores) = segments, pairs
    served, rate = np.zeros(len(scores)), np.zeros(len(scores))
    pace, wanted = np.zeros(len(owed)), owed > 0
    completions, now, changed = [(1.0, -1)], 0.0, np.arange(len(views))
    while now < 1:
        for segment in changed:
            own = np.arange(first_pair[segment], first_pair[segment + 1])
            own = own[wanted[contract_of[own]]]
            shown = probabilities(scores[own], np.ones(len(own)), confined[own], slots[segment], False)
            for index, pair in enumerate(own):
                rise, contract = views[segment] * shown[index] - rate[pair], np.int64(contract_of[pair])
                if rise > 0:
                    rate[pair] += rise
                    pace[contract] += rise
                    served[pair] += rise * (1 - now)
                    owed[contract] -= rise * (1 - now)
                    if owed[contract] < 0:
                        heapq.heappush(completions, (1 + owed[contract] / pace[contract], int(contract)))
        # Rates only rise, so a contract's earliest entry is the true one.
        now, complete = heapq.heappop(completions)
        own = by_contract[first_of_contract[complete] : first_of_contract[complete + 1]] if now < 1 else changed[:0]
        own = own[rate[own] > 0]
        for pair in own:
            served[pair] = max(served[pair] - rate[pair] * (1 - now), 0.0)
            rate[pair] = 0
        if now < 1:
            wanted[complete] = False
        changed = segment_of[own].astype(np.int64)
    return served
