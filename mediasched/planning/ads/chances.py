"""Each contract's chance of ending short.

A contract ends short if traffic stays below some share of the forecast, and the forecast's errors over its flight say
how likely that is. One flow at a given share tells every contract on which side of it its own lies. So each flow is
put where it narrows the chances the most.
"""

import numpy as np

from mediasched.arrays import Flags, Floats
from mediasched.planning.ads.flights import Contention, Flights
from mediasched.planning.ads.scaled_supply import ScaledSupply
from mediasched.planning.ads.terms import Terms, is_at_risk, priorities
from mediasched.planning.supply.margins import SupplyMargins
from mediasched.planning.supply.segments import Supply
from mediasched.solvers.allocation.bookings import Bookings
from mediasched.tables.forecast import SUPPLY_ERRORS
from mediasched.warehouse.plan import Plan

_SHARES = np.exp(np.sinh(np.linspace(-5, 5, 301)) / 25)  # from a twentieth to twenty times, and closest around 1
_CLOSE_ENOUGH = 0.009
_LEAST_FLOWS, _MOST_FLOWS = 8, 32
_PAIRS_OF_ALL_FLOWS = 20_000_000


def chances_of_ending_short(plan: Plan, terms: Terms, expected_short: Flags) -> Floats:
    """NaN for a contract that holds no supply, and for all if the forecast's errors were not measured.

    A contract that is `expected_short` on the forecast itself has half a chance or more, and any other at most that.
    """
    chances = np.full(len(terms.book), np.nan)
    is_open = terms.holds_supply
    if is_open.any() and plan.has(SUPPLY_ERRORS):
        flights = Flights.of(terms.where(is_open), Supply.read(plan))
        chances[is_open] = _chances(plan, flights, expected_short[is_open]).round(2)
    return chances


def _chances(plan: Plan, flights: Flights, expected_short: Flags) -> Floats:
    contention = flights.contention(plan)
    live = flights.live
    start, end = live.argmax(axis=1), live.shape[1] - live[:, ::-1].argmax(axis=1)
    margin = SupplyMargins.read(plan, flights.supply).of(start, end, contention.horizon.daily.sum(axis=1))
    below = margin.chance_below(_SHARES[:, None])  # [share, contract]

    book = _BookUnderStrain(flights, contention)
    least = np.where(expected_short, 0.5, 0)
    most = least + 0.5
    pairs = max(len(contention.horizon.market.segment), 1)
    for _ in range(np.clip(_PAIRS_OF_ALL_FLOWS // pairs, _LEAST_FLOWS, _MOST_FLOWS)):
        # A flow splits a contract's range in two. The product of the parts is largest if it halves a wide one.
        splits = np.maximum(below - least, 0) * np.maximum(most - below, 0) * (most - least > _CLOSE_ENOUGH)
        if not splits.any():
            break
        best = np.argmax(splits.sum(axis=1))
        found = np.clip(below[best], least, most)
        is_short = book.short_at(_SHARES[best])
        least, most = np.where(is_short, found, least), np.where(is_short, most, found)
    return (least + most) / 2


class _BookUnderStrain:
    """Fewer views are the same as more demand, so one network serves for any traffic.

    Exploration is left out, since a contract that is behind goes first on its views.
    """

    def __init__(self, flights: Flights, contention: Contention) -> None:
        self._supply = ScaledSupply(flights, contention)
        self._bookings = Bookings(contention.horizon, explore_share=0)
        self._priority = priorities(flights.terms.book)

    def short_at(self, share: float) -> Flags:
        """Who ends short if that share of the forecast comes. Equals share a shortfall, as they do in pacing."""
        bookings, priority = self._bookings, self._priority
        flow, accounts = bookings.flow, bookings.accounts
        owed, most = self._supply.limits(share)
        flow.clear()
        flow.resize(bookings.period_arcs, flow.units(most / share) + 1)
        received = flow.push(accounts, flow.units(owed / share), priority) / flow.scale * share
        lacks = is_at_risk(owed - received, owed)
        may_share = flow.blocking()[accounts] & ~lacks
        is_short = lacks.copy()
        for level in np.intersect1d(priority[lacks], priority[may_share]):
            sources = accounts[lacks & (priority == level)]
            flow.push(sources, np.ones(len(sources), np.int64))  # nothing fits, and the search shows who is in the way
            is_short |= flow.blocking()[accounts] & (priority == level)
        return is_short
