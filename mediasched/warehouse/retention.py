"""Removes what no kept plan needs."""

import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

from pydantic import ValidationError

from mediasched.warehouse import hourly_views, ledger
from mediasched.warehouse.aggregates import Snapshot
from mediasched.warehouse.history import StoredRun, list_runs
from mediasched.warehouse.plan import SNAPSHOT_FILE
from mediasched.warehouse.published import Warehouse


@dataclass(frozen=True)
class Surplus:
    """Published days, runs and unused files that may go."""

    days: list[date]
    runs: list[StoredRun]
    files: list[str]


def find_surplus(warehouse: Warehouse, keep_days: int, grace: timedelta) -> Surplus:
    """Keeps the plans of the `keep_days` days up to the current one, and every finished run from that day on.

    Whatever is unfinished and younger than `grace` stays too, since a run may be writing it now.
    """
    runs = list_runs(warehouse)
    days = list(warehouse.days())
    current = max(days, default=date.min)
    old_days = [day for day in days if (current - day).days >= keep_days]
    grace_start = time.time() - grace.total_seconds()

    def is_kept(run: StoredRun) -> bool:
        if run.status in ("failed", "unfinished"):
            return run.modified > grace_start
        if run.day >= current:
            return True
        return run.status != "replaced" and run.day not in old_days

    needed = ledger.referenced_keys(warehouse.store) | {hourly_views.CACHE_KEY}
    for run in filter(is_kept, runs):
        content = warehouse.store.read(f"{run.folder}/{SNAPSHOT_FILE}")
        with suppress(ValidationError):  # a run without a whole list can read no aggregates
            needed |= Snapshot.model_validate_json(content or b"").all_keys()
    files = [
        key
        for folder in ("aggregates", "claims", "evaluations", "published")
        for key, modified in warehouse.store.modified(folder).items()
        if key.endswith((".parquet", ".tmp")) and key not in needed and modified <= grace_start
    ]
    return Surplus(old_days, [run for run in runs if not is_kept(run)], files)


def remove(warehouse: Warehouse, surplus: Surplus) -> None:
    """Removes plans before the files that they refer to, so an interrupted prune leaves no plan that lacks a file."""
    for day in surplus.days:
        warehouse.withdraw(day)
    for run in reversed(surplus.runs):  # a revision before the nightly run whose tables it shares
        warehouse.discard(run.day, run.run_id)
    for key in surplus.files:
        warehouse.store.delete(key)
