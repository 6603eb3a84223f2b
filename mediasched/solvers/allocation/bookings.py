"""A book of contracts as a flow over many days, which pacing and inventory both start from."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Flags, Floats, Ints
from mediasched.solvers.allocation.exploration import Exploration
from mediasched.solvers.allocation.flow import Flow
from mediasched.solvers.allocation.horizon import Horizon
from mediasched.solvers.allocation.network import MarketNetwork

_MOST_ROUNDS = 3  # of finding who needs the exploring views; a sample is not worth more than two


class Bookings:
    """A flow from the contracts, through their periods, into the views that do not explore. Empty at first.

    A contract's *account* is the vertex at which its impressions start, before they divide among its periods. A
    contract-period's vertex has its own number.
    """

    def __init__(self, horizon: Horizon, explore_share: float) -> None:
        self.horizon = horizon
        planned = replace(horizon.market, views=horizon.market.views * (1 - explore_share))
        network, self.accounts = MarketNetwork.of(planned).with_vertices(horizon.contracts)
        self._unexplored = horizon.matched * (1 - explore_share)
        contract_periods = np.arange(len(horizon.contract))
        self.pair_arcs = slice(0, len(horizon.market.segment))
        self.period_arcs = slice(network.arcs, network.arcs + len(contract_periods))
        self.flow = Flow(network.with_arcs(self.accounts[horizon.contract], contract_periods, 0))
        self.open_periods(np.zeros(len(contract_periods)))

    def open_periods(self, explored: Floats, closed: Flags | bool = False) -> None:
        """Lets each contract-period have its most, less what exploration gives it."""
        most = np.clip(self.horizon.most - explored, 0, self._unexplored)
        # The margin keeps the rounding of a limit that does not bind from being taken for a bottleneck.
        self.period_limit = np.where(closed, 0, self.flow.units(most * (1 + 1e-9)) + 1)
        self.flow.resize(self.period_arcs, self.period_limit)

    def holdings(self) -> tuple[Ints, Floats]:
        """The pairs that carry impressions, and how many."""
        pairs, flow, _ = self.flow.carrying(self.pair_arcs)
        return pairs, flow / self.flow.scale

    def in_the_way(self) -> Floats:
        """What each contract holds of the full supply that stopped the last push."""
        pairs, flow, destination = self.flow.carrying(self.pair_arcs)
        held = np.where(self.flow.blocking()[destination], flow / self.flow.scale, 0)
        owner = self.horizon.contract[self.horizon.market.contract[pairs]]
        return np.bincount(owner, held, self.horizon.contracts).astype(np.float64)


class Claims(NamedTuple):
    """What a horizon's contracts ask for. Each array has an entry for every one of them."""

    owed: Floats
    priority: Floats
    served: Flags
    """One that is not only reserves supply, and takes no turns in exploration."""
    explore_share: float = 0
    paced: bool = False
    """Whether servers pace the contracts. One that is behind then goes first on the exploring views."""
    today: Floats | None = None
    """What a plan in service gives each in the first period, and will not move. NaN where that is open."""


class ServedBook(NamedTuple):
    bookings: Bookings
    sources: Ints
    """The accounts, and then the contract-periods whose amounts are settled."""
    owner: Ints
    """[source] Its contract."""
    wanted: Floats
    """[source] What it needs besides exploration."""
    received: Floats
    """[source]"""
    exploration: Exploration
    turn: Floats
    """[contract-period] A higher one goes first in exploration."""


def serve_book(horizon: Horizon, claims: Claims) -> ServedBook:
    """Gives the contracts all it can, by priority. The flow's last push is left as it ended."""
    goals = horizon.evenly(claims.owed * claims.served)
    today = np.full(horizon.contracts, np.nan) if claims.today is None else claims.today
    is_settled = (horizon.period == 0) & ~np.isnan(today[horizon.contract])
    settled = np.flatnonzero(is_settled)
    goals[settled] = today[horizon.contract[settled]]
    owed_later = claims.owed - np.nan_to_num(today)
    owner = np.r_[np.arange(horizon.contracts), horizon.contract[settled]]
    priority = np.r_[claims.priority, np.full(len(settled), claims.priority.max(initial=0) + 1)]

    turn = np.zeros(len(goals))
    with ThreadPoolExecutor(1) as second_core:
        exploring = second_core.submit(horizon.explore, claims.explore_share, goals, turn)
        bookings = Bookings(horizon, claims.explore_share)
        exploration = exploring.result()
    flow = bookings.flow
    sources = np.r_[bookings.accounts, settled]
    rounds_left = (_MOST_ROUNDS if horizon.exact else 2) if claims.paced and claims.explore_share else 1
    while True:
        explored = exploration.delivered
        bookings.open_periods(explored, closed=is_settled)
        later = owed_later - horizon.by_contract(explored * ~is_settled)
        wanted = np.maximum(np.r_[later, goals[settled] - explored[settled]], 0)
        received = flow.push(sources, flow.units(wanted), priority) / flow.scale
        in_need = flow.blocking()[: len(turn)] & (turn == 0) & (explored < goals)
        rounds_left -= 1
        if not rounds_left or not in_need.any() or (received >= wanted * (1 - 1e-6) - 1e-6).all():
            return ServedBook(bookings, sources, owner, wanted, received, exploration, turn)
        turn = np.where(in_need, 1 + claims.priority[horizon.contract], turn)
        exploration = horizon.explore(claims.explore_share, goals, turn)
        flow.clear()
