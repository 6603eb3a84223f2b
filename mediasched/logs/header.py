"""Finds the header and the separator among the first lines of a CSV file."""

import csv
import re
from collections.abc import Sequence
from statistics import mode
from typing import NamedTuple

_SEPARATORS = ",\t;| "
_DEEPEST = 30  # lines of titles and comments
_VALUE = re.compile(r"\W*\d[\d\W]*$|.*\d:\d\d")  # a number or a time, which no column is called
_W3C = "#Fields:"


class Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


def cells(line: str, separator: str) -> list[str]:
    try:
        row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a giant cell
        return []
    return [cell.strip() for cell in row]


def find_header(lines: Sequence[str], time: str | None) -> Header | None:
    """The line that names the `time` column. Failing that, a line of words as wide as the rows of values below it."""
    for number, line in enumerate(lines[:_DEEPEST]):
        if line.startswith(_W3C):  # as CloudFront and IIS write it
            return with_names(lines, line.removeprefix(_W3C).split())._replace(line=number)
    ranked = []
    for preference, separator in enumerate(_SEPARATORS):
        rows = [cells(line, separator) for line in lines[: 2 * _DEEPEST]]
        for number, row in enumerate(rows[:_DEEPEST]):
            if any(map(_VALUE.match, row)) and time not in map(plain, row):
                continue
            below = [each for each in rows[number + 1 :] if any(each)]
            fits = not below or len(row) == mode(map(len, below))
            named = time in map(plain, row) and (fits or separator != " ")
            if named or (fits and 2 * sum(map(bool, row)) > len(row)):
                leads = not below or any(map(_VALUE.match, below[0]))
                width = min(len(row), 1.5) if separator == " " else len(row)  # any title has spaces
                ranked.append(((named, fits, leads, width, -preference, -number), Header(number, separator, row)))
    return max(ranked)[1] if ranked else None


def with_names(lines: Sequence[str], names: Sequence[str]) -> Header:
    """For a file whose columns are named elsewhere: the separator that gives most lines that many cells."""
    separator = max(_SEPARATORS, key=lambda each: sum(len(cells(line, each)) == len(names) for line in lines))
    return Header(-1, separator, list(names))


def plain(name: str) -> str:
    """`User ID` and `user_id` are one name."""
    return re.sub(r"[\W_]", "", name).lower()
