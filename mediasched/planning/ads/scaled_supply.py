"""The contracts' contention if more or fewer views come than are forecast. The network of the forecast is reused."""

from dataclasses import replace

import numpy as np

from mediasched.arrays import Floats
from mediasched.models.forecast.grid import ratio
from mediasched.planning.ads.flights import Contention, Flights
from mediasched.solvers.allocation.horizon import Horizon, by_period


class ScaledSupply:
    """`factors` multiply the views of each day. A daily cap stays as it is, and a share follows the views."""

    def __init__(self, flights: Flights, contention: Contention) -> None:
        self._flights = flights
        self._horizon = contention.horizon
        self._reach = ratio(contention.under_frequency_cap, self._horizon.daily.sum(axis=1), 0)[:, None]
        _, self._usual_most = self._limits(1.0)

    def limits(self, factors: float | Floats) -> tuple[Floats, Floats]:
        """What each contract is owed, and the most that each contract-period can have."""
        owed, most = self._limits(factors)
        return owed, self._horizon.most * ratio(most, self._usual_most, 0)

    def horizon(self, factors: Floats) -> tuple[Floats, Horizon]:
        """What each contract is owed, and the network. The days of one period share their mean factor."""
        horizon = self._horizon
        market = horizon.market
        views = self._flights.supply.page_views[: len(factors)].sum(axis=(1, 2))
        scaled, usual = by_period(np.array([views * factors, views]), horizon.period_of_day)
        of_period = ratio(scaled, usual, 1)
        has_pairs = np.diff(market.first_pair) > 0
        of_segment = np.ones(len(market.views))
        of_segment[has_pairs] = of_period[horizon.period[market.contract[market.first_pair[:-1][has_pairs]]]]
        factors = of_period[horizon.period_of_day]
        owed, most = self.limits(factors)
        return owed, replace(
            horizon,
            market=replace(market, views=market.views * of_segment),
            matched=horizon.matched * of_period[horizon.period],
            most=most,
            daily=horizon.daily * factors,
        )

    def _limits(self, factors: float | Floats) -> tuple[Floats, Floats]:
        flights, horizon = self._flights, self._horizon
        matched = horizon.daily * factors
        allowed = flights.terms.allowed(matched, flights.live)
        most = by_period(np.minimum(matched * self._reach, allowed), horizon.period_of_day)
        return flights.terms.owed_within(flights.covered, allowed), most[horizon.contract, horizon.period]
