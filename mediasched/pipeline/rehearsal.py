"""A night's run in a scratch folder, so that `check` knows whether the real one will work."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from mediasched.errors import InputError, MediaschedError
from mediasched.pipeline import steps
from mediasched.pipeline.audit import AuditError, audit
from mediasched.pipeline.chain import build_stages, unwatched
from mediasched.secrets import redact
from mediasched.serving.connection import Connection, site_url
from mediasched.site.calendar import ONE_DAY, Calendar
from mediasched.site.settings import Site
from mediasched.stages.aggregate import busy_days, check_log
from mediasched.stages.aggregate.accounts import Account, FilesByLog, TrialUpdate
from mediasched.stages.run import OpenRun
from mediasched.warehouse import Warehouse, ledger
from mediasched.wording import counted

_FILES_A_CHUNK = 1000
"""Nothing is resumed here, so smaller chunks would only cost time."""


@dataclass
class Rehearsal:
    accounts: dict[int, Account]
    """By the position of their log among the site's."""
    day: date | None
    """The day after the last view."""
    problems: list[str]
    """What would stop a run."""
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def noting_problems(self) -> Iterator[None]:
        try:
            yield
        except (InputError, AuditError) as error:
            self.problems += str(error).split("\n")


def rehearse(site: Site, files: FilesByLog, *, plan: bool) -> Rehearsal:
    """Aggregates these files. With `plan`, for which they must be all, it also plans and audits the day after them."""
    with TemporaryDirectory(prefix="mediasched-") as folder:
        spark = site.spark.model_copy(update={"chunk_files": max(site.spark.chunk_files, _FILES_A_CHUNK)})
        scratch = site.model_copy(update={"warehouse": folder, "spark": spark, "compare": ()})
        reading = _open(scratch, Calendar(site.timezone).today())
        trial = TrialUpdate(reading, files)
        day = max((day + ONE_DAY for day in busy_days(trial.ledger)), default=None)
        rehearsal = Rehearsal(
            trial.accounts, day, [*trial.problems, *_warehouse_problems(site), *_redis_problems(site)]
        )
        checking = _open(scratch, day or reading.day)
        for number, account in trial.accounts.items():
            with rehearsal.noting_problems():
                check_log(checking, trial.ledger, number)
                rehearsal.warnings += _warnings_of(site, number, account)
        rehearsal.warnings += [note.text for note in (*reading.notes, *checking.notes) if note.level == "warning"]
        has_read_all_logs = len(trial.accounts) == len(site.logs)
        if day is None and has_read_all_logs and not rehearsal.problems:
            rehearsal.problems.append(
                f"The logs of {site.file} hold no views. Check their `path`, `preset` and `where`."
            )
        if day and plan and not rehearsal.problems:
            with rehearsal.noting_problems():
                trial.finish()
                rehearsal.warnings += _planned(scratch, day)
    return rehearsal


def _open(site: Site, day: date, stage: str | None = "aggregate") -> OpenRun:
    run = steps.open_run(site, day)
    run.is_rehearsal = True
    if stage:
        run.begin(stage)
    return run


def _planned(site: Site, day: date) -> list[str]:
    """The audit's warnings. Those of the stages are about the plan, and are left to the run."""
    run = _open(site, day, stage=None)
    build_stages(run, unwatched)
    record = run.begin("audit")
    audit(run)
    return [note.text for note in record.notes]


def _warnings_of(site: Site, number: int, account: Account) -> Iterator[str]:
    log = site.logs[number]
    name = f"the {log.kind} log {redact(log.path)}"
    if account.rejected:
        rows = counted(account.rows - sum(account.filtered.values()), "row")
        yield f"{account.rejected:,} of {rows} of {name} cannot be read. {account.a_reject} Fix that, or its `columns`."
    elif not account.rows:
        yield f"There are no rows yet in {name}. If there should be, check its `path`."
    elif not account.counted:
        yield f"No row of {name} counts. Check its `path`, `preset` and `where`."


def _redis_problems(site: Site) -> Iterator[str]:
    """A run ends by exporting its plan."""
    try:
        if url := site_url(site):
            with closing(Connection(url, site.serving.prefix)) as connection, connection.to("export plans") as client:
                client.ping()
    except MediaschedError as error:
        yield str(error)


def _warehouse_problems(site: Site) -> Iterator[str]:
    """Those that can be seen without writing to it."""
    try:
        store = Warehouse.of(site).store
        ledger.referenced_keys(store)
    except MediaschedError as error:
        yield str(error)
        return
    if store.is_local:
        folder = Path(store.address(""))
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            yield f"This user cannot write the warehouse in {nearest}. Allow that, or set `warehouse` in {site.file}."
