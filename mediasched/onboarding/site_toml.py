"""The text of a first site.toml, with the reason for each guess above it."""

import json
import textwrap
from collections.abc import Iterator
from itertools import product

from mediasched.logs.fields import KINDS
from mediasched.onboarding.find_logs import FoundLog
from mediasched.onboarding.guess_sections import Guess
from mediasched.site.sections.logs import Expression
from mediasched.tables.catalogs import CATALOGS
from mediasched.wording import some_of


def site_lines(logs: list[FoundLog], catalogs: dict[str, str], targeted: list[str], timezone: str) -> Iterator[str]:
    views = [guess for log in logs for guess in log.guesses if guess.kind == "views"]
    # A targeted attribute is declared even without a column: the site then runs, and `check` asks for the column.
    attributes = list(dict.fromkeys([*(name for guess in views for name in guess.attributes), *targeted]))
    front_page = next((guess.front_page for guess in views if guess.front_page), None)
    yield from _comment(
        "Guessed by `mediasched init`. After a change, `mediasched check` shows how the files are read."
    )
    yield ""
    yield from _setting("timezone", timezone, "Days are planned from midnight to midnight in this IANA zone.")
    yield from _setting("warehouse", "warehouse", "The folder or URI for the plans. Paths start at this file's folder.")
    yield from _setting("attributes", attributes, "The visitor attributes that contracts may target.")
    yield from _setting("front_page", front_page or "home", "By default the busiest page.", on=bool(front_page))
    yield from _setting("country", "US", "Whose public holidays to forecast from similar days.", on=False)
    for kind in KINDS:
        for log in logs:
            guesses = [guess for guess in log.guesses if guess.kind == kind]
            for guess, pattern in product(guesses, log.patterns):
                yield from _log_section(log, guess, pattern, attributes)
    yield ""
    yield "[audits]"
    yield '# A faulty row of a catalog is set aside and named first in the report. With "fail", it stops the run.'
    yield 'catalog_rows = "warn"'
    yield ""
    yield from _comment("Each is optional, and may be CSV, Parquet or xlsx.")
    yield "[catalog]"
    for table in CATALOGS:
        path = catalogs.get(table.name, f"{table.name}.csv")
        yield from _setting(table.name, path, table.description, on=table.name in catalogs)


def _log_section(log: FoundLog, guess: Guess, pattern: str, attributes: list[str]) -> Iterator[str]:
    yield ""
    yield from _comment(f"Found {log.layout.describe()}, with {some_of(log.layout.columns, 30)}.")
    yield "[[logs]]"
    yield from _setting("kind", guess.kind, guess.reasons.get("kind", ""))
    yield from _setting("path", pattern)
    for name in ("preset", "date_order", "period_minutes", "replace_days"):
        if value := getattr(guess, name):
            yield from _setting(name, value, guess.reasons[name])
    if guess.id:
        yield from _setting("id", guess.id if len(guess.id) > 1 else guess.id[0], guess.reasons["id"])
    if guess.header:
        yield from _setting("header", guess.header, "The files have no header, so these stand for their columns.")
    if guess.conditions:
        yield from _setting("where", " AND ".join(guess.conditions), guess.reasons.get("where", ""))
    yield "[logs.columns]"
    for name, column in guess.columns.items():
        if name in attributes or name not in guess.attributes:
            yield from _setting(name, column, guess.reasons.get(name, ""))


def _setting(name: str, value: object, reason: str = "", *, on: bool = True) -> Iterator[str]:
    """A setting under its reason. One that is not `on` is commented out."""
    yield from _comment(reason)
    key = name if name.isascii() else as_toml(name)
    text = f"{{ sql = {as_toml(value.sql)} }}" if isinstance(value, Expression) else as_toml(value)
    yield f"{key} = {text}" if on else f"# {key} = {text}"


def as_toml(value: object) -> str:
    """JSON's strings and lists are TOML's too, but for one character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _comment(text: str) -> list[str]:
    """A column's name may hold a line break, which must not end the comment."""
    printable = "".join(each if each.isprintable() else " " for each in text)
    return textwrap.wrap(printable, 118, initial_indent="# ", subsequent_indent="# ")
