"""Reads a site's catalogs and checks what a cell's type alone does not, such as a start after the end."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from mediasched.errors import InputError
from mediasched.readers.faults import Faults
from mediasched.readers.grid import Naming
from mediasched.readers.table import Rule, in_order, parsed_by, read_rows
from mediasched.site.calendar import Calendar
from mediasched.site.contracts import WRITTEN_CONTRACTS, parse_exclusion, parse_frequency_caps, stored_contracts
from mediasched.site.settings import Site
from mediasched.site.targeting import Targeting, parse_keywords, parse_slots, parse_tiers
from mediasched.tables.catalogs import ARTICLES, CATALOGS, CONTRACTS, PAGES, STORIES
from mediasched.tables.spec import Table
from mediasched.wording import some_of

_FEW_ROWS = 10
# A file that 0.1.0 read may have a header like one of these, such as `shared`. So that gets a warning, not an error.
_LATER_COLUMNS = {
    "contracts": [
        "delivered",
        "delivered_through",
        "daily_cap",
        "share",
        "frequency_cap",
        "exclusion",
        "priority",
        "goal_type",
    ],
    "articles": ["status", "test_from"],
}


@dataclass(frozen=True)
class SetAside:
    """The faulty rows of a catalog, where `catalog_rows` lets a run go on without them."""

    count: int = 0
    faults: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    """Their ids, where those could be read."""
    status: dict[str, str] = field(default_factory=dict)
    """By id, where it could be read."""
    loose_cells: list[str] = field(default_factory=list)
    """Those of the rows that do not fit the header. Any of them may be the id."""


def read_catalogs(site: Site) -> tuple[dict[Table, pd.DataFrame], list[str]]:
    """The site's catalogs that can be read, and all that is wrong with the others.

    Beside those of `read_table`, the rows' `attrs` have `notes` on doubtful readings, and what was `set_aside`.
    """
    catalogs = {}
    problems = []
    for table in CATALOGS:
        name = getattr(site.catalog, table.name)
        if name is None:
            continue
        try:
            if "://" in name:
                raise InputError(f"{site.file}: the {table.name} catalog is at a URI. Mount it, and give its path.")
            catalogs[table] = _read(site, table, Path(site.locate(name)))
        except InputError as error:
            problems += str(error).split("\n")
    return catalogs, problems


def as_written(table: Table) -> Table:
    """The columns that a catalog's file may have."""
    return WRITTEN_CONTRACTS if table is CONTRACTS else table


def _read(site: Site, table: Table, path: Path) -> pd.DataFrame:
    settings = site.catalog
    name = table.name
    naming = Naming(settings.columns.get(name, {}), settings.ignore.get(name, ()), _LATER_COLUMNS.get(name, ()))
    faults = Faults(path, headers=naming.headers)
    rows = read_rows(as_written(table), faults, site.timezone, settings.date_order, naming=naming)
    notes: list[str] = []
    if table is CONTRACTS:
        rows, notes = stored_contracts(rows, Calendar(site.timezone), faults)
    for rule in _rules(site).get(table, ()):
        rule(rows, faults)
    if table is ARTICLES and settings.expire_after_days:
        is_open = rows[["available_until", "pinned_from", "pinned_until"]].isna().all(axis=1)
        expiry = rows.available_from + pd.Timedelta(days=settings.expire_after_days).round("s")
        rows["available_until"] = rows.available_until.mask(is_open, expiry)
        if len(undated := rows.article_id[is_open & expiry.isna()].dropna()):
            notes.append(f"These articles have no `available_from`, and so never expire: {some_of(undated)}.")
    if site.audits.catalog_rows == "fail" or faults.spoil_the_file:
        faults.raise_any()
    rows, aside = _without_faulty(rows, table.key[0].name, faults)
    rows.attrs |= {"notes": notes, "set_aside": aside}
    return rows


def _without_faulty(rows: pd.DataFrame, key: str, faults: Faults) -> tuple[pd.DataFrame, SetAside]:
    if not faults.faulty and not faults.loose_rows:
        return rows, SetAside()
    faulty = rows.index.isin(list(faults.faulty))
    # Of two rows for one id, either may be the wrong one, unless they are the same.
    named = rows[faulty & ~rows.duplicated() & rows[key].notna()]
    dropped = faulty | rows[key].isin(named[key])
    count = dropped.sum() + len(faults.loose_rows)
    if count > max((~dropped).sum(), _FEW_ROWS):
        faults.of_file("has more faulty rows than good ones, which is too many to set aside.")
        faults.raise_any()
    status = named.drop_duplicates(key, keep=False).set_index(key).get("status", pd.Series()).dropna().to_dict()
    cells = [cell.strip() for row in faults.loose_rows for cell in row]
    aside = SetAside(int(count), faults.lines(), list(map(str, named[key].unique())), status, cells)
    return rows[~dropped].reset_index(drop=True), aside


def _rules(site: Site) -> dict[Table, list[Rule]]:
    targeting = parsed_by("targeting", partial(Targeting.parse, attributes=site.attributes))
    return {
        ARTICLES: [
            in_order("available_from", "available_until"),
            in_order("pinned_from", "pinned_until"),
            in_order("min_minutes", "max_minutes"),
            in_order("min_share", "max_share"),
        ],
        CONTRACTS: [
            in_order("start", "end"),
            in_order("impressions", "max_impressions"),
            targeting,
            parsed_by("tiers", parse_tiers),
            parsed_by("frequency_cap", parse_frequency_caps),
            parsed_by("exclusion", parse_exclusion),
            parsed_by("keywords", parse_keywords),
        ],
        PAGES: [parsed_by("slots", parse_slots), parsed_by("keywords", parse_keywords)],
        STORIES: [targeting],
    }
