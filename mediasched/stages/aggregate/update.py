"""One run's changes to the aggregates: the log files that it adds, and those that it takes out."""

import secrets
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import pyarrow as pa

from mediasched.logs.events import blamed_on
from mediasched.logs.fields import batches
from mediasched.logs.files import LogFile
from mediasched.secrets import redact
from mediasched.stages.aggregate.chunks import ChunkSums, FileQueue, weight_of_ids
from mediasched.stages.aggregate.day_parts import DayParts
from mediasched.stages.aggregate.earlier_sums import sums_a_byte
from mediasched.stages.aggregate.layout_notes import note_guessed_encoding, warn_of_missing_columns
from mediasched.stages.aggregate.logrotate import check_not_replaced
from mediasched.stages.aggregate.reading import ChunkReader
from mediasched.stages.aggregate.sources import Files, with_ledger_keys, without
from mediasched.stages.run import OpenRun
from mediasched.tables.spec import Aggregate
from mediasched.warehouse.ledger import Entry, Ledger

_DAYS_BETWEEN_REPORTS = 10


class _Added(NamedTuple):
    """A chunk's sums and files, and the keys of those files that were dropped after it was read."""

    sums: ChunkSums
    files: Files
    dropped: set[str]


class AggregateUpdate:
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
        self.parts = DayParts(run, ledger.snapshot, self._build)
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
        first = next(iter(files.values()))
        log = site.logs[first.log]
        earlier = sums_a_byte(self.run.store, self.ledger.snapshot, self._stored_with(first.shape))
        sources = {file: self._enter(entry) for file, entry in files.items()}
        found = batches(site, log, list(files), {file for file, entry in files.items() if entry.is_scanned})
        warn_of_missing_columns(self.run, log, found)
        note_guessed_encoding(self.run, log, found)
        reader = ChunkReader(self.run, log, self.ledger.files, self._build, with_filtered=self._with_filtered)
        queue = FileQueue((file for batch in found for file in batch.files), site.spark, earlier)
        total = len(queue)
        while queue:
            done = total - len(queue)
            chunk = queue.take()
            self.run.progress(f"{_which_files(done, len(chunk), total)} at {redact(log.path)}")
            by_source = {sources[file]: file for file in chunk}
            with blamed_on(site, log):
                sums = reader.read(by_source, found, period_minutes, likely_few=queue.has_few_sums(chunk))
            self._added.append(_Added(sums, by_source, dropped=set()))
            self.days.update(day for file in chunk for day in files[file].rows)
            check_not_replaced((files[file], file) for file in chunk)
            if len(chunk) < total or not sums.is_in_memory:
                sums.save()
            queue.learn(chunk, sums.rows + weight_of_ids(files[file] for file in chunk))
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
                added = (without(rows, replaced[day]) for rows in self._added_rows(table, day))
                self.parts.replace(table, day, self._dropped | replaced[day], added)

    def _stored_with(self, settings_digest: str) -> dict[str, Entry]:
        """The entries that earlier runs have read with these settings."""
        added = {source for each in self._added for source in each.files}
        entries = self.ledger.files.items()
        return {source: entry for source, entry in entries if entry.shape == settings_digest and source not in added}

    def _added_rows(self, table: Aggregate, day: date) -> Iterator[pa.Table]:
        for sums, files, dropped in self._added:
            for rows in sums.pieces(table.name, day):
                yield without(with_ledger_keys(rows, files), dropped)

    def _enter(self, entry: Entry) -> str:
        """Puts an entry in the ledger under a free key. A deleted file keeps its key when its name is used again."""
        source = f"{entry.log}:{entry.name}"
        reuses = 0
        while source in self.ledger.files:
            reuses += 1
            source = f"{entry.log}:{entry.name}#{reuses}"
        self.ledger.files[source] = entry
        return source


def _which_files(done: int, reading: int, total: int) -> str:
    if reading == 1:
        return f"reading file {done + 1} of {total}"
    return f"reading files {done + 1} to {done + reading} of {total}"
