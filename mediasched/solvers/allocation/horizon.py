"""Many days in one flow network, in which a contract can use only the days of its own flight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from mediasched.arrays import Flags, Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.allocation.exploration import Exploration, explore
from mediasched.solvers.allocation.market import Indices, Market, MarketArrays, under
from mediasched.solvers.view_rules import ViewRules

MOST_PAIRS = 25_000_000
"""Above this many pairs over all periods, neighbouring days are joined. It holds the memory to about 2 GB."""


@dataclass(frozen=True)
class Horizon:
    """A market repeated for each period, which is a set of days with the same contracts in flight."""

    market: Market
    """Its segments are segment-periods, each a segment in one period, and its contracts are contract-periods."""
    contract: Ints
    """The contract of each contract-period. Those of one contract are adjacent."""
    period: Ints
    """The period of each contract-period."""
    matched: Floats
    """The views that each contract-period matches on the days of its flight."""
    most: Floats
    """The most of them that its terms let it have."""
    contracts: int
    exact: bool
    """False if the segments are a sample, or if days with different contracts had to be joined."""
    daily: Floats
    """[contract, day] The views that it matches."""
    period_of_day: Ints

    @classmethod
    def of(
        cls, market: Market, views: Floats, live: Flags, *, apart: int = 0, most_pairs: int = MOST_PAIRS
    ) -> "Horizon":
        """`views` is [segments, days] and `live` is [contracts, days]. Each of the first `apart` days is a period."""
        market, views = _merge_alike(market, views, live)
        period_of_day = periods_of(live, apart)
        if _size(market, live, period_of_day) <= most_pairs or live.shape[1] <= apart:
            return cls._repeated(market, views, live, period_of_day, exact=True)
        return cls._repeated(market, views, live, _joined_periods(market, live, apart, most_pairs), exact=False)

    @classmethod
    def unless_joined(cls, market: Market, views: Floats, live: Flags, apart: int, most_pairs: int) -> "Horizon | None":
        """Like `of`, but None where days would have to be joined."""
        market, views = _merge_alike(market, views, live)
        period_of_day = periods_of(live, apart)
        if _size(market, live, period_of_day) > most_pairs:
            return None
        return cls._repeated(market, views, live, period_of_day, exact=True)

    @classmethod
    def of_samples(cls, markets: Sequence[Market], daily: Floats, period_of_day: Ints, *, exact: bool) -> "Horizon":
        """From a market for each period. Its pairs are of the contracts that match views on that period's days."""
        matched = by_period(daily, period_of_day)
        contract, period = np.nonzero(matched)
        number = np.full(matched.shape, -1, np.int32)
        number[contract, period] = np.arange(len(contract))
        renumbered = [
            replace(market, contract=own[market.contract], contracts=len(contract))
            for market, own in zip(markets, number.T.copy(), strict=True)
        ]
        own = matched[contract, period]
        return cls(Market.joined(renumbered), contract, period, own, own, len(daily), exact, daily, period_of_day)

    @classmethod
    def _repeated(cls, market: Market, views: Floats, live: Flags, period_of_day: Ints, *, exact: bool) -> "Horizon":
        pairs = np.bincount(market.contract, minlength=market.contracts)
        in_period = sp.csr_array(np.eye(period_of_day.max(initial=0) + 1)[period_of_day])  # [days, periods]
        present = (live.astype(np.float32) @ in_period > 0) & (pairs > 0)[:, None]  # [contracts, periods]
        contract, period = np.nonzero(present)

        eligible = sp.csr_array(
            (np.ones(len(market.contract)), market.contract, market.first_pair), (len(views), market.contracts)
        )
        daily = eligible.T @ views * live
        own = (daily @ in_period)[contract, period]
        repeated = _repeat(market, views @ in_period, present, pairs[contract].sum())
        return cls(repeated, contract, period, own, own, market.contracts, exact, daily, period_of_day)

    def under(self, rules: ViewRules, matched: Floats, most: Floats) -> "Horizon":
        """With the contracts' terms. `matched` and `most` are [contract, day]."""
        cells = self.contract, self.period
        most_in_period = by_period(most, self.period_of_day)[cells]
        rules = rules.of(self.contract)
        if rules.sponsors.any():  # one that stops at a cap or a total has had its part of every segment by then
            part = most_in_period / np.maximum(self.matched, 1e-30)
            rules = rules._replace(reach=np.where(rules.sponsors, np.minimum(rules.reach, part), rules.reach))
        return replace(
            self,
            market=under(self.market, rules),
            matched=by_period(matched, self.period_of_day)[cells],
            most=most_in_period,
            daily=matched,
        )

    def owned_by(self, owner: Ints) -> "Horizon":
        """Takes the contracts for pieces of others, of which no two share a day. `owner` is sorted."""
        return replace(
            self, contract=owner[self.contract], contracts=owner.max(initial=-1) + 1, daily=by_owner(self.daily, owner)
        )

    def by_contract(self, per_contract_period: Floats) -> Floats:
        return np.bincount(self.contract, per_contract_period, self.contracts).astype(np.float64)

    def evenly(self, amounts: Floats) -> Floats:
        """Spreads an amount of each contract over its periods, in proportion to the views that they match."""
        per_view = amounts / np.maximum(self.by_contract(self.matched), 1e-300)
        return self.matched * per_view[self.contract]

    def explore(self, share: float, goals: Floats, turn: Floats) -> Exploration:
        """What exploration gives each contract-period, which stops at its entry of `goals`."""
        limit = np.minimum(goals, self.most)
        if not self.exact:  # a sample may give a contract more views than it matches
            limit = np.minimum(limit, share * self.matched)
        return explore(self.market, share, limit, turn)


def by_period(daily: Floats, period_of_day: Ints) -> Floats:
    """[contract, period] The sums of [contract, day]."""
    return daily @ sp.csr_array(np.eye(period_of_day.max(initial=0) + 1)[period_of_day])


def by_owner(of_pieces: Floats, owner: Ints) -> Floats:
    """Sums the rows of each owner's pieces. `owner` is sorted, and leaves no number out."""
    return np.add.reduceat(of_pieces, np.flatnonzero(np.diff(owner, prepend=-1))) if len(owner) else of_pieces


def periods_of(live: Flags, apart: int) -> Ints:
    """The period of each day. Days share one if they have the same contracts, but not the first `apart` days."""
    numbers: dict[bytes | int, int] = {}
    keys = [day if day < apart else live[:, day].tobytes() for day in range(live.shape[1])]
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _merge_alike(market: Market, views: Floats, live: Flags) -> tuple[Market, Floats]:
    """Joins the segments that have the same slots and the same contracts in flight, which no flow can tell apart."""
    market = market.keeping(live.sum(axis=1)[market.contract] > 0)
    _, first, kind = np.unique(_signatures(market), axis=0, return_index=True, return_inverse=True)
    old = np.arange(len(kind))
    first_alike = first[kind]
    kept = np.sort(first)
    new = np.searchsorted(kept, first_alike)
    views = sp.csr_array((np.ones(len(old)), (new, old)), (len(kept), len(old))) @ views
    rest = market.keeping((first_alike == old)[market.segment])
    segment = new[rest.segment].astype(np.int32)
    return Market(views.sum(axis=1), rest.slots[kept], segment, rest.contract, rest.slot_mask, rest.contracts), views


def _signatures(market: Market) -> np.ndarray:
    """A row for each segment: a hash of its contracts with their slot masks, and its number of slots.

    The hash is a sum of random 64-bit marks, so two different sets of contracts agree with a chance of 2⁻⁶⁴.
    """
    mask_number: Ints | int = 0
    if market.slot_mask.any():
        mask_number = np.unique(market.slot_mask, return_inverse=True)[1]
    marks = np.random.default_rng(0).integers(0, 2**64, (market.contracts, np.max(mask_number) + 1), np.uint64)
    running_sum = np.r_[np.zeros(1, np.uint64), np.cumsum(marks[market.contract, mask_number])]
    return np.c_[np.diff(running_sum[market.first_pair]), market.slots.astype(np.uint64)]


def _size(market: Market, live: Flags, period_of_day: Ints) -> int:
    """The pairs of all periods."""
    _, first_days = np.unique(period_of_day, return_index=True)
    return int(np.bincount(market.contract, minlength=market.contracts) @ live[:, first_days].sum(axis=1))


def _joined_periods(market: Market, live: Flags, apart: int, most_pairs: int) -> Ints:
    """The period of each day, where neighbouring days share one. The supply may then seem more flexible than it is."""
    pairs = np.bincount(market.contract, minlength=market.contracts)
    days = np.arange(live.shape[1])
    later_days = len(days) - apart
    for blocks in range(min(periods_of(live, apart).max() + 1, later_days), 0, -1):
        # The near future matters most, so the power makes the periods lengthen with their distance.
        offsets = (later_days * (np.arange(blocks) / blocks) ** 1.5).astype(int)
        starts = np.unique(np.r_[days[:apart], apart + offsets])
        periods_in_flight = np.logical_or.reduceat(live, starts, axis=1).sum(axis=1)
        if pairs @ periods_in_flight <= most_pairs:
            break
    return np.searchsorted(starts, days, side="right") - 1


def _repeat(market: Market, views: Floats, present: Flags, pairs: int) -> Market:
    """The market of all periods, which has so many `pairs`. `views` and `present` have a column for each period."""
    count = int(present.sum())
    contract_period = np.full(present.shape, -1, np.int32)
    contract_period[present] = np.arange(count)
    segment = np.empty(pairs, np.int32)
    contract = np.empty(pairs, np.int32)
    slot_mask = np.zeros(pairs, np.int64)
    _repeat_pairs(MarketArrays.of(market), contract_period, segment, contract, slot_mask)
    return Market(views.T.ravel(), np.tile(market.slots, present.shape[1]), segment, contract, slot_mask, count)


@compiled()
def _repeat_pairs(
    market: MarketArrays, contract_period: Indices, new_segment: Indices, new_contract: Indices, new_slot_mask: Ints
) -> None:
    """Writes each pair to the new arrays once for every period in which its `contract_period` is not −1.

    A period's segments are adjacent, so that a search through them stays in the processor's cache.
    """
    segments = len(market.views)
    written = 0
    for period in range(contract_period.shape[1]):
        number = contract_period[:, period].copy()
        for pair in range(len(market.contract)):
            if number[market.contract[pair]] >= 0:
                new_segment[written] = period * segments + market.segment[pair]
                new_contract[written] = number[market.contract[pair]]
                if market.slot_mask[pair]:  # untouched zeros take no memory
                    new_slot_mask[written] = market.slot_mask[pair]
                written += 1
