"""Allocates the day's impressions by the `smooth` method, and publishes the duals that rebuild the plan."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from mediasched.problems.allocation import AllocationProblem, duals_from, duals_table
from mediasched.solvers.allocation import allocate
from mediasched.solvers.allocation.market import Floats
from mediasched.solvers.allocation.solver import broken_rules
from mediasched.stages.run import Run
from mediasched.tables.allocation import ALLOCATION, ALLOCATION_DUALS
from mediasched.warehouse.plan import Plan

_NEGLIGIBLE = 1e-9  # as a probability


def build(run: Run) -> None:
    problem, settings = AllocationProblem.read(run), run.site.allocation
    market, ctr = problem.market, problem.ctr(run)
    solve = partial(allocate, market, problem.demand(), ctr, objective=settings.objective, smoothing=settings.smoothing)
    smooth = solve(method="smooth")  # only its duals can rebuild a plan
    plan = smooth if settings.method == "smooth" else solve(method=settings.method)
    assert smooth.duals is not None

    probability = np.minimum(plan.impressions / market.views[market.segment], 1)
    pairs = np.flatnonzero(probability > _NEGLIGIBLE)
    rows = problem.segments.iloc[market.segment[pairs]].assign(
        contract_id=problem.book.ids[market.contract[pairs]],
        impressions=plan.impressions[pairs],
        probability=probability[pairs],
        ctr=ctr[pairs],
    )
    run.write(ALLOCATION, rows)
    run.write(ALLOCATION_DUALS, duals_table(problem.book.ids, smooth.duals))
    run.record(
        objective=settings.objective,
        value=plan.value,
        upper_bound=plan.upper_bound,
        gap=plan.gap,
        expected_clicks=plan.clicks.sum(),
        revenue=problem.revenue(plan.delivered, plan.clicks).sum(),
        impressions=plan.delivered.sum(),
        shortfall=plan.shortfall.sum(),
        unsold=max(market.views @ market.slots - plan.delivered.sum(), 0),
    )


def audit(plan: Plan) -> Iterator[str]:
    problem, rows = AllocationProblem.read(plan), plan.read(ALLOCATION)
    market, impressions = problem.market, _by_pair(problem, rows)
    if impressions.sum() < rows.impressions.sum() * (1 - 1e-9):
        yield "The allocation shows a contract where its flight, targeting or keywords do not allow it."
    yield from broken_rules(market, problem.demand().max_impressions, impressions)

    table = plan.read(ALLOCATION_DUALS)
    if not np.array_equal(table.contract_id, problem.book.ids):
        yield "The allocation's duals do not list the contracts that are served today."
        return
    rebuilt = duals_from(table).probabilities(market, problem.ctr(plan))
    if plan.site.allocation.method != "smooth":
        yield from broken_rules(market, problem.demand().max_impressions, rebuilt * market.views[market.segment])
    elif not np.allclose(rebuilt, impressions / market.views[market.segment], rtol=0, atol=1e-6):
        yield "The allocation's duals do not rebuild it."


def _by_pair(problem: AllocationProblem, rows: pd.DataFrame) -> Floats:
    """The stored impressions of each eligible pair. Rows for any other pair are dropped."""
    market, segments = problem.market, problem.segments
    segment = pd.MultiIndex.from_frame(segments).get_indexer(pd.MultiIndex.from_frame(rows[segments.columns]))
    contract = pd.Index(problem.book.ids).get_indexer(rows.contract_id)
    keys = np.where((segment < 0) | (contract < 0), -1, segment * market.contracts + contract)
    eligible = np.r_[market.segment.astype(np.int64) * market.contracts + market.contract, np.iinfo(np.int64).max]
    pair = np.searchsorted(eligible, keys)
    found = eligible[pair] == keys
    return np.bincount(pair[found], rows.impressions[found], len(market.segment)).astype(np.float64)
