"""Runs one Spark stage under spark-submit."""

import argparse
from datetime import date

from mediasched.errors import exit_on_failure
from mediasched.pipeline import steps
from mediasched.site.calendar import Calendar
from mediasched.site.settings import load_site
from mediasched.stages.graph import BY_NAME, Stage
from mediasched.stages.run import OpenRun

_FOLLOWED_BY = {"forecast": ("schedule", "supply")}
"""The forecast's job also gives the supply, which depends on the running order."""


def main(name: str, arguments: list[str] | None = None) -> None:
    """Builds the stage, after any upstream ones that the run lacks. Prints the run's id and the stage's files."""
    parser = argparse.ArgumentParser(description=f"{BY_NAME[name].activity}. Nothing is published.")
    parser.add_argument("site", help="the site.toml")
    parser.add_argument("--date", type=date.fromisoformat, help="the local day to plan (default: today)")
    parser.add_argument("--run", help="the run to go on with, as an earlier job printed it (default: a new one)")
    options = parser.parse_args(arguments)
    with exit_on_failure():
        site = load_site(options.site)
        day = options.date or Calendar(site.timezone).today()
        run = steps.reopen(site, day, options.run) if options.run else steps.open_run(site, day)
        names = (name, *_FOLLOWED_BY.get(name, ()))
        for each in names:
            _build_with_upstream(run, BY_NAME[each])
    print(f"run {run.manifest.run_id}")
    if run.manifest.stages[name].skipped:
        print(f"{name} {run.manifest.stages[name].skipped}")
    for each in names:
        for table, stored in run.manifest.stages[each].tables.items():
            print(f"{table} {run.store.address(stored.key)}")


def _build_with_upstream(run: OpenRun, stage: Stage) -> None:
    for name in stage.upstream:
        if name not in run.manifest.stages:
            _build_with_upstream(run, BY_NAME[name])
    steps.build(run, stage)
