"""The steps of a run, one at a time: open it, build a stage, publish. The command and Airflow both take these."""

import hashlib
import importlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from importlib.metadata import version
from typing import Any

from mediasched.errors import InputError
from mediasched.pipeline.audit import audit, explained
from mediasched.secrets import redact_settings
from mediasched.site.calendar import Calendar
from mediasched.site.settings import Site
from mediasched.stages.graph import STAGES, Stage
from mediasched.stages.run import OpenRun, Skip
from mediasched.tables.checks import TableError
from mediasched.warehouse import Plan, Warehouse, drafts
from mediasched.warehouse.facts import PacingFacts
from mediasched.warehouse.manifest import FormatError, Manifest, StageRecord, new_run_id
from mediasched.warehouse.store import StorageError

_WHERE_AND_WHEN = ("warehouse", "spark", "airflow")  # settings that have no say in what a plan holds
_MOST_PAIRS_COMPARED = 200_000_000


def open_run(site: Site, day: date) -> OpenRun:
    """Starts a nightly run in a folder of its own."""
    return _open(site, _new_manifest(site, day))


def open_revision(site: Site, at: datetime) -> OpenRun:
    """Starts a refresh of the day that `at` falls in, from that minute on."""
    at = at.astimezone(UTC).replace(second=0, microsecond=0)
    day = Calendar(site.timezone).day_of(at)
    nightly = Warehouse.of(site).plan(day, revised=False)
    if (nightly.site.timezone, nightly.site.attributes) != (site.timezone, site.attributes):
        raise InputError(
            f"{site.file}: `timezone` or `attributes` changed since the plan for {day} was made, so it cannot be "
            f"revised. Plan the day again with `mediasched run --date {day}`."
        )
    inherited = {stage.name: _of_the_night(nightly, stage) for stage in STAGES if not stage.refreshed}
    return _open(site, _new_manifest(site, day, revised_at=at, base=nightly.manifest.run_id, stages=inherited))


def reopen(site: Site, day: date, run_id: str) -> OpenRun:
    """Takes up a run that another process has opened."""
    warehouse = Warehouse.of(site)
    if warehouse.finished(day, run_id):
        raise InputError(f"Run {run_id} is published and never changes. Start a new run of {day} from its first step.")
    manifest = drafts.load_draft(warehouse.store, day, run_id, [stage.name for stage in STAGES])
    if _planning(manifest.settings) != _planning(_stored(site)):
        raise InputError(f"{site.file} changed while run {run_id} was under way. Start a new run of {day}.")
    return _attach(site, manifest)


def build(run: OpenRun, stage: Stage) -> None:
    """Runs one stage, or records which input it lacks."""
    unfinished = [name for name in stage.upstream if name not in run.manifest.stages]
    if unfinished:
        raise InputError(
            f"Stage {stage.name} of run {run.manifest.run_id} comes after {', '.join(unfinished)}. Run those first."
        )
    with _failure_recorded(run, stage.name):
        if run.nightly and not stage.is_refreshed(run.site):
            run.manifest.stages[stage.name] = _of_the_night(run.nightly, stage)
        else:
            began = time.perf_counter()
            _attempt(run, stage)
            run.manifest.stages[stage.name].seconds = round(time.perf_counter() - began, 3)
        drafts.save_stage(run.store, run.manifest, stage.name)


def fingerprint(run: OpenRun) -> str:
    """A digest of all that the later stages read: the program, the settings, the catalogs and the aggregates."""
    inputs = [run.manifest.product_version, _planning(run.manifest.settings), run.snapshot.model_dump(mode="json")]
    digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode())
    for stage in STAGES:
        if stage.reads_inputs:
            for _, table in sorted(run.manifest.stages[stage.name].tables.items()):
                digest.update(run.store.read(table.key) or b"")
    return digest.hexdigest()


def publish(run: OpenRun) -> Plan:
    """Audits the stored tables, then makes them visible together."""
    warehouse = Warehouse.of(run.site)
    manifest = run.manifest
    with _failure_recorded(run, "publish"):
        manifest.stages = {stage.name: manifest.stages[stage.name] for stage in STAGES}
        began = time.perf_counter()
        record = run.begin("audit")
        audit(run)
        record.seconds = round(time.perf_counter() - began, 3)
        manifest.fingerprint = fingerprint(run)
        try:
            replaced = warehouse.find(run.day)
            manifest.replaces = replaced.manifest.run_id if replaced else None
        except FormatError:  # planning the day again is the cure for a damaged manifest, a revision's too
            warehouse.withdraw(run.day, revisions_only=True)
        return warehouse.publish(manifest)


def _of_the_night(nightly: Plan, stage: Stage) -> StageRecord:
    missing = StageRecord(skipped="runs at night, and the night's plan was made by an earlier version.")
    return nightly.manifest.stages.get(stage.name, missing)


def _attempt(run: OpenRun, stage: Stage) -> None:
    record = run.begin(stage.name)
    reasons = [run.manifest.stages[name].skipped for name in stage.needs]
    if stage.is_only_compared(run.site):
        reasons.append(_why_not_compared(run, stage))
    record.skipped = next(filter(None, reasons), None)
    if record.skipped:
        return
    try:
        _call(run, stage)
    except Skip as skip:
        record.skipped = str(skip)
    except Exception as error:
        if not stage.is_only_compared(run.site) or isinstance(error, StorageError):  # a retry may cure the latter
            raise
        run.give_up(stage.name, explained(error))
    undeclared = record.tables.keys() - {table.name for table in stage.writes}
    if undeclared:
        raise TableError(f"The stage {stage.name} wrote {min(undeclared)}. Declare it in stages/graph.py.")


def _why_not_compared(run: OpenRun, stage: Stage) -> str | None:
    if run.site.compare is not None:
        return None if stage.name in run.site.compare else "is neither served nor listed under `compare`."
    pacing = run.find_facts(PacingFacts)
    if pacing and pacing.pairs and pacing.pairs > _MOST_PAIRS_COMPARED:
        return "is not served, and on a site of this size is planned only if it is listed under `compare`."
    return None


def _call(run: OpenRun, stage: Stage) -> None:
    module = importlib.import_module(stage.module)
    if not stage.spark:
        module.build(run)
        return
    from mediasched.spark.session import explained_failures

    with explained_failures():
        module.build(run)


def _new_manifest(site: Site, day: date, **fields: Any) -> Manifest:
    now = datetime.now(UTC)
    run_id = new_run_id(now)
    return Manifest(
        product_version=version("mediasched"), run_id=run_id, day=day, created=now, settings=_stored(site), **fields
    )


def _open(site: Site, manifest: Manifest) -> OpenRun:
    run = _attach(site, manifest)
    drafts.save_draft(run.store, manifest)
    return run


def _attach(site: Site, manifest: Manifest) -> OpenRun:
    warehouse = Warehouse.of(site)
    if manifest.revised_at is None:
        return OpenRun(site, warehouse.store, manifest)
    previous = warehouse.find(manifest.day)
    while previous and previous.is_revision and previous.start >= manifest.revised_at:
        previous = warehouse.finished(manifest.day, previous.manifest.replaces)
    return OpenRun(site, warehouse.store, manifest, warehouse.finished(manifest.day, manifest.base), previous)


def _stored(site: Site) -> dict[str, Any]:
    """A notifier's options may hold secrets under any name, and no plan needs them."""
    return redact_settings(site.model_dump(mode="json", exclude={"airflow": {"notify_options"}}))


def _planning(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in _WHERE_AND_WHEN}


@contextmanager
def _failure_recorded(run: OpenRun, step: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        with suppress(StorageError):  # the disk may be what failed
            drafts.save_failure(run.store, run.manifest, f"{step}: {explained(error)}")
        raise
