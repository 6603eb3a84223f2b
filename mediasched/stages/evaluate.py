"""Plans past days as their nights would have, and holds the plans against what came."""

from contextlib import ExitStack
from datetime import date
from itertools import pairwise

from mediasched.errors import InputError
from mediasched.evaluation import schedule
from mediasched.evaluation.findings import Evaluation
from mediasched.evaluation.past import PastDay
from mediasched.site.calendar import ONE_DAY
from mediasched.site.settings import Site
from mediasched.stages import steps
from mediasched.stages.chain import Watcher, build_stages, day_range, unchanged_plan, unwatched
from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.warehouse import Plan, Warehouse


def evaluate(site: Site, first: date, last: date, *, watch: Watcher = unwatched) -> Evaluation:
    """Replays each day from `first` to `last`. No plan is published."""
    days = [*day_range(first, last), last + ONE_DAY]
    with ExitStack() as scratch:
        plans = [_plan(site, day, watch, scratch) for day in reversed(days)][::-1]  # a day too late fails soonest
        past = [PastDay(plan, hindsight) for plan, hindsight in pairwise(plans)]
        if not (seen := [each for each in past if len(each.actual(PAGE_MINUTE))]):
            raise InputError(f"The logs hold no views from {first} to {last}. Choose days that are over.")
        with watch(last, "Replaying the featured slot"):
            return Evaluation([each.day for each in seen], schedule.evaluate(seen))


def _plan(site: Site, day: date, watch: Watcher, scratch: ExitStack) -> Plan:
    run = steps.open_run(site, day)
    if published := unchanged_plan(run, watch):
        return published
    scratch.callback(Warehouse.of(site).discard, day, run.manifest.run_id)
    build_stages(run, watch)
    return run
