"""Tells what changes from one file name of a log to the next, and puts a * in its place."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable

from mediasched.logs.files import LogFile

_CHANGING = re.compile(
    r"(?<==)[^/]+(?=/)"  # a Hive folder's value
    r"|[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}"  # a UUID
    r"|(?<![A-Za-z\d])(?:[0-9a-f]{8,}|(?=[A-Za-z\d]{8})[A-Za-z]*\d+[A-Za-z]{1,4}\d[A-Za-z\d]*)(?![A-Za-z\d])"  # a hash
    r"|\d+(?:[-_.:T]?\d+)*"  # a date or a number
)
_STARS = re.compile(r"\*(?:[-_.:]?\*)+")
_WORD = re.compile(r"([A-Za-z*]+)")
_MOST_WORDS = 30
"""Where names differ only in one place, and have more words there than this, those are random letters."""


def by_name_pattern(files: Iterable[LogFile], base: str) -> dict[str, list[LogFile]]:
    """By the globs for their names. Dates and numbers in `base`, the folder that was asked for, stay."""
    by_pattern = defaultdict(list)
    for file in files:
        if file.table is not None and file.table.startswith(base):
            below_base = glob.escape(file.table.removeprefix(base)) + "*"
        else:
            below_base = _CHANGING.sub("*", glob.escape(file.name.removeprefix(base)))
        by_pattern[_STARS.sub("*", below_base)].append(file)
    widened: dict[str, list[LogFile]] = defaultdict(list)
    for pattern, wider in _without_random_words(list(by_pattern)).items():
        widened[glob.escape(base) + _STARS.sub("*", wider)] += by_pattern[pattern]
    return widened


def _without_random_words(patterns: list[str]) -> dict[str, str]:
    by_punctuation = defaultdict(list)
    for pattern in patterns:
        parts = _WORD.split(pattern)
        by_punctuation[tuple(parts[::2])].append(parts)
    wider = {}
    for alike in by_punctuation.values():
        is_random = [len(set(words)) > _MOST_WORDS for words in zip(*alike, strict=True)]
        for parts in alike:
            wider["".join(parts)] = "".join("*" if odd else part for part, odd in zip(parts, is_random, strict=True))
    return wider
