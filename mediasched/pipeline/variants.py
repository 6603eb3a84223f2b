"""A night's plan as it would have been served under each ad policy. These are drafts, and are never published."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from mediasched.pipeline import steps
from mediasched.planning.ads.policies.allocation import duals_table, goals_and_supply, greedy_duals
from mediasched.planning.ads.policies.day_allocation import method_of
from mediasched.site.settings import Site
from mediasched.stages.graph import BY_NAME
from mediasched.stages.run import OpenRun
from mediasched.tables.allocation import ALLOCATION_DUALS
from mediasched.tables.serving import SERVING_CONTRACTS
from mediasched.warehouse import Plan, Warehouse
from mediasched.warehouse.facts import AllocationFacts


def variants(site: Site, cleanup: ExitStack, plan: Plan, share: float) -> dict[str, Plan]:
    """Those of the policies that the night planned, with the served one first. `cleanup` discards them."""

    def draft(policy: str, *stages: str, **allocation: Any) -> OpenRun:
        changes = {"policy": policy, "allocation": site.allocation.model_copy(update=allocation)}
        if policy == "shaping":
            changes["shaping"] = site.shaping.model_copy(update={"tradeoff": ()})
        run = steps.open_run(site.model_copy(update=changes), plan.day)
        cleanup.callback(Warehouse.of(site).discard, plan.day, run.manifest.run_id)
        run.manifest.stages = plan.manifest.model_copy(deep=True).stages
        run.snapshot = plan.snapshot
        for stage in stages:
            steps.build(run, BY_NAME[stage])
        return run

    runs: dict[str, OpenRun] = {}
    allocated = plan.find_facts(AllocationFacts)
    if allocated:
        lp_site = site.model_copy(update={"allocation": site.allocation.model_copy(update={"method": "lp"})})
        _, supply = goals_and_supply(plan)
        can_have = method_of(OpenRun(lp_site, plan.store, plan.manifest), supply)
        for method in dict.fromkeys((method_of(plan, supply), can_have, "smooth")):
            stages = () if allocated.method == method else ("allocation",)
            runs[method] = draft("allocation", *stages, "delivery", method=method)
    for policy in ("assignment", "shaping"):
        if not plan.manifest.stages[policy].skipped:
            runs[policy] = draft(policy, policy, "delivery")
    if allocated:
        runs["greedy"] = _greedy(draft("allocation", "delivery"), allocated)
    for run in runs.values():
        steps.build(run, BY_NAME["serving"])
        limits = run.read(SERVING_CONTRACTS)
        run.write(
            SERVING_CONTRACTS, limits.assign(goal=np.ceil(limits.goal * share), ceiling=np.ceil(limits.ceiling * share))
        )
    return dict(sorted(runs.items(), key=lambda named: named[1].site.policy != site.policy))


def _greedy(run: OpenRun, facts: AllocationFacts) -> OpenRun:
    goals, _ = goals_and_supply(run)
    run.begin("allocation")
    run.write(
        ALLOCATION_DUALS, duals_table(goals.book.ids, greedy_duals(goals.demand(), run.site.allocation.objective))
    )
    run.record(facts.model_copy(update={"method": "smooth"}))
    return run
