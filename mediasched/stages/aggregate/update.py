"""One run's changes to the aggregates: the log files that it adds, and those that it takes out."""

import posixpath
import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime
from itertools import chain
from typing import Any, NamedTuple
from urllib.parse import unquote, urlparse

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from mediasched.errors import MediaschedError
from mediasched.logs.columns import EVENT_ID, LEFT_OUT, REPEATED
from mediasched.logs.events import NO_DATE_ORDER, blamed_on, find_date_order, read_events
from mediasched.logs.fields import Batch, batches, narrowed
from mediasched.logs.files import LogFile, for_each, store_key
from mediasched.logs.formats.lines import CALLS_FOR_SCAN
from mediasched.logs.periods import grid_of
from mediasched.logs.sums import counts, ids
from mediasched.readers.dates import DateOrder
from mediasched.secrets import redact
from mediasched.site.sections.logs import Log
from mediasched.stages.aggregate import repeats
from mediasched.stages.aggregate.chunks import ChunkSums, FileQueue
from mediasched.stages.run import OpenRun
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.spec import TEXT, TIME, Aggregate
from mediasched.warehouse.aggregates import by_source, read_slices, write_part
from mediasched.warehouse.ledger import Entry, Ledger, digest
from mediasched.wording import some_of

_SMALL_CHUNK = 2_000_000
"""Files with fewer bytes than this seldom give many rows of sums."""
_DAYS_BETWEEN_REPORTS = 10
_MICROS_AN_HOUR = 3600 * 10**6
_IDS_A_ROW_OF_SUMS = 5
"""So many ids take as much of the driver's memory as a row of sums."""

Files = dict[str, LogFile]
"""By their keys in the ledger."""


class _Added(NamedTuple):
    """A chunk's sums and files, and the keys of those files that were dropped after it was read."""

    sums: ChunkSums
    files: Files
    dropped: set[str]


class AggregateUpdate:
    """A file's rows in the aggregates carry its key in the ledger as their `source`."""

    def __init__(self, run: OpenRun, ledger: Ledger, *, with_filtered: bool = False) -> None:
        """`with_filtered` also counts the rows that fail each condition, which takes longer."""
        self.run = run
        self.ledger = ledger
        self.lost_ids: list[tuple[str, Entry]] = []
        """The dropped entries that had counted ids, with the keys that they had."""
        self._with_filtered = with_filtered
        self.days: set[date] = set()
        """The days that have gained or lost rows."""
        self._build = f"{run.manifest.run_id}-{secrets.token_hex(4)}"
        """A stage that is tried again keeps its run's id, and must not overwrite files that the ledger names."""
        self._dropped: set[str] = set()
        self._added: list[_Added] = []

    def drop(self, sources: Sequence[str]) -> None:
        """Takes files out of the ledger, and their rows out of the aggregates."""
        self._dropped.update(sources)
        for source in sources:
            entry = self.ledger.files.pop(source)
            self.days.update(entry.rows)
            if entry.ids_key:
                self.lost_ids.append((source, entry))
        for added in self._added:
            added.dropped.update(added.files.keys() & sources)

    def add(self, files: dict[LogFile, Entry], period_minutes: int) -> Files:
        """Aggregates files of one log, fills in their blank entries, and returns their keys."""
        site = self.run.site
        log = site.logs[next(iter(files.values())).log]
        sources = {file: self._enter(entry) for file, entry in files.items()}
        found = batches(site, log, list(files), {file for file, entry in files.items() if entry.is_scanned})
        self._warn_of_missing_columns(log, found)
        self._note_guessed_encoding(log, found)
        queue = FileQueue((file for batch in found for file in batch.files), site.spark)
        total = len(queue)
        while queue:
            done = total - len(queue)
            chunk = queue.take()
            self.run.progress(f"{_which_files(done, len(chunk), total)} at {redact(log.path)}")
            with blamed_on(site, log):
                sums = self._add_chunk(log, {sources[file]: file for file in chunk}, found, period_minutes)
            check_not_replaced((files[file], file) for file in chunk)
            if len(chunk) < total or not sums.is_in_memory:
                sums.save()
            ids_counted = sum(sum(files[file].rows.values()) for file in chunk if files[file].ids_key)
            queue.learn(chunk, sums.rows + ids_counted // _IDS_A_ROW_OF_SUMS)
        return {source: file for file, source in sources.items()}

    def merge(self, tables: Sequence[Aggregate]) -> None:
        """Writes what was dropped and added so far into these aggregates."""
        replaced = defaultdict(set)
        for source, entry in self.ledger.files.items():
            for day in entry.replaced_days:
                replaced[day].add(source)
        for number, day in enumerate(sorted(self.days)):
            if number and number % _DAYS_BETWEEN_REPORTS == 0:
                self.run.progress(f"writing day {number} of {len(self.days)}")
            for table in tables:
                added = (_without(rows, replaced[day]) for rows in self._added_rows(table, day))
                self.replace(table, day, self._dropped | replaced[day], added)

    def replace(self, table: Aggregate, day: date, sources: set[str], added: Iterable[pa.Table]) -> None:
        """Rewrites a day of an aggregate, if it loses the rows of `sources` or gains new ones."""
        run = self.run
        attributes = run.site.attributes
        schema = by_source(table).schema(attributes)
        parts = self.ledger.snapshot.parts
        old = parts.get(table.name, {}).get(day)
        new = _unless_empty(rows.select(schema.names).cast(schema) for rows in added)
        if new is None and not (old and self._is_out_of_date(old, schema, sources)):
            return
        kept = (_without(rows, sources) for rows in read_slices(run.store, old)) if old else iter(())
        rows = _unless_empty(chain(_with_attributes(kept, table, attributes), new or ()))
        if rows is None:
            del parts[table.name][day]
        else:
            key = write_part(run.store, table, day, self._build, rows, attributes)
            parts.setdefault(table.name, {})[day] = key

    def _is_out_of_date(self, part: str, schema: pa.Schema, dropped: set[str]) -> bool:
        slices = read_slices(self.run.store, part)
        return any(rows.schema != schema or len(_without(rows, dropped)) < len(rows) for rows in slices)

    def _added_rows(self, table: Aggregate, day: date) -> Iterator[pa.Table]:
        for sums, files, dropped in self._added:
            for rows in sums.pieces(table.name, day):
                yield _without(_with_ledger_keys(rows, files), dropped)

    def _enter(self, entry: Entry) -> str:
        """Puts an entry in the ledger under a free key. A deleted file keeps its key when its name is used again."""
        source = f"{entry.log}:{entry.name}"
        reuses = 0
        while source in self.ledger.files:
            reuses += 1
            source = f"{entry.log}:{entry.name}#{reuses}"
        self.ledger.files[source] = entry
        return source

    def _known_date_order(self, settings_digest: str) -> DateOrder | None:
        """That of the other files that were read with the same settings."""
        for entry in self.ledger.files.values():
            if entry.shape == settings_digest and entry.date_order and not entry.deleted:
                return entry.date_order
        return None

    @property
    def _end(self) -> datetime | None:
        """A refresh reads events only up to its start."""
        return self.run.start if self.run.is_revision else None

    def _add_chunk(self, log: Log, files: Files, found: list[Batch], period_minutes: int) -> ChunkSums:
        settings_digest = self.ledger.files[next(iter(files))].shape
        order = log.date_order or self._known_date_order(settings_digest)
        sums = self._sum(log, files, found, order, period_minutes)
        if doubtful := _files_with(sums, files, CALLS_FOR_SCAN):
            whole = batches(self.run.site, log, list(files.values()), self._scanned(files) | set(doubtful.values()))
            if irregular := _unpacked(whole) - _unpacked(found):
                for source, file in doubtful.items():
                    self.ledger.files[source].is_scanned |= file in irregular
                found = whole
                sums = self._sum(log, files, found, order, period_minutes)
        if NO_DATE_ORDER in _reasons(sums):
            order = find_date_order(self.run.spark, self.run.site, log)
            sums = self._sum(log, files, found, order, period_minutes)
        self._fill_entries(log, files, sums, order, period_minutes)
        self._keep_rejects(files, sums)
        for source, file in files.items():
            has_ids = any(EVENT_ID in batch.sources and file in batch.files for batch in found)
            self.ledger.files[source].ids_key = _ids_key(sums) if has_ids else None
        self._added.append(_Added(sums, files, dropped=set()))
        return sums

    def _scanned(self, files: Files) -> set[LogFile]:
        return {file for source, file in files.items() if self.ledger.files[source].is_scanned}

    def _sum(self, log: Log, files: Files, found: list[Batch], order: DateOrder | None, period: int) -> ChunkSums:
        """Reads a chunk with Spark, unless an earlier run has saved its sums."""
        run = self.run
        found = narrowed(found, files.values())
        has_ids = any(EVENT_ID in batch.sources for batch in found)
        sums = ChunkSums(run.store, self._identity(files, order, period, has_ids), run.site.spark.driver_rows)
        if (not has_ids or run.store.exists(_ids_key(sums))) and sums.resume():
            return sums
        events = read_events(run.spark, run.site, log, found, order, with_filtered=self._with_filtered)
        is_small = sum(file.size for file in files.values()) < _SMALL_CHUNK
        has_positions = any("position" in batch.sources for batch in found)

        def add_up(rows: DataFrame) -> None:
            for piece in counts.sum_events(
                rows, run.site, log, period, self._end, likely_few=is_small, positions=has_positions
            ):
                sums.add("row_counts", piece.row_counts)
                sums.add("minutes", piece.minutes)
                for table, summed in piece.tables.items():
                    sums.add_by_day(table.name, summed)

        if has_ids:
            is_quick = all(batch.layout.format.is_quick for batch in found)
            with ids.numbered(counts.before(events, self._end), keep=not is_quick) as numbered:
                self._sum_without_repeats(sums, numbered, log, files, add_up)
        else:
            add_up(events)
        reasons = _reasons(sums)
        if reasons and NO_DATE_ORDER not in reasons:
            faulty = _files_with(sums, files, reasons)
            events = read_events(run.spark, run.site, log, narrowed(found, faulty.values()), order)
            are_few = len(faulty) <= 10
            for rows in counts.rejects(counts.before(events, self._end), run.site.timezone, likely_few=are_few):
                sums.add("rejects", rows)
        return sums

    def _sum_without_repeats(
        self, sums: ChunkSums, events: DataFrame, log: Log, files: Files, add_up: Callable[[DataFrame], None]
    ) -> None:
        run = self.run
        found = ids.ids_of(events)
        is_repeat = repeats.find_repeats(run.store, found, self._entries_like(files))
        add_up(ids.with_repeats(events, found.filter(is_repeat)))
        row_counts = sums.whole("row_counts")
        if pc.sum(row_counts.filter(pc.field("reason") == REPEATED)["rows"], min_count=0).as_py() != is_repeat.sum():
            raise MediaschedError(f"The files of {redact(log.path)} changed while they were being read. Run again.")
        counted = found.filter(~is_repeat)
        uris = pc.unique(row_counts["source"].cast(TEXT))
        keys = _with_ledger_keys(pa.table({"source": uris}), files)["source"].combine_chunks()
        sources = pa.DictionaryArray.from_arrays(ids.files_of(run.spark, counted, uris), keys)
        repeats.store_ids(run.store, _ids_key(sums), counted, sources)

    def _entries_like(self, files: Files) -> dict[str, Entry]:
        """Those of the same log that count ids."""
        number = self.ledger.files[next(iter(files))].log
        return {source: entry for source, entry in self.ledger.files.items() if entry.log == number and entry.ids_key}

    def _identity(self, files: Files, order: DateOrder | None, period_minutes: int, has_ids: bool) -> str:
        """A digest of all that a chunk's sums follow from."""
        entries = self.ledger.files
        contents = [
            (file.path, file.fingerprint, entries[key].digest, entries[key].shape, entries[key].is_scanned)
            for key, file in files.items()
        ]
        owners = [(key, entry.ids_key) for key, entry in self._entries_like(files).items()]
        earlier_ids = (list(files), owners) if has_ids else None
        version = self.run.manifest.product_version
        return digest(repr((version, contents, order, period_minutes, self._end, earlier_ids)))

    def _fill_entries(
        self, log: Log, files: Files, sums: ChunkSums, order: DateOrder | None, period_minutes: int
    ) -> None:
        row_counts = _with_ledger_keys(sums.whole("row_counts"), files)
        hours = pc.divide(row_counts["block"].cast(TIME).cast(pa.int64()), _MICROS_AN_HOUR)
        columns = {name: row_counts[name] for name in ("source", "day", "rows")}
        by_hour = pa.table(columns | {"reason": row_counts["reason"].cast(TEXT), "hour": hours})
        by_file = defaultdict(list)
        for row in by_hour.group_by(["source", "reason", "day", "hour"]).aggregate([("rows", "sum")]).to_pylist():
            by_file[row["source"]].append(row)
        for source, rows in by_file.items():
            entry = self.ledger.files[source]
            entry.period_minutes = period_minutes
            entry.date_order = order
            _record_row_counts(entry, rows)
            self.days.update(entry.rows)
        minutes = _with_ledger_keys(sums.whole("minutes"), files).to_pandas()
        for source, rows in minutes.groupby("source"):
            self.ledger.files[source].grid = grid_of(rows.minute, log.timezone or self.run.site.timezone)

    def _keep_rejects(self, files: Files, sums: ChunkSums) -> None:
        run = self.run
        for piece in sums.pieces("rejects"):
            rejects = _with_ledger_keys(piece, files)
            for source in pc.unique(rejects["source"]).to_pylist():
                key = f"aggregates/rejects/{self._build}-{digest(source)}.parquet"
                run.store.write_table(key, rejects.filter(pc.field("source") == source))
                self.ledger.files[source].rejects_key = key

    def _warn_of_missing_columns(self, log: Log, found: list[Batch]) -> None:
        """Of those that the settings name, or that other files of the log have."""
        fixed = [batch for batch in found if batch.layout.format.has_fixed_columns]
        expected = set(log.columns).union(*(batch.sources for batch in fixed))
        for name in sorted(expected - {"agent", "url", EVENT_ID}):
            lacking = [file.name for batch in fixed if name not in batch.sources for file in batch.files]
            if lacking:
                self.run.warn(f"There is no column for `{name}` in {some_of(lacking, 3)}, so it takes its default.")
        without_id = [file.name for batch in found if EVENT_ID not in batch.sources for file in batch.files]
        if log.id and without_id:
            self.run.warn(f"There is no column for `id` in {some_of(without_id, 3)}, so every row there counts.")

    def _note_guessed_encoding(self, log: Log, found: list[Batch]) -> None:
        legacy = [file.name for batch in found if batch.layout.encoding == "Windows-1252" for file in batch.files]
        if legacy and not log.encoding:
            self.run.note(
                f"The text of {some_of(legacy, 3)} is not Unicode. Without `encoding` it is read as Windows-1252."
            )


def check_not_replaced(read: Iterable[tuple[Entry, LogFile]]) -> None:
    """Spark opens a file by its name, which logrotate may have given to another since the files were listed."""
    digests = {file: entry.digest for entry, file in read}
    files = list(digests)
    for file, is_replaced in zip(files, for_each(files, lambda file: file.is_replaced(digests[file])), strict=True):
        if is_replaced:
            raise MediaschedError(f"{redact(file.name)} was rotated or rewritten while it was being read. Run again.")


def _which_files(done: int, reading: int, total: int) -> str:
    if reading == 1:
        return f"reading file {done + 1} of {total}"
    return f"reading files {done + 1} to {done + reading} of {total}"


def _reasons(sums: ChunkSums) -> set[str]:
    """Why some of a chunk's rows cannot be read."""
    reasons = pc.unique(sums.whole("row_counts")["reason"].cast(TEXT)).drop_null().to_pylist()
    return {reason for reason in reasons if not reason.startswith(LEFT_OUT)}


def _files_with(sums: ChunkSums, files: Files, reasons: Iterable[str]) -> Files:
    """Those with a row that has one of these reasons."""
    rows = sums.whole("row_counts")
    rows = rows.filter(pc.is_in(rows["reason"].cast(TEXT), pa.array(reasons, TEXT)))
    return {source: files[source] for source in pc.unique(_with_ledger_keys(rows, files)["source"]).to_pylist()}


def _unpacked(found: list[Batch]) -> set[LogFile]:
    return {file for batch in found if batch.layout.is_unpacked for file in batch.files}


def _ids_key(sums: ChunkSums) -> str:
    return f"aggregates/ids/{sums.identity}.parquet"


def _record_row_counts(entry: Entry, rows: list[dict[str, Any]]) -> None:
    """From the `rows` of each `reason`, `day` and `hour`."""
    by_day = Counter[date]()
    rejected = Counter[date]()
    hours = Counter[int]()
    left_out = Counter[str]()
    for each in rows:
        reason, count = each["reason"], each["rows_sum"]
        if reason == REPEATED:
            entry.repeated += count
        elif reason and reason.startswith(LEFT_OUT):
            left_out[reason.removeprefix(LEFT_OUT)] += count
            continue
        if each["hour"] is None:
            entry.untimed += count
            continue
        by_day[each["day"]] += count
        if count:  # the others are minutes that a count was spread to
            hours[each["hour"]] += count
        if count and reason and reason != REPEATED:
            rejected[each["day"]] += count
    entry.rows = dict(sorted(by_day.items()))
    entry.rejected = dict(sorted(rejected.items()))
    entry.hours = dict(sorted(hours.items()))
    entry.left_out = dict(sorted(left_out.items()))


def _with_ledger_keys(rows: pa.Table, files: Files) -> pa.Table:
    """Puts each file's key in place of Spark's URI for it."""
    key_of_path = {posixpath.normpath(store_key(file.path)): source for source, file in files.items()}
    uris = pc.dictionary_encode(rows["source"]).combine_chunks()
    paths = [unquote(parts.netloc + parts.path) for parts in map(urlparse, uris.dictionary.to_pylist())]
    keys = pa.array([key_of_path[path] for path in paths], TEXT)
    return rows.drop_columns("source").append_column("source", keys.take(uris.indices))


def _without(rows: pa.Table, sources: set[str]) -> pa.Table:
    if not sources:
        return rows
    return rows.filter(~pc.field("source").isin(pa.array(sources, TEXT)))


def _unless_empty(pieces: Iterable[pa.Table]) -> Iterator[pa.Table] | None:
    """None if no piece has a row. It reads no further than the first that has."""
    filled = (rows for rows in pieces if len(rows))
    first = next(filled, None)
    return None if first is None else chain([first], filled)


def _with_attributes(slices: Iterator[pa.Table], table: Aggregate, attributes: Sequence[str]) -> Iterator[pa.Table]:
    """A deleted file cannot be read again when the attributes change, so its stored rows are adapted."""
    stored = by_source(table)
    names = stored.schema(attributes).names
    for rows in slices:
        if rows.schema.names == names:
            yield rows
            continue
        day = pa.concat_tables([rows, *slices])  # rows of different slices may now share a key
        for name in set(attributes) - set(day.schema.names):
            day = day.append_column(name, pa.repeat(UNKNOWN, len(day)))
        sums = day.group_by(stored.key_names(attributes)).aggregate([(each.name, "sum") for each in table.values])
        yield sums.rename_columns({f"{each.name}_sum": each.name for each in table.values}).select(names)
