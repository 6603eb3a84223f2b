"""Turns the contracts as they are written into the rows of `CONTRACTS`: flights, quantities, caps and labels."""

import re
from dataclasses import replace
from datetime import date, datetime
from typing import Literal, NamedTuple

import pandas as pd

from mediasched.errors import InputError
from mediasched.readers.cells import DAY_OR_END, DAY_OR_TIME
from mediasched.readers.dates import NEVER, DayOrTime
from mediasched.readers.faults import Faults, quoted
from mediasched.readers.text import normalise
from mediasched.site.calendar import ONE_DAY, Calendar
from mediasched.tables.catalogs import CONTRACTS, DERIVED_COLUMNS, NO_END
from mediasched.wording import some_of

Period = Literal["hour", "day", "week"]

_PERIODS: dict[str, Period] = {"hour": "hour", "day": "day", "week": "week"}
_CAP = re.compile(r"(?P<most>[1-9]\d{0,5}) *(?:/|per) *(?:1 *)?(?P<period>hour|day|week)s?", re.ASCII)
_AS_WRITTEN: dict[str, dict] = {
    "impressions": {"nullable": True},
    "start": {"type": DAY_OR_TIME},
    "end": {"type": DAY_OR_END},
}

WRITTEN_CONTRACTS = replace(
    CONTRACTS,
    values=tuple(
        column.but(**_AS_WRITTEN.get(column.name, {}))
        for column in CONTRACTS.values
        if column.name not in DERIVED_COLUMNS
    ),
)


class _Edge(NamedTuple):
    """A flight's first or last day, and the instant if the flight does not have all of that day."""

    day: date | None
    time: datetime | None = None


def parse_frequency_caps(text: str) -> dict[Period, int]:
    """`2/hour|10/week` gives the most impressions for one visitor in each period."""
    caps: dict[Period, int] = {}
    for term in filter(str.strip, text.split("|")):
        found = _CAP.fullmatch(normalise(term))
        if not found:
            raise InputError(
                f"{quoted(term)} is no frequency cap. Write 2/hour, 3/day or 10/week, and join several with |."
            )
        period = _PERIODS[found["period"]]
        if period in caps:
            raise InputError(f"{quoted(text)} has two caps for one {period}. Keep one of them.")
        caps[period] = int(found["most"])
    return caps


def parse_exclusion(text: str) -> str:
    if re.search("[|,;]", text):
        raise InputError(f"{quoted(text)} holds several labels. Give one, and the same to all who must not meet.")
    return normalise(text)


def stored_contracts(written: pd.DataFrame, calendar: Calendar, faults: Faults) -> tuple[pd.DataFrame, list[str]]:
    """From the rows of `WRITTEN_CONTRACTS`. Also returns notes on how ends at midnight were read."""
    has_times = any(cell.clock == "other" for cell in [*written.start.dropna(), *written.end.dropna()])
    clocks = {cell.clock for cell in written.end.dropna() if cell.day != NEVER.date()}
    # Programs save days as times, so a file that has no other times means the days.
    midnights_are_days = clocks == {"00:00"} and not has_times
    starts = [_start(cell, calendar, has_times) for cell in written.start]
    ends = [_end(cell, calendar, has_times, midnights_are_days) for cell in written.end]
    rows = written.assign(
        start=pd.Series([edge.day for edge in starts], dtype=object),
        end=pd.Series([edge.day for edge in ends], dtype=object),
        start_time=pd.to_datetime([edge.time for edge in starts], utc=True),
        end_time=pd.to_datetime([edge.time for edge in ends], utc=True),
        share=written.share.where(written.share > 0),
    )
    _refuse_incomplete(rows, faults)
    rows["impressions"] = rows.impressions.fillna(0.0)
    rows["exclusion"] = rows.exclusion.map(normalise, na_action="ignore")

    notes = []
    cells = zip(written.contract_id, written.end, strict=True)
    fix = "To leave no doubt, write the last day without a time."
    if midnights_are_days:
        notes.append(f"Every contract's `end` is at 00:00, so each flight includes all of that day. {fix}")
    elif at_midnight := [name for name, cell in cells if cell and cell.clock == "00:00"]:
        notes.append(f"The `end` of {some_of(at_midnight)} is at 00:00, so the flight excludes that day. {fix}")
    return rows[CONTRACTS.schema().names], notes


def _start(cell: DayOrTime | None, calendar: Calendar, has_times: bool) -> _Edge:
    if cell is None:
        return _Edge(None)
    if cell.clock == "none" or not has_times:
        return _Edge(cell.day)
    day = calendar.day_of(cell.instant)
    return _Edge(day, None if cell.instant == calendar.start(day) else cell.instant)


def _end(cell: DayOrTime | None, calendar: Calendar, has_times: bool, midnights_are_days: bool) -> _Edge:
    if cell is None:
        return _Edge(None)
    if cell.day >= NO_END:
        return _Edge(NO_END)
    if cell.clock == "none" or midnights_are_days:
        return _Edge(cell.day)
    if not has_times:
        return _Edge(cell.day - ONE_DAY if cell.clock == "00:00" else cell.day)
    day = calendar.day_of(cell.instant)
    if cell.instant == calendar.start(day):
        return _Edge(day - ONE_DAY)
    in_last_minute = (calendar.end(day) - cell.instant).total_seconds() <= 60
    return _Edge(day, None if in_last_minute else cell.instant)


def _refuse_incomplete(rows: pd.DataFrame, faults: Faults) -> None:
    """A row with a cell that could not be read is left alone, since that cell would pass for an empty one."""
    if "impressions" in rows.attrs["absent"] and {"share", "daily_cap"} <= set(rows.attrs["absent"]):
        faults.of_file("has no column 'impressions'. Add it, or map its header under [catalog.columns.contracts].")
        return
    unread = rows.index.isin(list(faults.faulty))
    # What is never served needs no quantity, and an export keeps such rows for years.
    checked = ~unread & rows.status.isin(["booked", "expected"])
    endless = rows.end == NO_END
    has_share, has_cap = rows.share.notna(), rows.daily_cap.notna()
    faults.where(
        checked & endless & ~has_share & ~has_cap,
        lambda row: f"{rows.contract_id[row]} has no end. Give it one, a `share` or a `daily_cap`.",
        "end",
    )
    faults.where(
        checked & (rows.goal_type == "clicks") & rows.max_impressions.notna(),
        lambda row: f"{rows.contract_id[row]} counts clicks, and so cannot have a most in impressions. Leave it empty.",
        "max_impressions",
    )
    header = faults.headers.get("delivered", "")
    faults.where(
        checked & (rows.goal_type == "clicks") & (rows.delivered > 0) & ("impression" in header.lower()),
        lambda row: f"{rows.contract_id[row]} counts clicks, but this counts impressions. Give its clicks here.",
        "delivered",
    )
    faults.where(
        checked & ~endless & ~has_share & rows.impressions.isna(),
        lambda _: "'' is empty. Fill it in, or give a `share`.",
        "impressions",
    )
    faults.where(
        ~unread & rows.delivered_through.notna() & rows.delivered.isna(),
        lambda _: "'' is empty, but `delivered_through` is not. Give the count up to that day, even if it is 0.",
        "delivered",
    )
    faults.where(
        (rows.start == rows.end) & (rows.start_time >= rows.end_time),
        lambda row: f"{rows.contract_id[row]} does not end after it starts. Fix one of its times.",
    )
