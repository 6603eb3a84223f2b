"""What the round-robin delivers: a share of views rotates evenly among the contracts that are short of their goals."""

from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats
from mediasched.kernels import compiled
from mediasched.solvers.allocation.market import Market, MarketArrays, rules_of
from mediasched.solvers.slots import count_slots

_ROUNDS = 6


class Exploration(NamedTuple):
    delivered: Floats
    """The impressions of each contract."""
    used: Floats
    """The impressions of each segment."""


def explore(market: Market, share: float, goals: Floats, turn: Floats) -> Exploration:
    """Sponsors go first, and then the highest `turn`. A contract that reaches its goal leaves the rotation.

    Each round estimates for what part of the day each contract stays in. Every estimate can be delivered, and they
    rise toward the fixed point, so stopping early errs on the safe side.
    """
    if share == 0:
        return Exploration(np.zeros(market.contracts), np.zeros(len(market.views)))
    exploring = MarketArrays.of(market)._replace(views=share * market.views)
    sponsors = rules_of(market).sponsors
    if sponsors.any():
        turn = np.where(sponsors, turn.max() + 1 + turn, turn)
    presence = (goals > 0).astype(np.float64)  # the part of the day for which each contract is in the rotation
    for _ in range(_ROUNDS):
        assumed = presence
        rate, _ = _rotate(exploring, turn, assumed, assumed)
        presence = np.minimum(goals, rate * assumed) / np.maximum(rate, 1e-300)
        if (presence >= 0.99 * assumed).all():
            break
    _, used = _rotate(exploring, turn, assumed, presence)
    return Exploration(np.minimum(presence * rate, goals), used)


@compiled(nogil=True)
def _rotate(market: MarketArrays, turn: Floats, assumed: Floats, presence: Floats) -> tuple[Floats, Floats]:
    """Divides each segment's impressions evenly among its contracts of one turn after the other.

    Each counts by its `assumed` presence. Returns what each contract would get in a whole day, and what each segment
    gives if they stay for `presence`.
    """
    rate = np.zeros(len(assumed))
    used = np.zeros(len(market.views))
    has_rules = len(market.rules.reach) > 0
    for segment in range(len(market.views)):
        start, end = market.first_pair[segment], market.first_pair[segment + 1]
        slots = market.slots[segment]
        room = float(slots)
        now = np.inf
        while room > 1e-9:
            now, competitors = _next_turn(market.contract[start:end], turn, assumed, now)
            if not competitors:
                break
            # With fewer contracts than slots, each still gets only one impression of a view.
            even_share = room / max(competitors, room, 1.0)
            for pair in range(start, end):
                contract = market.contract[pair]
                if turn[contract] != now or not assumed[contract]:
                    continue
                share = even_share
                if market.slot_mask[pair]:
                    share *= count_slots(market.slot_mask[pair]) / slots
                if has_rules:
                    share = _within_rules(market, start, end, pair, share, turn, assumed, room)
                rate[contract] += market.views[segment] * share
                used[segment] += market.views[segment] * share * presence[contract]
                room -= share * assumed[contract]
    return rate, used


@compiled(nogil=True, allocates=False)
def _next_turn(contracts: np.ndarray, turn: Floats, assumed: Floats, above: float) -> tuple[float, float]:
    """The highest turn below `above` that any contract in the rotation has, and how many have it."""
    now = -1.0
    competitors = 0.0
    for contract in contracts:
        if assumed[contract] and now <= turn[contract] < above:
            competitors = assumed[contract] + (competitors if turn[contract] == now else 0.0)
            now = turn[contract]
    return now, competitors


@compiled(nogil=True, allocates=False)
def _within_rules(
    market: MarketArrays, start: int, end: int, pair: int, share: float, turn: Floats, assumed: Floats, room: float
) -> float:
    """A sponsor has its reach, and no other more than that. Competitors divide one ad, those before it first."""
    rules = market.rules
    contract = market.contract[pair]
    share = min(rules.reach[contract], room if rules.sponsors[contract] else share)
    if rules.label[contract] < 0:
        return share
    left = 1.0
    equals = 0.0
    for other in market.contract[start:end]:
        if rules.label[other] == rules.label[contract]:
            if turn[other] > turn[contract]:
                left -= rules.reach[other] * assumed[other]
            elif turn[other] == turn[contract]:
                equals += assumed[other]
    return min(share, max(left, 0.0) / max(equals, 1.0))
