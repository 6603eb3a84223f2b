"""The supply side of an allocation problem: segments, their slots, and who may appear on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mediasched.arrays import Flags, Floats, Ints
from mediasched.errors import InputError
from mediasched.solvers.view_rules import NO_RULES, ViewRules

Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Market:
    """A sparse graph of segments and contracts, whose edges are the eligible *pairs*, sorted by segment.

    A segment holds `views`·`slots` impressions, and at most `views` of them go to one contract.
    """

    views: Floats
    """Page views of each segment."""
    slots: Ints
    """Ads on one view of each segment."""
    segment: Indices
    """The segment of each pair."""
    contract: Indices
    """The contract of each pair."""
    slot_mask: Ints
    """The slots that each pair may take, as bits, or 0 for any. Within a segment, masks are nested or disjoint."""
    contracts: int
    """The number of contracts, counting those in no pair."""
    _rules: ViewRules = field(default=NO_RULES, repr=False)

    @classmethod
    def of(
        cls,
        views: ArrayLike,
        segment: ArrayLike,
        contract: ArrayLike,
        contracts: int,
        *,
        slots: ArrayLike = 1,
        confined: ArrayLike = 0,
    ) -> "Market":
        """A checked market. `confined` is each pair's slot mask. It and `slots` may each be one number for all."""
        views = amounts("views", views)
        segment = np.ascontiguousarray(segment, np.int32)
        market = cls(
            views,
            amounts("slots", slots, len(views)).astype(np.int64),
            segment,
            np.ascontiguousarray(contract, np.int32),
            np.array(np.broadcast_to(confined, len(segment)), np.int64),
            contracts,
        )
        market._check_pairs()
        return market

    @classmethod
    def joined(cls, markets: Sequence["Market"]) -> "Market":
        """The segments of several markets with the same contracts, one after the other."""
        firsts = np.cumsum([0, *(len(each.views) for each in markets[:-1])]).astype(np.int32)
        segment = np.concatenate([each.segment + first for each, first in zip(markets, firsts, strict=True)])
        slot_mask = np.zeros(len(segment), np.int64)  # untouched zeros take no memory
        if any(each.slot_mask.any() for each in markets):
            slot_mask = np.concatenate([each.slot_mask for each in markets])
        return cls(
            np.concatenate([each.views for each in markets]),
            np.concatenate([each.slots for each in markets]),
            segment,
            np.concatenate([each.contract for each in markets]),
            slot_mask,
            markets[0].contracts,
            markets[0]._rules,
        )

    def _check_pairs(self) -> None:
        if len(self.segment) != len(self.contract):
            raise InputError("`segment` and `contract` must have one entry for each eligible pair.")
        for name, index, count in (
            ("segment", self.segment, len(self.views)),
            ("contract", self.contract, self.contracts),
        ):
            if len(index) and not 0 <= index.min() <= index.max() < count:
                raise InputError(f"Each `{name}` must be an index below {count}.")
        sort_key = self.segment.astype(np.int64) * self.contracts + self.contract
        if (np.diff(sort_key) <= 0).any():
            raise InputError("Sort the pairs by segment, then by contract, and list each once.")

    @cached_property
    def first_pair(self) -> Ints:
        """Segment s owns the pairs from `first_pair[s]` up to `first_pair[s + 1]`."""
        return np.searchsorted(self.segment, np.arange(len(self.views) + 1, dtype=np.int32))

    @cached_property
    def matched(self) -> Floats:
        """The views that each contract matches: the most it could get, were it alone."""
        return self.by_contract(self.views[self.segment])

    def by_contract(self, per_pair: Floats) -> Floats:
        return np.bincount(self.contract, per_pair, self.contracts).astype(np.float64)

    def by_segment(self, per_pair: Floats) -> Floats:
        return np.bincount(self.segment, per_pair, len(self.views)).astype(np.float64)

    def keeping(self, pairs: Flags) -> "Market":
        """The same segments and contracts with only some of the pairs."""
        return replace(
            self, segment=self.segment[pairs], contract=self.contract[pairs], slot_mask=self.slot_mask[pairs]
        )


def under(market: Market, rules: ViewRules) -> Market:
    return replace(market, _rules=rules)


def rules_of(market: Market) -> ViewRules:
    return market._rules


class MarketArrays(NamedTuple):
    """A market in the form that compiled kernels can take."""

    views: Floats
    slots: Ints
    first_pair: Ints
    segment: Indices
    contract: Indices
    slot_mask: Ints
    rules: ViewRules

    @classmethod
    def of(cls, market: Market) -> "MarketArrays":
        pairs = market.first_pair, market.segment, market.contract, market.slot_mask
        return cls(market.views, market.slots, *pairs, rules_of(market))


def amounts(name: str, values: ArrayLike, count: int | None = None, *, most: float = np.inf) -> Floats:
    """`values` as `count` finite numbers from 0 to `most`; one number stands for all."""
    array = np.array(values, np.float64)
    if array.ndim == 0 and count is not None:
        array = np.full(count, array)
    if array.ndim != 1 or count not in (None, len(array)):
        raise InputError(f"`{name}` has the shape {array.shape}; give a list of {count or 'some'} numbers.")
    wrong = np.flatnonzero(~(np.isfinite(array) & (array >= 0) & (array <= most)))
    if len(wrong):
        limit = f"from 0 to {most:g}" if np.isfinite(most) else "of 0 or more"
        raise InputError(f"`{name}[{wrong[0]}]` is {array[wrong[0]]:g}; give a number {limit}.")
    return array
