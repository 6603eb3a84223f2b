"""The offline optimisation: find the prices under a smoothing that falls until the gap is proven.

    minimise    Σⱼ penaltyⱼ·shortfallⱼ − click_price·clicks + smoothing
    subject to  Σ viewsₖ·ctrₖᵢ·wₖᵢ·φₗⱼ + shortfallⱼ ≥ impressionsⱼ      (price αⱼ)
                clicks ≥ (1 − click_budget)·unshaped clicks            (adds to the click price)

This is problem (3) of Chakrabarti and Vee (2015), with the smoothing put on w and φ in place of z = w·φ.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mediasched.errors import InputError
from mediasched.solvers.dual import Prices
from mediasched.solvers.shaping.articles import choose_shares
from mediasched.solvers.shaping.duals import Duals, Shaping, check_contracts
from mediasched.solvers.shaping.graph import Demand, Graph
from mediasched.solvers.shaping.newton import Newton
from mediasched.solvers.shaping.smoothed import Smoothed

_FIRST_SMOOTHING = 0.15
"""As a share of the mean penalty, like the next two."""
_MOST_SMOOTHING = 0.02
"""Of a finished plan. Under more, traffic would spread to articles that deliver no better."""
_LEAST_SMOOTHING = 1e-7
_COOLING = 3.0
_SETTLED = 0.4
"""The part of the tolerance that is left to the search. The rest is the smoothing's."""
_STEPS_PER_ROUND = 80


def shape_traffic(
    graph: Graph,
    demand: Demand,
    *,
    best_share: float = 0.0,
    click_budget: float | None = None,
    tolerance: float = 0.001,
    start: Duals | None = None,
    max_steps: int = 1000,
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
    scale, menus = demand.mean_penalty, graph.menus_with(best_share)
    spare = None if click_budget is None else click_budget * graph.unshaped_clicks
    smoothing = min(_FIRST_SMOOTHING * scale, start.dials.ad_smoothing if start else np.inf)
    problem = Smoothed(graph, menus, demand, spare, smoothing)
    point, steps, best = problem.point_of(start), 0, None
    while True:
        search = Newton(problem.respond, problem.book, problem.smoothing)
        search.start(point)
        limit = min(_STEPS_PER_ROUND, max_steps - steps)
        while not problem.settled(search.point, _SETTLED * tolerance) and search.steps < limit and search.step():
            pass
        steps += search.steps
        following = problem.smoothing / _COOLING
        if problem.smoothing <= _most_smoothing(demand) or steps >= max_steps:
            prices = problem.within_budget(search.point)
            plan = _plan(problem, prices, best_share)
            best = plan if best is None or plan.gap < best.gap else best
            progress(steps, plan.gap)
            if plan.gap <= tolerance or steps >= max_steps:
                return replace(best, steps=steps)
            smoothings = plan.gap - problem.unsettled(prices) / demand.at_stake
            needed = 0.9 * (1 - _SETTLED) * tolerance / max(smoothings, 1e-300)
            following = problem.smoothing * np.clip(needed, 1 / _COOLING, 1.0 if search.steps >= limit else 0.8)
        cooler = replace(problem, smoothing=max(following, _LEAST_SMOOTHING * scale))
        point, problem = search.offset(problem.drift(search.point, cooler)), cooler


def _plan(problem: Smoothed, prices: Prices, best_share: float) -> Shaping:
    duals = Duals(problem.alpha(prices.alpha), problem.dials(prices.alpha), best_share)
    shares = choose_shares(problem.menus, problem.graph.pages, duals.alpha, duals.dials)
    delivered = prices.response.delivered[:-1]
    return Shaping(problem.graph, problem.demand, duals, shares, delivered, problem.lower_bound(prices.alpha))


def _most_smoothing(demand: Demand) -> float:
    """A contract can fill a slot only if its price may reach the smoothing, however cheap it is beside the others."""
    cheapest = demand.penalty[demand.penalty > 0].min(initial=demand.mean_penalty)
    return max(min(_MOST_SMOOTHING * demand.mean_penalty, cheapest / 8), 1e-5 * demand.mean_penalty)
