"""Plans past days as their nights would have, and compares the plans with what happened."""

from collections.abc import Collection
from contextlib import ExitStack
from datetime import date
from functools import partial
from itertools import pairwise

import pandas as pd

from mediasched.errors import InputError
from mediasched.evaluation import ads, schedule
from mediasched.evaluation.findings import Evaluation, Finding
from mediasched.evaluation.past import PastDay
from mediasched.pipeline import steps
from mediasched.pipeline.chain import Watcher, build_stages, day_range, unchanged_plan, unwatched
from mediasched.pipeline.report import write_report
from mediasched.pipeline.variants import variants
from mediasched.planning.ads.policies import POLICIES
from mediasched.site.calendar import ONE_DAY
from mediasched.site.settings import Site
from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.tables.allocation import GOALS
from mediasched.warehouse import Plan, Warehouse
from mediasched.warehouse.reports import save_evaluation

REPLAYS = ("schedule", "ads", "shaping")
"""The last two name the same replay, which compares all ad policies."""


def evaluate(
    site: Site, first: date, last: date, *, only: Collection[str] = (), watch: Watcher = unwatched
) -> Evaluation:
    """Replays each day from `first` to `last`, in full or `only` for some of `REPLAYS`. No plan is published.

    The result is stored as the warehouse's latest evaluation, and the current plan's report is written again with it.
    """
    unknown = set(only) - set(REPLAYS)
    if unknown:
        raise InputError(f"There is no replay {min(unknown)!r}. Choose from {', '.join(REPLAYS)}.")
    days = [*day_range(first, last), last + ONE_DAY]
    with ExitStack() as cleanup:
        # The last day goes first, so that a range that runs past the logs fails at once.
        plans = [_plan(site, day, watch, cleanup) for day in reversed(days)]
        plans.reverse()
        past_days = [PastDay(plan, next_plan) for plan, next_plan in pairwise(plans)]
        with_views = [past for past in past_days if len(past.actual(PAGE_MINUTE))]
        if not with_views:
            raise InputError(f"The logs hold no views from {first} to {last}. Choose days that are over.")
        findings = []
        if not only or "schedule" in only:
            with watch(last, "Replaying the featured slot"):
                findings += schedule.evaluate(with_views)
        if not only or {"ads", "shaping"} & set(only):
            with watch(last, "Replaying the ad policies"):
                findings += ads.evaluate(with_views, partial(variants, site, cleanup))
            findings += _unplanned_policies(with_views)
    evaluation = Evaluation([past.day for past in with_views], findings)
    warehouse = Warehouse.of(site)
    save_evaluation(warehouse.store, evaluation.to_bytes())
    if warehouse.days():
        with watch(last, "Writing the report"):
            write_report(warehouse.current())
    return evaluation


def _unplanned_policies(days: list[PastDay]) -> list[Finding]:
    """Names those that a night with contracts did not plan, and so cannot be replayed."""
    rows = [
        {"day": str(past.day), "policy": policy, "why": f"It {past.plan.manifest.stages[policy].skipped}"}
        for past in days
        for policy in POLICIES
        if past.plan.has(GOALS) and past.plan.manifest.stages[policy].skipped
    ]
    note = "The ad policies' table leaves out these days of theirs. Without the allocation, it has no greedy either."
    return [Finding("Policies that were not planned", pd.DataFrame(rows), note, {})] if rows else []


def _plan(site: Site, day: date, watch: Watcher, cleanup: ExitStack) -> Plan:
    """The day's published plan if its inputs are unchanged, or else a draft that `cleanup` discards."""
    run = steps.open_run(site, day)
    published = unchanged_plan(run, watch)
    if published:
        return published
    cleanup.callback(Warehouse.of(site).discard, day, run.manifest.run_id)
    build_stages(run, watch)
    return run
