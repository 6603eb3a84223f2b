"""Good running orders: drawn from priced plans, then improved by moves that the prices do not rule out."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.schedule.relaxation import Pruning
from mediasched.solvers.schedule.slot import Slot
from mediasched.solvers.schedule.timing import left_empty, prepend, scored_span

# The moves between two positions: swap them, move the early one to the late, the late to the early, or reverse all.
SWAP, LATER, EARLIER, REVERSE = range(4)


def reassign(slot: Slot, path: Ints) -> Ints:
    """An order without repeats: each interval of a priced plan goes to a different article, at the highest total."""
    values = _interval_values(slot, path)
    intervals, articles = linear_sum_assignment(values, maximize=True)
    return articles[values[intervals, articles] > 0]


def polish(pruning: Pruning, order: Ints, budget: int) -> tuple[Ints, int]:
    """Try every move once, or as many as the budget of work allows, keeping those that help. Returns the work too."""
    unused = np.setdiff1d(np.flatnonzero(pruning.slot.longest_runs()), order)
    unused = unused[np.argsort(-pruning.prices[unused], kind="stable")]
    return _polish(pruning, np.concatenate([order, unused]), len(order), left_empty(pruning.slot), budget)


def beats(pruning: Pruning, order: Ints) -> bool:
    """Whether the order, at its best times, is above the score to beat."""
    return _score(pruning, order, left_empty(pruning.slot), 0.0)[0] > pruning.to_beat


@compiled()
def _interval_values(slot: Slot, path: Ints) -> Floats:
    """What each article earns in each interval, as far as its rules let it stay from the interval's start."""
    values = np.zeros((len(path), len(slot.curves)))
    for row in range(len(path)):
        start, end = path[row, 1], path[row, 2]
        for article in range(len(slot.curves)):
            if slot.first_end[article, start] <= slot.last_end[article, start]:
                for minute in range(start, min(end, slot.last_end[article, start])):
                    # Filling a minute saves its idle cost. A pin's is infinite, so it is capped, above all earnings.
                    saved = min(slot.idle_cost[minute], 1e13 * slot.run_cost + 1)
                    earned = slot.timely_views[article, minute] * slot.curves[article, minute - start]
                    values[row, article] += earned + saved
    return values


@compiled()
def _step(pruning: Pruning, article: int, rest: Floats, credit: float) -> tuple[Floats, int]:
    """The scores with `article` before `rest`, or left out."""
    scores = np.full(len(rest), -np.inf)
    low, high = scored_span(rest)
    for minute in range(low, high + 1):
        if rest[minute] + credit > pruning.threshold[minute]:
            scores[minute] = rest[minute]
    return scores, prepend(pruning.slot, article, rest, pruning.threshold, credit, scores)


@compiled()
def _score(pruning: Pruning, order: Ints, rest: Floats, lead: float) -> tuple[float, int]:
    """The score of `order` followed by `rest`, or -inf unless it is `lead` above the score to beat; and the work."""
    credit = -lead
    work = 0
    for article in order:
        credit += pruning.prices[article]
    for article in order[::-1]:
        credit -= pruning.prices[article]
        rest, done = _step(pruning, article, rest, credit)
        work += done
        if scored_span(rest)[1] < 0:
            break
    return rest[0], work


@compiled()
def _moved(lineup: Ints, move: int, early: int, late: int) -> Ints:
    """A copy of the lineup after a move between two positions."""
    moved = lineup.copy()
    for position in range(early, late + 1):
        if move == REVERSE or (move == SWAP and position in (early, late)):
            moved[position] = lineup[early + late - position]
        elif move == LATER:
            moved[position] = lineup[position + 1 if position < late else early]
        elif move == EARLIER:
            moved[position] = lineup[position - 1 if position > early else late]
    return moved


@compiled()
def _polish(pruning: Pruning, lineup: Ints, length: int, empty: Floats, budget: int) -> tuple[Ints, int]:
    """The first `length` articles of the lineup are the order, and the others are unused.

    Positions are fixed from the last to the first, so that all moves ending at one share the scores behind it.
    """
    lead = 0.0  # of the best order so far, over the score to beat
    work = 0
    rest = empty
    position = length
    while position >= 0 and work < budget:
        for other in range(len(lineup)):
            for move in (SWAP, LATER, EARLIER, REVERSE):
                if not _is_possible(move, position, other, length):
                    continue
                trial = _moved(lineup, move, min(position, other), max(position, other))
                inserted = 1 if other >= length and move == EARLIER else 0
                score, done = _score(pruning, trial[: min(position + 1, length) + inserted], rest, lead)
                work += done
                if score > pruning.to_beat + lead:
                    lineup = trial
                    lead = score - pruning.to_beat + pruning.slot.run_cost
                    if position < length:
                        position += inserted
                    length += inserted
        if position < length:
            credit = _credit_before(pruning.prices, lineup, position, length, lead)
            rest, _ = _step(pruning, lineup[position], rest, credit)
        position -= 1
    return lineup[:length], work


@compiled()
def _is_possible(move: int, position: int, other: int, length: int) -> bool:
    """Any move with an earlier article of the order. An unused one can be inserted, or replace the one there."""
    if other < length:
        return other < position < length
    return move == EARLIER or (move == SWAP and position < length)


@compiled()
def _credit_before(prices: Floats, lineup: Ints, position: int, length: int, lead: float) -> float:
    """The prices of the articles that could still run before a position, less the `lead` that has to be beaten."""
    credit = -lead
    for other in range(len(lineup)):
        if other < position or other >= length:
            credit += prices[lineup[other]]
    return credit
