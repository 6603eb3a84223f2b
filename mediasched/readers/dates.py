"""Days and times as people and programs write them: `2026-03-29T14:30Z`, `29/03/2026 2:30 pm`, `29 Mar 2026`."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from functools import cache, partial
from typing import Literal, Self
from zoneinfo import ZoneInfo

from mediasched.readers import spellings
from mediasched.readers.faults import Unreadable

DateOrder = spellings.DateOrder
DAY_AND_HOUR = r"20\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-3])$"
"""Such as 2026032914, which may as well be an epoch in 2033 or 2034."""

_YEAR_MAY_BE_FIRST = spellings.BEFORE_DAY + r"\d\d?[-/]\d\d?-\d\d(?!\d)"  # 26-03-29
_STANDARD = re.compile(
    r"@(?P<year>\d{4}) (?P<month>\w+) (?P<day>\d+)T(?P<hour>\d+):(?P<minute>\d+):(?P<second>\d+)(?P<half>[AP]M)? "
    r"(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>[0-5]\d)?)?",
    re.ASCII,
)
_END_OF_DAY = re.compile(r"T024:0+:0+ ")
_LARGEST_OFFSET = timedelta(hours=18)
_DAY_ALONE = re.compile(r"T0:0:0 $")
NEVER = datetime(2200, 12, 31, tzinfo=UTC)


@dataclass(frozen=True)
class DayOrTime:
    """A cell that may hold either."""

    day: date
    """The day that is meant, if it is taken for a whole day."""
    instant: datetime
    clock: Literal["none", "00:00", "23:59", "other"]
    """Its time of day. Exports write a day as its first or last minute, on the site's clock or on another."""


@dataclass(frozen=True)
class Moment:
    """A written day or time, before the order of day and month is settled."""

    readings: dict[DateOrder, datetime]
    """What it is under each order of day and month that makes sense of it."""
    text: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Accepts only what a run reads as the same time in a log."""
        return cls._parse(text, _read_time)

    @classmethod
    def parse_cell(cls, text: str, never_from: int = 9999) -> Self:
        """Also accepts what only a catalog may hold: `24:00`, an ISO week date, and a far year for "no end"."""
        return cls._parse(unicodedata.normalize("NFKC", text), partial(_read_cell, never_from=never_from))

    @classmethod
    def _parse(cls, text: str, read: Callable[[str, DateOrder], datetime]) -> Self:
        readings: dict[DateOrder, datetime] = {}
        for order in ("dmy", "mdy"):
            with suppress(ValueError, OverflowError):
                readings[order] = read(text.strip(" ").upper(), order)
        if not readings and re.fullmatch(r"\d{5}([.,]\d+)?", text):
            raise Unreadable("is a spreadsheet's serial number, whose first day is unknown. Format the cell as a date.")
        if not readings:
            raise Unreadable("is no day or time. Write it like 2026-03-29, 2026-03-29 14:30 or 2026-03-29T14:30+02:00.")
        if any(not 1970 <= time.year <= NEVER.year for time in readings.values()):
            raise Unreadable(f"is outside the years 1970 to {NEVER.year}. Fix its year.")
        return cls(readings, text.strip(" ").upper())

    def instant(self, order: DateOrder | None, zone: str) -> datetime:
        """A time without an offset is on the clock of `zone`, and in the first pass of a repeated hour."""
        time = self._reading(order)
        return time.replace(tzinfo=time.tzinfo or ZoneInfo(zone), microsecond=0).astimezone(UTC)

    def day(self, order: DateOrder | None, zone: str) -> date:
        """The day that is meant. Exports write one as its first or last minute, on the site's clock or on another."""
        written = self._reading(order)
        local = written.astimezone(ZoneInfo(zone)) if written.tzinfo else written
        if local.date() == written.date():
            return local.date()
        for time in (local, written):
            if f"{time:%H:%M}" in ("00:00", "23:59"):
                return time.date()
        raise Unreadable(f"is on {local.date()} by the site's clock. Write the day that is meant, without a time.")

    def day_or_time(self, order: DateOrder | None, zone: str) -> DayOrTime:
        written = self._reading(order)
        instant = self.instant(order, zone)
        local = instant.astimezone(ZoneInfo(zone))
        standard = _standardise(self.text, next(iter(self.readings)))
        if written == NEVER or _DAY_ALONE.search(standard) or re.fullmatch(r"\d{4}-?W\d\d(-?\d)?", self.text):
            return DayOrTime(written.date(), instant, "none")
        clocks = {f"{time:%H:%M}" for time in (local, written)}
        if _END_OF_DAY.search(standard) or clocks.isdisjoint(("00:00", "23:59")):
            return DayOrTime(local.date(), instant, "other")
        return DayOrTime(self.day(order, zone), instant, "00:00" if "00:00" in clocks else "23:59")

    def _reading(self, order: DateOrder | None) -> datetime:
        times = list(self.readings.values())
        if order in self.readings:
            return self.readings[order]
        if order:
            first = "day" if order == "dmy" else "month"
            raise Unreadable(f"does not start with the {first}, as `date_order` says. Write it like {times[0].date()}.")
        if times[0] != times[-1]:
            raise Unreadable(
                f"may be {times[0].date()} or {times[-1].date()}, and the other days do not settle the order. "
                "Write it as one of these, or for a catalog set `date_order` under [catalog] to dmy or mdy."
            )
        return times[0]


def orders_shown(moments: Iterable[Moment]) -> set[DateOrder]:
    """The orders of the dates that can be read in only one, such as `13/04/2026`."""
    return {order for each in moments if len(each.readings) == 1 for order in each.readings}


def _read_time(text: str, order: DateOrder) -> datetime:
    if _is_epoch(text):
        return _from_epoch(text)
    return _from_standard(_standardise(text, order))


def _read_cell(text: str, order: DateOrder, never_from: int) -> datetime:
    if _is_epoch(text):
        return _from_epoch(text)
    if re.match(r"\d{4}-?W\d\d", text):
        return datetime.fromisoformat(text)
    standard, ends_the_day = _END_OF_DAY.subn("T0:0:0 ", _standardise(text, order))
    time = _from_standard(standard)
    if time.year >= never_from:
        return NEVER
    return time + timedelta(days=1) if ends_the_day else time


def _is_epoch(text: str) -> bool:
    if not re.match(spellings.EPOCH, text, re.ASCII):
        return False
    return not any(first <= Decimal(text) <= last for first, last in spellings.COMPACT_RANGES)


def _from_epoch(text: str) -> datetime:
    if re.match(DAY_AND_HOUR, text):
        raise ValueError("it may be an epoch, or a day and an hour")
    ticks = int(Decimal(text))
    for ticks_per_second, below in spellings.EPOCH_UNITS.items():
        if spellings.SMALLEST_EPOCH <= ticks < below:
            return datetime.fromtimestamp(ticks // ticks_per_second, UTC)
    raise ValueError("no unit fits its size")


def _standardise(text: str, order: DateOrder) -> str:
    if re.match(_YEAR_MAY_BE_FIRST, text):
        raise ValueError("the year may be first or last")
    for pattern, replacement in _compiled_rewrites(order):
        text = pattern.sub(replacement, text)
    return text


@cache
def _compiled_rewrites(order: DateOrder) -> list[tuple[re.Pattern[str], str]]:
    """The rules in Python's notation, in which `${name}` is `\\g<name>`."""
    return [
        (re.compile(rule.pattern, re.ASCII), rule.replacement.replace("${", r"\g<").replace("}", ">"))
        for rule in spellings.rewrites(order)
    ]


def _from_standard(text: str) -> datetime:
    parts = _STANDARD.fullmatch(text)
    if not parts:
        raise ValueError("it is no known spelling")
    hour = int(parts["hour"])
    if parts["half"] and hour >= 12:
        raise ValueError("the hour does not fit am or pm")
    if parts["half"] == "PM":
        hour += 12
    month = spellings.MONTHS.get(parts["month"]) or int(parts["month"])
    day = datetime(int(parts["year"]), month, int(parts["day"]), tzinfo=_zone(parts))
    return day.replace(hour=hour, minute=int(parts["minute"]), second=int(parts["second"]))


def _zone(parts: re.Match[str]) -> timezone | None:
    if not parts["sign"]:
        return None
    offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
    if offset > _LARGEST_OFFSET:
        raise ValueError("no clock has that offset")
    return timezone(-offset if parts["sign"] == "-" else offset)
