"""The offline optimisation: find the prices under a smoothing that falls until the gap is proven.

    minimise    Σⱼ penaltyⱼ·shortfallⱼ − click_price·clicks + smoothing
    subject to  Σ viewsₖ·ctrₖᵢ·wₖᵢ·φₗⱼ + shortfallⱼ ≥ impressionsⱼ      (price αⱼ)
                clicks ≥ (1 − click_budget)·unshaped clicks            (adds to the click price)

This is problem (3) of Chakrabarti and Vee (2015), with the smoothing put on w and φ in place of z = w·φ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mediasched.errors import InputError
from mediasched.solvers.dual import Book, Floats, Prices, Response, dot, find_prices
from mediasched.solvers.shaping.articles import Dials, Menus
from mediasched.solvers.shaping.duals import Duals, Shaping, check_contracts, least_shortfall, reconstruct, respond_all
from mediasched.solvers.shaping.graph import Demand, Graph

_FIRST_SMOOTHING = 0.02
"""As a share of the mean penalty, like the next."""
_MOST_CLICK_PRICE = 0.1
_CLICK_PRICE_PER_SMOOTHING = 20.0
"""The price on clicks has to outweigh the smoothing, or the smoothing would decide between equal plans."""
_STEPS_PER_ROUND = 500
_BUDGET_MARGIN = 0.999
"""The search aims a little inside the click budget, so that it does not end just outside."""


def shape_traffic(
    graph: Graph,
    demand: Demand,
    *,
    best_share: float = 0.0,
    click_budget: float | None = None,
    tolerance: float = 0.001,
    start: Duals | None = None,
    max_steps: int = 3000,
    progress: Callable[[int, float], None] = lambda steps, gap: None,
) -> Shaping:
    """The plan with the least weighted shortfall, proven to within `tolerance` of the weighted demand.

    Each user sees their best article at least `best_share` of the time, and at most a share `click_budget` of all
    clicks is given up. `start` is a warm start. If `max_steps` run out, the best plan so far comes with its true gap.
    """
    check_contracts(graph, demand, start)
    if click_budget is not None and not 0 <= click_budget <= 1:
        raise InputError(f"The click budget is {click_budget}. Give a share between 0 and 1, such as 0.04 for 4%.")
    if not tolerance > 0:
        raise InputError(f"The tolerance is {tolerance}. Give a positive share of the demand, such as 0.001.")
    spare = None if click_budget is None else click_budget * graph.clicks(graph.menus.unshaped)
    search = _Round.first(graph, graph.menus_with(best_share), demand, spare, start)
    point, steps, plans = search.point_of(start), 0, []
    while True:
        point, spent = search.run(point, tolerance, min(_STEPS_PER_ROUND, max_steps - steps))
        steps += spent
        point = search.within_budget(point)
        plan = reconstruct(graph, demand, Duals(search.alpha(point), search.dials(point), best_share))
        plans.append(plan := replace(plan, lower_bound=search.lower_bound(point)))
        progress(steps, plan.gap)
        if plan.gap <= tolerance or steps >= max_steps:
            return replace(min(plans, key=lambda each: each.gap), steps=steps)
        if search.unsettled(plan.delivered, point) < plan.gap / 2 or spent < _STEPS_PER_ROUND:
            search = replace(search, smoothing=max(search.smoothing / 3, 1e-7 * search.scale))


@dataclass(frozen=True)
class _Round:
    """The search at one smoothing. A point holds each price less its low penalty, and then the budget's price."""

    graph: Graph
    menus: Menus
    demand: Demand
    spare_clicks: float | None
    scale: float
    smoothing: float

    @classmethod
    def first(cls, graph: Graph, menus: Menus, demand: Demand, spare: float | None, start: Duals | None) -> "_Round":
        scale = demand.at_stake / demand.impressions.sum() if demand.at_stake else 1.0
        # A contract can fill a slot only if its price may reach the smoothing, however cheap it is beside the others.
        cheapest = demand.penalty[demand.penalty > 0].min(initial=scale)
        smoothing = max(min(_FIRST_SMOOTHING * scale, cheapest / 8), 1e-4 * scale)
        return cls(graph, menus, demand, spare, scale, min(smoothing, start.dials.ad_smoothing) if start else smoothing)

    @property
    def tie_break(self) -> float:
        return min(_MOST_CLICK_PRICE * self.scale, _CLICK_PRICE_PER_SMOOTHING * self.smoothing)

    def point_of(self, duals: Duals | None) -> Floats:
        if duals is None:
            return np.append(-self.demand.low_penalty, 0.0)
        return np.append(duals.alpha - self.demand.low_penalty, max(duals.dials.click_price - self.tie_break, 0))

    def alpha(self, point: Floats) -> Floats:
        return np.clip(point[:-1] + self.demand.low_penalty, 0, self.demand.penalty)

    def dials(self, point: Floats) -> Dials:
        return Dials(float(self.smoothing), float(self.smoothing), float(self.tie_break + point[-1]))

    def respond(self, point: Floats) -> Response:
        return respond_all(self.graph, self.menus, self.alpha(point), self.dials(point))

    def lower_bound(self, point: Floats) -> float:
        click_price = self.dials(point).click_price if point[-1] > 0 else 0.0
        spare = self.spare_clicks or 0.0
        return least_shortfall(self.graph, self.menus, self.demand, self.alpha(point), click_price, spare)

    def unsettled(self, delivered: Floats, point: Floats) -> float:
        """The part of the gap that more steps can close. The rest is the smoothing's."""
        alpha, demand = self.alpha(point), self.demand
        return (demand.cost(delivered) + dot(alpha, delivered) - demand.worth(alpha)) / (demand.at_stake or 1)

    def run(self, point: Floats, tolerance: float, max_steps: int) -> tuple[Floats, int]:
        demand, spare = self.demand, self.spare_clicks
        book = Book(
            demand=np.append(demand.due, -_BUDGET_MARGIN * (spare or 0)),
            penalty=np.append(demand.penalty - demand.low_penalty, 0 if spare is None else 1e3 * self.scale),
            maximum=np.append(np.where(demand.low_penalty > 0, demand.impressions, np.inf), np.inf),
        )
        weight = np.append(demand.penalty, self.scale)

        def settled(prices: Prices) -> bool:
            imbalance = dot(np.abs(prices.imbalance), weight)
            return imbalance <= tolerance * demand.at_stake and self._keeps_budget(prices.response)

        prices, steps = find_prices(self.respond, book, point, width=self.smoothing, until=settled, max_steps=max_steps)
        return prices.alpha, steps

    def within_budget(self, point: Floats) -> Floats:
        """Raise the price on clicks until the budget holds, in case the search stopped early."""
        point, step = point.copy(), self.smoothing / 1024
        while self.spare_clicks is not None and not self._keeps_budget(self.respond(point)) and step < 1e9 * self.scale:
            point[-1] += step
            step *= 2
        return point

    def _keeps_budget(self, response: Response) -> bool:
        rounding = 1e-10 * self.graph.clicks(self.menus.unshaped)
        return self.spare_clicks is None or -response.delivered[-1] <= self.spare_clicks + rounding
