"""Today's goal for each contract, with every flight in view.

The even goal is what remains, times today's part of the matching supply. Two flows over all days then correct it.
The first finds what each contract can get in total. The second delivers those totals at as even a pace as they
allow: where a contract's later days are taken, it speeds up on the others, today among them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mediasched.arrays import Flags, Floats, Ints
from mediasched.solvers.allocation.bookings import Bookings, Claims, ServedBook, serve_book
from mediasched.solvers.allocation.fairness import even_out, push_fairly
from mediasched.solvers.allocation.horizon import Horizon

_SPEEDS = (1, 1.03, 1.07, 1.12, 1.2, 1.3, 1.45, 1.65, 2, 2.5, 3.3, 5, 10, 1e15)  # multiples of the even pace
_STEPS_FOR_MARGIN = 3
_LARGEST_CLAIM = 2
"""Times what a contract could get alone. Its neighbours do not share what it is promised beyond that."""
_RIVALS = 3  # named for each contract that falls short


@dataclass(frozen=True)
class Pace:
    """One entry for each contract, in impressions."""

    goal: Floats
    due: Floats
    """The part of the goal that fits together with all others, and that later days are not counted on for."""
    ahead: Floats
    """The part of the goal that contention on later days added."""
    explored: Floats
    """The part of the goal that exploration delivers."""
    matched_today: Floats
    matched: Floats
    shortfall: Floats
    """What it will lack at its end."""
    rivals: dict[int, list[tuple[int, float]]]
    """For a contract that falls short, the few that hold the most of its supply, and how much."""


def pace(
    horizon: Horizon, live: Flags, claims: Claims, *, promised: Floats, pacing_factor: Floats, most_today: Floats
) -> Pace:
    """The horizon's first period is today, and `live` is [contracts, days]. The rest is [contracts].

    Equals share a shortfall in proportion to `promised`. `pacing_factor` multiplies the even goal, and may be infinite.
    """
    owed, served = claims.owed, claims.served
    today = horizon.period == 0
    matched = horizon.by_contract(horizon.matched)
    matched_today = horizon.by_contract(horizon.matched * today)
    part_of_days = live[:, 0] / np.maximum(live.sum(axis=1), 1)  # stands in where a contract matches nothing
    todays_part = np.divide(matched_today, matched, out=part_of_days, where=matched > 0)
    finite_factor = np.minimum(pacing_factor, 1e300)  # since 0·∞ is not a number
    paced = np.minimum(owed * np.minimum(todays_part * finite_factor, 1), most_today)

    book = serve_book(horizon, claims)
    attainable = _shared_fairly(book, claims, promised)
    lacking = book.wanted - attainable
    shortfall = np.where(lacking > 1e-6 * owed + 1e-6, lacking, 0)
    rivals = _rivals(book.bookings, shortfall > 0)

    explored = book.exploration.delivered
    planned = spread(book.bookings, attainable, claims.priority, explored, steady=today)
    due = horizon.by_contract(np.minimum(planned + explored, horizon.most) * today)  # flows round upward
    must_speed_up = served & (due - paced > 1e-6 * owed)
    ahead = np.where(must_speed_up, np.minimum(due, owed) - paced, 0)
    goal = np.where(served, paced + ahead, 0)
    exploration = horizon.explore(claims.explore_share, goal[horizon.contract] * today, book.turn)
    explored_today = horizon.by_contract(exploration.delivered)
    return Pace(goal, np.minimum(due, goal), ahead, explored_today, matched_today, matched, shortfall, rivals)


def spread(
    bookings: Bookings, totals: Floats, priority: Floats, explored: Floats, steady: Flags, margin: float = 0
) -> Floats:
    """The impressions of each contract-period, which leave the even pace only as far as some total needs them to.

    The `steady` ones start with fair shares of their even pace. They give those up as slowly as others speed up.
    Contracts also speed up a little to keep the share `margin` of any segment free.
    """
    horizon, flow = bookings.horizon, bookings.flow
    flow.clear()
    held_back = (flow.room * margin).astype(np.int64)
    flow.room -= held_back
    even = horizon.evenly(totals + horizon.by_contract(explored))
    limit = bookings.period_limit
    at_even_pace = np.minimum(np.maximum(even - explored, 0) * steady, limit / flow.scale)
    within_total = np.minimum(totals / np.maximum(horizon.by_contract(at_even_pace), 1e-30), 1)
    at_even_pace *= within_total[horizon.contract]
    fair = push_fairly(flow, np.arange(len(even)), at_even_pace, priority[horizon.contract], even)

    left = flow.units(np.maximum(totals - horizon.by_contract(fair), 0))
    kept = np.minimum(flow.units(fair), limit)  # it has not come through the period's arc, so no push can take it back
    speeds_with_margin = _SPEEDS[:_STEPS_FOR_MARGIN] if margin else ()
    for step, speed in enumerate((*speeds_with_margin, *_SPEEDS)):
        if (left <= flow.units(1e-9 * totals) + len(_SPEEDS)).all():
            break
        if step == len(speeds_with_margin):
            flow.room += held_back
        given_up = np.maximum(kept - flow.units(fair / speed), 0)
        flow.assume(bookings.period_arcs, given_up)
        kept -= given_up
        allowed = np.minimum(flow.units(np.maximum(speed * even - explored, 0)), limit)
        flow.resize(bookings.period_arcs, np.maximum(allowed - kept, flow.on(bookings.period_arcs)))
        left -= flow.push(bookings.accounts, left)
    return (flow.on(bookings.period_arcs) + kept) / flow.scale


def _shared_fairly(book: ServedBook, claims: Claims, promised: Floats) -> Floats:
    horizon = book.bookings.horizon
    alone = horizon.by_contract(horizon.most)
    claim = np.minimum(claims.owed, _LARGEST_CLAIM * alone)
    wanted = np.maximum(book.wanted - (claims.owed - claim), book.received)
    weight = promised * claim / np.maximum(claims.owed, 1e-300)
    return even_out(book.bookings.flow, book.sources, wanted, book.received, claims.priority, weight)


def _rivals(bookings: Bookings, short: Flags) -> dict[int, list[tuple[int, float]]]:
    """For each contract that is `short`, the others that hold the most of the segments that it matches."""
    if not short.any():
        return {}
    market = bookings.horizon.market
    owner = bookings.horizon.contract.astype(np.int32)[market.contract]
    pairs, held = bookings.holdings()
    shape = (len(market.views), len(short))
    holders = sp.csr_array((held, (market.segment[pairs], owner[pairs])), shape)
    wanted = sp.csr_array((np.ones(len(owner), bool), owner, market.first_pair), shape).T.tocsr()
    rivals = {}
    for batch in np.array_split(np.flatnonzero(short), short.sum() // 1000 + 1):  # a batch's product may be dense
        taken = wanted[batch] @ holders
        for row, contract in enumerate(batch):
            entries = slice(taken.indptr[row], taken.indptr[row + 1])
            rivals[int(contract)] = _largest_others(contract, taken.indices[entries], taken.data[entries])
    return rivals


def _largest_others(contract: int, holders: Ints, held: Floats) -> list[tuple[int, float]]:
    order = np.lexsort((holders, -held))
    largest = order[holders[order] != contract][:_RIVALS]
    return [(int(holders[index]), float(held[index])) for index in largest]
