"""The plain tables of `solve allocate` and `solve inventory`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.problems.book import eligible_pairs
from mediasched.problems.ctr_sheet import read_ctr
from mediasched.problems.unseen import unseen_values
from mediasched.site.sheets import find_sheet, place, read_sheet
from mediasched.site.targeting import Matcher, Targeting, parse_tiers
from mediasched.solvers.allocation.market import Floats, Market
from mediasched.tables.catalogs import CONTRACTS
from mediasched.tables.columns import VIEWS
from mediasched.tables.spec import INTEGER, TEXT, Column, Table
from mediasched.wording import some_of

_SEGMENT_ID = Column("segment_id", TEXT, "The segment.")
_SLOTS = Column("slots", INTEGER, "The ads on one view.", minimum=0, default=1)
_SUPPLY = Table("supply", "The segments. Further columns are their attributes.", (_SEGMENT_ID,), (VIEWS, _SLOTS))
_NIGHTLY_ONLY = ("start", "end", "pacing", "keywords", "status")
_CONTRACTS = replace(CONTRACTS, values=tuple(c for c in CONTRACTS.values if c.name not in _NIGHTLY_ONLY))


@dataclass(frozen=True)
class Sheets:
    folder: Path
    supply: pd.DataFrame
    contracts: pd.DataFrame
    rules: list[Targeting]

    @classmethod
    def read(cls, folder: Path) -> Self:
        supply = read_sheet(find_sheet(folder, _SUPPLY.name), _SUPPLY, keep_others=True)
        path = find_sheet(folder, _CONTRACTS.name)
        sheets = cls(folder, supply, read_sheet(path, _CONTRACTS), [])
        for position, row in enumerate(sheets.contracts.itertuples()):
            try:
                sheets.rules.append(sheets.parse(row.targeting))
                parse_tiers(row.tiers)
                if row.max_impressions < row.impressions:
                    raise InputError("max_impressions is below impressions. Raise it, or leave it empty.")
            except InputError as error:
                raise InputError(f"{place(path, sheets.contracts, position)}: {error}") from None
        return sheets

    def parse(self, targeting: str) -> Targeting:
        rule = Targeting.parse(targeting, self._attributes)
        if missing := [clause.name for clause in rule.clauses if clause.name not in self.supply]:
            raise InputError(f"The targeting {targeting!r} needs a column {missing[0]} in the supply. Add it.")
        return rule

    def market(self, newcomers: Iterable[Targeting] = ()) -> Market:
        rules, supply = [*self.rules, *newcomers], self.supply
        pairs = eligible_pairs(map(Matcher(supply).mask, rules), np.arange(len(rules)), len(supply))
        return Market.of(supply.views, *pairs, len(rules), slots=supply.slots)

    def ctr(self, market: Market) -> tuple[Floats, list[str]]:
        """The CTR of each pair, and notes on the table."""
        segments, contracts = self.supply.segment_id, self.contracts.contract_id
        return read_ctr(self.folder, _SEGMENT_ID, segments, contracts, market.segment, market.contract)

    def notes(self, market: Market, newcomers: Mapping[str, Targeting]) -> list[str]:
        """What a user would not expect of a market that holds these newcomers, by name."""
        rules = [*zip(self.contracts.contract_id, self.rules, strict=True), *newcomers.items()]
        notes = unseen_values(
            dict(rules),
            {name: self.supply[name].unique() for name in self._attributes if name not in ("hour", "weekday")},
        )
        if self.contracts.empty:
            notes.append("There are no contracts.")
        if not market.views @ market.slots:
            notes.append("There is no supply.")
        elif len(unmatched := np.flatnonzero(market.matched == 0)):
            notes.append(f"No view matches {some_of(rules[row][0] for row in unmatched)}.")
        return notes

    @property
    def _attributes(self) -> list[str]:
        return list(self.supply.columns.drop(["views", "slots"]))
