"""Allocates the day's impressions by the site's method, `lp` by default, and publishes the duals of `smooth`."""

from collections.abc import Iterator

import numpy as np

from mediasched.planning.ads.policies.allocation import duals_table, goals_and_supply, unpriced
from mediasched.planning.ads.policies.day_allocation import DayAllocation, method_of
from mediasched.planning.ads.policies.even_allocation import detail_of
from mediasched.planning.ads.terms import demand_of
from mediasched.solvers.allocation.solver import relative_gap
from mediasched.stages.run import OpenRun
from mediasched.tables.allocation import ALLOCATION, ALLOCATION_DUALS, ALLOCATION_HOURS
from mediasched.warehouse.facts import AllocationFacts
from mediasched.warehouse.plan import Plan

_SUMMED = {"audience": "those hours", "page": "those hours and all visitors of a page"}


def build(run: OpenRun) -> None:
    objective = run.site.allocation.objective
    goals, supply = goals_and_supply(run)
    for warning in unpriced(demand_of(goals.book.contracts), objective):
        run.warn(warning)
    if not supply.fits:
        run.note(
            "The day has more pairs of a segment and a contract than `max_pairs`, so ads are allocated by `smooth`. "
            f"It treats hours alike that no targeting tells apart, and each row of `allocation` sums "
            f"{_SUMMED[detail_of(supply)]}."
        )
    planned = DayAllocation(run, goals, supply, run.progress).solve()
    run.write(ALLOCATION, planned.rows)
    run.write(ALLOCATION_HOURS, planned.hours)
    run.write(ALLOCATION_DUALS, duals_table(goals.book.ids, planned.duals))
    run.record(
        AllocationFacts(
            objective=objective,
            method=method_of(run, supply),
            value=planned.value,
            upper_bound=planned.upper_bound,
            gap=relative_gap(planned.value, planned.upper_bound),
            expected_clicks=planned.clicks @ goals.terms.rendered,
            revenue=goals.revenue(planned.ads, planned.clicks).sum(),
            impressions=planned.ads.sum(),
            shortfall=np.maximum(goals.owed - planned.ads, 0).sum(),
            unsold=max(supply.slots - planned.ads.sum(), 0),
            hours_merged=not supply.fits,
        )
    )


def audit(plan: Plan) -> Iterator[str]:
    goals, supply = goals_and_supply(plan)
    if not np.array_equal(plan.read(ALLOCATION_DUALS).contract_id, goals.book.ids):
        yield "The allocation's duals do not list the contracts that are served today."
        return
    rows = plan.read(ALLOCATION, None if supply.fits else ["contract_id", "impressions"])
    yield from DayAllocation(plan, goals, supply).faults(rows, plan.read(ALLOCATION_HOURS))
