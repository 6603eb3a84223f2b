"""Each hour's possibility graph, from the tables of a plan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mediasched.arrays import Flags, Floats, Ints
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import Block, DaySupply
from mediasched.planning.ads.policies.record import AdPolicy, ForServers
from mediasched.planning.ads.terms import tiers_of_priority
from mediasched.planning.rates import AdRates
from mediasched.planning.serving_rows import planned_rows
from mediasched.planning.supply.segments import Supply
from mediasched.readers.text import normalise
from mediasched.solvers.allocation import Market
from mediasched.solvers.assignment.solver import PossibilityGraph, rotation_size
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.tables.catalogs import PAGES
from mediasched.tables.serving import SERVING_ROTATIONS
from mediasched.tables.visitors import PAGE_RECURRENCE
from mediasched.warehouse.plan import Plan


@dataclass(frozen=True)
class Rotations:
    """The pages of a plan, and how many ads take turns on each."""

    pages: pd.Index
    size: Ints
    fixed: Flags
    """Whether the catalog sets the size."""

    @classmethod
    def read(cls, plan: Plan, supply: DaySupply) -> Self:
        pages = pd.Index(list(supply.segments.page.unique()), dtype=object)
        slots = np.array([len(supply.book.slots(page)) for page in pages])
        recurrence = np.minimum(_recurrence(plan, pages), plan.site.assignment.max_recurrence)
        catalog = plan.read(PAGES)
        listed = catalog.groupby(catalog.page.map(normalise)).rotation.last()
        listed = listed.reindex(pages.map(normalise)).to_numpy(float)
        fixed = ~np.isnan(listed)
        return cls(pages, np.where(fixed, listed, rotation_size(slots, recurrence)).astype(np.int64), fixed)


class Rotating(NamedTuple):
    """The pairs of one hour whose ad is placed on their page."""

    market: Market
    placement: Ints
    ctr: Floats


class HourByPage:
    """One hour's segments, summed by page. A *placement* is a page and an ad, numbered page by page."""

    def __init__(self, supply: DaySupply, rows: Ints, pages: pd.Index) -> None:
        """`rows` are the hour's segments."""
        self._supply = supply
        self._rows = rows
        self._pages = pages
        self._shape = (len(pages), len(supply.book))
        self.views = np.bincount(pages.get_indexer(supply.segments.page.iloc[rows]), supply.views[rows], len(pages))
        """[page]"""

    def by_placement(self, placement: Ints, amounts: Floats) -> Floats:
        """[page, ad]"""
        return np.bincount(placement, amounts, math.prod(self._shape)).astype(np.float64).reshape(self._shape)

    def matched(self) -> Floats:
        """[page, ad] The views that it targets."""
        matched = np.zeros(self._shape)
        for (_, market), placement in self._blocks():
            matched += self.by_placement(placement, market.views[market.segment])
        return matched

    def graph(self, rates: AdRates, wanted: Flags) -> PossibilityGraph:
        """An ad's CTR on a page is its mean over the views that it targets. Only `wanted` ads take a place."""
        matched = np.zeros(self._shape)
        clicks = np.zeros(self._shape)
        for (segments, market), placement in self._blocks():
            views = market.views[market.segment]
            matched += self.by_placement(placement, views)
            clicks += self.by_placement(placement, views * rates.on_market(segments, self._supply.book.ids, market))
        page, ad = np.nonzero((matched > 0) & wanted)
        mean_ctr = np.minimum(clicks[page, ad] / matched[page, ad], 1)
        return PossibilityGraph(*self._shape, page, ad, mean_ctr)

    def rotating(self, rates: AdRates, page: Ints, ad: Ints) -> Rotating:
        is_placed = np.zeros(self._shape, bool)
        is_placed[page, ad] = True
        parts = []
        for (segments, market), placement in self._blocks():
            kept = is_placed.ravel()[placement]
            market = market.keeping(kept)
            parts.append(Rotating(market, placement[kept], rates.on_market(segments, self._supply.book.ids, market)))
        markets, placements, ctrs = zip(*parts, strict=True)
        return Rotating(Market.joined(markets), np.concatenate(placements), np.concatenate(ctrs))

    def _blocks(self) -> Iterator[tuple[Block, Ints]]:
        """Each with its pairs' placements."""
        for block in self._supply.blocks(self._rows):
            first_of_page = self._pages.get_indexer(block.segments.page) * block.market.contracts
            yield block, first_of_page[block.market.segment] + block.market.contract


def _recurrence(plan: Plan, pages: pd.Index) -> Floats:
    if not plan.has(PAGE_RECURRENCE):
        return np.zeros(len(pages))
    fitted = plan.read(PAGE_RECURRENCE)
    by_page = fitted.groupby(fitted.page.map(normalise)).recurrence.mean()
    return by_page.reindex(pages.map(normalise), fill_value=0).to_numpy()


def _planned(plan: Plan) -> pd.Series:
    return plan.read(ASSIGNMENT).groupby("contract_id").impressions.sum()


def _for_servers(plan: Plan, book: Book, supply: Supply) -> ForServers:
    covered = supply.segments.loc[supply.views(plan.day) > 0, ["page", "hour"]]
    rotations = planned_rows(plan.read(ASSIGNMENT), covered)
    return ForServers(prices={"alpha": tiers_of_priority(book)}, tables={SERVING_ROTATIONS: rotations})


# A rotation knows no goals, so it cannot catch up.
POLICY = AdPolicy("assignment", ASSIGNMENT, _planned, catches_up=False, moves_readers=False, for_servers=_for_servers)
