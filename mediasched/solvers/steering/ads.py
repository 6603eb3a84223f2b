"""The ads' side of the joint plan: the least shortfall with some readers, and what more of them would be worth."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mediasched.arrays import Floats
from mediasched.solvers.allocation.flow import Flow
from mediasched.solvers.allocation.market import Market
from mediasched.solvers.allocation.network import MarketNetwork
from mediasched.solvers.allocation.priced import Duals

_NEARLY_EXACT = 1e-7  # a smoothing at which only prices that all but tie share a view


class Cut(NamedTuple):
    """Whatever the clicks [article, period], no allocation has a shortfall below `level` − Σ `worth`·clicks."""

    level: float
    worth: Floats

    def at(self, clicks: Floats) -> float:
        return self.level - float((self.worth * clicks).sum())


@dataclass(frozen=True)
class AdMarket:
    market: Market
    """With the views that come whatever is featured."""
    need: Floats
    """[contract] It falls short by what it gets less than this."""
    penalty: Floats
    """[contract] The cost of each impression of shortfall."""
    landings: Floats
    """[article, page] The views that follow a click."""
    shares: sp.csr_array
    """[segment, page · periods + period] Its share of the views that a page gets in a period."""

    def shortfall(self, clicks: Floats) -> tuple[float, Cut]:
        """The least Σ penalty·shortfall with these clicks [article, period], and a cut that is exact for them.

        Serving the penalties from the highest down is optimal. A contract's price is the highest penalty of those
        that go short and could take its views, directly or by way of others.
        """
        readers = self.shares @ (self.landings.T @ clicks).ravel()
        flow = Flow(MarketNetwork.of(replace(self.market, views=self.market.views + readers)))
        lacking = flow.units(self.need)
        # The flow counts no further than the site's whole supply, and what is owed beyond that stays short.
        uncounted = np.maximum(self.need - (lacking + 1) / flow.scale, 0)
        prices = np.zeros(self.market.contracts)
        for penalty in np.unique(self.penalty[self.penalty > 0])[::-1]:
            contracts = np.flatnonzero(self.penalty == penalty)
            lacking[contracts] -= flow.push(contracts, lacking[contracts])
            prices = np.maximum(prices, penalty * flow.blocking()[: len(prices)])
        return float(self.penalty @ (lacking / flow.scale + uncounted)), self._cut(prices)

    def _cut(self, prices: Floats) -> Cut:
        """At prices from 0 to the penalties, Σ penalty·shortfall ≥ Σ price·need − Σ price·delivered.

        No view delivers more to that last sum than its best bids.
        """
        bids = best_bids(self.market, prices)
        by_page = (bids @ self.shares).reshape(self.landings.shape[1], -1)
        return Cut(float(prices @ self.need - bids @ self.market.views), self.landings @ by_page)


def best_bids(market: Market, prices: Floats) -> Floats:
    """[segment] The highest sum of the prices of contracts that fit on one view together, within their terms."""
    ones = np.ones(len(prices))
    sharp = Duals(np.array(prices, np.float64), 0 * ones, ones, ones, _NEARLY_EXACT * (prices.max(initial=0) or 1))
    return market.by_segment(sharp.probabilities(market, np.zeros(len(market.contract))) * prices[market.contract])
