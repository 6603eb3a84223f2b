"""The allocation of one part of the day, in whose hours each audience has the same probabilities.

Prices act on CTRs without the hour's lift, here and in the server. The LP, the clicks and the bound count that lift.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Literal

import numpy as np
import pandas as pd
import scipy.sparse as sp

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import Block, DaySupply
from mediasched.planning.rates import AdRates
from mediasched.planning.supply.segments import distinct_rows
from mediasched.solvers.allocation import Market
from mediasched.solvers.allocation.priced import MarketPart
from mediasched.tables.clicks import EVERY

NEGLIGIBLE = 1e-9
"""A probability below which a pair gets no row."""

Detail = Literal["segment", "audience", "page"]
"""What one row of `ALLOCATION` covers."""
Chances = Callable[[Market, Floats], Floats]
"""Gives the probability of each pair of some audiences, from their CTRs without the hour."""


def detail_of(supply: DaySupply) -> Detail:
    """The finest that keeps a whole day's table within `max_pairs`."""
    if supply.fits:
        return "segment"
    return "audience" if supply.merged.fits else "page"


@dataclass(frozen=True)
class EvenAllocation:
    supply: DaySupply
    rates: AdRates
    progress: Callable[[str], None] = lambda _: None
    _passes: Iterator[int] = field(default_factory=lambda: count(1))

    @cached_property
    def sample(self) -> MarketPart:
        """All the audiences if they fit."""
        return self._without_hour(self.supply.merged.sample)

    def priced_parts(self) -> Iterator[MarketPart]:
        if self.supply.merged.fits:
            yield self.sample
            return
        self.progress(f"pass {next(self._passes)} over the whole forecast")
        yield from map(self._without_hour, self.supply.merged.blocks())

    def true_parts(self) -> Iterator[MarketPart]:
        """With each pair's mean CTR over the hours."""
        for first, (market, ctr) in self._numbered_parts():
            clicks = _clicks(self._hourly_views, self._hour_lifts, first + market.segment, market.contract, ctr)
            yield MarketPart(market, np.minimum(clicks / np.maximum(market.views[market.segment], 1e-300), 1))

    def outcome(self, chances: Chances, detail: Detail) -> tuple[pd.DataFrame, Floats]:
        """The rows of `ALLOCATION`, and the impressions as [contract, hour]."""
        pairs = []
        for first, (market, ctr) in self._numbered_parts():
            probability = np.minimum(chances(market, ctr), 1)
            kept = np.flatnonzero((probability > NEGLIGIBLE) & (market.views[market.segment] > 0))
            pairs.append((first + market.segment[kept], market.contract[kept], probability[kept], ctr[kept]))
        audience, contract, probability, ctr = map(np.concatenate, zip(*pairs, strict=True))
        shape = (len(self.supply.book), len(self._hourly_views))
        by_hour = sp.csr_array((probability, (contract, audience)), shape) @ self._hourly_views
        if detail == "segment":
            return self._rows_by_hour(audience, contract, probability, ctr), by_hour
        return self._summed_rows(audience, contract, probability, ctr, detail), by_hour

    def _rows_by_hour(self, audience: Ints, contract: Ints, probability: Floats, ctr: Floats) -> pd.DataFrame:
        pair, hour = np.nonzero(self._hourly_views[audience])
        audience, contract = audience[pair], contract[pair]
        return _pair_rows(self.supply.merged.segments, self.supply.book, audience, contract).assign(
            hour=hour,
            impressions=probability[pair] * self._hourly_views[audience, hour],
            probability=probability[pair],
            ctr=np.minimum(ctr[pair] * self._hour_lifts[contract, hour], 1),
        )

    def _summed_rows(
        self, audience: Ints, contract: Ints, probability: Floats, ctr: Floats, detail: Detail
    ) -> pd.DataFrame:
        """One for each contract and place, filed under the first hour."""
        merged = self.supply.merged
        places = merged.segments.drop(columns="hour")
        if detail == "page":
            places = places.assign(**dict.fromkeys(places.columns.drop("page"), EVERY))
        place, first = distinct_rows(places)
        cell, cells = pd.factorize(place[audience] * len(merged.book) + contract)
        impressions = np.bincount(cell, probability * merged.views[audience])
        clicks = np.bincount(cell, probability * _clicks(self._hourly_views, self._hour_lifts, audience, contract, ctr))
        shown_place, shown_contract = np.divmod(cells, max(len(merged.book), 1))
        return _pair_rows(places, merged.book, first[shown_place], shown_contract).assign(
            hour=self._hourly_views.any(axis=0).argmax(),
            impressions=impressions,
            probability=np.minimum(impressions / np.bincount(place, merged.views)[shown_place], 1),
            ctr=np.minimum(clicks / impressions, 1),
        )

    def _numbered_parts(self) -> Iterator[tuple[np.int64, MarketPart]]:
        """Each with the number of its first audience."""
        first = np.int64(0)
        for part in self.priced_parts():
            yield first, part
            first = first + len(part.market.views)

    @cached_property
    def _hourly_views(self) -> Floats:
        """[audience, hour]"""
        merged, first = self.supply.merging
        views = np.zeros((len(first), 24))
        views[merged, self.supply.segments.hour.to_numpy()] = self.supply.views
        return views

    @cached_property
    def _hour_lifts(self) -> Floats:
        """[contract, hour]"""
        return np.ascontiguousarray(self.rates.hour_lifts(self.supply.book.ids).T)

    def _without_hour(self, block: Block) -> MarketPart:
        segments, market = block
        return MarketPart(market, self.rates.on_market(segments.drop(columns="hour"), self.supply.book.ids, market))


def _pair_rows(segments: pd.DataFrame, book: Book, segment: np.ndarray, contract: np.ndarray) -> pd.DataFrame:
    """The segment's columns and the `contract_id` of some pairs."""
    ids = pd.Categorical.from_codes(contract, book.ids)
    return segments.iloc[segment].reset_index(drop=True).assign(contract_id=ids)


@compiled()
def _clicks(views: Floats, lifts: Floats, segment: np.ndarray, contract: np.ndarray, ctr: Floats) -> Floats:
    """[pair] The clicks of all hours, were the contract shown on each of the segment's views."""
    clicks = np.zeros(len(ctr))
    for pair in range(len(ctr)):
        for hour in range(24):
            clicks[pair] += views[segment[pair], hour] * min(ctr[pair] * lifts[contract[pair], hour], 1.0)
    return clicks
