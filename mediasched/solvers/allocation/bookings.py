"""A book of contracts laid onto a horizon: the ground on which pacing and inventory both stand."""

from dataclasses import replace

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.solvers.allocation.flow import Flow
from mediasched.solvers.allocation.horizon import Horizon
from mediasched.solvers.allocation.network import Network


class Bookings:
    """A flow from each contract's *account* through its legs into the views that do not explore. Empty at first."""

    def __init__(self, horizon: Horizon, explore_share: float) -> None:
        self.horizon = horizon
        network = Network.of(replace(horizon.market, views=horizon.market.views * (1 - explore_share)))
        self.accounts = len(network.room) + np.arange(horizon.contracts)
        # Only joined days need this limit. The margin keeps its rounding from being taken for a bottleneck.
        self.leg_limit = network.units(horizon.matched * (1 - explore_share) * (1 + 1e-9)) + 1
        legs = np.arange(len(horizon.contract))
        self.pair_arcs = slice(0, len(horizon.market.segment))
        self.leg_arcs = slice(network.arcs, network.arcs + len(legs))
        network = network.joined(horizon.contracts, self.accounts[horizon.contract], legs, self.leg_limit)
        self.flow = Flow(network)

    def serve(self, owed: Floats, priority: Floats, *, steps: int = 1) -> Floats:
        """Gives the contracts all it can, and returns what each got.

        Contracts of one priority advance together in `steps`, so that they share a shortage about in proportion.
        """
        wanted = self.flow.units(np.minimum(owed, self.horizon.by_contract(self.horizon.matched)))
        step = np.arange(steps)[:, None]
        rank = np.unique(priority, return_inverse=True)[1]
        portions = (wanted + step) // steps
        sent = self.flow.push(
            np.tile(self.accounts, steps), portions.ravel(), (rank * steps - step).ravel().astype(float)
        )
        return sent.reshape(steps, -1).sum(axis=0) / self.flow.scale

    def holdings(self) -> tuple[Ints, Floats]:
        """The pairs that carry impressions, and how many."""
        pairs, flow, _ = self.flow.carrying(self.pair_arcs)
        return pairs, flow / self.flow.scale

    def in_the_way(self) -> Floats:
        """What each contract holds of the full supply that stopped the last push."""
        pairs, flow, destination = self.flow.carrying(self.pair_arcs)
        held = flow / self.flow.scale * self.flow.blocking()[destination]
        owner = self.horizon.contract[self.horizon.market.contract[pairs]]
        return np.bincount(owner, held, self.horizon.contracts).astype(np.float64)
