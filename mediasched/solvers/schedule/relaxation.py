"""The bound: charge a price for each run of an article, and let articles run any number of times.

A real plan pays each price at most once. So the best priced score, plus all the prices, is at least its score.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.schedule.slot import Slot
from mediasched.solvers.schedule.timing import as_plan, best_run


@dataclass(frozen=True)
class Relaxation:
    """The priced problem, solved for N articles and T minutes."""

    prices: Floats  # (N,)
    rest: Floats  # (T + 1,) the best priced score from each minute on
    slack: Floats  # (N, T) what it costs, at these prices, to start the article at that minute
    end: Ints  # (N, T) the best end of that run
    reach: Ints  # (N, T) the last end that is within the margin of the best

    @property
    def bound(self) -> float:
        return float(self.rest[0] + self.prices.sum())

    def path(self) -> Ints:
        """The best priced plan."""
        runs = []
        minute = 0
        chosen = self.slack.argmin(axis=0)
        while minute < len(chosen):
            article = chosen[minute]
            if self.slack[article, minute] > 0:
                minute += 1
            else:
                end = self.end[article, minute]
                runs.append((article, minute, end))
                minute = end
        return as_plan(runs)


class Pruning(NamedTuple):
    """What lets a search drop the partial plans that cannot beat a given score.

    The minutes before t add at most rest[0] - rest[t], plus the prices of the articles that fill them. So a score
    from t on is worth keeping only if, with those prices, it is above threshold[t]. The kernels call the prices of
    the articles that may still come before t the `credit`.
    """

    slot: Slot  # without the runs that no better plan can have
    prices: Floats
    threshold: Floats
    to_beat: float

    def raised(self, score: float) -> Pruning:
        """The same, for plans that are better than `score` by more than rounding."""
        to_beat = score + self.slot.run_cost / 2 + 1e-13 * abs(score)
        return self._replace(threshold=self.threshold + (to_beat - self.to_beat), to_beat=to_beat)


def relax(slot: Slot, prices: Floats, margin: float = 0.0) -> Relaxation:
    rest, scores, end, reach = _priced_program(slot, prices, margin)
    slack = np.subtract(rest[:-1], scores, out=np.full_like(scores, np.inf), where=scores > -np.inf)
    return Relaxation(prices, rest, slack, end, reach)


def pruning(slot: Slot, relaxation: Relaxation, score: float) -> Pruning:
    """How to search for a plan that is better than `score`."""
    gap = max(relaxation.bound - score, 0.0)
    wide = relax(slot, relaxation.prices, gap)
    narrowed = slot._replace(
        first_end=np.where(wide.slack < gap, slot.first_end, len(slot.views) + 1),
        last_end=np.minimum(slot.last_end, wide.reach),
    )
    threshold = score - wide.rest[0] + wide.rest
    return Pruning(narrowed, wide.prices, threshold, score).raised(score)


@compiled()
def _priced_program(slot: Slot, prices: Floats, margin: float) -> tuple[Floats, Floats, Ints, Ints]:
    """The `rest` of a `Relaxation`, the best score for each article and start, and the `end` and `reach` of that."""
    _, timely_views, curves, falls_from, first_end, last_end, idle_cost, run_cost = slot
    count, minutes = curves.shape
    rest = np.zeros(minutes + 1)
    scores = np.full((minutes, count), -np.inf)
    ends = np.full((minutes, count), minutes)
    reach = np.full((minutes + 1, count), minutes)
    for start in range(minutes - 1, -1, -1):
        rest[start] = rest[start + 1] - idle_cost[start]
        for i in range(count):
            first, last = first_end[i, start], min(last_end[i, start], reach[start + 1, i])
            reach[start, i] = last
            if first <= last:
                views = timely_views[i]
                best, end, reach[start, i] = best_run(views, curves[i], rest, start, first, last, falls_from[i], margin)
                scores[start, i] = best - run_cost - prices[i]
                ends[start, i] = end
                rest[start] = max(rest[start], scores[start, i])
    return rest, scores.T, ends.T, reach[:-1].T
