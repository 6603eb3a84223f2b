"""What the commands say of plans and runs, in an editor's words."""

from collections.abc import Sequence
from datetime import datetime

import pandas as pd

from mediasched.cli.output import print_table, say, warn
from mediasched.site.settings import Site
from mediasched.tables.allocation import DELIVERY
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.forecast import TRAFFIC_FORECAST
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse import Plan, Warehouse
from mediasched.warehouse.history import StoredRun
from mediasched.wording import counted

_MOST_AT_RISK = 10


def print_summary(site: Site, plan: Plan) -> None:
    revised = f", revised from {plan.start.astimezone(plan.calendar.zone):%H:%M}" if plan.is_revision else ""
    say(f"\nPlan for {plan.day:%A} {plan.day} ({site.timezone}){revised}", "bold")
    say(f"The front page expects {counted(plan.read(TRAFFIC_FORECAST).views.sum(), 'view')}.\n")
    if plan.has(SCHEDULE):
        _print_running_order(plan)
    if plan.has(DELIVERY):
        _print_contracts(plan)
    for name, stage in plan.manifest.stages.items():
        if stage.skipped:
            say(f"Skipped: {name} {stage.skipped}")
        elif (gap := stage.facts.get("gap")) is not None:
            say(f"The {name} is proven within {gap:.3%} of the best possible.")
    for note in plan.notes:
        (warn if note.level == "warning" else say)(note.text)
    say(f"\nTables: {plan.store.address(plan.manifest.folder)}")
    say(f"Read one: mediasched show {site.file} traffic_forecast --date {plan.day}")
    _say_if_not_current(site, plan)


def _print_running_order(plan: Plan) -> None:
    rows = plan.read(SCHEDULE).merge(plan.read(ARTICLES)[["article_id", "title"]], how="left")
    start, end = (rows[name].dt.tz_convert(plan.site.timezone).dt.strftime("%H:%M") for name in ("start", "end"))
    order = {
        "From": start,
        "Until": end,
        "Article": rows.article_id,
        "Title": rows.title,
        "Clicks": rows.expected_clicks,
    }
    print_table(pd.DataFrame(order), "Running order", {"Clicks": ",.0f"})
    say(f"It expects {counted(rows.expected_clicks.sum(), 'click')}.\n")


def _print_contracts(plan: Plan) -> None:
    rows = plan.read(DELIVERY)
    at_risk = rows[rows.reason != ""].sort_values("shortfall", ascending=False)
    say(f"Contracts at risk: {len(at_risk):,} of {len(rows):,}", "bold")
    for row in at_risk.head(_MOST_AT_RISK).itertuples():
        say(f"  {row.contract_id}: {row.shortfall:,.0f} of {row.impressions:,.0f} impressions short. {row.reason}")
    say("  The table `delivery` has the others.\n" if len(at_risk) > _MOST_AT_RISK else "")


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
        say(f"There are no runs yet. Make one with `mediasched run {site.file}`.")
        return
    rows = [(run.run_id, run.day, run.status, run.failure) for run in runs]
    print_table(pd.DataFrame(rows, columns=["Run", "Day", "Status", "Failure"]))


def _say_if_not_current(site: Site, plan: Plan) -> None:
    if (current := max(Warehouse.of(site).days())) > plan.day:
        say(f"The current plan is still that of {current}.")
