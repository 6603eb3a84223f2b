"""What can still be sold: Problem 2 of Nakamura (2002), as a maximum flow that is continued.

The book is served first. What a new contract can then still push through the network is available: the others may
move out of its way, also by way of third contracts, but none of them gets less.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mediasched.arrays import Flags, Floats
from mediasched.errors import InputError
from mediasched.solvers.allocation.bookings import Bookings, Claims, ServedBook, serve_book
from mediasched.solvers.allocation.exploration import Exploration
from mediasched.solvers.allocation.horizon import Horizon
from mediasched.solvers.allocation.market import Market, amounts

_OPENING_STEPS = np.linspace(0, 1, 21)[1:] ** 2
"""Shares of a period's views. The steps are finest where a full book leaves little."""


@dataclass(frozen=True)
class Inventory:
    """The answer for one new contract. Each array has an entry for each contract of the book."""

    matched: float
    """The views that it matches."""
    available: float
    """What it can get without lowering what the others can get in total."""
    exploring: float
    """The matched views whose slots exploration gives to others."""
    contending: Floats
    """What each contract holds of the supply that limits the sale, whether or not it matches the same views."""
    direct: Flags
    """Whether each contract matches some of the same views."""
    displaced: Floats
    """What each contract would lose if the quantity were sold and delivered, the lowest priority first."""
    diluted: Floats
    """What each contract would lose for good to the new one's turns in exploration, even within `available`."""
    exact: bool
    """False if the book was too large to count exactly. Joined days may overstate `available`, and a sample of the
    segments tends to understate it."""


def count_inventory(
    market: Market,
    owed: ArrayLike,
    *,
    quantity: float = 0,
    priority: ArrayLike = 1,
    views: Floats | None = None,
    live: Flags | None = None,
    served: Flags | None = None,
    explore_share: float = 0,
) -> Inventory:
    """What a new contract could get without lowering what the others can, and who would pay for a larger `quantity`.

    The market's last contract is the new one. `owed`, `priority` and `served` describe those before it; one that is
    not `served` reserves supply, but takes no turns on the `explore_share` of the views.
    For several days, give `views` as [segments, days] and `live`, the days of each flight, as [contracts, days].
    """
    new = market.contracts - 1
    owed = amounts("owed", owed, new)
    priority = amounts("priority", priority, new)
    if not (quantity >= 0 and 0 <= explore_share < 1):
        raise InputError("Give a `quantity` of 0 or more, and an `explore_share` from 0 to below 1.")
    views, live = _days(market, views, live)
    takes_turns = np.ones(new, bool) if served is None else served
    claims = Claims(np.r_[owed, 0], np.r_[priority, 0], np.r_[takes_turns, False], explore_share)
    return count_on_horizon(Horizon.of(market, views, live), claims, quantity, _overlapping(market, live)[:new])


def count_on_horizon(horizon: Horizon, claims: Claims, quantity: float, direct: Flags) -> Inventory:
    """`count_inventory` for checked arguments. `direct` is passed on, since a sample could miss an overlap."""
    new = horizon.contracts - 1
    explore_share = claims.explore_share
    book = serve_book(horizon, claims)
    bookings, flow = book.bookings, book.bookings.flow

    new_periods = horizon.contract == new
    matched, most = horizon.matched[new_periods].sum(), horizon.most[new_periods].sum()
    spare = _idle_exploration(horizon, new, book.exploration, explore_share)
    idle = spare[new_periods].sum()
    # Asking for more than it matches makes the push end at a minimum cut, which shows who is in the way.
    sent = flow.push(bookings.accounts[new:], flow.units(np.array([2 * matched])))[0]
    available = min(sent / flow.scale + idle, most)
    contending = bookings.in_the_way()[:new]

    diluted = np.zeros(new)
    sold = min(quantity, available) if quantity else available
    if explore_share and sold and not claims.paced:
        # The new contract joins the rotation. For the turns that the others lose, it gives back what it needs less.
        goals = horizon.evenly(np.r_[(claims.owed * claims.served)[:new], sold])
        before = horizon.explore(explore_share, goals * ~new_periods, book.turn).delivered
        after = horizon.by_contract(horizon.explore(explore_share, goals, book.turn).delivered)
        given_back = np.maximum(after[new:] - idle + available - sold, 0)
        lost = np.maximum(horizon.by_contract(before) - after, 0)[:new]
        diluted = _not_made_up(bookings, lost, given_back, claims.priority[:new])

    displaced = _displace(book, max(quantity - available, 0), claims.priority[:new], contending > 0)
    exploring = max(explore_share * most - idle, 0)
    return Inventory(matched, available, exploring, contending, direct, displaced, diluted, horizon.exact)


def _not_made_up(bookings: Bookings, lost: Floats, given_back: Floats, priority: Floats) -> Floats:
    """The part of what each contract has `lost` that it cannot get from what the new contract has `given_back`."""
    flow = bookings.flow
    new_account = bookings.accounts[-1:]
    wanted = flow.units(lost)
    flow.room[new_account] = flow.units(given_back)
    made_up = flow.push(bookings.accounts[:-1], wanted, priority)
    flow.room[new_account] = 0
    return (wanted - made_up) / flow.scale


def _displace(book: ServedBook, excess: float, priority: Floats, contends: Flags) -> Floats:
    """What each contract loses if the new one takes `excess` more than is available, the lowest priority first.

    A contract gives up impressions when the new one's flow may end at its sources.
    """
    flow = book.bookings.flow
    displaced = np.zeros(len(priority))
    lacking = flow.units(np.array([excess]))
    for level in np.unique(priority[contends]):
        if not lacking.any():
            break
        members = np.flatnonzero(np.r_[(priority == level) & contends, False][book.owner])
        sources = book.sources[members]
        offered = flow.units(book.received[members])
        flow.room[sources] = offered
        lacking -= flow.push(book.bookings.accounts[-1:], lacking)
        np.add.at(displaced, book.owner[members], (offered - flow.room[sources]) / flow.scale)
    return displaced


def count_daily(horizon: Horizon, claims: Claims, *, booked: int, days: int) -> Floats:
    """What each new contract could get on each of the first `days` alone, as [new contracts, days].

    Those days are periods of their own. The contracts after the first `booked` are new, and take any slot.
    """
    book = serve_book(horizon, claims)
    bookings, flow = book.bookings, book.bookings.flow
    spare = _idle_exploration(horizon, booked, book.exploration, claims.explore_share)
    is_new = horizon.contract >= booked
    flow.resize(bookings.period_arcs, np.where(is_new, 0, bookings.period_limit))
    available = np.zeros((horizon.contracts - booked, days))
    for contract_period in np.flatnonzero(is_new).tolist():
        wanted = flow.units(horizon.matched[[contract_period]] * (1 - claims.explore_share))
        sent = flow.push(np.array([contract_period]), wanted)[0]
        flow.withdraw(contract_period)
        row, day = horizon.contract[contract_period] - booked, horizon.period[contract_period]
        available[row, day] = sent / flow.scale + spare[contract_period]
    return available


def spread_over_days(horizon: Horizon, claims: Claims) -> Floats:
    """[day] What the last contract can get on all days together, in about equal shares of each day's views.

    Its periods open by small steps, and a later push never lessens what a period has. So one ends with a smaller share
    than another, by more than a step, only if it can get no more.
    """
    new = horizon.contracts - 1
    book = serve_book(horizon, claims)
    bookings, flow = book.bookings, book.bookings.flow
    is_new = horizon.contract == new
    more_than_fits = flow.units(np.array([2 * horizon.matched[is_new].sum()]))
    for share in _OPENING_STEPS:
        opened = np.where(is_new, np.ceil(share * bookings.period_limit).astype(np.int64), bookings.period_limit)
        flow.resize(bookings.period_arcs, opened)
        flow.push(bookings.accounts[new:], more_than_fits)
        if (flow.on(bookings.period_arcs) < opened)[is_new].all():
            break
    idle = _idle_exploration(horizon, new, book.exploration, claims.explore_share)
    got = np.minimum(flow.on(bookings.period_arcs) / flow.scale + idle, horizon.most)
    of_a_view = np.zeros(horizon.period_of_day.max(initial=0) + 1)
    of_a_view[horizon.period[is_new]] = (got / np.maximum(horizon.matched, 1e-30))[is_new]
    return of_a_view[horizon.period_of_day] * horizon.daily[new]


def _days(market: Market, views: Floats | None, live: Flags | None) -> tuple[Floats, Flags]:
    """The checked arrays. By default there is one day, and every contract is in flight."""
    if views is None:
        views = market.views[:, None]
    views = amounts("views", np.ravel(views)).reshape(np.shape(views))
    days = np.size(views, axis=-1)
    live = np.ones((market.contracts, days), bool) if live is None else np.asarray(live, bool)
    if views.shape != (len(market.views), days) or live.shape != (market.contracts, days):
        raise InputError("Give `views` a row for each segment, `live` one for each contract, and both the same days.")
    return views, live


def _idle_exploration(horizon: Horizon, booked: int, exploration: Exploration, explore_share: float) -> Floats:
    """The exploring impressions that the first `booked` contracts leave to each period of a new contract."""
    market = horizon.market
    first_new = int(np.searchsorted(horizon.contract, booked))
    pairs = np.flatnonzero(market.contract >= first_new)
    segment = market.segment[pairs]
    slot_mask = market.slot_mask[pairs]
    views = explore_share * market.views[segment]
    slots = market.slots[segment]
    idle = np.maximum(views * slots - exploration.used[segment], 0)
    part_of_slots = np.where(slot_mask, np.bitwise_count(slot_mask) / np.maximum(slots, 1), 1)
    usable = np.minimum(idle * part_of_slots, views)
    idle_turns = np.bincount(market.contract[pairs], usable, market.contracts)
    return np.minimum(idle_turns, explore_share * horizon.most)  # a sample may have more views


def _overlapping(market: Market, live: Flags) -> Flags:
    """The contracts that share a segment and a day with the last one."""
    shared = np.zeros(len(market.views), bool)
    shared[market.segment[market.contract == market.contracts - 1]] = True
    shares_segment = market.by_contract(shared[market.segment]) > 0
    shares_day = (live & live[-1]).any(axis=1)
    return shares_segment & shares_day
