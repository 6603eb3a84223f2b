"""Finds a text file's encoding, separator and header, and normalises names and values so that they can be compared.

A catalog's header is told by the names that it should hold. A log's names may be any, so theirs is told by values.
"""

import codecs
import csv
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from mediasched.readers.limits import MOST_COLUMNS

SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
HEADER_WITHIN = 50
"""The rows among which a header is looked for."""

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32LE",
    codecs.BOM_UTF32_BE: "UTF-32BE",
    codecs.BOM_UTF16_LE: "UTF-16LE",
    codecs.BOM_UTF16_BE: "UTF-16BE",
    codecs.BOM_UTF8: "UTF-8",
}
_NO_BREAK_SPACES = "\u00a0\u202f"
_ZERO_WIDTH_MARKS = "\u00ad\u200b\u200e\u200f\u2060\ufeff"
_INVISIBLE = str.maketrans(_NO_BREAK_SPACES, "  ", _ZERO_WIDTH_MARKS)


def encoding_of(start: bytes, named: str | None = None) -> str:
    """A file's encoding from its first bytes, by a name that Python and Java know. Decoding keeps a byte-order mark.

    Such a mark overrules the encoding that the user `named`. Without either, what is not Unicode is Windows-1252.
    """
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16, every other byte of a Latin text is zero.
    even, odd = start[0:200:2], start[1:200:2]
    if 2 * max(even.count(0), odd.count(0)) > len(even):
        return "UTF-16LE" if odd.count(0) > even.count(0) else "UTF-16BE"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)  # the last character may be cut
    except UnicodeDecodeError:
        return named or "Windows-1252"
    return named or "UTF-8"


def tidy(text: str) -> str:
    """Without the differences that nobody can see: outer and no-break spaces, zero-width marks, split accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def normalise(text: object) -> str:
    """The form in which names and values are compared."""
    return tidy(str(text)).casefold()


def plain_id(name: str) -> str:
    """An id without its letter case, and without the `.0` that a program adds to a number."""
    return re.sub(r"^(\d+)\.0+$", r"\1", normalise(name))


def column_name(cell: str) -> str:
    """The form in which headers are compared: `Contract ID`, `contract-id` and `contractId` are `contract_id`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(cell))
    return re.sub(r"[\s_-]+", "_", words.casefold())


@dataclass(frozen=True)
class Header:
    """The row of a text file that names its columns."""

    line: int
    """Counted from 0."""
    separator: str
    names: tuple[str, ...]
    """As the file spells them."""


def find_header(lines: Sequence[str], known: Collection[str] = ()) -> Header:
    """The header among a file's first lines, which may start with a title. `known` are names that it may well hold."""
    found = []
    for separator in SEPARATORS:
        rows = [split_line(line, separator)[: MOST_COLUMNS + 1] for line in lines[:HEADER_WITHIN]] or [[]]
        top = header_row(rows, known)
        names = rows[top]
        rows_as_wide = sum(len(row) == len(names) for row in rows[top:])
        # The best separator is the first to win on these, in order. Times and titles hold spaces, so a space wins
        # against another separator that splits the header only by finding more known names.
        rank = _count_known(names, known), len(names) > 1, separator != " ", rows_as_wide, len(names)
        found.append((rank, Header(top, separator, tuple(map(tidy, names)))))
    return max(found, key=lambda each: each[0])[1]


def header_row(rows: Sequence[Sequence[str]], known: Collection[str] = ()) -> int:
    """The first row with the most known names. If none has any, the first that is as full as most rows are."""
    rows = rows[:HEADER_WITHIN]
    counts = [_count_known(row, known) for row in rows]
    if any(counts):
        return counts.index(max(counts))
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = max(set(filled) - {0}, key=lambda count: (filled.count(count), count), default=0)
    return next((number for number, count in enumerate(filled) if count >= usual), 0)


def split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def known_name(cell: str, known: Collection[str]) -> str | None:
    """The known name that a header's cell spells, with or without breaks between its words."""
    letters = _letters(cell)
    return next((name for name in known if _letters(name) == letters), None)


def _count_known(row: Sequence[str], known: Collection[str]) -> int:
    return len(set(map(_letters, known)) & {_letters(cell) for cell in row[:MOST_COLUMNS] if len(cell) < 100})


def _letters(name: str) -> str:
    return column_name(name).replace("_", "")
