"""The plain tables of `solve allocate` and `solve inventory`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.errors import InputError
from mediasched.planning.ads.book import eligible_pairs
from mediasched.planning.ads.policies.allocation import duals_table
from mediasched.planning.supply.unseen import unseen_values
from mediasched.readers.faults import Faults
from mediasched.readers.limits import MOST_PAIRS, MOST_SLOTS
from mediasched.readers.table import find_table, in_order, parsed_by, read_table
from mediasched.site.targeting import Matcher, Targeting, parse_tiers
from mediasched.solvers.allocation import Allocation, Market
from mediasched.standalone.ctr import ctr_table, read_ctr, refuse_too_many
from mediasched.standalone.interface import Interface
from mediasched.standalone.unused import unused_columns
from mediasched.tables import catalogs
from mediasched.tables.allocation import ALLOCATION_DUALS
from mediasched.tables.columns import CONTRACT_ID, IMPRESSIONS, VIEWS
from mediasched.tables.spec import BOOLEAN, INTEGER, NUMBER, TEXT, Column, Table
from mediasched.wording import some_of

_CLOCK_COLUMNS = ("hour", "weekday")
_TERMS = ("targeting", "max_impressions", "importance", "penalty", "cpm", "cpc", "tiers")
_SEGMENT_ID = Column("segment_id", TEXT, "The segment.")

SUPPLY = Table(
    "supply",
    "The segments of the audience. Each further column, such as `page` or `device`, is an attribute that a targeting "
    "may name. A column `hour` holds one hour from 0 to 23, and `weekday` one name, or a number with Monday at 0.",
    (_SEGMENT_ID,),
    (VIEWS, Column("slots", INTEGER, "The ads on one view.", minimum=0, maximum=MOST_SLOTS, default=1)),
)
CONTRACTS = replace(
    catalogs.CONTRACTS,
    description="The guaranteed contracts. They have no dates here: each may use all of the supply that it matches.",
    values=(
        IMPRESSIONS.but(description="What it is promised."),
        *(column for column in catalogs.CONTRACTS.values if column.name in _TERMS),
    ),
)
CTRS = ctr_table(_SEGMENT_ID)

ALLOCATION = Table(
    "allocation",
    "The plan. A pair without impressions has no row.",
    (_SEGMENT_ID, CONTRACT_ID),
    (IMPRESSIONS.but(description="What the contract gets of the segment."),),
)
PRICES = Table(
    "duals",
    "From `lp` and `greedy`.",
    (CONTRACT_ID,),
    (Column("alpha", NUMBER, "The price of one of its impressions. It is 0 from `greedy`."),),
)
DUALS = Table(
    "duals",
    "From `smooth` and `entropy`. With a segment's CTRs, these rebuild its part of the plan.",
    (CONTRACT_ID,),
    tuple(
        column.but(choices=("smooth", "entropy")) if column.name == "method" else column
        for column in ALLOCATION_DUALS.values
    ),
)
DELIVERY = Table(
    "delivery",
    "The plan's total for each contract.",
    (CONTRACT_ID,),
    (
        IMPRESSIONS.but(name="planned", description="What it gets."),
        IMPRESSIONS.but(name="shortfall", description="What it lacks of its `impressions`."),
    ),
)
CONTENDING = Table(
    "contending",
    "The contracts that limit the sale, the largest first.",
    (CONTRACT_ID,),
    (
        IMPRESSIONS.but(description="What it holds of the supply that limits the sale."),
        Column("direct", BOOLEAN, "Whether it matches some of the same views as the new contract."),
        IMPRESSIONS.but(
            name="would_lose", description="What it loses if `--quantity` is sold. The lowest `penalty` loses first."
        ),
    ),
)

ALLOCATE_INTERFACE = Interface(
    reads=(SUPPLY, CONTRACTS, CTRS),
    writes=(ALLOCATION, DELIVERY, PRICES, DUALS),
    summary=(
        Column("expected_clicks", NUMBER, "The plan's clicks."),
        Column("revenue", NUMBER, "What the plan earns by `cpm`, `cpc` and `tiers`."),
        Column("shortfall", NUMBER, "The impressions that the contracts lack in all."),
        Column(
            "upper_bound",
            NUMBER,
            "A bound on the objective, which is revenue or the clicks times `importance`. From `lp` it covers the "
            "plans with the least shortfall, and from `smooth` and `entropy` those that leave no contract shorter. "
            "Null from `greedy`.",
        ),
        Column("gap", NUMBER, "The share of the bound that the plan does not reach. Null from `greedy`."),
    ),
)
INVENTORY_INTERFACE = Interface(
    reads=(SUPPLY, CONTRACTS),
    writes=(CONTENDING,),
    summary=(
        Column("matched", NUMBER, "The views that the targeting matches."),
        Column("available", NUMBER, "What the new contract can get without lowering what the others can."),
        Column("can_sell", BOOLEAN, "Whether `--quantity` is available. Only with that option."),
        Column("unfilled", NUMBER, "What `--quantity` lacks even if all others give way. Only with that option."),
    ),
)


@dataclass(frozen=True)
class AllocationTables:
    """The supply and the contracts of a folder."""

    folder: Path
    supply: pd.DataFrame
    contracts: pd.DataFrame
    targetings: list[Targeting]

    @classmethod
    def read(cls, folder: Path) -> Self:
        supply = read_table(find_table(folder, SUPPLY.name), SUPPLY, keep_others=True, rules=[_clocks_are_readable])
        for name in supply.columns.intersection(_CLOCK_COLUMNS):
            supply[name] = supply[name].map(cache(partial(_as_in_targeting, name)))
        parse = cache(partial(_parse, supply))
        rules = [
            parsed_by("targeting", parse),
            parsed_by("tiers", parse_tiers),
            in_order("impressions", "max_impressions"),
        ]
        contracts = read_table(find_table(folder, CONTRACTS.name), CONTRACTS, rules=rules)
        return cls(folder, supply, contracts, [parse(text) for text in contracts.targeting])

    def parse(self, targeting: str) -> Targeting:
        return _parse(self.supply, targeting)

    def market(self, new_contracts: Iterable[Targeting] = ()) -> Market:
        """The segments that each contract matches. The new contracts come last."""
        targeting_of, distinct = pd.factorize(pd.Series([*self.targetings, *new_contracts], dtype=object))
        matcher = Matcher(self.supply)
        if len(targeting_of) * len(self.supply) > MOST_PAIRS:
            segments_matched = [matcher.mask(targeting).sum() for targeting in distinct]
            refuse_too_many(self.folder, np.bincount(targeting_of) @ segments_matched)
        pairs = eligible_pairs(map(matcher.mask, distinct), targeting_of, len(self.supply))
        return Market.of(self.supply.views, *pairs, len(targeting_of), slots=self.supply.slots)

    def ctr(self, market: Market) -> tuple[Floats, list[str]]:
        """The CTR of each pair, and notes on the table."""
        pairs = market.segment, market.contract
        return read_ctr(self.folder, CTRS, self.supply.segment_id, self.contracts.contract_id, pairs)

    def notes(self, market: Market, new_contracts: Mapping[str, Targeting]) -> list[str]:
        """Warnings about the tables and their market, which also holds the new contracts."""
        named = [*zip(self.contracts.contract_id, self.targetings, strict=True), *new_contracts.items()]
        seen = {name: self.supply[name].unique() for name in _attributes(self.supply) if name not in _CLOCK_COLUMNS}
        notes = unused_columns(contracts=self.contracts) + unseen_values(dict(named), seen)
        if self.contracts.empty:
            notes.append("There are no contracts.")
        unmatched = [named[row][0] for row in np.flatnonzero(market.matched == 0)]
        if market.views @ market.slots == 0:
            notes.append("There is no supply.")
        elif unmatched:
            notes.append(f"No view matches {some_of(unmatched)}.")
        return notes

    def result_tables(self, market: Market, plan: Allocation) -> dict[Table, pd.DataFrame]:
        ids = self.contracts.contract_id.to_numpy()
        used = plan.impressions > 0
        pairs = {
            "segment_id": self.supply.segment_id.to_numpy()[market.segment[used]],
            "contract_id": ids[market.contract[used]],
            "impressions": plan.impressions[used],
        }
        tables = {ALLOCATION: pd.DataFrame(pairs)}
        if plan.duals:
            tables[DUALS] = duals_table(ids, plan.duals)
        else:
            tables[PRICES] = pd.DataFrame({"contract_id": ids, "alpha": plan.alpha})
        tables[DELIVERY] = pd.DataFrame({"contract_id": ids, "planned": plan.delivered, "shortfall": plan.shortfall})
        return tables


def summary(plan: Allocation) -> dict[str, float | None]:
    return {
        "expected_clicks": plan.clicks.sum(),
        "revenue": plan.revenue.sum(),
        "shortfall": plan.shortfall.sum(),
        "upper_bound": plan.upper_bound,
        "gap": plan.gap,
    }


def _attributes(supply: pd.DataFrame) -> pd.Index:
    return supply.columns.drop(["views", "slots"])


def _parse(supply: pd.DataFrame, targeting: str) -> Targeting:
    rule = Targeting.parse(targeting, _attributes(supply))
    if missing := [clause.name for clause in rule.clauses if clause.name not in supply]:
        raise InputError(f"The targeting {targeting!r} needs a column {missing[0]} in the supply. Add it.")
    return rule


def _as_in_targeting(name: str, text: str) -> str:
    """An hour or a weekday as targeting spells it, so that `09` matches `hour=9` and `Monday` matches `weekday=mon`."""
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text)  # pandas writes 9 as 9.0 in a column with gaps
    if not text or (name == "weekday" and text in set("0123456")):
        return text
    values = Targeting.parse(f"{name}={text}", ()).clauses[0].values
    if len(values) > 1:
        raise InputError(f"{text!r} is more than one {name}. Split the segment, or rename the column.")
    return min(values)


def _clocks_are_readable(rows: pd.DataFrame, faults: Faults) -> None:
    for name in rows.columns.intersection(_CLOCK_COLUMNS):
        parsed_by(name, partial(_as_in_targeting, name))(rows, faults)
