"""Brings the aggregates in line with the log files, reading only those that are new or have changed."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame

from mediasched.errors import InputError
from mediasched.logs.counts import with_day
from mediasched.logs.events import read_events
from mediasched.logs.fields import batches
from mediasched.logs.files import LogFile, list_files
from mediasched.logs.periods import Grid, joined, period_of
from mediasched.logs.visitors import visitor_aggregates
from mediasched.secrets import redact
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site
from mediasched.stages import rotation
from mediasched.stages.intake import Intake
from mediasched.stages.run import Run
from mediasched.tables.aggregates import BY_KIND
from mediasched.tables.spec import Aggregate
from mediasched.tables.visitors import VISITOR_AGGREGATES
from mediasched.warehouse import ledger as ledgers
from mediasched.warehouse.ledger import Entry, Ledger
from mediasched.wording import counted, some_of

Files = dict[str, LogFile]
"""By their keys in the ledger."""

_LEAST_COPY = 100  # rows. Smaller files may well be equal by chance.


def ingest(run: Run) -> tuple[Ledger, int]:
    """The ledger as this run sees it, and the number of files that it had to read."""
    intake, files, files_read = sum_logs(run)
    sum_visitors(intake, files)
    if not run.is_revision:  # a refresh has cut its files short
        ledgers.save(run.store, intake.ledger)
    return intake.ledger, files_read


def sum_logs(run: Run) -> tuple[Intake, Files, int]:
    intake, shapes = Intake(run, ledgers.load(run.store)), [_shape(run.site, log) for log in run.site.logs]
    intake.drop(rotation.follow_logs(intake.ledger.files, run.site, shapes))
    files, files_read = {}, 0
    for number, shape in enumerate(shapes):
        present, new = _update(intake, number, shape)
        files, files_read = files | present, files_read + new
    for tables in BY_KIND.values():
        for table in tables:
            intake.merge(table)
    return intake, files, files_read


def _shape(site: Site, log: Log) -> str:
    settings = site.model_dump_json(include={"timezone", "attributes", "front_page"})
    return _digest(settings + log.model_dump_json(exclude={"forget"}, exclude_defaults=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _update(intake: Intake, number: int, shape: str) -> tuple[Files, int]:
    """The files that one log has now, and how many of them had to be read."""
    run, log = intake.run, intake.run.site.logs[number]
    if not (listed := {file.name: file for file in list_files(run.site, log)}):
        raise InputError(f"{run.site.file}: no file matches the {log.kind} log {redact(log.path)}. Mend its `path`.")

    def holds(entry: Entry, file: LogFile | None) -> bool:
        is_cut = run.is_revision and run.day in entry.rows
        return file is not None and (entry.fingerprint, entry.shape) == (file.fingerprint, shape) and not is_cut

    lost = {source: entry for source, entry in intake.ledger.files.items() if entry.log == number}
    unread, present = {name: file for name, file in listed.items() if file.size}, {}
    for source, entry in list(lost.items()):
        if not entry.deleted and holds(entry, unread.get(entry.name)):
            present[source] = unread.pop(lost.pop(source).name)
    digests = {file: file.digest() for file in unread.values()}
    known = rotation.same_content(lost, digests)
    for source, file in known.items():
        if holds(entry := lost.pop(source), file):
            entry.name, entry.deleted, present[source] = file.name, False, unread.pop(file.name)
    intake.drop([source for source in known if source not in present])
    new = {
        file: Entry(
            log=number, name=name, fingerprint=file.fingerprint, kind=log.kind, shape=shape, digest=digests[file]
        )
        for name, file in unread.items()
    }
    if new:
        run.progress(f"reading {len(new)} of the files at {redact(log.path)}")
        grid = joined(Grid(*intake.ledger.files[source].grid) for source in present)
        present |= intake.add(new, log.period_minutes or period_of(grid, grid))
        _warn_of_copies(run, [intake.ledger.files[source] for source in present], set(unread))
    recognised = set(known.values())
    _settle(intake, lost, [entry for file, entry in new.items() if file not in recognised], present, set(listed))
    for entry in lost.values():
        if entry.shape != shape:
            intake.days.update(entry.rows)
            entry.shape = shape
    return (present if log.period_minutes else _spread_alike(intake, present)), len(new)


def _settle(intake: Intake, lost: dict[str, Entry], new: list[Entry], present: Files, listed: set[str]) -> None:
    """Keeps the events of the files that are gone, unless other files now hold them or the settings turn them away."""
    run, entries = intake.run, intake.ledger.files
    there = {entries[source].digest: entries[source].hours for source in present}
    unwanted = [
        source
        for source, entry in lost.items()
        if not entry.hours
        or rotation.is_withdrawn(entry, run.site, listed)
        or (not entry.deleted and there.get(entry.digest) == entry.hours)  # it was a copy
    ]
    lost = {source: entry for source, entry in lost.items() if source not in unwanted}
    replaced = {source: lost.pop(source) for source in rotation.superseded(lost, new)}
    intake.drop([*unwanted, *replaced])
    if others := sorted(entry.name for entry in replaced.values() if entry.name not in listed):
        run.warn(f"New files cover the hours of {some_of(others, 3)}, which are gone, and count in their place.")
    days_left = {day for source in present for day in entries[source].rows}
    if emptied := sorted({day for entry in replaced.values() for day in entry.rows} - days_left):
        run.warn(f"Log files were rewritten without their rows for {some_of(emptied)}, which no longer count.")
    if deleted := sorted(entry.name for entry in lost.values() if not entry.deleted):
        run.note(
            f"The events of {counted(len(deleted), 'deleted log file')} still count: {some_of(deleted, 3)}. "
            "To take them out, list the files under `forget` in their [[logs]] section."
        )
    for entry in lost.values():
        entry.deleted, entry.rejects_key = True, None


def _warn_of_copies(run: Run, entries: list[Entry], new: set[str]) -> None:
    names = defaultdict(list)
    for entry in entries:
        if sum(entry.rows.values()) >= _LEAST_COPY:
            names[entry.digest].append(entry.name)
    for alike in names.values():
        if len(alike) > 1 and new.intersection(alike):
            run.warn(f"{some_of(sorted(alike))} begin alike, and each is counted. Delete any that is a copy.")


def _spread_alike(intake: Intake, present: Files) -> Files:
    """Reads those files again whose counts turn out to be for another period than was assumed."""
    entries, again = intake.ledger.files, defaultdict[int, Files](dict)
    whole = joined(Grid(*entries[source].grid) for source in present)
    for source, file in present.items():
        period = period_of(Grid(*entries[source].grid), whole)
        if entries[source].hours and period != entries[source].period_minutes:
            again[period][source] = file
    for period, files in again.items():
        blank = {file: entries[source] for source, file in files.items()}
        intake.drop(list(files))
        present = {key: file for key, file in present.items() if key not in files} | intake.add(blank, period)
    return present


def sum_visitors(intake: Intake, files: Files) -> None:
    """Statistics per user do not add up over files, so every file of a changed day is read for them."""
    run, entries = intake.run, intake.ledger.files
    if run.is_revision:
        return
    balance = Counter[date]()
    for entry in entries.values():
        if entry.kind != "ads":
            (balance.subtract if entry.deleted else balance.update)(entry.rows)
    shape = _digest(run.site.visitors.model_dump_json())
    changed = intake.days if shape == intake.ledger.shape else intake.days | balance.keys()
    days = {day for day in changed if balance[day] >= 0}  # a day whose files are mostly deleted keeps its figures
    intake.ledger.shape = shape
    sums: dict[Aggregate, pa.Table] = {}
    for kind in ("views", "articles"):
        mine = {
            key: file for key, file in files.items() if entries[key].kind == kind and days & entries[key].rows.keys()
        }
        if frames := list(_with_user_ids(run, [(entries[key], file) for key, file in mine.items()])):
            run.progress(f"following the visitors in the {kind} log")
            events = with_day(reduce(lambda one, other: one.unionByName(other), frames), run.site.timezone)
            events = events.where(events["reason"].isNull() & events["day"].isin(sorted(days)))
            rows = sum(entries[key].rows[day] for key in mine for day in days & entries[key].rows.keys())
            sums |= visitor_aggregates(kind, events, rows, run.site.visitors)
    for table in VISITOR_AGGREGATES:
        added = [sums[table].append_column("source", pa.repeat("", len(sums[table])))] if table in sums else []
        intake.replace(table, days, {""}, added)


def _with_user_ids(run: Run, files: list[tuple[Entry, LogFile]]) -> Iterator[DataFrame]:
    """The events of each log that has any."""
    for number, log in enumerate(run.site.logs):
        found = batches(run.site, log, [file for entry, file in files if entry.log == number])
        if any("user_id" in batch.sources for batch in found):
            order = next((entry.date_order for entry, _ in files if entry.log == number and entry.date_order), None)
            yield read_events(run.spark, run.site, log, found, order)
