"""Numbers as people write them: `12,345`, `12 345`, `1.2E+06`, `2,5 %`, `$4.50`."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from mediasched.readers.faults import Unreadable

_SYMBOLS = {"US$": "$", "USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_CURRENCY = r"(?:[A-Z]{1,2})?\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|JPY|INR|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|CNY|kr\.?|zł"
_NUMERAL = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<digits>[\d.,][\d.,' ]{{0,400}}?)(?P<power>[eE][-+]?\d{{1,3}})?"
    rf" ?(?:(?P<percent>%)|(?P<after>{_CURRENCY}))?",
    re.ASCII,
)
# For each decimal mark. Thousands come in threes, or in India's twos before the last three.
_DIGITS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.(\d*))?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,(\d+))?"),
}
_LARGEST_COUNT = 10**15
AMBIGUOUS_NUMBER = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"
"""Such as 1.234: a program means a fraction by it, but a person may mean thousands."""


@dataclass(frozen=True)
class Numeral:
    """A written number, before the decimal mark is settled."""

    readings: dict[str, float]
    """Its value under each decimal mark that makes sense of it."""
    digits: str
    percent: bool
    currency: str

    @classmethod
    def parse(cls, text: str) -> Self:
        plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
        found = _NUMERAL.fullmatch(plain)
        readings = _readings(found) if found else {}
        if not found or not readings:
            raise Unreadable("is no number. Write it like 1234.5.")
        currency = found["before"] or found["after"] or ""
        return cls(readings, found["digits"], bool(found["percent"]), _SYMBOLS.get(currency, currency))

    @property
    def is_certain(self) -> bool:
        return len(set(self.readings.values())) == 1

    def value(self, mark: str | None) -> float:
        """`mark` is the decimal mark, if it is known."""
        if self.is_certain:
            return next(iter(self.readings.values()))
        if mark is None:
            small, large = sorted(self.readings.values(), key=abs)
            clear = f"{small:g}"
            if re.match(AMBIGUOUS_NUMBER, clear):
                clear += "0"
            raise Unreadable(f"may be {large:g} or {small:g}. Write it as {large:g} or as {clear}.")
        return self.readings[mark]


def _readings(numeral: re.Match[str]) -> dict[str, float]:
    readings = {}
    for mark, pattern in _DIGITS.items():
        parts = pattern.fullmatch(numeral["digits"])
        if not parts or not any(parts.groups()):
            continue
        whole = re.sub(r"\D", "", parts[1]) or "0"
        fraction = parts[2] or "0"
        exact = Decimal(f"{numeral['sign']}{whole}.{fraction}{numeral['power'] or ''}")
        readings[mark] = float(exact / 100 if numeral["percent"] else exact)
    return readings


def marks_shown(numerals: Iterable[Numeral]) -> set[str]:
    """The decimal marks of the numbers that can be read with only one, such as `2,5` and `1,234,567`."""
    return {mark for each in numerals if len(each.readings) == 1 for mark in each.readings}


def decimal_mark(
    ambiguous: list[Numeral], in_column: set[str], in_file: set[str], separator: str, count: bool
) -> str | None:
    """The mark by which to read a column's `1,234` and `1.234`, or None if that would be a guess."""
    if len(in_column) == 1:
        return next(iter(in_column))
    if len(in_column) > 1 or len(in_file) > 1:
        return None
    commas = any("," in each.digits for each in ambiguous)
    if in_file:
        (mark,) = in_file
    elif separator == ";" or (commas and not count):  # spreadsheets turn to semicolons where the comma is decimal
        return None
    else:
        mark = "."
    # Whatever the other columns say, a count of "12,345" or "12.000" is hardly about twelve.
    fractions = [each.digits for each in ambiguous if mark in each.digits]
    if count and fractions and (mark == "," or all(digits.endswith("0") for digits in fractions)):
        return None
    return mark


def parse_number(text: str, *, count: bool) -> float:
    """A number that stands alone, as in an option. It is read as the only cell of a catalog's column would be."""
    numeral = Numeral.parse(text.strip())
    if count and (numeral.percent or numeral.currency):
        raise Unreadable("is no count. Give a plain number.")
    value = numeral.value(decimal_mark([numeral], marks_shown([numeral]), set(), "", count))
    if count and not (value.is_integer() and 0 <= value <= _LARGEST_COUNT):
        raise Unreadable(f"is no count. Give a whole number from 0 to {_LARGEST_COUNT:,}.")
    return value
