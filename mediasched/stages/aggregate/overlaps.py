"""Reports that share days, such as one of the last seven that comes every morning."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from mediasched.site.calendar import Calendar
from mediasched.warehouse.ledger import Entry

_SECONDS_AN_HOUR = 3600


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


def _hours_of(entry: Entry) -> _Hours:
    return _Hours(min(entry.hours), max(entry.hours) + max(entry.period_minutes // 60, 1))


def _age(entry: Entry) -> tuple[int, float, str]:
    """The newest file is the one that reaches furthest, since copying files changes their times."""
    written = entry.modified // _SECONDS_AN_HOUR
    plausible = [hour for hour in entry.hours if hour <= written + 48]  # a stray row must not make a file the newest
    return max(plausible or entry.hours), entry.modified, entry.name
