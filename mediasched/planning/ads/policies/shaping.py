"""One day's shaping problem, from the tables of a plan."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.policies.allocation import allocated_ads, goals_and_supply, planned_by_hours
from mediasched.planning.ads.policies.record import AdPolicy, ForServers
from mediasched.planning.ads.policies.shaping_graphs import ShapingGraphs
from mediasched.planning.ads.terms import DayGoals
from mediasched.planning.supply.segments import Supply
from mediasched.solvers.shaping import Demand, Dials, Duals, Graph, Shaping
from mediasched.solvers.shaping.duals import ShapingTotals
from mediasched.solvers.shaping.totals import judge
from mediasched.tables.shaping import SHAPING_ADS, SHAPING_DUALS, SHAPING_HOURS
from mediasched.warehouse.facts import ShapingFacts
from mediasched.warehouse.plan import Plan


@dataclass(frozen=True)
class ShapingProblem:
    """The contracts that are served today, on the views that do not explore, less what exploration gives them."""

    goals: DayGoals
    demand: Demand
    graphs: ShapingGraphs

    @classmethod
    def read(cls, plan: Plan) -> Self:
        goals, supply = goals_and_supply(plan)
        demand = Demand(goals.owed, goals.penalty, deferrable=goals.deferrable)
        return cls(goals, demand, ShapingGraphs(plan, supply))

    @property
    def book(self) -> Book:
        return self.goals.book

    @cached_property
    def graph(self) -> Graph:
        """What the solver takes."""
        return self.graphs.for_solver()

    def whole(self) -> Iterable[Graph]:
        """Every forecast view, in one graph or in several."""
        return [self.graph] if self.graphs.is_whole else self.graphs.parts()

    def judged(self, plan: Shaping, click_budget: float | None) -> ShapingTotals:
        """What a plan for `graph` achieves on the whole forecast."""
        if self.graphs.is_whole:
            return ShapingTotals.of(plan)
        return judge(self.whole, self.demand, plan.duals, click_budget)


def duals_table(ids: np.ndarray | pd.Index, duals: Duals) -> pd.DataFrame:
    rows = pd.DataFrame({"contract_id": pd.array(ids, "string"), "alpha": duals.alpha})
    return rows.assign(**duals.dials._asdict(), best_share=float(duals.best_share))


def duals_from(table: pd.DataFrame, ids: np.ndarray | pd.Index) -> Duals:
    """The inverse of `duals_table`, in the order of `ids`. A contract that the table lacks has no price."""
    if table.empty:
        return Duals(np.zeros(len(ids)), Dials(1.0, 1.0, 0.0))
    alpha = np.array(table.set_index("contract_id").alpha.reindex(ids, fill_value=0), np.float64)
    first = table.iloc[0]
    return Duals(alpha, Dials(*(float(first[name]) for name in Dials._fields)), float(first.best_share))


def _for_servers(plan: Plan, book: Book, supply: Supply) -> ForServers:
    """Its own prices choose the articles. The ads are allocated on the views that those bring."""
    duals = duals_from(plan.read(SHAPING_DUALS), book.ids)
    own = ForServers()
    if plan.has(SHAPING_HOURS):
        by_lp = plan.facts(ShapingFacts).ad_method == "lp"
        own = allocated_ads(plan, book, supply, SHAPING_ADS, SHAPING_HOURS, by_lp=by_lp)
    header = own.header | duals.dials._asdict() | {"best_share": duals.best_share}
    return replace(own, prices={"alpha": duals.alpha}, header=header)


POLICY = AdPolicy(
    "shaping",
    SHAPING_DUALS,
    lambda plan: planned_by_hours(plan, SHAPING_HOURS),
    catches_up=True,
    moves_readers=True,
    for_servers=_for_servers,
)
