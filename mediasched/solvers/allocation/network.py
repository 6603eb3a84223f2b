"""A market as a flow network in whole numbers, which makes every flow exact at any size of site."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mediasched.arrays import Floats, Ints
from mediasched.solvers.allocation.market import Indices, Market, rules_of

# Counts stay exact as floats, and the capacities around one vertex cannot overflow 64 bits.
_MOST_SUPPLY = 1e15
_MOST_CAPACITY = 1e18


class Arcs(NamedTuple):
    tail: Indices
    head: Indices
    capacity: Ints


@dataclass(frozen=True)
class MarketNetwork:
    """Impressions flow from contracts to segments, by way of their label and their group of slots, if they have any.

    The vertices are the contracts, then the segments, then the groups and the labels.
    """

    blocks: tuple[Arcs, ...]
    """The arcs, numbered across the blocks. The first block is the market's pairs, which may be too many to copy."""
    room: Ints
    """What each vertex can absorb: views·slots at a segment, and nothing elsewhere."""
    scale: float
    """Units of flow in one impression: a power of ten, so that round numbers stay round."""

    @classmethod
    def of(cls, market: Market) -> "MarketNetwork":
        scale = _largest_scale(market)
        views = (market.views * scale).astype(np.int64)
        room = np.r_[np.zeros(market.contracts, np.int64), views * market.slots]
        head = market.segment + np.int32(market.contracts)
        capacity = np.repeat(views, np.diff(market.first_pair))
        rules = rules_of(market)
        if len(rules.reach):
            capacity = (capacity * rules.reach[market.contract]).astype(np.int64)
        network = cls((Arcs(market.contract, head, capacity),), room, scale)
        # `head` is changed in place, so that the pairs' arcs end at the new vertices.
        if market.slot_mask.any():
            groups = SlotGroups.of(market)
            network, group_vertex = network.with_vertices(len(groups.slots))
            head[market.slot_mask != 0] = group_vertex[groups.of_pair]
            outer = np.where(groups.within >= 0, group_vertex[groups.within], market.contracts + groups.segment)
            network = network.with_arcs(group_vertex, outer, views[groups.segment] * groups.slots)
        if (rules.label >= 0).any():
            labels = LabelGroups.of(market)
            network, label_vertex = network.with_vertices(len(labels.first))
            one_ad = views[market.segment[labels.first]] * labels.room
            network = network.with_arcs(label_vertex, head[labels.first], one_ad)
            head[labels.pairs] = label_vertex[labels.of_pair]
        return network

    def with_vertices(self, count: int) -> tuple["MarketNetwork", Ints]:
        """This network with further vertices after its own, and their numbers."""
        room = np.r_[self.room, np.zeros(count, np.int64)]
        return replace(self, room=room), np.arange(len(self.room), len(room))

    def with_arcs(self, tail: ArrayLike, head: ArrayLike, capacity: ArrayLike) -> "MarketNetwork":
        """This network with a further arc for each element of the broadcast arguments."""
        tail, head, capacity = np.broadcast_arrays(tail, head, capacity)
        arcs = Arcs(tail.astype(np.int32), head.astype(np.int32), capacity.astype(np.int64))
        return replace(self, blocks=(*self.blocks, arcs))

    @property
    def arcs(self) -> int:
        return sum(len(block.tail) for block in self.blocks)

    def units(self, impressions: Floats) -> Ints:
        """Impressions as flow. More than the whole supply makes no difference, and could overflow."""
        return np.minimum(impressions * self.scale, 2 * _MOST_SUPPLY).astype(np.int64)


def _largest_scale(market: Market) -> float:
    supply = (market.views * market.slots).sum()
    pair_capacity = float(market.views @ np.diff(market.first_pair))
    limit = min(_MOST_SUPPLY / max(supply, 1), _MOST_CAPACITY / max(pair_capacity, 1))
    return float(10 ** np.floor(np.log10(limit)))


@dataclass(frozen=True)
class SlotGroups:
    """The distinct slot masks of each segment's pairs. Each is a group of slots."""

    segment: Ints
    slots: Ints
    within: Ints
    """The smallest other group that holds this one, or -1. It always comes later."""
    of_pair: Ints
    """The group of each pair that has a slot mask."""

    @classmethod
    def of(cls, market: Market) -> "SlotGroups":
        pairs = np.flatnonzero(market.slot_mask)
        masks, mask_number = np.unique(market.slot_mask[pairs], return_inverse=True)
        key_of_pair = market.segment[pairs].astype(np.int64) * len(masks) + mask_number
        keys, of_pair = np.unique(key_of_pair, return_inverse=True)
        segment, mask_of_group = np.divmod(keys, max(len(masks), 1))
        mask = masks[mask_of_group]
        within = np.full(len(keys), -1)
        # A superset is the larger number, so the nearest one to the right is the smallest.
        for distance in range(np.bincount(segment).max(initial=0) - 1, 0, -1):
            same_segment = segment[:-distance] == segment[distance:]
            is_subset = mask[:-distance] & ~mask[distance:] == 0
            holds = same_segment & is_subset
            within[:-distance][holds] = np.flatnonzero(holds) + distance
        return cls(segment, np.bitwise_count(mask).astype(np.int64), within, of_pair)


@dataclass(frozen=True)
class LabelGroups:
    """The pairs of each segment, label and slot mask, where the segment has several contracts with that label."""

    pairs: Ints
    of_pair: Ints
    """The group of each of `pairs`."""
    first: Ints
    """[group] One of its pairs."""
    room: Floats
    """[group] Its share of the segment's views. Sponsors have their shares, and the others' sizes divide the rest."""

    @classmethod
    def of(cls, market: Market) -> "LabelGroups":
        rules = rules_of(market)
        pairs = np.flatnonzero((rules.label >= 0)[market.contract]) if len(rules.label) else np.zeros(0, np.int64)
        labels = rules.label.max(initial=0) + 1
        key = market.segment[pairs].astype(np.int64) * labels + rules.label[market.contract[pairs]]
        _, rivals, counts = np.unique(key, return_inverse=True, return_counts=True)
        has_rival = counts[rivals] > 1
        pairs, rivals = pairs[has_rival], rivals[has_rival]
        masks, mask_number = np.unique(market.slot_mask[pairs], return_inverse=True)
        _, first, of_pair = np.unique(rivals * len(masks) + mask_number, return_index=True, return_inverse=True)
        contract = market.contract[pairs]
        sponsored = rules.reach[contract] * rules.sponsors[contract]
        size = rules.size[contract] * ~rules.sponsors[contract]
        all_sponsored, all_size = (np.bincount(rivals, each)[rivals[first]] for each in (sponsored, size))
        by_size = np.maximum(1 - all_sponsored, 0) * np.bincount(of_pair, size) / np.maximum(all_size, 1e-30)
        room = np.bincount(of_pair, sponsored) / np.maximum(all_sponsored, 1) + by_size
        return cls(pairs, of_pair, pairs[first], room)
