"""Guesses which of an export's columns are a catalog's, for a first site.toml."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mediasched.errors import InputError
from mediasched.onboarding.site_toml import as_toml
from mediasched.readers.faults import Faults
from mediasched.readers.grid import Wanted, read_grid
from mediasched.readers.limits import MOST_ROWS
from mediasched.readers.text import known_name
from mediasched.site.catalogs import as_written
from mediasched.site.usual_names import guess_columns, usual_headers
from mediasched.tables.catalogs import CONTRACTS
from mediasched.tables.spec import Table


@dataclass(frozen=True)
class MappedCatalog:
    table: Table
    has_distinct_ids: bool
    columns: dict[str, str]
    """The file's header for each column that it calls otherwise."""
    unread: list[str]
    targeted: set[str]
    """The names on the left of the clauses in its `targeting`."""

    @classmethod
    def guess(cls, table: Table, path: Path) -> Self:
        names = as_written(table).schema().names
        wanted = Wanted(table.name, [*names, *usual_headers(table)], True, MOST_ROWS)
        grid = read_grid(path, wanted, Faults(path))
        headers = [cell for cell in grid.header if cell]
        own = {name: cell for cell in headers if (name := known_name(cell, names))}
        others = [cell for cell in headers if cell not in own.values()]
        columns = guess_columns(table, others, [name for name in names if name not in own])
        if table is CONTRACTS and "contract_id" not in own:
            # Beside a goal, an ad server's "Impressions" are those that it has counted.
            # Beside a unit, its "Goal type" is a period.
            better = guess_columns(table, others, [name for name in ("impressions", "goal_type") if name in own])
            columns |= better
            if "impressions" in better and "delivered" not in own | columns:
                columns["delivered"] = own["impressions"]
        found = own | columns
        (key,) = table.key_names()
        if key not in found:
            raise InputError(f"{path} has no column that looks like a {key}. Rename the one with the ids to {key}.")
        rules = grid.cells[grid.header.index(found["targeting"])].dropna().unique() if "targeting" in found else ()
        targeted = set(re.findall(r"(?:^|;)\s*(\w+)\s*!?=", ";".join(map(str, rules)).lower()))
        ids = grid.cells[grid.header.index(found[key])]
        return cls(table, ids.is_unique, columns, [cell for cell in headers if cell not in found.values()], targeted)


def mapping_lines(catalogs: Mapping[str, MappedCatalog]) -> Iterator[str]:
    """The sections that follow [catalog]."""
    for name, catalog in catalogs.items():
        if not catalog.columns:
            continue
        descriptions = {column.name: column.description for column in catalog.table.columns()}
        yield ""
        yield f"[catalog.columns.{name}]"
        for column, header in catalog.columns.items():
            yield f"# Guessed from its name. {descriptions[column]}"
            yield f"{column} = {as_toml(header)}"
    unread = {name: catalog.unread for name, catalog in catalogs.items() if catalog.unread}
    if unread:
        yield ""
        yield "# Each run warns of the columns that it does not read. List here those that you know not to matter."
        yield "[catalog.ignore]"
        yield from (f"# {name} = {as_toml(headers)}" for name, headers in unread.items())
