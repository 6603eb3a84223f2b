"""Refuses a book that is too large to plan, from the catalog alone and so before any log is read."""

import math
from collections import defaultdict
from datetime import date

import numpy as np

from mediasched.arrays import Ints
from mediasched.errors import InputError
from mediasched.planning.ads.book import Book
from mediasched.site.settings import Site

MOST_WORK = 2e11
"""The limit on the days of all flights times the audiences."""


def check_size(book: Book, site: Site, day: date) -> None:
    book = book.where(book.contracts.status.isin(["booked", "expected"]).to_numpy())
    days_so_far = _running(book, day, site.forecast.max_days).cumsum()
    audiences = min(_named_audiences(book, site), site.forecast.max_audiences)
    if days_so_far[-1] * audiences <= MOST_WORK:
        return
    cures = [f"`max_audiences` to {int(MOST_WORK / days_so_far[-1])}"]
    days_that_fit = int((days_so_far * audiences <= MOST_WORK).sum())
    if days_that_fit:
        cures.insert(0, f"`max_days` to {days_that_fit}")
    raise InputError(
        f"{site.catalog.contracts}: the book is too large to plan. Its flights have {days_so_far[-1]:,} days to come "
        f"on up to {audiences:,} audiences, and the product of the two may be at most {MOST_WORK:,.0f}. "
        f"Under [forecast] in {site.file}, lower {' or '.join(cures)}."
    )


def _running(book: Book, first: date, days: int) -> Ints:
    """[day] How many contracts are in flight."""
    starts = np.clip(book.first_day - first.toordinal(), 0, days)
    ends = np.clip(book.last_day + 1 - first.toordinal(), 0, days)
    changes = np.bincount(starts, minlength=days + 1) - np.bincount(ends, minlength=days + 1)
    return changes.cumsum()[:days]


def _named_audiences(book: Book, site: Site) -> int:
    """The combinations of the pages and attribute values that targeting keeps apart, and of all others as one."""
    named: dict[str, set[str]] = defaultdict(set)
    for rule in book.contracts.rule:
        for clause in rule.clauses:
            named[clause.name] |= clause.values
    return math.prod(len(named[name]) + 1 for name in ("page", *site.attributes))
