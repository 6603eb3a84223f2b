"""The prices that make the bound tight.

Solving the priced problem takes milliseconds, and finding the prices takes thousands of tries. So the tries are made
on a shortlist of promising runs, in microseconds each, and the full problem only checks the outcome and extends the
list. This is column generation, with Shor's r-algorithm in the place of a linear program.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.schedule.relaxation import Relaxation
from mediasched.solvers.schedule.slot import Slot

# The most that one relaxation adds to the shortlist. Tuning takes time in the square of the articles on it.
NEW_RUNS = 8_000
NEW_ARTICLES = 30


class Shortlist(NamedTuple):
    """Runs by falling start."""

    article: Ints
    start: Ints
    end: Ints
    earned: Floats


class TunedPrices(NamedTuple):
    prices: Floats
    bound: float  # over the shortlist only, so it proves nothing yet
    paths: list[Ints]  # the last priced plans that were met; an article may run twice in one
    work: int


def opening_prices(slot: Slot) -> Floats:
    """The right prices if traffic were even: what each article earns above the worst minute that the day needs."""
    minutes = len(slot.views)
    rates = slot.curves * slot.timely_views.mean(axis=1, keepdims=True)
    rates[np.arange(minutes) >= slot.longest_runs()[:, None]] = -np.inf
    worst = max(np.partition(rates.ravel(), -minutes)[-minutes], -slot.idle_price)
    return np.maximum(rates - worst, 0).sum(axis=1)


def shortlist(slot: Slot, plan: Ints) -> Shortlist:
    """The runs of a plan."""
    earned = np.array([slot.earned(run[None]) - slot.run_cost for run in plan[::-1]])
    article, start, end = np.ascontiguousarray(plan[::-1].T)
    return Shortlist(article, start, end, earned)


def extend(runs: Shortlist, latest: Relaxation, more: Shortlist) -> Shortlist:
    """Adds the runs with the least slack in a relaxation, and some `more`."""
    count, minutes = latest.slack.shape
    known = np.union1d(runs.article, np.flatnonzero(latest.prices))
    least_slack = latest.slack.min(axis=1)
    least_slack[known] = np.inf
    admitted = np.union1d(known, _smallest(least_slack, NEW_ARTICLES))
    row, start = np.divmod(_smallest(latest.slack[admitted].ravel(), NEW_RUNS), minutes)
    article = admitted[row]
    end = latest.end[article, start]
    # By its definition, slack = rest[start] − (earned − price + rest[end]).
    earned = latest.rest[start] - latest.slack[article, start] - latest.rest[end] + latest.prices[article]
    added = Shortlist(article, start, end, earned)
    joined = Shortlist._make(np.concatenate(columns) for columns in zip(runs, more, added, strict=True))
    sort_key = (-joined.start * (minutes + 1) + joined.end) * count + joined.article  # falling start, end, article
    _, distinct = np.unique(sort_key, return_index=True)
    return Shortlist._make(column[distinct] for column in joined)


def tune(slot: Slot, runs: Shortlist, prices: Floats, step: float, precision: float) -> TunedPrices:
    """Lower the shortlist's bound from these prices on, until a move of theirs is below `precision`."""
    listed, local = np.unique(runs.article, return_inverse=True)
    paths: deque[Ints] = deque(maxlen=40)
    work = 0

    def bound(trial: Floats) -> tuple[float, Floats]:
        # Counting only positive prices keeps the function convex and its minimum the same, without constraints.
        nonlocal work
        score, path = _best_path(local, runs.start, runs.end, runs.earned, slot.idle_cost, trial)
        paths.append(path)
        work += len(local) + 2 * len(listed) ** 2
        # A price adds to the bound once, and is taken off it for each run of its article.
        run_counts = np.bincount(local[path], minlength=len(listed)).astype(float)
        slope = np.where(trial > 0, 1.0, 0.0) - run_counts
        return score + np.maximum(trial, 0).sum(), slope

    found, lowest = _minimise(bound, prices[listed], step, precision)
    tuned = np.zeros_like(prices)
    tuned[listed] = np.maximum(found, 0)
    plans = [np.column_stack([runs.article[path], runs.start[path], runs.end[path]]) for path in paths]
    return TunedPrices(tuned, lowest, plans, work)


def _smallest(values: Floats, count: int) -> Ints:
    """The positions of up to `count` of the smallest finite values. Of equal ones, the first are taken."""
    limit = np.partition(values, count)[count] if count < len(values) else np.inf
    below = np.flatnonzero(values < limit)
    tied = np.flatnonzero((values == limit) & (limit < np.inf))
    return np.concatenate([below, tied[: count - len(below)]])


def _minimise(
    function: Callable[[Floats], tuple[float, Floats]], point: Floats, step: float, precision: float
) -> tuple[Floats, float]:
    """Shor's r-algorithm: subgradient steps in a space that is squeezed across each kink that they meet."""
    space = np.eye(len(point))
    lowest, slope = function(point)
    best = point
    for _ in range(100 + 10 * len(point)):
        squeezed = np.einsum("ij,i", space, slope)  # einsum sums in a fixed order, which BLAS does not promise
        length = _norm(squeezed)
        if not length:
            break
        direction = np.einsum("ij,j", space, squeezed / length)
        old_point, old_slope = point, slope
        for stride in range(1, 200):  # on until the function rises again, with the step adapting to the distance
            point = point - step * direction
            value, slope = function(point)
            if value < lowest:
                best, lowest = point, value
            if (direction * slope).sum() <= 0:
                break
            if stride > 2:
                step *= 1.5
        if stride == 1:
            step *= 0.95
        kink = np.einsum("ij,i", space, slope - old_slope)
        length = _norm(kink)
        if _norm(point - old_point) < precision or not length:
            break
        kink /= length
        space -= np.outer(np.einsum("ij,j", space, kink * (2 / 3)), kink)  # to a third, along the kink
    return best, lowest


def _norm(vector: Floats) -> float:
    return float(np.einsum("i,i", vector, vector)) ** 0.5


@compiled()
def _best_path(
    article: Ints, start: Ints, end: Ints, earned: Floats, idle_cost: Floats, prices: Floats
) -> tuple[float, Ints]:
    """The best priced score over a shortlist, and the positions in it of the runs that make it up."""
    minutes = len(idle_cost)
    rest = np.zeros(minutes + 1)
    choice = np.full(minutes, -1)
    run = 0
    for minute in range(minutes - 1, -1, -1):
        best = rest[minute + 1] - idle_cost[minute]
        while run < len(start) and start[run] == minute:
            score = earned[run] - prices[np.uint64(article[run])] + rest[np.uint64(end[run])]
            if score > best:
                best = score
                choice[minute] = run
            run += 1
        rest[minute] = best

    return rest[0], _follow(choice, end)


@compiled()
def _follow(choice: Ints, end: Ints) -> Ints:
    """The runs that are met from minute 0 on. `choice` is the run that starts at each minute, or -1 for none."""
    path = np.empty_like(choice)
    length = 0
    minute = 0
    while minute < len(choice):
        run = choice[minute]
        if run < 0:
            minute += 1
        else:
            path[length] = run
            length += 1
            minute = end[run]
    return path[:length]
