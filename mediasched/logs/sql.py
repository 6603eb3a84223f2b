"""The little that must be known of users' SQL before Spark parses it: the fields that it names, and its conditions."""

import re
from collections.abc import Iterator

from mediasched.logs.columns import quoted
from mediasched.logs.layout import Field

_NAME = r"(?:[^\W\d]\w*+|`[^`]+`)"
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TEXT_OR_COLUMN = re.compile(rf"{_TEXT}|(?<!\w)({_NAME}(?:\.{_NAME})*+)(?!\s*\()")
_TOKEN = re.compile(rf"{_TEXT}|{_NAME}(?:\.{_NAME})*+|[()]|--|/\*")
_NESTING = {"(": 1, "CASE": 1, ")": -1, "END": -1}


def fields_in(sql: str) -> Iterator[Field]:
    """Every name outside quotes that is not a function's. Keywords come along, and are read as empty fields."""
    for reference in _TEXT_OR_COLUMN.findall(sql):
        if reference:
            yield tuple(part.strip("`") for part in re.findall(_NAME, reference))


def field_sql(field: Field) -> str:
    """With quotes only where it needs them."""
    return ".".join(part if part.isascii() and part.isidentifier() else quoted([part]) for part in field)


def conjuncts(sql: str) -> list[str]:
    """The conditions that its outermost ANDs join. With an outermost OR, or a comment, it is one condition."""
    parts = []
    start = 0
    depth = 0
    is_in_between = False
    for token in _TOKEN.finditer(sql):
        word = token[0].upper()
        depth += _NESTING.get(word, 0)
        if word in ("--", "/*") or depth < 0 or (word == "OR" and not depth):
            return [sql]
        if depth:
            continue
        if word == "AND" and not is_in_between:
            parts.append(sql[start : token.start()].strip())
            start = token.end()
        elif word in ("AND", "BETWEEN"):
            is_in_between = word == "BETWEEN"
    return [*parts, sql[start:].strip()]
