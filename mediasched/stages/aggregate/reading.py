"""Has Spark add up a chunk of one log's files."""

from collections.abc import Callable, Iterable
from datetime import datetime

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from mediasched.errors import MediaschedError
from mediasched.logs.columns import EVENT_ID, LEFT_OUT, REPEATED
from mediasched.logs.events import NO_DATE_ORDER, find_date_order, read_events
from mediasched.logs.fields import Batch, batches, narrowed
from mediasched.logs.files import LogFile
from mediasched.logs.formats.lines import CALLS_FOR_SCAN
from mediasched.logs.sums import counts, ids
from mediasched.readers.dates import DateOrder
from mediasched.secrets import redact
from mediasched.site.sections.logs import Log
from mediasched.stages.aggregate import repeats
from mediasched.stages.aggregate.chunks import ChunkSums
from mediasched.stages.aggregate.entries import keep_rejects, record_grids, record_rows
from mediasched.stages.aggregate.sources import Files, with_ledger_keys
from mediasched.stages.run import OpenRun
from mediasched.tables.spec import TEXT
from mediasched.warehouse.ledger import Entry, digest


class ChunkReader:
    def __init__(self, run: OpenRun, log: Log, entries: dict[str, Entry], build: str, *, with_filtered: bool) -> None:
        """`entries` are all of the ledger's, and `build` names the files of rejects."""
        self._run = run
        self._log = log
        self._entries = entries
        self._build = build
        self._with_filtered = with_filtered

    def read(self, files: Files, found: list[Batch], period_minutes: int, *, likely_few: bool) -> ChunkSums:
        """Fills in the files' entries. It reads them again if their starts did not tell how to read all of them."""
        run = self._run
        log = self._log
        entries = self._entries
        order = log.date_order or self._known_date_order(entries[next(iter(files))].shape)
        sums = self._sum(files, found, order, period_minutes, likely_few)
        if doubtful := _files_with(sums, files, CALLS_FOR_SCAN):
            whole = batches(run.site, log, list(files.values()), self._scanned(files) | set(doubtful.values()))
            if irregular := _unpacked(whole) - _unpacked(found):
                for source, file in doubtful.items():
                    entries[source].is_scanned |= file in irregular
                found = whole
                sums = self._sum(files, found, order, period_minutes, likely_few)
        if NO_DATE_ORDER in _reasons(sums):
            order = find_date_order(run.spark, run.site, log)
            sums = self._sum(files, found, order, period_minutes, likely_few)
        record_rows(entries, files, sums, order, period_minutes)
        record_grids(entries, files, sums, log.timezone or run.site.timezone)
        keep_rejects(entries, files, sums, run.store, self._build)
        for source, file in files.items():
            has_ids = any(EVENT_ID in batch.sources and file in batch.files for batch in found)
            entries[source].ids_key = _ids_key(sums) if has_ids else None
        return sums

    def _known_date_order(self, settings_digest: str) -> DateOrder | None:
        """That of the other files that were read with the same settings."""
        for entry in self._entries.values():
            if entry.shape == settings_digest and entry.date_order and not entry.deleted:
                return entry.date_order
        return None

    @property
    def _end(self) -> datetime | None:
        """A refresh reads events only up to its start."""
        return self._run.start if self._run.is_revision else None

    def _scanned(self, files: Files) -> set[LogFile]:
        return {file for source, file in files.items() if self._entries[source].is_scanned}

    def _sum(
        self, files: Files, found: list[Batch], order: DateOrder | None, period: int, likely_few: bool
    ) -> ChunkSums:
        """Reads a chunk with Spark, unless an earlier run has saved its sums."""
        run = self._run
        log = self._log
        found = narrowed(found, files.values())
        has_ids = any(EVENT_ID in batch.sources for batch in found)
        sums = ChunkSums(run.store, self._identity(files, order, period, has_ids), run.site.spark.driver_rows)
        if (not has_ids or run.store.exists(_ids_key(sums))) and sums.resume():
            return sums
        events = read_events(run.spark, run.site, log, found, order, with_filtered=self._with_filtered)
        has_positions = any("position" in batch.sources for batch in found)

        def add_up(rows: DataFrame) -> None:
            for piece in counts.sum_events(
                rows, run.site, log, period, self._end, likely_few=likely_few, positions=has_positions
            ):
                sums.add("row_counts", piece.row_counts)
                sums.add("minutes", piece.minutes)
                for table, summed in piece.tables.items():
                    sums.add_by_day(table.name, summed)

        if has_ids:
            is_quick = all(batch.layout.format.is_quick for batch in found)
            with ids.numbered(counts.before(events, self._end), keep=not is_quick) as numbered:
                self._sum_without_repeats(sums, numbered, files, add_up)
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
        self, sums: ChunkSums, events: DataFrame, files: Files, add_up: Callable[[DataFrame], None]
    ) -> None:
        run = self._run
        found = ids.ids_of(events)
        is_repeat = repeats.find_repeats(run.store, found, self._entries_like(files))
        add_up(ids.with_repeats(events, found.filter(is_repeat)))
        row_counts = sums.whole("row_counts")
        if pc.sum(row_counts.filter(pc.field("reason") == REPEATED)["rows"], min_count=0).as_py() != is_repeat.sum():
            raise MediaschedError(
                f"The files of {redact(self._log.path)} changed while they were being read. Run again."
            )
        counted = found.filter(~is_repeat)
        uris = pc.unique(row_counts["source"].cast(TEXT))
        keys = with_ledger_keys(pa.table({"source": uris}), files)["source"].combine_chunks()
        sources = pa.DictionaryArray.from_arrays(ids.files_of(run.spark, counted, uris), keys)
        repeats.store_ids(run.store, _ids_key(sums), counted, sources)

    def _entries_like(self, files: Files) -> dict[str, Entry]:
        """Those of the same log that count ids."""
        number = self._entries[next(iter(files))].log
        return {source: entry for source, entry in self._entries.items() if entry.log == number and entry.ids_key}

    def _identity(self, files: Files, order: DateOrder | None, period_minutes: int, has_ids: bool) -> str:
        """A digest of all that a chunk's sums follow from."""
        entries = self._entries
        contents = [
            (file.path, file.fingerprint, entries[key].digest, entries[key].shape, entries[key].is_scanned)
            for key, file in files.items()
        ]
        owners = [(key, entry.ids_key) for key, entry in self._entries_like(files).items()]
        earlier_ids = (list(files), owners) if has_ids else None
        version = self._run.manifest.product_version
        return digest(repr((version, contents, order, period_minutes, self._end, earlier_ids)))


def _reasons(sums: ChunkSums) -> set[str]:
    """Why some of a chunk's rows cannot be read."""
    reasons = pc.unique(sums.whole("row_counts")["reason"].cast(TEXT)).drop_null().to_pylist()
    return {reason for reason in reasons if not reason.startswith(LEFT_OUT)}


def _files_with(sums: ChunkSums, files: Files, reasons: Iterable[str]) -> Files:
    """Those with a row that has one of these reasons."""
    rows = sums.whole("row_counts")
    rows = rows.filter(pc.is_in(rows["reason"].cast(TEXT), pa.array(reasons, TEXT)))
    return {source: files[source] for source in pc.unique(with_ledger_keys(rows, files)["source"]).to_pylist()}


def _unpacked(found: list[Batch]) -> set[LogFile]:
    return {file for batch in found if batch.layout.is_unpacked for file in batch.files}


def _ids_key(sums: ChunkSums) -> str:
    return f"aggregates/ids/{sums.identity}.parquet"
