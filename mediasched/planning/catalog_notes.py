"""What a run says of its catalogs: which rows are set aside, and which columns and states it does not know."""

import json
from collections.abc import Iterator, Mapping

import pandas as pd

from mediasched.planning.articles.pool import is_published, unknown_states
from mediasched.site.settings import Site
from mediasched.site.usual_names import guess_columns, looks_like_a_rule
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES
from mediasched.tables.spec import Table
from mediasched.warehouse.manifest import Note
from mediasched.wording import counted, some_of

_MOST_FAULTS = 5
_MOST_COLUMNS = 30


def faulty_row_notes(site: Site, catalogs: Mapping[Table, pd.DataFrame]) -> Iterator[Note]:
    """`catalogs` are those of `read_catalogs`."""
    for table, rows in catalogs.items():
        aside = rows.attrs["set_aside"]
        if not aside.count:
            continue
        named = f" ({some_of(aside.names, 20)})" if aside.names else ""
        are = "is" if aside.count == 1 else "are"
        more = (
            f" `mediasched check` lists {len(aside.faults) - _MOST_FAULTS} more." if aside.faults[_MOST_FAULTS:] else ""
        )
        text = (
            f"{counted(aside.count, 'faulty row')} of {getattr(site.catalog, table.name)} {are} set aside{named}. "
            f"{' '.join(aside.faults[:_MOST_FAULTS])}{more}"
        )
        yield Note(level="warning", text=text, about_book=table in (CONTRACTS, PAGES))


def reading_notes(site: Site, catalogs: Mapping[Table, pd.DataFrame]) -> Iterator[Note]:
    for table, rows in catalogs.items():
        yield from _unread_columns(site, table, rows)
        yield from (Note(level="warning", text=text, urgent=False) for text in rows.attrs["notes"])
    if ARTICLES in catalogs:
        yield from (Note(level="warning", text=text) for text in _hidden_articles(catalogs[ARTICLES]))


def _unread_columns(site: Site, table: Table, rows: pd.DataFrame) -> Iterator[Note]:
    unread = rows.attrs["ignored"]
    guesses = guess_columns(table, unread, rows.attrs["absent"])
    guessed_as = {header: name for name, header in guesses.items()}
    rules = [header for header in unread if looks_like_a_rule(header, site.attributes, guessed_as.get(header))]
    others = [header for header in unread if header not in rules]
    for headers, are_rules in ((rules, True), (others, False)):
        if not headers:
            continue
        lines = [
            f"`{guessed_as[each]} = {json.dumps(each, ensure_ascii=False)}`" for each in headers if each in guessed_as
        ]
        example = f", as in {some_of(lines, 10)}" if lines else ""
        doubt = " look like a rule or a state, but" if are_rules else ""
        text = (
            f"These columns of {getattr(site.catalog, table.name)}{doubt} are not read: "
            f"{some_of(headers, _MOST_COLUMNS)}. Map each under [catalog.columns.{table.name}]{example}, or list it in "
            f"`{table.name}` under [catalog.ignore]."
        )
        yield Note(level="warning", text=text, urgent=are_rules, about_book=are_rules and table in (CONTRACTS, PAGES))


def _hidden_articles(articles: pd.DataFrame) -> Iterator[str]:
    unknown = unknown_states(articles)
    if unknown.any():
        yield (
            f"These articles are never shown, since their `status` ({some_of(articles.status[unknown].unique())}) is "
            f"unknown, or is scheduled without an `available_from`: {some_of(articles.article_id[unknown])}. "
            "Write `published` or `draft`."
        )
    pinned = articles.pinned_from.notna() | articles.pinned_until.notna()
    drafts = pinned & ~is_published(articles) & ~unknown
    if drafts.any():
        yield (
            f"These articles have a pin, but their `status` keeps them from being shown: "
            f"{some_of(articles.article_id[drafts])}. Publish them, or remove the pins."
        )
