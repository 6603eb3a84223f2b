"""The best times for articles in a given order, and the step that every dynamic program here is made of.

The programs run from the end of the day backwards. Their state is an array `rest` of T + 1 numbers: the best score
from each minute on, or -inf where there is none worth keeping.
"""

from __future__ import annotations

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.schedule.slot import Slot


@compiled()
def best_run(
    views: Floats, curve: Floats, rest: Floats, start: int, first: int, last: int, falls_from: int, margin: float
) -> tuple[float, int, int]:
    """The best score of a run from `start` and what follows it, its end in [first, last], and its reach.

    Once a curve has stopped rising, an article that went up earlier earns less in every further minute. So an end
    that loses to an earlier one by more than `margin` loses for all earlier starts too. The reach is the last end
    that does not, and searching only that far cuts a step from T² to T times the length of a run.
    """
    earned = 0.0
    best = -np.inf
    best_falling = -np.inf
    best_end = last
    reach = last
    for age, count in enumerate(views[start:last]):
        earned += count * curve[age]
        end = start + age + 1
        if end < first:
            continue
        score = earned + rest[np.uint64(end)]  # unsigned, to spare the test for a negative index
        if score >= best:
            best, best_end = score, end
        if age + 1 >= falls_from:
            best_falling = max(best_falling, score)
            if score >= best_falling - margin:
                reach = end
    return best, best_end, reach


@compiled()
def scored_span(rest: Floats) -> tuple[int, int]:
    """The first and last minute with a score. The first is the greater if there is none."""
    low, high = 0, len(rest) - 1
    while high >= 0 and rest[high] == -np.inf:
        high -= 1
    while low <= high and rest[low] == -np.inf:
        low += 1
    return low, high


@compiled()
def prepend(slot: Slot, article: int, rest: Floats, threshold: Floats, credit: float, scores: Floats) -> int:
    """Raise `scores` to what running `article` and then `rest` gives, and return the work done.

    A score is kept only if, with `credit`, it is above that minute's `threshold`: see `Pruning`.
    """
    views = slot.timely_views[article]
    curve = slot.curves[article]
    idle_cost = slot.idle_cost
    first_end = slot.first_end[article]
    last_end = slot.last_end[article]
    falls_from = slot.falls_from[article]
    low, reach = scored_span(rest)
    work = len(rest)
    following = -np.inf  # the score that was kept for the minute after `start`
    for start in range(reach - 1, -1, -1):
        first, last = max(first_end[start], low), min(last_end[start], reach)
        if last < low and following == -np.inf:
            break
        score = following - idle_cost[start]
        if first <= last:
            best, _, reach = best_run(views, curve, rest, start, first, last, falls_from, 0.0)
            score = max(score, best - slot.run_cost)
            work += last - start
        following = score if score + credit > threshold[start] else -np.inf
        scores[start] = max(scores[start], following)
    return work


def left_empty(slot: Slot) -> Floats:
    """The score from each minute on without any article."""
    return np.append(-np.cumsum(slot.idle_cost[::-1])[::-1], 0.0)


def retime(slot: Slot, order: Ints) -> Ints:
    """The best plan that keeps to this order, leaving out any article that does not pay.

    If the order cannot serve the pins, the plan's score is -inf.
    """
    no_threshold = np.full(len(slot.views) + 1, -np.inf)
    rests = [left_empty(slot)]
    for article in order[::-1]:
        rests.append(rests[-1].copy())
        prepend(slot, article, rests[-2], no_threshold, 0.0, rests[-1])
    rests.reverse()

    runs = []
    minute = 0
    for article, scores, rest in zip(order, rests, rests[1:], strict=False):
        if run := next_run(slot, article, scores, rest, minute):
            runs.append(run)
            _, _, minute = run
    return as_plan(runs)


def next_run(slot: Slot, article: int, scores: Floats, rest: Floats, since: int) -> tuple[int, int, int] | None:
    """The run by which `article` raised `rest` to `scores`, seen from the minute `since`; None if it was left out."""
    for start in range(since, len(slot.views)):
        if scores[start] <= rest[start]:
            break
        first, last = slot.first_end[article, start], slot.last_end[article, start]
        best, end, _ = best_run(slot.timely_views[article], slot.curves[article], rest, start, first, last, 0, 0.0)
        if best - slot.run_cost >= scores[start]:
            return article, start, end
    return None


def as_plan(runs: list[tuple[int, int, int]]) -> Ints:
    return np.array(runs, dtype=np.int64).reshape(-1, 3)
