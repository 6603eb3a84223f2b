"""Brings the visitor sums in line with the days that have changed."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import nullcontext
from datetime import date
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from mediasched.logs.columns import EVENT_ID, WRITTEN_TIME
from mediasched.logs.events import read_events
from mediasched.logs.fields import Batch, batches, narrowed
from mediasched.logs.files import LogFile
from mediasched.logs.sums.counts import with_day
from mediasched.logs.sums.ids import without_repeats
from mediasched.logs.sums.sampling import sampled
from mediasched.logs.sums.visitor_days import visitor_days
from mediasched.logs.sums.visitors import screened, visitor_aggregates
from mediasched.site.sections.visitors import VisitorSettings
from mediasched.spark.collect import cached
from mediasched.stages.aggregate.logrotate import check_not_replaced
from mediasched.stages.aggregate.sources import Files
from mediasched.stages.aggregate.update import AggregateUpdate
from mediasched.stages.run import OpenRun
from mediasched.tables.spec import Aggregate
from mediasched.tables.visitors import VISITOR_AGGREGATES, VISITOR_DAYS, VISITOR_SAMPLES
from mediasched.warehouse.ledger import Entry, digest

_DAYS_A_JOB = 31
_ALL_FILES = ""
"""The `source` of a row that belongs to no one file."""


def sum_visitors(update: AggregateUpdate, files: Files) -> None:
    """Statistics per user do not add up over files, so every file of a changed day is read for them."""
    settings_digest = _settings_digest(update.run.site.visitors)
    days = sorted(_days_to_sum(update, settings_changed=settings_digest != update.ledger.shape))
    update.ledger.shape = settings_digest
    for day in sorted(update.days.difference(days)):  # its logs are gone, but the attributes may have changed
        update.parts.replace(VISITOR_DAYS, day, set(), [])
    logged = [(update.ledger.files[source], file) for source, file in files.items()]
    for first in range(0, len(days), _DAYS_A_JOB):
        _sum_days(update, logged, set(days[first : first + _DAYS_A_JOB]))


def _settings_digest(settings: VisitorSettings) -> str:
    """A digest of the settings. `sample_above` is in it only if it is changed, since older ledgers lack it."""
    if settings.sample_above == VisitorSettings().sample_above:
        return digest(settings.model_dump_json(exclude={"sample_above"}))
    return digest(settings.model_dump_json())


def _days_to_sum(update: AggregateUpdate, *, settings_changed: bool) -> set[date]:
    """The days that have changed. One with most of its rows in deleted files keeps the figures that it has."""
    present = Counter[date]()
    deleted = Counter[date]()
    for entry in update.ledger.files.values():
        if entry.kind != "ads":
            rows = deleted if entry.deleted else present
            rows.update(entry.rows)
    changed = update.days.union(present, deleted) if settings_changed else update.days
    return {day for day in changed if present[day] >= deleted[day]}


def _sum_days(update: AggregateUpdate, files: list[tuple[Entry, LogFile]], days: set[date]) -> None:
    sums: dict[Aggregate, pa.Table] = {}
    samples = []
    for kind in ("views", "articles"):
        of_the_days = [(entry, file) for entry, file in files if entry.kind == kind and days & entry.rows.keys()]
        of_the_kind, one_in = _sum_kind(update.run, kind, of_the_days, days)
        sums |= of_the_kind
        samples += [{"day": day, "log": kind, "one_in": visitors} for day, visitors in one_in.items() if visitors > 1]
    for table in VISITOR_AGGREGATES:
        _write(update, table, days, sums.get(table, table.schema().empty_table()))
    _write(
        update,
        VISITOR_DAYS,
        days,
        sums.get(VISITOR_DAYS, VISITOR_DAYS.schema(update.run.site.attributes).empty_table()),
    )
    _write(update, VISITOR_SAMPLES, days, pa.Table.from_pylist(samples, VISITOR_SAMPLES.schema()))


def _sum_kind(
    run: OpenRun, kind: str, files: list[tuple[Entry, LogFile]], days: set[date]
) -> tuple[dict[Aggregate, pa.Table], dict[date, int]]:
    """The sums of the logs that have user ids, and for each day one in how many of the visitors they are from."""
    frames: list[DataFrame] = []
    read = []
    rows = Counter[date]()
    for number, log in enumerate(run.site.logs):
        own = [(entry, file) for entry, file in files if entry.log == number]
        scanned = {file for entry, file in own if entry.is_scanned}
        found = batches(run.site, log, [file for _, file in own], scanned)
        if not any("user_id" in batch.sources for batch in found):
            continue
        frames += _events_that_count(run, number, found, own)
        read += own
        for entry, _ in own:
            rows.update({day: entry.rows[day] for day in days & entry.rows.keys() if day not in entry.replaced_days})
    if not rows:
        return {}, {}

    run.progress(f"following the visitors in the {kind} log, {min(rows)} to {max(rows)}")
    settings = run.site.visitors
    one_in = {day: max(math.ceil(rows[day] / settings.sample_above), 1) for day in sorted(rows)}
    events = reduce(lambda one, other: one.unionByName(other, allowMissingColumns=True), frames)
    is_sample = max(one_in.values()) > 1
    if is_sample:
        events = sampled(events, one_in, run.calendar)
    events = with_day(events, run.site.timezone)
    events = events.where(events["reason"].isNull() & events["day"].isin(list(one_in)))
    has_repeats = any(entry.repeated for entry, _ in read)
    unused = ["source", "reason", "record", WRITTEN_TIME]
    if kind != "views":
        unused += run.site.attributes
    if not has_repeats:
        unused.append(EVENT_ID)
    events = screened(events, settings).drop(*unused)
    if has_repeats:
        events = without_repeats(events)
    with cached(events) if is_sample or has_repeats else nullcontext():  # up to three queries read them
        sums = visitor_aggregates(kind, events, sum(rows[day] // one_in[day] for day in rows), settings)
        sums = {table: _scaled_up(table, of_sample, one_in) for table, of_sample in sums.items()}
        if kind == "views":
            sums[VISITOR_DAYS] = visitor_days(events, run.site, rows, one_in)
    check_not_replaced(read)
    return sums, one_in


def _events_that_count(
    run: OpenRun, number: int, found: list[Batch], own: list[tuple[Entry, LogFile]]
) -> Iterator[DataFrame]:
    """Those of one log, but for the days on which a newer file replaces theirs."""
    order = next((entry.date_order for entry, _ in own if entry.date_order), None)
    by_replaced_days = defaultdict(list)
    for entry, file in own:
        by_replaced_days[tuple(entry.replaced_days)].append(file)
    for replaced, files in by_replaced_days.items():
        if not (alike := narrowed(found, files)):
            continue
        events = read_events(run.spark, run.site, run.site.logs[number], alike, order)
        if EVENT_ID in events.columns:  # two logs may use the same ids
            events = events.withColumn(EVENT_ID, events[EVENT_ID].bitwiseXOR(number))
        if replaced:
            events = with_day(events, run.site.timezone)
            events = events.where(~events["day"].isin(list(replaced))).drop("day")
        yield events


def _scaled_up(table: Aggregate, sums: pa.Table, one_in: dict[date, int]) -> pa.Table:
    factor = pa.array([one_in[day] for day in sums["day"].to_pylist()], pa.int64())
    scaled = {column.name: pc.multiply(sums[column.name], factor) for column in table.values}
    return pa.table({name: sums[name] for name in table.key_names()} | scaled)


def _write(update: AggregateUpdate, table: Aggregate, days: set[date], rows: pa.Table) -> None:
    rows = rows.append_column("source", pa.repeat(_ALL_FILES, len(rows)))
    for day in sorted(days):
        update.parts.replace(table, day, {_ALL_FILES}, [rows.filter(pc.field("day") == day)])
