"""One entry point for the four methods, and the check that every answer passes."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mediasched.arrays import Floats
from mediasched.errors import InputError
from mediasched.solvers.allocation.demand import Demand, Objective
from mediasched.solvers.allocation.lp import solve_lp
from mediasched.solvers.allocation.market import Market, amounts, rules_of
from mediasched.solvers.allocation.network import LabelGroups, SlotGroups
from mediasched.solvers.allocation.priced import Duals, solve_priced
from mediasched.solvers.allocation.replay import ServingRule, replay

Method = Literal["lp", "smooth", "entropy", "greedy"]


@dataclass(frozen=True)
class Allocation:
    """A plan. `impressions` has an entry for each pair of the market, and the other arrays one for each contract."""

    impressions: Floats
    delivered: Floats
    shortfall: Floats
    clicks: Floats
    revenue: Floats
    value: float
    """The objective: Σ importance·clicks, or revenue."""
    upper_bound: float | None
    """From `lp`, no plan with the least shortfall has a higher value. From `smooth` and `entropy`, none that leaves
    no contract shorter than this one does. None from `greedy`."""
    alpha: Floats
    """The price of each contract's impressions. All zero from `greedy`."""
    duals: Duals | None
    """What rebuilds the plan, from `smooth` and `entropy`."""

    @property
    def gap(self) -> float | None:
        """The share of the bound that the plan does not reach."""
        return relative_gap(self.value, self.upper_bound)


def relative_gap(value: float, upper_bound: float | None) -> float | None:
    if upper_bound is None:
        return None
    if value <= 0:
        return 0.0
    return max(1 - value / upper_bound, 0.0)


def allocate(
    market: Market,
    demand: Demand,
    ctr: ArrayLike,
    *,
    method: Method = "lp",
    objective: Objective = "clicks",
    smoothing: float = 0.01,
) -> Allocation:
    """Shares a market's impressions among its contracts: the least shortfall first, then the most clicks or revenue.

    `ctr` has an entry for each pair. `smoothing`, for `smooth` and `entropy`, is in units of a typical impression's
    gain. An oversold book is no error: the result says what each contract lacks.
    """
    ctr = amounts("ctr", ctr, len(market.segment), most=1)
    demand.check_fits(market.contracts)
    for name, given, choices in (("method", method, get_args(Method)), ("objective", objective, get_args(Objective))):
        if given not in choices:
            raise InputError(f"The {name} {given!r} is unknown. Choose from {', '.join(choices)}.")
    if not 1e-4 <= smoothing <= 1e4:
        raise InputError(f"The smoothing is {smoothing:g}; give a number from 0.0001 to 10000.")

    duals = None
    bound = None
    alpha = np.zeros(market.contracts)
    if method == "lp":
        impressions, alpha, bound = solve_lp(market, demand, ctr, objective)
    elif method == "greedy":
        impressions = replay(market, ServingRule.greedy(demand.first_gain(market, ctr, objective)), demand.impressions)
    else:
        duals, impressions, bound = solve_priced(market, demand, ctr, objective, smoothing, method == "entropy")
        alpha = duals.alpha
    broken = broken_rules(market, demand.max_impressions, impressions)
    if broken:
        raise RuntimeError(f"The method {method} broke its constraints: {' '.join(broken)}")

    delivered = market.by_contract(impressions)
    clicks = market.by_contract(impressions * ctr)
    lacking = demand.impressions - delivered
    shortfall = np.where(lacking > 1e-9 * demand.impressions, lacking, 0.0)
    revenue = demand.revenue(delivered, clicks)
    value = demand.value(delivered, clicks, objective)
    return Allocation(impressions, delivered, shortfall, clicks, revenue, value, bound, alpha, duals)


def broken_rules(market: Market, max_impressions: Floats, impressions: Floats) -> list[str]:
    """A sentence for each kind of constraint that the impressions of the pairs break."""
    groups = SlotGroups.of(market)
    in_group = np.bincount(groups.of_pair, impressions[market.slot_mask != 0], len(groups.slots))
    for inner in np.flatnonzero(groups.within >= 0):
        in_group[groups.within[inner]] += in_group[inner]
    views = market.views[market.segment]
    reach = rules_of(market).reach
    labels = LabelGroups.of(market)
    with_label = np.bincount(labels.of_pair, impressions[labels.pairs], len(labels.first))
    limits: dict[str, tuple[np.ndarray, np.ndarray | float]] = {
        "An amount is negative.": (-impressions, 0),
        "A contract takes two slots of one view.": (impressions, views),
        "A contract passes its share or its frequency cap.": (
            impressions,
            views * reach[market.contract] if len(reach) else np.inf,
        ),
        "Two competitors share a view.": (with_label, views[labels.first] * labels.room),
        "A segment has more ads than slots.": (market.by_segment(impressions), market.views * market.slots),
        "A named slot holds more than one ad.": (in_group, market.views[groups.segment] * groups.slots),
        "A contract gets more than its maximum.": (market.by_contract(impressions), max_impressions),
    }
    return [rule for rule, (used, limit) in limits.items() if not (used <= limit * (1 + 1e-7) + 1e-6).all()]
