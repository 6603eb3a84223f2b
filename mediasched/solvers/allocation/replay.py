"""What a server delivers if it follows one policy all day, and stops each contract at its limit.

Views are a fluid, and those of all segments arrive evenly mixed. So the rates change only when a contract stops.
"""

import heapq
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Flags, Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.allocation.market import Market, MarketArrays
from mediasched.solvers.view_rules import in_turns, probabilities_under

_SHARPNESS = 1e6  # gains within a millionth of the largest count as equal, and share the view


class ServingRule(NamedTuple):
    scores: Floats
    """[pair]"""
    takes_turns: bool

    @classmethod
    def turns(cls, tiers: Floats) -> "ServingRule":
        """The pairs of the highest tier take equal turns, and leave the rest to the next."""
        return cls(np.array(tiers, np.float64), True)

    @classmethod
    def greedy(cls, gain: Floats) -> "ServingRule":
        """Nakamura's "local strategy": each view shows its best ads."""
        relative_gain = gain / (gain.max(initial=0) or 1)
        return cls(_SHARPNESS * (1 + relative_gain), False)


def replay(market: Market, policy: ServingRule, limit: Floats) -> Floats:
    """The impressions of each pair."""
    by_contract = np.argsort(market.contract, kind="stable")
    first_of_contract = np.searchsorted(market.contract[by_contract], np.arange(market.contracts + 1))
    state = _ReplayState(
        rate=np.zeros(len(market.segment)),
        served=np.zeros(len(market.segment)),
        contract_rate=np.zeros(market.contracts),
        left=np.array(limit, np.float64),
        running=np.asarray(limit) > 0,
    )
    _serve(MarketArrays.of(market), policy, by_contract, first_of_contract, state)
    return state.served


class _ReplayState(NamedTuple):
    """Time runs from 0 to 1. `served` and `left` are what they would be at its end, were the rates to hold."""

    rate: Floats
    """[pair] Impressions in a unit of time."""
    served: Floats
    """[pair]"""
    contract_rate: Floats
    """[contract] The sum of its pairs' rates."""
    left: Floats
    """[contract] What remains of its limit. Below 0, it will have to stop."""
    running: Flags
    """[contract]"""


@compiled()
def _serve(
    market: MarketArrays, policy: ServingRule, by_contract: Ints, first_of_contract: Ints, state: _ReplayState
) -> None:
    """Steps from each contract's stop to the next, and shares out again the segments that it leaves."""
    stops = [(1.0, -1)]  # a heap of (time, contract), which starts with the end of the day
    for segment in range(len(market.views)):
        _raise_rates(market, policy, segment, 0.0, state, stops)
    while True:
        # Rates only rise, so a contract's earliest entry is the true one. At its later ones, it has no rates left.
        now, contract = heapq.heappop(stops)
        if now >= 1:
            return
        state.running[contract] = False
        for pair in by_contract[first_of_contract[contract] : first_of_contract[contract + 1]]:
            if state.rate[pair] > 0:
                state.served[pair] = max(state.served[pair] - state.rate[pair] * (1 - now), 0.0)
                state.rate[pair] = 0
                _raise_rates(market, policy, np.int64(market.segment[pair]), now, state, stops)


@compiled(inline=True)
def _raise_rates(
    market: MarketArrays,
    policy: ServingRule,
    segment: int,
    now: float,
    state: _ReplayState,
    stops: list[tuple[float, int]],
) -> None:
    """Shares a segment among its running contracts from `now` on, and adds to `stops` those that will fill up."""
    pairs = np.arange(market.first_pair[segment], market.first_pair[segment + 1])
    pairs = pairs[state.running[market.contract[pairs]]]
    contracts, scores, slot_mask = market.contract[pairs], policy.scores[pairs], market.slot_mask[pairs]
    slots = market.slots[segment]
    if policy.takes_turns:
        shown = in_turns(market.rules, contracts, scores, slot_mask, slots)
    else:
        shown = probabilities_under(market.rules, contracts, scores, np.ones(len(pairs)), slot_mask, slots, False)
    for index, pair in enumerate(pairs):
        rise = market.views[segment] * shown[index] - state.rate[pair]
        if rise > 0:
            contract = np.int64(market.contract[pair])
            state.rate[pair] += rise
            state.contract_rate[contract] += rise
            state.served[pair] += rise * (1 - now)
            state.left[contract] -= rise * (1 - now)
            if state.left[contract] < 0:
                stop_time = 1 + state.left[contract] / state.contract_rate[contract]
                heapq.heappush(stops, (stop_time, int(contract)))
