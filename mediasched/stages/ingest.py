"""Brings the aggregates in line with the log files, reading only those that are new or have changed."""

import hashlib
from collections import defaultdict
from datetime import date
from pathlib import Path
from urllib.parse import unquote, urlparse

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from mediasched.errors import InputError
from mediasched.logs import counts
from mediasched.logs.events import has_user_ids, read_events
from mediasched.logs.files import LogFile, list_files
from mediasched.logs.visitors import visitor_aggregates
from mediasched.stages.run import Run
from mediasched.tables.aggregates import BY_KIND
from mediasched.tables.spec import Aggregate
from mediasched.tables.visitors import VISITOR_AGGREGATES
from mediasched.warehouse import ledger as ledgers
from mediasched.warehouse.aggregates import by_source, write_part
from mediasched.warehouse.ledger import Entry, Ledger

_SHAPING_SETTINGS = {"timezone", "attributes", "front_page", "logs", "visitors"}
Files = dict[str, tuple[int, LogFile]]


def ingest(run: Run) -> tuple[Ledger, int]:
    """The ledger as this run sees it, and the number of files that it had to read."""
    shape = hashlib.sha256(run.site.model_dump_json(include=_SHAPING_SETTINGS).encode()).hexdigest()
    ledger = ledgers.load(run.store)
    ledger = ledger if ledger.shape == shape else Ledger(shape=shape)
    files = _list(run)
    stale = {
        source
        for source, entry in ledger.files.items()
        if source not in files
        or entry.fingerprint != _fingerprint(files[source][1])
        or (run.is_revision and run.day in entry.rows)
    }
    if gone := stale - files.keys():
        run.warn(f"{len(gone)} log files are gone, such as {ledger.files[min(gone)].name}, and their events with them.")
    days = {day for source in stale for day in ledger.files.pop(source).rows}
    fresh = {source: each for source, each in files.items() if source not in ledger.files}
    added: dict[Aggregate, list[pa.Table]] = defaultdict(list)
    for number in sorted({number for number, _ in fresh.values()}):
        mine = {source: file for source, (log, file) in fresh.items() if log == number}
        for table, rows in _read(run, ledger, number, mine).items():
            added[table].append(rows)
    days |= {day for source in fresh for day in ledger.files[source].rows}
    for table in (table for tables in BY_KIND.values() for table in tables):
        _merge(run, ledger, table, days, stale, added[table])
    _count_visitors(run, ledger, files, days)
    if (fresh or stale) and not run.is_revision:  # a refresh has cut its files short
        ledgers.save(run.store, ledger)
    return ledger, len(fresh)


def _list(run: Run) -> Files:
    files: Files = {}
    for number, log in enumerate(run.site.logs):
        if not (found := list_files(run.site, log)):
            raise InputError(
                f"{run.site.file}: no file with content matches the {log.kind} log {log.path}. Mend its `path`."
            )
        files |= {f"{number}:{file.name}": (number, file) for file in found}
    return files


def _fingerprint(file: LogFile) -> str:
    return f"{file.size}:{file.modified}"


def _read(run: Run, ledger: Ledger, number: int, files: dict[str, LogFile]) -> dict[Aggregate, pa.Table]:
    """Aggregates some files of one log, and enters them in the ledger."""
    log, sources = run.site.logs[number], {file.path.resolve(): source for source, file in files.items()}
    run.progress(f"reading {len(files)} of the files at {log.path}")

    def named(rows: pa.Table) -> pa.Table:
        uris = pc.unique(rows["source"])
        names = [sources[Path(unquote(urlparse(uri).path)).resolve()] for uri in uris.to_pylist()]
        column = pa.array(names, pa.string()).take(pc.index_in(rows["source"], uris))
        return rows.drop_columns("source").append_column("source", column)

    with counts.blamed_on(run.site, log):
        events = read_events(run.spark, run.site, log, list(files.values()))
        events = counts.dated(events, run.site.timezone, run.start if run.is_revision else None)
        tables, tally = counts.count(events, run.site, log)
        bad = named(counts.rejects(events)) if pc.sum(tally["rejected"]).as_py() else None
    ledger.files |= {source: Entry(log=number, name=f.name, fingerprint=_fingerprint(f)) for source, f in files.items()}
    for row in named(tally).to_pylist():
        entry = ledger.files[row["source"]]
        if row["day"] is None:
            entry.untimed = row["rows"]
        else:
            entry.rows[row["day"]], entry.rejected[row["day"]] = row["rows"], row["rejected"]
    if bad:
        for index, source in enumerate(pc.unique(bad["source"]).to_pylist()):
            key = ledger.files[source].rejects_key = (
                f"aggregates/rejects/{run.manifest.run_id}-{number}-{index}.parquet"
            )
            run.store.write_table(key, bad.filter(pc.field("source") == source))
    return {table: named(rows) for table, rows in tables.items()}


def _merge(run: Run, ledger: Ledger, table: Aggregate, days: set[date], stale: set[str], added: list[pa.Table]) -> None:
    """Rewrites the days in which an aggregate loses the rows of `stale` sources or gains new ones."""
    parts, schema = ledger.snapshot.parts.setdefault(table.name, {}), by_source(table).schema(run.site.attributes)
    new = pa.concat_tables(
        [schema.empty_table(), *(rows.select(schema.names).cast(schema) for rows in added if len(rows))]
    )
    for day in days:
        old = run.store.read_table([parts[day]]) if day in parts else schema.empty_table()
        kept = old.filter(~pc.field("source").isin(pa.array(stale, pa.string())))
        rows = pa.concat_tables([kept, new.filter(pc.field("day") == day)])
        if not len(rows):
            parts.pop(day, None)
        elif not len(rows) == len(kept) == len(old):
            parts[day] = write_part(run.store, table, day, run.manifest.run_id, rows, run.site.attributes)


def _count_visitors(run: Run, ledger: Ledger, files: Files, days: set[date]) -> None:
    """Statistics per user do not add up over files, so every file of a changed day is read for them."""
    if run.is_revision or not days:
        return
    frames: dict[str, DataFrame] = {}
    for number, log in enumerate(run.site.logs):
        mine = [file for source, (n, file) in files.items() if n == number and days & ledger.files[source].rows.keys()]
        if mine and log.kind != "ads" and has_user_ids(log, mine):
            events = counts.dated(read_events(run.spark, run.site, log, mine), run.site.timezone, None)
            events = events.where(events["reason"].isNull() & events["day"].isin(sorted(days)))
            frames[log.kind] = frames[log.kind].unionByName(events) if log.kind in frames else events
    found = {}
    if frames:
        run.progress("counting visits")
        found = visitor_aggregates(frames.get("views"), frames.get("articles"), run.site)
    for table in VISITOR_AGGREGATES:
        added = [found[table].append_column("source", pa.repeat("", len(found[table])))] if found else []
        _merge(run, ledger, table, days, {""}, added)
