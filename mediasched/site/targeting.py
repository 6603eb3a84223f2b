"""Parses the catalogs' cells that have a syntax of their own: targeting, keywords, slots and price tiers."""

import json
import math
import re
from collections.abc import Collection, Container, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mediasched.errors import InputError
from mediasched.readers.faults import quoted
from mediasched.readers.limits import LONGEST_CELL, MOST_CLAUSES, MOST_PATH_PARTS, MOST_SLOTS, MOST_TIERS
from mediasched.readers.numbers import Numeral
from mediasched.readers.text import normalise
from mediasched.tables.columns import UNKNOWN
from mediasched.wording import did_you_mean

BUILT_IN = ("page", "slot", "hour", "weekday")
ALL_BELOW = "/*"
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCKS = {
    "hour": {text: hour for hour in range(24) for text in (str(hour), f"{hour:02}")},
    "weekday": {text: day for day, name in enumerate(_WEEKDAYS) for text in (name, name[:3])},
}


@dataclass(frozen=True)
class Clause:
    """One condition of a targeting, such as `device!=tablet|tv`. Its values are normalised."""

    name: str
    values: frozenset[str]
    negated: bool
    is_list: bool = False
    """Whether a logged value is a list, of which `=` needs one member and `!=` none."""

    @property
    def is_by_parts(self) -> bool:
        """Whether it may match a value that it does not name."""
        return self.is_list or any(value.endswith(ALL_BELOW) for value in self.values)

    def accepts(self, logged_value: str) -> bool:
        return self.values.isdisjoint(terms_naming(logged_value, self.is_list)) == self.negated


@dataclass(frozen=True)
class Targeting:
    """Such as `page=sports|news; device!=tablet; hour=12-17`. A visitor's weekday is a number, with Monday at 0."""

    clauses: tuple[Clause, ...]

    @classmethod
    def parse(cls, text: str, attributes: Iterable[str], list_attributes: Collection[str] = ()) -> "Targeting":
        if len(text) > LONGEST_CELL or text.count("=") > MOST_CLAUSES:
            raise InputError(
                f"The targeting {quoted(text)} has over {MOST_CLAUSES} clauses or {LONGEST_CELL:,} characters. "
                "Put its values into a group, and target that as an attribute."
            )
        names = {normalise(name): name for name in (*BUILT_IN, *attributes)}
        return cls(tuple(_clause(part.strip(), names, list_attributes) for part in text.split(";") if part.strip()))

    def allows(self, name: str, value: object) -> bool:
        return all(clause.accepts(str(value)) for clause in self.clauses if clause.name == name)

    def matches(self, values: Mapping[str, object]) -> bool:
        """Clauses on names that `values` lacks are left to the caller."""
        return all(clause.accepts(str(values[clause.name])) for clause in self.clauses if clause.name in values)


class ValueIndex:
    """Asks `Clause.accepts` of many logged values at once."""

    def __init__(self, values: Iterable[object], is_list: bool) -> None:
        terms = [terms_naming(str(value), is_list) for value in values]
        self._count = len(terms)
        self._named: dict[str, list[int]] = {}
        for position, of_value in enumerate(terms):
            for term in of_value:
                self._named.setdefault(term, []).append(position)

    def accepted(self, clause: Clause) -> NDArray[np.bool_]:
        accepted = np.full(self._count, clause.negated)
        for term in clause.values:
            accepted[self._named.get(term, [])] = not clause.negated
        return accepted


class Matcher:
    """Matches many targetings against the same segments."""

    def __init__(self, segments: pd.DataFrame) -> None:
        self._segments = segments
        self._codes: dict[tuple[str, bool], tuple[NDArray[np.intp], ValueIndex]] = {}

    def mask(self, targeting: Targeting) -> NDArray[np.bool_]:
        """Clauses on columns that the segments lack are left to the caller."""
        mask = np.ones(len(self._segments), bool)
        for clause in targeting.clauses:
            if clause.name in self._segments:
                mask &= self._allowed(clause)
        return mask

    def _allowed(self, clause: Clause) -> NDArray[np.bool_]:
        key = clause.name, clause.is_list
        if key not in self._codes:
            codes, values = pd.factorize(self._segments[clause.name], use_na_sentinel=False)
            self._codes[key] = codes, ValueIndex(values, clause.is_list)
        codes, index = self._codes[key]
        return index.accepted(clause)[codes]


def members(logged_value: str) -> list[str]:
    """The normalised members of a list that is joined by `|` or in brackets. An empty one has `UNKNOWN`."""
    text = logged_value.strip()
    if text.startswith("[") and text.endswith("]"):
        try:
            parts = [part for part in json.loads(text, parse_float=str, parse_int=str) if part is not None]
        except (ValueError, RecursionError):  # as Spark and Python print a list
            parts = [part.strip(" '\"") for part in text[1:-1].split(",")]
        text = "|".join(map(str, parts))
    return [member for member in map(normalise, text.split("|")) if member] or [UNKNOWN]


def terms_naming(logged_value: str, is_list: bool) -> set[str]:
    """Every value of a clause that matches a logged one."""
    parts = members(logged_value) if is_list else [normalise(logged_value)]
    return {term for part in parts for term in _widening_terms(part)}


def narrowest_term(value: str, among: Container[str]) -> str | None:
    """Of some values of clauses, the one that matches a normalised value most closely."""
    return next((term for term in _widening_terms(value) if term in among), None)


def _widening_terms(value: str) -> list[str]:
    """`sport/golf` gives itself, `sport/golf/*` and `sport/*`."""
    steps = value.split("/", MOST_PATH_PARTS)[:MOST_PATH_PARTS]
    return [value, *("/".join(steps[:depth]) + ALL_BELOW for depth in range(len(steps), 0, -1))]


def _clause(text: str, names: Mapping[str, str], list_attributes: Collection[str]) -> Clause:
    found = re.fullmatch(r"(?P<name>[^=!]+)(?P<negated>!?)=(?P<values>[^=]*)", text)
    terms = _terms(found["values"]) if found else []
    if not found or not terms:
        raise InputError(
            f"The targeting {quoted(text)} is not a clause. Write name=value|value, with ; between clauses."
        )
    name = normalise(found["name"])
    if name not in names:
        raise InputError(
            f"The targeting {quoted(text)} names an unknown attribute.{did_you_mean(name, names)} "
            f"Use one of {', '.join(names)}, or add it to the attributes."
        )
    if any(term.endswith(ALL_BELOW) and term.count("/") > MOST_PATH_PARTS for term in terms):
        raise InputError(f"The targeting {quoted(text)} has a path of over {MOST_PATH_PARTS} parts. Shorten it.")
    if name in _CLOCKS:
        terms = [str(number) for term in terms for number in _span(name, term)]
    return Clause(names[name], frozenset(terms), bool(found["negated"]), names[name] in list_attributes)


def _span(name: str, term: str) -> list[int]:
    """The hours or weekdays of a term. A range includes both ends, and may wrap, as 22-2 does."""
    clock = _CLOCKS[name]
    ends = [end.strip() for end in re.split("[-–]", term, maxsplit=1)]
    if name == "hour" and ends[1:] == ["24"]:  # until midnight
        ends[1] = "23"
    if any(end not in clock for end in ends):
        raise InputError(f"{quoted(term)} is no {name}. Write hours as 7 or 12-17, and weekdays as sat or mon-fri.")
    first, last = clock[ends[0]], clock[ends[-1]]
    period = max(clock.values()) + 1
    length = (last - first) % period + 1
    return [(first + step) % period for step in range(length)]


def _terms(text: str) -> list[str]:
    return [normalise(term) for term in text.split("|") if term.strip()]


def parse_keywords(text: str) -> frozenset[str]:
    if re.search("[,;]", text):
        raise InputError(f"The keywords {quoted(text)} would count as one. Join them with |.")
    return frozenset(_terms(text) or ["generic"])


def keywords_meet(one: frozenset[str], other: frozenset[str]) -> bool:
    """Whether a page and a contract have a keyword in common. `generic` matches all."""
    return "generic" in one or "generic" in other or not one.isdisjoint(other)


def parse_slots(text: str) -> tuple[str, ...]:
    """Names such as `top|side`, or a count, whose slots are named from 1."""
    if re.fullmatch(r"[-+]?\d+(\.\d*|,0+)?([eE][-+]?\d+)?", text.strip()):
        count = float(text.replace(",", "."))
        if not 0 <= count <= MOST_SLOTS or not count.is_integer():
            raise InputError(f"{quoted(text)} is no count of slots. Give a whole number up to {MOST_SLOTS}, or names.")
        return tuple(str(slot + 1) for slot in range(int(count)))
    if re.search("[,;]", text) or text.count("|") >= MOST_SLOTS:
        raise InputError(f"{quoted(text)} is no list of slots. Join up to {MOST_SLOTS} names with |.")
    names = _terms(text)
    if len(set(names)) < len(names):
        raise InputError(f"{quoted(text)} names a slot twice. Give each its own name.")
    return tuple(names)


def parse_tiers(text: str) -> tuple[tuple[float, float], ...]:
    """`10000:14|20000:10` gives the impressions up to which each CPM holds."""
    tiers: list[tuple[float, float]] = []
    if text.count("|") >= MOST_TIERS:
        raise InputError(f"{quoted(text)} has over {MOST_TIERS} tiers. Merge some.")
    for term in filter(str.strip, text.split("|")):
        up_to, cpm = _tier(term)
        last_end, last_cpm = tiers[-1] if tiers else (0, math.inf)
        if not last_end < up_to < math.inf:
            raise InputError(f"The tiers {quoted(text)} overlap. Let each end above the one before it.")
        if not 0 <= cpm <= last_cpm or math.isinf(cpm):
            raise InputError(
                f"The tiers {quoted(text)} rise in price or go below 0. Let each cost at most the one before."
            )
        tiers.append((up_to, cpm))
    return tuple(tiers)


def _tier(term: str) -> tuple[float, float]:
    try:
        count, price = (Numeral.parse(part.strip()) for part in term.split(":"))
        # A count has no fraction, so its 10,000 is certain. A price's 1,250 is not.
        up_to = max(count.readings.values())
        cpm = price.value("." if "." in price.digits else None)
    except ValueError:
        raise InputError(f"{quoted(term)} is not a tier. Write impressions:CPM, as in 10000:14|20000:10.") from None
    return up_to, cpm
