"""The plain tables of `solve allocate` and `solve inventory`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.problems.book import eligible_pairs
from mediasched.site.sheets import find_sheet, place, read_sheet
from mediasched.site.targeting import Matcher, Targeting, parse_tiers
from mediasched.solvers.allocation.market import Floats, Market
from mediasched.tables.catalogs import CONTRACTS
from mediasched.tables.columns import CONTRACT_ID, CTR, VIEWS
from mediasched.tables.spec import INTEGER, TEXT, Column, Table

_SEGMENT_ID = Column("segment_id", TEXT, "The segment.")
_SLOTS = Column("slots", INTEGER, "The ads on one view.", minimum=0, default=1)
_SUPPLY = Table("supply", "The segments. Further columns are their attributes.", (_SEGMENT_ID,), (VIEWS, _SLOTS))
_NIGHTLY_ONLY = ("start", "end", "pacing", "keywords", "status")
_CONTRACTS = replace(CONTRACTS, values=tuple(c for c in CONTRACTS.values if c.name not in _NIGHTLY_ONLY))
_CTR = Table("ctr", "A missing pair counts as 0.", (_SEGMENT_ID, CONTRACT_ID), (CTR,))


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
        rule = Targeting.parse(targeting, self.supply.columns.drop(["views", "slots"]))
        if missing := [clause.name for clause in rule.clauses if clause.name not in self.supply]:
            raise InputError(f"The targeting {targeting!r} needs a column {missing[0]} in the supply. Add it.")
        return rule

    def market(self, newcomers: Sequence[Targeting] = ()) -> Market:
        rules, supply = [*self.rules, *newcomers], self.supply
        pairs = eligible_pairs(map(Matcher(supply).mask, rules), np.arange(len(rules)), len(supply))
        return Market.of(supply.views, *pairs, len(rules), slots=supply.slots)

    def ctr(self, market: Market) -> Floats:
        """The CTR of each pair, or NaN where the table has none."""
        rows = read_sheet(find_sheet(self.folder, _CTR.name), _CTR)
        segment = pd.Index(self.supply.segment_id).get_indexer(rows.segment_id)
        contract = pd.Index(self.contracts.contract_id).get_indexer(rows.contract_id)
        known = (segment >= 0) & (contract >= 0)
        given = pd.Series(rows.ctr.to_numpy(float)[known], (segment * market.contracts + contract)[known])
        return given.reindex(market.segment.astype(np.int64) * market.contracts + market.contract).to_numpy()
