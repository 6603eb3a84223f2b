"""Shapes the day's traffic, and publishes the duals from which a server rebuilds every choice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mediasched.planning.ads.policies.day_allocation import DayAllocation, method_of
from mediasched.planning.ads.policies.shaping import ShapingProblem, duals_from, duals_table
from mediasched.solvers.allocation.solver import relative_gap
from mediasched.solvers.shaping import Duals, Shaping, reconstruct, shape_traffic
from mediasched.solvers.shaping.duals import ShapingTotals
from mediasched.solvers.shaping.tradeoff import trade_off
from mediasched.stages.run import OpenRun
from mediasched.tables.shaping import SHAPING_ADS, SHAPING_DUALS, SHAPING_HOURS, SHAPING_TRADEOFF
from mediasched.warehouse.facts import ShapingFacts
from mediasched.warehouse.plan import Plan

_ROUNDING = 1e-6


def build(run: OpenRun) -> None:
    settings = run.site.shaping
    problem = ShapingProblem.read(run)
    start = None
    if run.nightly and run.nightly.has(SHAPING_DUALS):
        start = duals_from(run.nightly.read(SHAPING_DUALS), problem.book.ids)
    solved = shape_traffic(
        problem.graph,
        problem.demand,
        best_share=settings.best_share,
        click_budget=settings.click_budget,
        tolerance=settings.tolerance,
        start=start,
        progress=lambda steps, gap: run.progress(f"a gap of {gap:.2%} after {steps} steps"),
    )
    plan = problem.judged(solved, settings.click_budget)
    run.write(SHAPING_DUALS, duals_table(problem.book.ids, plan.duals).assign(planned=plan.delivered))
    run.record(
        ShapingFacts(
            shortfall=plan.shortfall,
            lower_bound=plan.lower_bound,
            gap=plan.gap,
            expected_clicks=plan.clicks,
            click_loss=plan.click_loss,
            edges=problem.graph.edges,
            steps=solved.steps,
            **(_allocate_ads(run, problem, plan.duals) if run.site.policy == "shaping" else {}),
        )
    )
    if plan.gap > settings.tolerance:
        tell = run.warn if run.site.policy == "shaping" else run.note
        tell(f"Shaping is proven only to within {plan.gap:.2%} of the demand. The plan is valid all the same.")
    if settings.tradeoff and not run.is_revision:
        _write_tradeoff(run, problem, solved)


def audit(plan: Plan) -> Iterator[str]:
    """Rebuilds the plan from the stored duals, and holds it to the slots and the click budget."""
    problem = ShapingProblem.read(plan)
    table = plan.read(SHAPING_DUALS)
    if not np.array_equal(table.contract_id, problem.book.ids):
        yield "The shaping duals do not list the contracts that are served today."
        return
    duals = duals_from(table, problem.book.ids)
    delivered = np.zeros(len(table))
    clicks = unshaped_clicks = 0.0
    for graph in problem.whole():
        rebuilt = reconstruct(graph, problem.demand, duals)
        delivered += rebuilt.delivered
        clicks += rebuilt.clicks
        unshaped_clicks += graph.unshaped_clicks
        yield from _broken_shares(rebuilt)
    if not np.allclose(delivered, table.planned, rtol=_ROUNDING, atol=_ROUNDING):
        yield "The shaping duals do not rebuild the planned delivery."
    if plan.has(SHAPING_ADS):
        ads = DayAllocation(plan, problem.goals, problem.graphs.shaped(duals))
        yield from ads.faults(plan.read(SHAPING_ADS), plan.read(SHAPING_HOURS))
    budget = plan.site.shaping.click_budget
    if budget is not None and clicks < (1 - budget - _ROUNDING) * unshaped_clicks:
        yield f"Shaping gives up {1 - clicks / unshaped_clicks:.2%} of the clicks, but the budget is {budget:.2%}."


def _allocate_ads(run: OpenRun, problem: ShapingProblem, duals: Duals) -> dict[str, Any]:
    """Shaping's own ads only meet the goals. These meet them at least as well, and seek clicks or revenue too."""
    goals, supply = problem.goals, problem.graphs.shaped(duals)
    planned = DayAllocation(run, goals, supply, run.progress).solve()
    run.write(SHAPING_ADS, planned.rows)
    run.write(SHAPING_HOURS, planned.hours)
    return {
        "ad_method": method_of(run, supply),
        "ad_clicks": planned.clicks @ goals.terms.rendered,
        "revenue": goals.revenue(planned.ads, planned.clicks).sum(),
        "ad_gap": relative_gap(planned.value, planned.upper_bound),
    }


def _write_tradeoff(run: OpenRun, problem: ShapingProblem, start: Shaping) -> None:
    settings = run.site.shaping
    if problem.graph.edges > run.site.allocation.max_pairs and run.site.policy != "shaping":
        run.note(
            "On a site of this size, `shaping_tradeoff` is traced only while shaping is the policy that is served."
        )
        run.write(SHAPING_TRADEOFF, pd.DataFrame())
        return
    plans = trade_off(problem.graph, problem.demand, settings.tradeoff, tolerance=settings.tolerance, start=start.duals)
    run.write(SHAPING_TRADEOFF, pd.DataFrame([_tradeoff_row(problem.judged(plan, None)) for plan in plans]))


def _broken_shares(plan: Shaping) -> Iterator[str]:
    ads = plan.ads
    if not np.allclose(np.bincount(plan.graph.user, plan.shares), 1, rtol=0, atol=_ROUNDING):
        yield "A visitor's shares of the articles do not sum to 1."
    for part, fault in ((ads.slot, "overfills a slot"), (ads.contract, "shows a contract twice on a page")):
        _, group = np.unique(ads.position << 32 | part, return_inverse=True)
        if np.bincount(group, ads.share).max(initial=0) > 1 + _ROUNDING:
            yield f"Shaping {fault}."


def _tradeoff_row(plan: ShapingTotals) -> dict[str, float]:
    return {
        "best_share": plan.duals.best_share,
        "clicks": plan.clicks,
        "click_loss": plan.click_loss,
        "shortfall": np.maximum(plan.demand.impressions - plan.delivered, 0).sum(),
        "penalty": plan.shortfall,
        "gap": plan.gap,
    }
