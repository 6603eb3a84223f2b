"""The shaping problem at one smoothing, in the terms of `solvers.dual`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mediasched.arrays import Floats
from mediasched.solvers.dual import Book, Prices, Response, assess, dot
from mediasched.solvers.shaping.articles import Dials, Menus
from mediasched.solvers.shaping.curvature import Curvature
from mediasched.solvers.shaping.duals import Duals, least_shortfall
from mediasched.solvers.shaping.graph import Demand, Graph
from mediasched.solvers.shaping.response import respond

_MOST_CLICK_PRICE = 0.1
"""As a share of the mean penalty, like the next."""
_SURPLUS_WEIGHT = 0.1
_CLICK_PRICE_PER_SMOOTHING = 20.0
"""The price on clicks has to outweigh the smoothing, or the smoothing would decide between equal plans."""
_BUDGET_MARGIN = 0.999
"""The search aims a little inside the click budget, so that it does not end just outside."""


@dataclass(frozen=True)
class Smoothed:
    """A point of the search holds each contract's price less its low penalty, and then the budget's price."""

    graph: Graph
    menus: Menus
    demand: Demand
    spare_clicks: float | None
    smoothing: float

    @cached_property
    def book(self) -> Book:
        demand, spare = self.demand, self.spare_clicks
        return Book(
            demand=np.append(demand.due, -_BUDGET_MARGIN * (spare or 0)),
            penalty=np.append(demand.penalty - demand.low_penalty, 0 if spare is None else np.inf),
            maximum=np.append(np.where(demand.low_penalty > 0, demand.impressions, np.inf), np.inf),
        )

    @property
    def tie_break(self) -> float:
        return min(_MOST_CLICK_PRICE * self.demand.mean_penalty, _CLICK_PRICE_PER_SMOOTHING * self.smoothing)

    def point_of(self, duals: Duals | None) -> Floats:
        if duals is None:
            return np.append(-self.demand.low_penalty, 0.0)
        return np.append(duals.alpha - self.demand.low_penalty, max(duals.dials.click_price - self.tie_break, 0))

    def alpha(self, point: Floats) -> Floats:
        return np.clip(point[:-1] + self.demand.low_penalty, 0, self.demand.penalty)

    def dials(self, point: Floats) -> Dials:
        return Dials(float(self.smoothing), float(self.smoothing), float(self.tie_break + point[-1]))

    def respond(self, point: Floats) -> tuple[Response, Curvature]:
        response, curvature = respond(self.graph, self.menus, self.alpha(point), self.dials(point))
        if abs(response.delivered[-1]) <= 1e-10 * self.graph.unshaped_clicks:
            response.delivered[-1] = 0  # or under a budget of 0, rounding would raise the price on clicks for ever
        return response, curvature

    def drift(self, prices: Prices, other: "Smoothed") -> Floats:
        """By how much delivery would change at the `other` smoothing, if it went on changing as it does here."""
        point, part = prices.alpha, 0.001
        nearby = Dials(
            *(here + part * (there - here) for here, there in zip(self.dials(point), other.dials(point), strict=True))
        )
        response, _ = respond(self.graph, self.menus, self.alpha(point), nearby)
        return (response.delivered - prices.response.delivered) / part

    def lower_bound(self, point: Floats) -> float:
        alpha, spare = self.alpha(point), self.spare_clicks
        if spare == 0:  # the price on clicks may be so large that its rounding would spoil the bound
            return least_shortfall(self.graph, _without_lost_clicks(self.graph, self.menus), self.demand, alpha)
        click_price = self.dials(point).click_price if point[-1] > 0 else 0.0
        return least_shortfall(self.graph, self.menus, self.demand, alpha, click_price, spare or 0.0)

    def unsettled(self, prices: Prices) -> float:
        """The part of the gap that more steps can close, in penalties. The rest is the smoothing's."""
        alpha, delivered = self.alpha(prices.alpha), prices.response.delivered[:-1]
        unspent = prices.alpha[-1] * max(prices.imbalance[-1], 0)
        return self.demand.cost(delivered) + dot(alpha, delivered) - self.demand.worth(alpha) + unspent

    def settled(self, prices: Prices, tolerance: float) -> bool:
        """Whether the search is within `tolerance`, with two more demands than the gap makes.

        Where direct arrivals meet most goals, an error that is small beside them could still waste many clicks. And
        a surplus costs no penalty at a price near 0, but the contract would finish early instead of evenly.
        """
        demand, graph = self.demand, self.graph
        shapeable = demand.mean_penalty * graph.most_slots * graph.unshaped_clicks
        stake = np.clip(shapeable, demand.at_stake / 100, demand.at_stake)
        surplus = _SURPLUS_WEIGHT * demand.mean_penalty * np.maximum(prices.imbalance[:-1], 0).sum()
        return self.unsettled(prices) + surplus <= tolerance * stake and self._keeps_budget(prices)

    def within_budget(self, prices: Prices) -> Prices:
        """Raise the price on clicks until the budget holds, in case the search stopped early."""
        step = self.smoothing / 1024
        while not self._keeps_budget(prices) and step < 1e9 * self.demand.mean_penalty:
            point = np.append(prices.alpha[:-1], prices.alpha[-1] + step)
            prices, step = assess(self.book, point, self.respond(point)[0]), 2 * step
        return prices

    def _keeps_budget(self, prices: Prices) -> bool:
        return self.spare_clicks is None or -prices.response.delivered[-1] <= self.spare_clicks


def _without_lost_clicks(graph: Graph, menus: Menus) -> Menus:
    """Bounds that leave a user only the choice among articles that tie with the last one to be shown unshaped."""
    last = np.minimum.reduceat(np.where(menus.unshaped > menus.floor, menus.ctr, np.inf), menus.first_article[:-1])
    tied = menus.ctr == last[graph.user]
    return menus._replace(
        floor=np.where(tied, menus.floor, menus.unshaped), cap=np.where(tied, menus.cap, menus.unshaped)
    )
