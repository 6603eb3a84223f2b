"""Reads and checks the catalogs, and keeps a copy of them with the plan."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.site.sheets import place, read_sheet
from mediasched.site.targeting import Targeting, parse_slots, parse_tiers
from mediasched.stages.run import Run
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES, SPECIAL_DAYS, STORIES

_IN_ORDER = (
    ("start", "end"),
    ("impressions", "max_impressions"),
    ("available_from", "available_until"),
    ("pinned_from", "pinned_until"),
    ("min_minutes", "max_minutes"),
    ("min_share", "max_share"),
)


def build(run: Run) -> None:
    for table in (ARTICLES, CONTRACTS, PAGES, STORIES, SPECIAL_DAYS):
        if (name := getattr(run.site.catalog, table.name)) is None:
            run.write(table, pd.DataFrame())
            continue
        rows = read_sheet(path := Path(run.site.locate(name)), table, timezone=run.site.timezone)
        _check(path, rows, run.site.attributes)
        run.write(table, rows)


def _check(path: Path, rows: pd.DataFrame, attributes: tuple[str, ...]) -> None:
    for low, high in _IN_ORDER:
        if low in rows and len(wrong := np.flatnonzero(rows[low] > rows[high])):
            raise InputError(
                f"{place(path, rows, wrong[0])}: {rows.iloc[wrong[0], 0]} has its {low} past its {high}. Mend one."
            )
    parsers: dict[str, Callable[[str], object]] = {
        "targeting": partial(Targeting.parse, attributes=attributes),
        "tiers": parse_tiers,
        "slots": parse_slots,
    }
    for name in rows.columns.intersection(list(parsers)):
        for position, text in rows[name].drop_duplicates().items():
            try:
                parsers[name](text)
            except InputError as error:
                raise InputError(f"{place(path, rows, position)}: {error}") from None
