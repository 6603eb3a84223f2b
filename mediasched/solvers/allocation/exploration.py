"""What the round-robin delivers: a share of views rotates evenly among the contracts that are short of their goals."""

from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats
from mediasched.kernels import compiled
from mediasched.solvers.allocation.market import Market, MarketArrays, rules_of
from mediasched.solvers.slots import count_slots
from mediasched.solvers.view_rules import ViewRules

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
    rules = market.rules
    has_rules = len(rules.reach) > 0
    labels = rules.label.max() + 1 if has_rules else 0
    left = np.empty(labels)
    equals = np.empty(labels)
    unsigned = market.contract.view(np.uint32)  # a look-up by these needs no check for a negative index
    rate = np.zeros(len(assumed))
    used = np.zeros(len(market.views))
    for segment in range(len(market.views)):
        start, end = market.first_pair[segment], market.first_pair[segment + 1]
        contracts = unsigned[start:end]
        slot_mask = market.slot_mask[start:end]
        views = market.views[segment]
        slots = market.slots[segment]
        room = float(slots)
        given = 0.0
        now = np.inf
        while room > 1e-9:
            now, competitors = _next_turn(contracts, turn, assumed, now)
            if not competitors:
                break
            if labels:
                _count_labels(contracts, rules, turn, assumed, now, left, equals)
            # With fewer contracts than slots, each still gets only one impression of a view.
            even_share = room / max(competitors, room, 1.0)
            for index, contract in enumerate(contracts):
                if turn[contract] != now or not assumed[contract]:
                    continue
                share = even_share
                if slot_mask[index]:
                    share *= count_slots(slot_mask[index]) / slots
                if has_rules:  # a sponsor has its reach, no other more than that, and competitors divide one ad
                    share = min(rules.reach[contract], room if rules.sponsors[contract] else share)
                    label = rules.label[contract]
                    if label >= 0:
                        share = min(share, max(left[label], 0.0) / max(equals[label], 1.0))
                rate[contract] += views * share
                given += views * share * presence[contract]
                room -= share * assumed[contract]
        used[segment] = given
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
def _count_labels(
    contracts: np.ndarray, rules: ViewRules, turn: Floats, assumed: Floats, now: float, left: Floats, equals: Floats
) -> None:
    """For the `contracts`' labels: what earlier turns have `left` of the one ad, and how many `equals` want it."""
    for contract in contracts:
        label = rules.label[contract]
        if label >= 0:
            left[label] = 1.0
            equals[label] = 0.0
    for contract in contracts:
        label = rules.label[contract]
        if label < 0:
            continue
        if turn[contract] > now:
            left[label] -= rules.reach[contract] * assumed[contract]
        elif turn[contract] == now:
            equals[label] += assumed[contract]
