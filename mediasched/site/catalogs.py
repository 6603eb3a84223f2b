"""Reads a site's catalogs and checks what a cell's type alone does not, such as a start after the end."""

from functools import partial
from pathlib import Path

import pandas as pd

from mediasched.errors import InputError
from mediasched.readers.faults import Faults
from mediasched.readers.table import Rule, in_order, parsed_by, read_rows
from mediasched.site.calendar import Calendar
from mediasched.site.contracts import WRITTEN_CONTRACTS, parse_exclusion, parse_frequency_caps, stored_contracts
from mediasched.site.settings import Site
from mediasched.site.targeting import Targeting, parse_keywords, parse_slots, parse_tiers
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES, SPECIAL_DAYS, STORIES
from mediasched.tables.spec import Table

CATALOGS = (ARTICLES, CONTRACTS, PAGES, STORIES, SPECIAL_DAYS)


def read_catalogs(site: Site) -> tuple[dict[Table, pd.DataFrame], list[str]]:
    """The site's catalogs that can be read, and all that is wrong with the others."""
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


def _read(site: Site, table: Table, path: Path) -> pd.DataFrame:
    faults = Faults(path)
    rows = read_rows(WRITTEN_CONTRACTS if table is CONTRACTS else table, faults, site.timezone, site.catalog.date_order)
    if table is CONTRACTS:
        rows, _ = stored_contracts(rows, Calendar(site.timezone), faults)
    for rule in _rules(site).get(table, ()):
        rule(rows, faults)
    faults.raise_any()
    return rows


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
