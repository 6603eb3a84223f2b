"""The offline optimisation: find the prices under a smoothing that falls until the gap is proven.

    minimise    Σⱼ penaltyⱼ·shortfallⱼ − click_price·clicks + smoothing
    subject to  Σ viewsₖ·ctrₖᵢ·wₖᵢ·φₗⱼ + shortfallⱼ ≥ impressionsⱼ      (price αⱼ)
                clicks ≥ (1 − click_budget)·unshaped clicks            (adds to the click price)

This is problem (3) of Chakrabarti and Vee (2015), with the smoothing put on w and φ in place of z = w·φ.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mediasched.solvers.dual import Book, Floats, Prices, Response, dot, find_prices
from mediasched.solvers.shaping.articles import Dials, Menus
from mediasched.solvers.shaping.duals import Duals, Shaping, check_contracts, reconstruct, respond_all
from mediasched.solvers.shaping.graph import Demand, Graph

# In units of the mean penalty.
_FIRST_SMOOTHING, _LAST_SMOOTHING, _MOST_CLICK_PRICE = 0.2, 1e-5, 0.1
_COOLING = 0.3
_CLICK_PRICE_PER_SMOOTHING = 20  # high enough that the smoothing gives up no clicks for nothing


def shape_traffic(
    graph: Graph, demand: Demand, *, best_share: float = 0.0, tolerance: float = 0.001, max_steps: int = 3000
) -> Shaping:
    """Minimises the weighted shortfall (the shaping paper's problem 3), until the proven gap is within `tolerance`.

    `best_share` is the least share of each user's best article. After `max_steps` the best plan so far is returned.
    """
    check_contracts(graph, demand, None)
    menus, alpha = graph.menus_with(best_share), np.zeros(len(demand.penalty))
    book = Book(demand.impressions, demand.penalty, np.full(len(alpha), np.inf))
    unit = demand.at_stake / demand.impressions.sum() if demand.at_stake else 1.0
    smoothing, steps, plans = _FIRST_SMOOTHING * unit, 0, []
    while True:
        dials = Dials(smoothing, smoothing, min(_MOST_CLICK_PRICE * unit, _CLICK_PRICE_PER_SMOOTHING * smoothing))
        if demand.at_stake:
            settled = partial(_settled, demand, max(tolerance / 2, smoothing / unit / 50))
            kernel = partial(_kernel, graph, menus, dials)
            prices, taken = find_prices(
                kernel, book, alpha, width=smoothing, until=settled, max_steps=max_steps - steps
            )
            alpha, steps = prices.alpha, steps + taken
        plans.append(reconstruct(graph, demand, Duals(alpha, dials, best_share)))
        smoothing *= _COOLING
        if plans[-1].gap <= tolerance or steps >= max_steps or smoothing < _LAST_SMOOTHING * unit:
            return replace(min(plans, key=lambda plan: plan.gap), steps=steps)


def _kernel(graph: Graph, menus: Menus, dials: Dials, alpha: Floats) -> Response:
    response = respond_all(graph, menus, alpha, dials)
    return Response(response.surplus, response.delivered[:-1], response.slope[:-1])


def _settled(demand: Demand, allowed: float, prices: Prices) -> bool:
    """Whether the gap of the smoothed problem is small, so that only less smoothing can help."""
    delivered = prices.response.delivered
    gap = demand.cost(delivered) + dot(prices.alpha, delivered) - demand.worth(prices.alpha)
    return gap <= allowed * demand.at_stake
