"""Reports that share days, such as one of the last seven that comes every morning."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import pandas as pd
import pyarrow.compute as pc

from mediasched.site.calendar import Calendar
from mediasched.tables.aggregates import AD_SEGMENT, ARTICLE_MINUTE, PAGE_MINUTE
from mediasched.warehouse.ledger import Entry, Ledger
from mediasched.warehouse.store import Store

_SECONDS_AN_HOUR = 3600
_FINEST = {"views": PAGE_MINUTE, "articles": ARTICLE_MINUTE, "ads": AD_SEGMENT}
_FEWEST_EQUAL_COUNTS = 100
"""Two servers that take turns may agree on fewer."""
_LEAST_SHIFT = 12  # hours


class _Hours(NamedTuple):
    """Counted from 1970. The end is not among them."""

    start: int
    end: int

    def overlaps(self, other: "_Hours") -> bool:
        return self.start < other.end and other.start < self.end

    def covers(self, other: "_Hours") -> bool:
        return self.start <= other.start and other.end <= self.end


def replaced_days(entries: Mapping[str, Entry], calendar: Calendar) -> dict[str, list[date]]:
    """For each file of a log, the days on which a newer one counts in its place.

    A file that has only a part of a day gives way to one that has all of it, and parts that do not overlap add up.
    """
    hours = {source: _hours_of(entry) for source, entry in entries.items() if entry.hours}
    sources_by_day = defaultdict(list)
    for source in sorted(hours, key=lambda source: _age(entries[source]), reverse=True):
        for day in entries[source].rows:
            sources_by_day[day].append(source)
    replaced: dict[str, list[date]] = {source: [] for source in entries}
    for day, sources in sorted(sources_by_day.items()):
        whole_day = _Hours(
            *(int(edge.timestamp()) // _SECONDS_AN_HOUR for edge in (calendar.start(day), calendar.end(day)))
        )
        counted: list[_Hours] = []
        for source in sorted(sources, key=lambda source: not hours[source].covers(whole_day)):
            own = _Hours(max(hours[source].start, whole_day.start), min(hours[source].end, whole_day.end))
            if any(own.overlaps(other) for other in counted):
                replaced[source].append(day)
            else:
                counted.append(own)
    return replaced


def sliding(entries: list[Entry]) -> tuple[Entry, Entry] | None:
    """Two files of counts of which one begins later than the other, and yet repeats whole days of it."""
    reports = sorted((entry for entry in entries if entry.period_minutes > 1 and entry.hours), key=_hours_of)
    for earlier, later in pairwise(reports):
        first, second = _hours_of(earlier), _hours_of(later)
        if first.end < second.end and first.end - second.start >= 23:
            return earlier, later
    return None


def with_equal_day(store: Store, ledger: Ledger, log: int, days: Sequence[date]) -> tuple[Entry, Entry] | None:
    """Two files by the minute that span different times, and yet have the very same counts on one of the days.

    Sharing days says nothing here, as the logs of two servers do so too.
    """
    by_day_and_rows = defaultdict[tuple[date, int], dict[str, Entry]](dict)
    for source, entry in ledger.files.items():
        if entry.log == log and entry.period_minutes == 1 and not entry.ids_key:
            for day, rows in entry.rows.items():
                if rows >= _FEWEST_EQUAL_COUNTS and day in days:
                    by_day_and_rows[day, rows][source] = entry
    for (day, _), suspects in sorted(by_day_and_rows.items(), reverse=True):
        if _are_shifted(suspects.values()) and _share_hours(suspects.values()):
            for equal in _with_equal_counts(store, ledger, suspects, day):
                if _are_shifted(equal):
                    return min(equal, key=_hours_of), max(equal, key=_hours_of)
    return None


def _are_shifted(entries: Iterable[Entry]) -> bool:
    starts, ends = zip(*map(_hours_of, entries), strict=True)
    return max(max(starts) - min(starts), max(ends) - min(ends)) >= _LEAST_SHIFT


def _share_hours(entries: Iterable[Entry]) -> bool:
    """More than the one in which a file ends and the next begins."""
    return any(first.end - second.start > 1 for first, second in pairwise(sorted(map(_hours_of, entries))))


def _with_equal_counts(store: Store, ledger: Ledger, entries: dict[str, Entry], day: date) -> list[list[Entry]]:
    """The files in groups. Counts that hardly vary are left out, since health checks are the same on every server."""
    table = _FINEST[next(iter(entries.values())).kind]
    keys = ledger.snapshot.keys(table, day, day)
    if not keys:
        return []
    rows = store.read_table(keys, pc.field("source").isin(list(entries))).to_pandas()
    groups = defaultdict(list)
    for source, own in rows.groupby("source"):
        if len(own) >= _FEWEST_EQUAL_COUNTS and own[table.values[0].name].nunique() > 2:
            in_any_order = pd.util.hash_pandas_object(own.drop(columns="source"), index=False).sum()
            groups[in_any_order].append(entries[source])
    return list(groups.values())


def _hours_of(entry: Entry) -> _Hours:
    return _Hours(min(entry.hours), max(entry.hours) + max(entry.period_minutes // 60, 1))


def _age(entry: Entry) -> tuple[int, float, str]:
    """The newest file is the one that reaches furthest, since copying files changes their times."""
    written = entry.modified // _SECONDS_AN_HOUR
    plausible = [hour for hour in entry.hours if hour <= written + 48]  # a stray row must not make a file the newest
    return max(plausible or entry.hours), entry.modified, entry.name
