"""The ads of one page view, from the contracts' prices.

For the contracts that match the view it maximises Σⱼ scoreⱼ·xⱼ − Σⱼ h(xⱼ, shareⱼ), where xⱼ ≤ 1 is the probability
of showing contract j, and no set of slots is asked to hold more ads than it has slots:

    smooth    h = (x − share)² / (2·share)          x = share · max(0, 1 + score − level)
    entropy   h = x·log(x / share) − x + share      x = share · exp(score − level)

The level is 0 while slots are to spare, and otherwise just high enough for the ads to fit. There are two ways in:

    probabilities   either h and any shares, for nested or disjoint slot masks. Allocation and the server use it.
    fill_slots      the smooth h with shares of 1, for any slot masks, without allocating. Shaping uses it.

Where both apply they agree to rounding. The price searches amplify rounding, so swapping them would change plans.
"""

from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.slots import Routes, count_slots, new_routes, route
from mediasched.solvers.waterfill import exponential_level, water_level, weighted_level


@compiled()
def probabilities(scores: Floats, shares: Floats, slot_mask: Ints, slots: int, entropic: bool) -> Floats:
    """The probability that one view shows each matching contract. Every share must be positive."""
    shown = np.ones(len(scores))
    fit_slots(scores, shares, slot_mask, slots, entropic, shown)
    return shown


@compiled()
def fit_slots(scores: Floats, shares: Floats, slot_mask: Ints, slots: int, entropic: bool, shown: Floats) -> None:
    """Lowers the ceilings in `shown` to the probabilities."""
    # Inner groups of slots go first, since a subset's mask is the smaller number. What a contract gets in one group is
    # its ceiling in each group around it.
    group = _next_group(slot_mask, 0)
    while group:
        inside = np.flatnonzero((slot_mask != 0) & (slot_mask & ~group == 0))
        fit_group(scores, shares, inside, float(count_slots(group)), entropic, shown)
        group = _next_group(slot_mask, group)
    _fit(scores, shares, shown, float(slots), entropic)


@compiled()
def fit_group(scores: Floats, shares: Floats, inside: Ints, room: float, entropic: bool, shown: Floats) -> None:
    """Lowers the ceilings of some contracts until together they fit the `room`."""
    ceilings = shown[inside]
    _fit(scores[inside], shares[inside], ceilings, room, entropic)
    for position, index in enumerate(inside):
        shown[index] = ceilings[position]


@compiled()
def _next_group(slot_mask: Ints, after: int) -> int:
    """The smallest mask above `after`, or 0."""
    group = 0
    for mask in slot_mask:
        if mask > after and (group == 0 or mask < group):
            group = mask
    return group


@compiled(inline=True)
def _uncapped(margin: float, share: float, entropic: bool) -> float:
    """The x of a contract whose score is `margin` above the level, if it had no ceiling."""
    if entropic:
        return share * np.exp(min(margin, 100.0))
    return share * max(0.0, 1.0 + margin)


@compiled()
def _fit(scores: Floats, shares: Floats, shown: Floats, room: float, entropic: bool) -> None:
    """Lowers the ceilings in `shown` to the solution.

    It finds the level as if there were no ceilings, pins the contracts that pass theirs, and shares what is left
    among the rest. That only lowers the level, so whoever is pinned stays pinned.
    """
    free = np.arange(len(scores))  # its first `count` entries are the contracts that are not pinned
    count = len(scores)
    level = np.inf
    while count and room > 1e-12:
        rest = free[:count]
        if entropic:
            level = exponential_level(scores, shares, rest, room)
        else:
            level = weighted_level(scores, shares, rest, room)
        count = 0
        for index in rest:
            if _uncapped(scores[index] - level, shares[index], entropic) > shown[index]:
                room -= shown[index]
            else:
                free[count] = index
                count += 1
        if count == len(rest):
            break
    for index in free[:count]:
        shown[index] = _uncapped(scores[index] - level, shares[index], entropic)


class Fills(NamedTuple):
    """Working memory for `fill_slots`: a list of candidate ads, and what each gets. Each array is [entry]."""

    edge: Ints
    """The caller's number for the ad, which moves with it if the entries are reordered."""
    bid: Floats
    """1 + score"""
    fits: Ints
    """The ad's slot mask."""
    shown: Floats
    """x"""
    rivals: Ints
    """How many ads with 0 < x < 1 divide the same full slots, this one included. 0 if the slots have room."""
    zeros: Floats
    ones: Floats
    routes: Routes


@compiled(nogil=True)
def new_fills(entries: int, routed_ads: int, routed_slots: int) -> Fills:
    """Room for so many `entries`, and for so many ads and slots in one view whose ads differ in their slot masks."""
    ints = np.empty((3, entries), np.int64)
    floats = np.zeros((4, entries))
    floats[3] = 1.0
    routes = new_routes(routed_ads, routed_slots)
    return Fills(
        edge=ints[0],
        bid=floats[0],
        fits=ints[1],
        shown=floats[1],
        rivals=ints[2],
        zeros=floats[2],
        ones=floats[3],
        routes=routes,
    )


@compiled(nogil=True, allocates=False)
def fill_slots(slots: int, fills: Fills, start: int, stop: int) -> None:
    """Sets `shown` and `rivals` for a range of entries that compete for the set `slots`. It may reorder them.

    This is the decomposition algorithm for a separable objective over a polymatroid (Fujishige, 1980). Fill a group of
    slots as if every ad fitted all of them. If the result cannot be routed, the overfull slots need a higher level, so
    settle them first, among the ads that fit no other open slot.
    """
    group = slots
    while slots:
        end = _move_to_front(slots & ~group, fills, start, stop)
        fill_equal_slots(count_slots(group), fills, start, end)
        overfull = route(fills.shown[start:end], fills.fits[start:end], group, fills.routes)
        if overfull and overfull != group:
            group = overfull
        else:
            slots &= ~group
            group = slots
            start = end


@compiled(nogil=True, allocates=False)
def fill_equal_slots(count: int, fills: Fills, start: int, stop: int) -> None:
    """`fill_slots` for `count` slots that every ad fits."""
    level = water_level(fills.bid[start:stop], fills.zeros, fills.ones, float(count), 0.0)
    rivals = 0
    filled = 0.0
    for entry in range(start, stop):
        shown = min(max(fills.bid[entry] - level, 0.0), 1.0)
        fills.shown[entry] = shown
        rivals += (shown > 0) & (shown < 1)
        filled += shown
    for entry in range(start, stop):
        fills.rivals[entry] = rivals if filled > count - 1e-9 else 0


@compiled(nogil=True, allocates=False)
def _move_to_front(other_slots: int, fills: Fills, start: int, stop: int) -> int:
    """Puts first the entries that fit none of `other_slots`, and returns their end."""
    end = start
    for entry in range(start, stop):
        if not fills.fits[entry] & other_slots:
            fills.edge[end], fills.edge[entry] = fills.edge[entry], fills.edge[end]
            fills.fits[end], fills.fits[entry] = fills.fits[entry], fills.fits[end]
            fills.bid[end], fills.bid[entry] = fills.bid[entry], fills.bid[end]
            end += 1
    return end
