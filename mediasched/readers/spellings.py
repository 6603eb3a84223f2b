"""The spellings of a time, as rules that rewrite each of them into one standard form.

`readers.dates` applies the rules in Python and `logs.times` in Spark, so a catalog, `init` and a run agree on what a
text means. A pattern must therefore mean the same to Python and to Java, but for the P of `(?P<name>`.

    27/Mar/26:2:30 pm +1   →   @2026 MAR 27T02:030:0PM +01

Each part of the standard clock has a 0 before it, so that a part that was left out is zero.
"""

from typing import Literal, NamedTuple

DateOrder = Literal["dmy", "mdy"]

EPOCH = r"^(?:\d{9,19}(?:\.\d*)?|\d\.\d{7,}[eE]\+?\d\d?|\d\.\d+E(?:9|1[258]))$"
"""Not 1.77E+09, which a spreadsheet has rounded. 1.77E9 is exact: Spark drops the zeros of a float."""
SMALLEST_EPOCH = 10**8
EPOCH_UNITS = {1: 10**11, 10**3: 10**14, 10**6: 10**17, 10**9: 9 * 10**18}
"""An epoch's size tells its unit. This gives each unit's ticks in a second, and the size below which it holds."""
COMPACT_RANGES = tuple((1971 * 10**digits, 2200 * 10**digits) for digits in (4, 8, 10, 13))
"""20260327 is a date, also with minutes, seconds or milliseconds. As epochs these are before 1977 or after 2500."""

_MONTH_NAMES = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
MONTHS = {name[:3]: number for number, name in enumerate(_MONTH_NAMES.split(), 1)}
_MONTH_WORDS = "|".join(sorted({name[:letters] for name in _MONTH_NAMES.split() for letters in (3, 4, 9)}))

BEFORE_DAY = r"^\[?(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? +)?"
"""An access log's bracket, and a weekday."""
_DAY = r"(?P<day>\d\d?)"
_ORDINAL = r"(?:ST|ND|RD|TH)?"
_MONTH = r"(?P<month>\d\d?)"
_MONTH_NAME = rf"(?=(?:{_MONTH_WORDS})\b)(?P<month>[A-Z]{{3}})[A-Z]*"
_FULL_YEAR = r"(?P<year>\d{4})"
_YEAR = r"(?P<year>\d{4}|\d\d(?!:)|(?<=[-/.])\d\d)"  # the 12 of `29 Mar 12:00:00` is no year
_AFTER_DAY = r"(?:$|[T:,_ ]+(?=\d)|-(?=\d\d:\d\d:\d\d))"  # without seconds, -05:00 may be an offset

_DAYS = (
    rf"{_FULL_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_AFTER_DAY}",
    rf"{_FULL_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:{_AFTER_DAY}|(?=\d{{4}}))",
    rf"{_FULL_YEAR} (?P<month>\d\d?|[A-Z]{{3}}) {_DAY}{_AFTER_DAY}",
    rf"{_DAY}\. ?{_MONTH}\. ?{_YEAR}{_AFTER_DAY}",
    rf"{_DAY}{_ORDINAL}[-/. ]+{_MONTH_NAME}[-/., ]+{_YEAR}{_AFTER_DAY}",
    rf"{_MONTH_NAME}\.? {_DAY}{_ORDINAL},? {_FULL_YEAR}{_AFTER_DAY}",
)
_DAY_IN_ORDER = {
    "dmy": rf"{_DAY}[-/]{_MONTH}[-/]{_YEAR}{_AFTER_DAY}",
    "mdy": rf"{_MONTH}[-/]{_DAY}[-/]{_YEAR}{_AFTER_DAY}",
}

_SPACE = "[ \t\u00a0\u202f]*"
_CLOCK = r"(?:(?P<hour>\d\d?(?=:)|\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,]\d+|(?<=\d{6})\d{3})?)?)?)?"
_OFFSET = r"(?:(?:Z|UTC|GMT)? ?(?P<offset>[-+]\d\d(?::?\d\d)?))?"


class Rewrite(NamedTuple):
    pattern: str
    replacement: str
    """`${name}` stands for a group of the pattern."""


_YEAR_AND_CLOCK = (
    Rewrite(r"^@(?=[0-6]\d )", "@20"),  # a year of two digits is from 1970 to 2069
    Rewrite(r"^@(?=[7-9]\d )", "@19"),
    Rewrite(r"(?:Z|UTC|GMT)$", "+00"),
    Rewrite(r"(?P<sign>[-+])(?=\d(?::?\d\d)?$)", "${sign}0"),  # +5:30 is +05:30
    Rewrite(
        rf"^(?P<date>@\d{{4}} \w+ \d+) {_CLOCK}{_SPACE}(?P<half>[AP]M)?{_SPACE}{_OFFSET}$",
        "${date}T0${hour}:0${minute}:0${second}${half} ${offset}",
    ),
    Rewrite(r"T012(?=:\S*M)", "T0"),  # 12 am and 12 pm are hour 0 of their half of the day
)


def rewrites(order: DateOrder | None) -> list[Rewrite]:
    """The rules to apply in turn to a text in capitals. Without an `order`, none reads `03/04/2026`."""
    days = [*_DAYS, _DAY_IN_ORDER[order]] if order else _DAYS
    return [
        Rewrite(rf"{BEFORE_DAY}|\]$", ""),
        *(Rewrite(f"^{day}", "@${year} ${month} ${day} ") for day in days),
        *_YEAR_AND_CLOCK,
    ]
