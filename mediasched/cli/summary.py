"""What the commands say of plans and runs, in an editor's words."""

import shlex
from collections.abc import Sequence
from datetime import datetime

import pandas as pd

from mediasched.cli.output import print_table, say, warn
from mediasched.report.contracts import at_risk, in_doubt, is_open
from mediasched.report.words import (
    PROOF_COVERS,
    baseline_gain,
    chance,
    clock_time,
    proof,
    skipped_stages,
    steering,
    titles,
)
from mediasched.site.settings import Site
from mediasched.tables.allocation import DELIVERY
from mediasched.tables.forecast import TRAFFIC_FORECAST
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse import Plan, Warehouse
from mediasched.warehouse.facts import DeliveryFacts
from mediasched.warehouse.history import StoredRun
from mediasched.warehouse.reports import find_report
from mediasched.wording import counted, some_of

_MOST_AT_RISK = 5
_MOST_RUNS = 40


def print_summary(site: Site, plan: Plan) -> None:
    revised = f", revised from {clock_time(plan, plan.start)}" if plan.is_revision else ""
    say(f"\nPlan for {plan.day:%A} {plan.day} ({site.timezone}){revised}", "bold")
    say(f"The front page expects {counted(plan.read(TRAFFIC_FORECAST).views.sum(), 'view')}.\n")
    if plan.has(SCHEDULE):
        _print_running_order(plan)
    if plan.has(DELIVERY):
        _print_contracts(plan)
    remarks = [*skipped_stages(plan), *(note.text for note in plan.notes if note.level == "info")]
    for remark in remarks:
        say(remark, "dim")
    for note in plan.notes:
        if note.level == "warning":
            warn(note.text)
    if remarks:
        say()
    _say_if_not_current(site, plan)
    say(f"Tables: {plan.store.address(plan.manifest.folder)}")
    say(f"Read one: mediasched show {_quoted(site)} traffic_forecast --date {plan.day}")
    print_report_address(site, plan)


def print_report_address(site: Site, plan: Plan) -> None:
    address = find_report(plan)
    if address:
        say(f"Report: {address}", "bold")
    else:
        say(f"There is no report. Write it with: mediasched report {_quoted(site)} --date {plan.day}")


def _print_running_order(plan: Plan) -> None:
    rows = plan.read(SCHEDULE)
    if rows.empty:
        say("The running order is empty.\n")
        return
    order = pd.DataFrame(
        {
            "From": [clock_time(plan, start) for start in rows.start],
            "Until": [clock_time(plan, end) for end in rows.end],
            "Article": rows.article_id,
            "Title": titles(plan, rows.article_id).where(lambda title: title != rows.article_id, ""),
            "Clicks": rows.expected_clicks,
        }
    )
    if not any(order.Title):
        order = order.drop(columns="Title")
    if len(order) > _MOST_RUNS:
        order = order[rows.end > plan.start].head(_MOST_RUNS // 2)
    print_table(order, "Running order", {"Clicks": ",.0f"})
    if len(order) < len(rows):
        say(f"The table `schedule` has all {len(rows):,} runs.")
    clicks = counted(rows.expected_clicks.sum(), "click")
    gain = None if plan.is_revision else baseline_gain(plan)
    say(f"It expects {clicks}, {gain}." if gain else f"It expects {clicks}.")
    proven = proof(plan, "schedule")
    if proven:
        say(f"Within the newsroom's rules, and for these articles and this forecast, it is proven {proven}.")
    joint_plan = steering(plan)
    if joint_plan:
        say(joint_plan)
    say()


def _print_contracts(plan: Plan) -> None:
    rows = plan.read(DELIVERY)
    short = at_risk(rows)
    say(f"Contracts at risk: {len(short):,} of {is_open(rows).sum():,}", "bold")
    for row in short.head(_MOST_AT_RISK).itertuples():
        likely = f" (chance {chance(row.chance_short)})" if pd.notna(row.chance_short) else ""
        say(f"  {row.contract_id}: {row.shortfall:,.0f} of {row.impressions:,.0f} {row.unit} short{likely}")
        say(f"    {row.reason}", "dim")
    if len(short) > _MOST_AT_RISK:
        say(f"  The table `delivery` has {len(short) - _MOST_AT_RISK:,} more.")
    doubtful = [f"{row.contract_id} ({chance(row.chance_short)})" for row in in_doubt(rows).itertuples()]
    if doubtful:
        say(f"Could end short if traffic is low: {some_of(doubtful, _MOST_AT_RISK)}")
    facts = plan.facts(DeliveryFacts)
    policy = facts.policy
    planned = f"The {policy} policy plans {counted(facts.planned, 'impression')}"
    proven = proof(plan, policy)
    if proven:
        say(f"{planned}, and is proven {proven}.")
        say(PROOF_COVERS[policy], "dim")
    else:
        say(f"{planned}.")
    say()


def print_backfill(site: Site, plans: Sequence[Plan], began: datetime) -> None:
    for plan in plans:
        is_new = plan.manifest.created >= began
        say(f"{plan.day}  {'planned' if is_new else 'unchanged'}  {plan.store.address(plan.manifest.folder)}")
        for note in plan.notes:
            if is_new and note.level == "warning":
                warn(f"{plan.day}: {note.text}")
    _say_if_not_current(site, plans[-1])


def print_runs(site: Site, runs: Sequence[StoredRun]) -> None:
    if not runs:
        say(f"There are no runs yet. Make one with `mediasched run {_quoted(site)}`.")
        return
    rows = [(run.run_id, run.day, run.status, run.failure) for run in runs]
    print_table(pd.DataFrame(rows, columns=["Run", "Day", "Status", "Failure"]))


def _say_if_not_current(site: Site, plan: Plan) -> None:
    current = max(Warehouse.of(site).days())
    if current > plan.day:
        say(f"The current plan is still that of {current}.")


def _quoted(site: Site) -> str:
    """The site's file as a shell takes it."""
    return shlex.quote(str(site.file))
