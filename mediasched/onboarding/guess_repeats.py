"""Guesses how a log repeats itself: by rows with an id, or by reports that share days."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import combinations
from typing import NamedTuple

from mediasched.logs.layout import bare_name
from mediasched.onboarding.guess_columns import Row, SampledColumns, read_time
from mediasched.onboarding.guess_sections import Guess
from mediasched.readers.dates import DateOrder

_EVENT_IDS = ("eventid", "messageid", "insertid", "eventuuid", "hitid", "eventkey", "dedupid")
_OTHER_IDS = ("id", "uuid", "guid", "requestid", "impressionid", "logid", "recordid")
"""Such a column may as well number the rows of each file, or join a click to its impression."""
_PROMPT_RETRY = timedelta(minutes=30)
_MOST_LATE_RETRIES = 0.2
"""The share of rows that may bring a known id any later than that. With more, the ids begin anew now and then."""
_MOST_CLASHES = 0.01
_EMPTY = (None, "", "-")
_NEARLY_A_DAY = timedelta(hours=23)
_FEW_VALUES = 50
_REVISED_SHARE = 0.1


def event_id_among(columns: Iterable[str]) -> str | None:
    """The column whose name says that it identifies an event."""
    return next((name for name in columns if bare_name(name.rpartition(".")[2]) in _EVENT_IDS), None)


def guess_id(guess: Guess, columns: SampledColumns, preset_id: Sequence[object]) -> None:
    """It is set whether or not the sample has repeats: one failed upload is enough to bring some."""
    if len(preset_id) > 1:
        return
    named = event_id_among(name for name in columns.values if columns.values[name])
    other = next((name for name in columns.values if bare_name(name) in _OTHER_IDS and columns.values[name]), None)
    times = columns.time_columns()
    roles = map(columns.with_role, ("event", "contract_id", "article_id", "user_id", "url", "page"))
    what = [name for name in dict.fromkeys(roles) if name and not columns.has_gaps(name, 0.5)]
    if (
        named
        and not _counts_in_each_file(columns, named)
        and _late_reuses(columns.rows, named, times) <= _MOST_LATE_RETRIES
        and _clashes(columns.rows, named, what) <= _MOST_CLASHES
    ):
        if not preset_id:
            guess.id = (named,)
            guess.reasons["id"] = "Rows that share this count once, in whichever file and night they come."
        return
    column = named or other
    if not column or not times or column in what or (guess.has_counts and not named):
        return
    if named or all(_clashes(rows, column, times) <= _MOST_CLASHES for rows in columns.by_file):
        guess.id = (column, *times, *what)
        guess.reasons["id"] = f"Rows that share all of these count once. Different events may share their {column}."


def _counts_in_each_file(columns: SampledColumns, key: str) -> bool:
    """Whether it numbers the rows of each file. The samples of long files would seldom show the same number twice."""
    by_file = ([int(text) for row in rows if (text := str(row.get(key))).isdecimal()] for rows in columns.by_file)
    return sum(min(numbers) <= 1 + max(numbers) // 100 and max(numbers) < 10**9 for numbers in by_file if numbers) > 1


def _late_reuses(rows: Sequence[Row], key: str, times: Sequence[str]) -> float:
    """The share of rows that are far in time from an earlier one with their key."""
    first: dict[str, str] = {}
    late = 0
    for row in rows:
        written = " ".join(str(row.get(name)) for name in times)
        earlier = first.setdefault(str(row.get(key)), written)
        if earlier != written and row.get(key) not in _EMPTY:
            one, other = read_time(earlier), read_time(written)
            late += not one or not other or abs(one.timestamp() - other.timestamp()) > _PROMPT_RETRY.total_seconds()
    return late / len(rows)


def _clashes(rows: Sequence[Row], key: str, compared: Sequence[str]) -> float:
    """The share of rows that differ from an earlier one with their key."""
    first: dict[str, list[object]] = {}
    clashes = 0
    for row in rows:
        if row.get(key) not in _EMPTY:
            cells = [row.get(name) for name in compared]
            clashes += first.setdefault(str(row[key]), cells) != cells
    return clashes / max(len(rows), 1)


class _SampledReport(NamedTuple):
    """What the sample of one file of counts covers."""

    first: datetime
    last: datetime
    rows: Sequence[Row]

    def cells(self, names: Sequence[str]) -> set[tuple[str, ...]]:
        return set(self.by_key(names, ()))

    def by_key(self, key: Sequence[str], names: Sequence[str]) -> dict[tuple[str, ...], list[str]]:
        return {tuple(str(row.get(name)) for name in key): [str(row.get(name)) for name in names] for row in self.rows}


def guess_replace_days(guess: Guess, columns: SampledColumns) -> None:
    """Files of counts for the same days are either versions of one report, or parts that add up, such as regions."""
    if not guess.has_counts or guess.id or not columns.time_columns():
        return
    reports = [report for rows in columns.by_file if (report := _report(rows, columns, guess.date_order))]
    overlapping = (pair for pair in combinations(reports, 2) if _share_a_day(*pair))
    verdicts = {_repeats(one, other, columns, bool(guess.preset)) for one, other in overlapping}
    if False not in verdicts and (True in verdicts or (guess.preset and not verdicts)):
        guess.replace_days = True
        guess.reasons["replace_days"] = (
            "A day that is in several reports counts from the newest alone. Remove this if each has only a part."
        )


def _report(rows: Sequence[Row], columns: SampledColumns, order: DateOrder | None) -> _SampledReport | None:
    written = {str(row.get(columns.time_columns()[0])) for row in rows}
    times = [time.replace(tzinfo=None) for text in written if (time := read_time(text, order))]
    return _SampledReport(min(times), max(times), rows) if times else None


def _share_a_day(one: _SampledReport, other: _SampledReport) -> bool:
    start, end = max(one.first, other.first), min(one.last, other.last)
    is_by_day = all(time.time() == time.min.time() for time in (one.first, one.last, other.first, other.last))
    return start <= end and (end - start >= _NEARLY_A_DAY or is_by_day or one[:2] == other[:2])


def _repeats(
    one: _SampledReport, other: _SampledReport, columns: SampledColumns, is_from_a_vendor: bool
) -> bool | None:
    """Whether one file repeats the days of the other, or adds to them. None if the samples do not tell."""
    shared = [name for name in one.rows[0] if name in other.rows[0]]
    counts = set(columns.counts()) - set(columns.time_columns())
    # A further time says when the report was made.
    made = {name for name in shared if name not in columns.time_columns() and columns.mostly(name, _is_a_date)}
    shared = [name for name in shared if name not in made]
    dimensions = [name for name in shared if name not in counts and not columns.mostly(name, r".*%$")]
    labels = [name for name in dimensions if name not in columns.time_columns()]
    if any(_are_apart(one.cells([name]), other.cells([name])) for name in labels):
        return False
    ours, theirs = (report.by_key(dimensions, sorted(counts & set(shared))) for report in (one, other))
    same_keys = [(ours[key], theirs[key]) for key in ours.keys() & theirs.keys()]
    has_moved_on = one.first != other.first and one.last != other.last
    is_sliding = has_moved_on and abs((one.last - one.first) - (other.last - other.first)) < _NEARLY_A_DAY
    if not same_keys:  # the samples of long reports may have missed each other, or it is one report in pages
        share_several_days = min(one.last, other.last) - max(one.first, other.first) >= _NEARLY_A_DAY
        return True if is_sliding and share_several_days else None
    if is_sliding:
        return True
    # Vendors revise their counts a little. Those of two servers have the same keys too, and are about as large.
    if has_moved_on or is_from_a_vendor:
        return sum(all(map(_is_close, *pair)) for pair in same_keys) >= 0.5 * len(same_keys)
    has_grown = one.last != other.last
    return sum(first == second for first, second in same_keys) > (0.5 if has_grown else 0.8) * len(same_keys)


def _are_apart(one: set[tuple[str, ...]], other: set[tuple[str, ...]]) -> bool:
    """Whether the values are few and differ, as with a file for each region."""
    return not one & other and max(len(one), len(other)) <= _FEW_VALUES


def _is_close(one: str, other: str) -> bool:
    first, second = (int(re.sub(r"\D", "", count) or 0) for count in (one, other))
    return abs(first - second) <= _REVISED_SHARE * max(first, second)


def _is_a_date(text: str) -> bool:
    """A long id would pass for an epoch."""
    return bool(read_time(text)) and not (text.isdigit() and len(text) > 8)
