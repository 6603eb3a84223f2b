"""Reads logs as a run does, and accounts for every row of them. This is for `check`."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

import pyarrow.compute as pc

from mediasched.errors import InputError
from mediasched.logs.files import LogFile
from mediasched.spark.session import explained_failures
from mediasched.stages.aggregate.changed_files import LOG_AGGREGATES, update_log
from mediasched.stages.aggregate.sources import Files
from mediasched.stages.aggregate.update import AggregateUpdate
from mediasched.stages.aggregate.visitor_sums import sum_visitors
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import AD_DAY, ARTICLE_DAY, SEGMENT_VIEWS
from mediasched.warehouse import ledger as ledgers
from mediasched.warehouse.ledger import Entry, Ledger

FilesByLog = dict[int, list[LogFile]]
"""By the position of their log among the site's."""

_DAILY = {
    "views": (SEGMENT_VIEWS, ["views"]),
    "articles": (ARTICLE_DAY, ["impressions", "clicks"]),
    "ads": (AD_DAY, ["impressions", "clicks"]),
}


@dataclass(frozen=True)
class Account:
    """What became of a log's rows."""

    files: int
    counted: int
    filtered: dict[str, int]
    """By why."""
    repeated: int
    replaced: int
    rejected: int
    a_reject: str | None
    """Where one is, why it cannot be read, and what it holds."""
    last_day: date | None
    totals: dict[str, float]
    """Those of the last day."""

    @property
    def rows(self) -> int:
        return self.counted + sum(self.filtered.values()) + self.repeated + self.replaced + self.rejected


class TrialUpdate:
    """Aggregates into the empty warehouse of a run that is never published."""

    def __init__(self, run: OpenRun, files: FilesByLog) -> None:
        self.ledger = Ledger()
        self.problems: list[str] = []
        self._update = AggregateUpdate(run, self.ledger, with_filtered=True)
        self._present: Files = {}
        read = []
        for number, own in files.items():
            try:
                with explained_failures():
                    self._present |= update_log(self._update, number, own)[0]
                read.append(number)
            except InputError as error:
                self.problems += str(error).split("\n")
        self._update.merge(LOG_AGGREGATES)
        self.accounts = {number: self._account(number, len(files[number])) for number in read}

    def finish(self) -> None:
        """Leaves the warehouse as the aggregate stage would, so that it finds nothing to read."""
        with explained_failures():
            sum_visitors(self._update, self._present)
        ledgers.save(self._update.run.store, self.ledger)

    def _account(self, number: int, files: int) -> Account:
        entries = {source: entry for source, entry in self.ledger.files.items() if entry.log == number}
        filtered = Counter[str]()
        sound = Counter[date]()
        replaced = 0
        for entry in entries.values():
            filtered.update(entry.left_out)
            by_day = {day: rows - entry.rejected.get(day, 0) for day, rows in entry.rows.items()}
            sound.update(by_day)
            replaced += sum(by_day[day] for day in entry.replaced_days)
        repeated = sum(entry.repeated for entry in entries.values())
        least = max(max(sound.values(), default=0) / 100, 1)  # a stray time does not make the last day
        last_day = max((day for day, rows in sound.items() if rows >= least), default=None)
        return Account(
            files=files,
            counted=max(sound.total() - repeated - replaced, 0),
            filtered=dict(filtered.most_common()),
            repeated=repeated,
            replaced=replaced,
            rejected=sum(map(_rejected, entries.values())),
            a_reject=self._a_reject(list(entries.values())),
            last_day=last_day,
            totals=self._totals(number, list(entries), last_day) if last_day else {},
        )

    def _a_reject(self, entries: list[Entry]) -> str | None:
        worst = max(entries, key=_rejected, default=None)
        if not worst or not worst.rejects_key:
            return None
        row = self._update.run.store.read_table([worst.rejects_key]).slice(0, 1).to_pylist()[0]
        return f"In {worst.name}, {row['reason']}: {row['record'][:200]}."

    def _totals(self, number: int, sources: list[str], day: date) -> dict[str, float]:
        run = self._update.run
        table, names = _DAILY[run.site.logs[number].kind]
        keys = self.ledger.snapshot.keys(table, day, day)
        if not keys:
            return dict.fromkeys(names, 0)
        rows = run.store.read_table(keys, pc.field("source").isin(sources), columns=names)
        return {name: pc.sum(rows[name], min_count=0).as_py() for name in names}


def _rejected(entry: Entry) -> int:
    return entry.untimed + sum(entry.rejected.values())
