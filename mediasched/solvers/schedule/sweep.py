"""A beam search through the day, for pools whose narrow windows make a packing puzzle that prices do not solve.

A partial plan needs to remember only those of its articles that could still start: that set is its state. With narrow
windows there are few states at each minute, and only the best plan in each goes on. Where there are too many, those
with the most potential are kept. A sweep that drops none finds the optimum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.schedule.relaxation import Pruning

MOST_OPEN = 63  # the articles that can start at one time, since each takes a bit of an integer
MOST_MOVES = 1_000_000
NO_ARTICLE = -1


class SweepResult(NamedTuple):
    order: Ints | None  # of the best plan that was found above the score to beat
    complete: bool  # whether no plan can be better still
    work: int


class _Windows(NamedTuple):
    """When N articles can start in T minutes. Articles that are never open together may share a bit."""

    bit: Ints  # (N,) as a mask
    closes: Ints  # (N,) the minute after the last start
    closing: Ints  # (T + 1,) the bits of the articles that close at a minute
    credit: Floats  # (T + 1,) the prices of the articles that have not closed by a minute
    price: Floats  # (T, MOST_OPEN) of each bit's article


class _Moves(NamedTuple):
    """Runs, and empty minutes as runs of NO_ARTICLE."""

    article: Ints
    start: Ints
    end: Ints
    closed: Ints  # the bits of the articles that close meanwhile
    loss: Floats  # against the best priced plan
    expired: Floats  # the prices of the other articles that close meanwhile


class _PartialPlans(NamedTuple):
    """Plans up to some minute. Each is its `parent` and one more run, of `article`."""

    used: Ints  # the state: the bits of its articles that could still start
    potential: Floats  # the most by which the prices let a completion of it pass the score to beat
    parent: Ints
    article: Ints


def sweep(pruning: Pruning, width: int, budget: int) -> SweepResult | None:
    """Keeps at most `width` partial plans a minute. None if too many articles are open at once, or work runs out."""
    windows = _windows(pruning)
    if windows is None:
        return None
    minutes = len(pruning.slot.views)
    potential = windows.credit[0] - pruning.threshold[-1]
    moves, complete = _promising_moves(pruning, windows, potential)
    ending = np.searchsorted(moves.end, np.arange(minutes + 2))

    size = width * (minutes + 4)
    partials = _PartialPlans(
        used=np.zeros(size, np.int64),
        potential=np.zeros(size),
        parent=np.zeros(size, np.int64),
        article=np.zeros(size, np.int64),
    )
    partials.potential[0] = potential
    first = np.append(0, np.ones(minutes + 1, np.int64))  # where each minute's partial plans begin, the best first
    work = 30 * len(moves.end)
    for minute in range(1, minutes + 1):
        move, stop = ending[minute], ending[minute + 1]
        floor = 0.0
        begin = first[minute]
        first[minute + 1] = begin
        while move < stop:
            move, count, done = _extend(partials, first, moves, move, stop, windows, width, floor)
            _keep_best(partials, begin, count, width)
            first[minute + 1] = begin + min(count, width)
            work += done + 20 * count
            if count > width:
                floor = partials.potential[begin + width - 1]
                complete = False
        if work > budget:
            return None
    reached_the_end = first[-1] > first[-2]
    return SweepResult(_order(partials, first[-2]) if reached_the_end else None, complete, work)


def _keep_best(partials: _PartialPlans, begin: int, count: int, width: int) -> None:
    """Of the `count` plans from `begin` on, puts the `width` with the most potential first, in that order."""
    best = begin + np.argsort(-partials.potential[begin : begin + count], kind="stable")[:width]
    for column in partials:
        column[begin : begin + len(best)] = column[best]


def _windows(pruning: Pruning) -> _Windows | None:
    """Gives each article the first bit that is free when it opens. None if the bits run out."""
    can_start = pruning.slot.first_end <= pruning.slot.last_end
    count, minutes = can_start.shape
    opens, closes = can_start.argmax(axis=1), minutes - can_start[:, ::-1].argmax(axis=1)
    bit = np.zeros(count, np.int64)
    closing = np.zeros(minutes + 1, np.int64)
    credit = np.zeros(minutes + 1)
    price = np.zeros((minutes, MOST_OPEN))
    free_from = np.zeros(MOST_OPEN)
    for article in sorted(np.flatnonzero(can_start.any(axis=1)), key=lambda article: opens[article]):
        place = int(np.argmax(free_from <= opens[article]))
        if free_from[place] > opens[article]:
            return None
        free_from[place] = closes[article]
        bit[article] = 1 << place
        closing[closes[article]] |= 1 << place
        credit[: closes[article]] += pruning.prices[article]
        price[opens[article] : closes[article], place] = pruning.prices[article]
    return _Windows(bit, closes, closing, credit, price)


def _promising_moves(pruning: Pruning, windows: _Windows, potential: float) -> tuple[_Moves, bool]:
    """By end and then by loss; and whether these are all that a better plan could make."""
    article, start, end, closed = np.empty((4, MOST_MOVES), np.int64)
    loss, expired = np.empty((2, MOST_MOVES))
    moves = _Moves(article, start, end, closed, loss, expired)
    margin = potential
    count = _list_moves(pruning, windows, margin, moves)
    while count == MOST_MOVES:
        margin = float(np.median(moves.loss)) / 2
        count = _list_moves(pruning, windows, margin, moves)
    order = np.lexsort((moves.loss[:count], moves.end[:count]))
    return _Moves._make(column[order] for column in moves), margin == potential


def _order(partials: _PartialPlans, last: int) -> Ints:
    articles = []
    while last:
        articles.append(partials.article[last])
        last = partials.parent[last]
    return np.array([article for article in articles[::-1] if article != NO_ARTICLE], dtype=np.int64)


@compiled(allocates=False)
def _list_moves(pruning: Pruning, windows: _Windows, margin: float, moves: _Moves) -> int:
    """Writes the moves that lose less than `margin`, as far as there is room, and returns their number."""
    slot = pruning.slot
    count = 0
    for start in range(len(slot.views)):
        if pruning.threshold[start] == -np.inf:
            continue
        count = _list_empty_minute(pruning, windows, start, margin, moves, count)
        for article in range(len(slot.curves)):
            if slot.first_end[article, start] <= slot.last_end[article, start]:
                count = _list_runs(pruning, windows, article, start, margin, moves, count)
    return count


@compiled(allocates=False)
def _list_empty_minute(
    pruning: Pruning, windows: _Windows, start: int, margin: float, moves: _Moves, count: int
) -> int:
    end = start + 1
    loss = _loss(pruning.threshold, start, end, -pruning.slot.idle_cost[start], 0.0)
    if loss < margin:
        expired = windows.credit[start] - windows.credit[end]
        return _add_move(moves, count, NO_ARTICLE, start, end, windows.closing[end], loss, expired)
    return count


@compiled(allocates=False)
def _list_runs(
    pruning: Pruning, windows: _Windows, article: int, start: int, margin: float, moves: _Moves, count: int
) -> int:
    slot = pruning.slot
    price = pruning.prices[article]
    score = -slot.run_cost
    closed = 0
    for end in range(start + 1, slot.last_end[article, start] + 1):
        score += slot.timely_views[article, end - 1] * slot.curves[article, end - 1 - start]
        closed |= windows.closing[end]
        loss = _loss(pruning.threshold, start, end, score, price)
        if end >= slot.first_end[article, start] and loss < margin:
            expired = windows.credit[start] - windows.credit[end]
            if windows.closes[article] <= end:
                expired -= price
            count = _add_move(moves, count, article, start, end, closed, loss, expired)
    return count


@compiled(allocates=False)
def _loss(threshold: Floats, start: int, end: int, score: float, price: float) -> float:
    """Thresholds differ as the best priced scores do. A move loses what its own priced score lacks of that."""
    return max(threshold[start] - threshold[end] - score + price, 0.0)


@compiled(allocates=False)
def _add_move(
    moves: _Moves, count: int, article: int, start: int, end: int, closed: int, loss: float, expired: float
) -> int:
    """Writes a move after the first `count`, if there is room, and returns their new number."""
    if count == len(moves.end):
        return count
    moves.article[count] = article
    moves.start[count] = start
    moves.end[count] = end
    moves.closed[count] = closed
    moves.loss[count] = loss
    moves.expired[count] = expired
    return count + 1


@compiled()
def _extend(
    partials: _PartialPlans,
    first: Ints,
    moves: _Moves,
    move: int,
    stop: int,
    windows: _Windows,
    width: int,
    floor: float,
) -> tuple[int, int, int]:
    """Adds to a minute's partial plans those that the moves before `stop` give with more potential than `floor`.

    It pauses when there are twice `width` of them. Returns the next move, their number and the work done.
    """
    minute = moves.end[move]
    begin, size = first[minute], first[minute + 1]
    table = np.full(8 * width, -1)
    for known in range(begin, size):
        table[_place(table, partials.used, partials.used[known])] = known
    work = width
    while move < stop and size - begin < 2 * width:
        size, done = _apply_move(partials, first, moves, move, windows, floor, table, size)
        work += done
        move += 1
    return move, size - begin, work


@compiled(allocates=False)
def _apply_move(
    partials: _PartialPlans,
    first: Ints,
    moves: _Moves,
    move: int,
    windows: _Windows,
    floor: float,
    table: Ints,
    size: int,
) -> tuple[int, int]:
    """Adds a move to each plan that ends where it starts. Returns the new `size` of `partials`, and the work done."""
    article = moves.article[move]
    start = moves.start[move]
    closed = moves.closed[move]
    bit = 0 if article == NO_ARTICLE else windows.bit[article]
    work = 0
    for parent in range(first[start], first[start + 1]):
        work += 1
        potential = partials.potential[parent] - moves.loss[move]
        if potential <= floor:
            break
        used = partials.used[parent]
        if used & bit:
            continue
        # An article that closes unused can no longer add its price. Those that the plan has used are not lost.
        potential += _prices_of(used & closed, windows.price[start]) - moves.expired[move]
        if potential > floor:
            size = _offer(partials, table, size, (used | bit) & ~closed, potential, parent, article)
    return size, work


@compiled(allocates=False, inline=True)
def _offer(
    partials: _PartialPlans, table: Ints, size: int, state: int, potential: float, parent: int, article: int
) -> int:
    """Keeps a plan if it is the first or the best in its state. Returns the new `size` of `partials`."""
    place = _place(table, partials.used, state)
    is_new = table[place] < 0
    if is_new:
        table[place] = size
        size += 1
    plan = table[place]
    if is_new or potential > partials.potential[plan]:
        partials.used[plan] = state
        partials.potential[plan] = potential
        partials.parent[plan] = parent
        partials.article[plan] = article
    return size


@compiled(allocates=False)
def _place(table: Ints, used: Ints, state: int) -> int:
    """Where a hash table of positions in `used` has this state, or has room for it."""
    # Fibonacci hashing gives 32 bits. As a fraction of 2³² they are scaled to the table, which spares a division.
    hashed = (np.uint64(state) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    place = int(np.int64((hashed * np.uint64(len(table))) >> np.uint64(32)))
    while table[place] >= 0 and used[table[place]] != state:
        place = place + 1 if place + 1 < len(table) else 0
    return place


@compiled(allocates=False)
def _prices_of(bits: int, prices: Floats) -> float:
    """The sum of the prices at the bits that are set."""
    total = 0.0
    place = 0
    while bits >> place:
        if (bits >> place) & 1:
            total += prices[place]
        place += 1
    return total
