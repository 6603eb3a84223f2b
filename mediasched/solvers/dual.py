"""Prices for the constraints that tie a problem's components together.

This is the general form in section 4 of Chakrabarti and Vee, "Traffic Shaping to Optimize Ad Delivery" (2015):

    maximise    Σₖ worthₖ(xₖ) − Σⱼ penaltyⱼ·shortfallⱼ
    subject to  demandⱼ − shortfallⱼ ≤ Σₖ deliveredₖⱼ(xₖ) ≤ maximumⱼ      (price αⱼ)

Once each unit delivered to j earns αⱼ, the components k (segments, users) no longer depend on each other. A problem
supplies a kernel that solves them at given prices. If every worthₖ is strictly concave, the kernel's answer is unique,
so the prices alone rebuild the plan, and the dual is smooth enough for a quasi-Newton method.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Item = TypeVar("Item")
Result = TypeVar("Result")

_MEMORY = 10
_FADE = 0.9
_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKS = 25
_MAX_BATCHES = 8
_EDGES_PER_BATCH = 250_000


class Response(NamedTuple):
    """What the components do at given prices, summed over them."""

    surplus: float
    """Σₖ max(worthₖ + α·deliveredₖ), the smoothing term included."""
    delivered: Floats
    """[constraint] The gradient of `surplus`."""
    slope: Floats
    """[constraint] ∂deliveredⱼ/∂αⱼ. It only scales the steps, so an estimate will do, and so will 0."""


Kernel = Callable[[Floats], Response]


@dataclass(frozen=True)
class Book:
    """The priced constraints. Each array is [constraint]; `penalty` and `maximum` may be infinite."""

    demand: Floats
    penalty: Floats
    maximum: Floats

    def bound(self, alpha: Floats, surplus: float) -> float:
        """The dual function: no plan's objective exceeds it, given the components' `surplus` at these prices."""
        return surplus - dot(alpha, np.where(alpha < 0, self.maximum, self.demand))

    @property
    def lowest_price(self) -> Floats:
        """A price is negative only to hold delivery down to a maximum."""
        return np.where(np.isfinite(self.maximum), -np.inf, 0.0)

    def limits(self, point: "Prices") -> tuple[Floats, Floats]:
        """How far each price may go in one step: to the end of its range, or to the dual's kink at zero."""
        negative = (point.alpha < 0) | ((point.alpha == 0) & (point.imbalance > 0))
        kinked = self.maximum > self.demand
        return np.where(kinked & ~negative, 0.0, self.lowest_price), np.where(kinked & negative, 0.0, self.penalty)


@dataclass(frozen=True)
class Prices:
    """A point of the search. Each array is [constraint]."""

    alpha: Floats
    response: Response
    bound: float
    imbalance: Floats
    """Delivery above (+) or below (−) what the price calls for. All zero at the optimum."""


def find_prices(
    kernel: Kernel, book: Book, start: Floats, *, width: float, until: Callable[[Prices], bool], max_steps: int
) -> tuple[Prices, int]:
    """Minimise the dual from `start`, and return the last prices and the number of kernel calls.

    The search ends when `until` accepts the prices, after `max_steps` calls, or when rounding leaves no descent.
    `width` is the change in a price that moves a component from none to all of something: the smoothing's scale.

    The method is L-BFGS, projected on the side of zero where each price is, since the dual has a kink there.
    Its first guess at the Hessian is the highest recent `slope`, since the latest alone jumps as edges come and go.
    """
    steps = 0

    def evaluate(alpha: Floats) -> Prices:
        nonlocal steps
        steps += 1
        return assess(book, alpha, kernel(alpha))

    point = evaluate(np.clip(start, book.lowest_price, book.penalty))
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    reach, stiffness = np.full(len(start), width), np.zeros(len(start))
    while steps < max_steps and point.imbalance.any() and not until(point):
        # Where delivery does not respond to a price yet, the last term limits its step to `reach`.
        stiffness = np.maximum(_FADE * stiffness, point.response.slope + np.abs(point.imbalance) / reach)
        better = line_search(evaluate, book, point, _direction(point, history, stiffness))
        if better is None:
            if not history:
                break
            history.clear()
            continue
        history.append((better.alpha - point.alpha, better.response.delivered - point.response.delivered))
        reach = _next_reach(point, better, width)
        stiffness[reach > width] = 0
        point = better
    return point, steps


def in_batches(solve: Callable[[int, int], Response], components: int, edges: int) -> Response:
    """Sum `solve(first, stop)` over ranges of components, on all cores if it releases the GIL.

    The ranges depend on the problem alone and are added in order, so the sum is the same on every machine.
    """
    batches = min(_MAX_BATCHES, edges // _EDGES_PER_BATCH)
    if batches < 2:
        return solve(0, components)
    cuts = [components * batch // batches for batch in range(batches + 1)]
    surplus, delivered, slope = zip(*on_all_cores(lambda cut: solve(*cut), list(pairwise(cuts))), strict=True)
    return Response(sum(surplus), sum(delivered[1:], delivered[0]), sum(slope[1:], slope[0]))


def on_all_cores(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map`, in threads. It pays for work that releases the GIL."""
    if len(items) < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(min(len(items), os.cpu_count() or 1)) as pool:
        return list(pool.map(work, items))


def dot(left: Floats, right: Floats) -> float:
    """The inner product without BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("i,i", left, right))


def assess(book: Book, alpha: Floats, response: Response) -> Prices:
    """Hold the components' response to these prices against the book."""
    lacking, excess = response.delivered - book.demand, response.delivered - book.maximum
    to_raise = np.minimum(np.where(alpha < 0, excess, lacking), 0) * (alpha < book.penalty)
    to_lower = np.maximum(np.where(alpha > 0, lacking, excess), 0)
    return Prices(alpha, response, book.bound(alpha, response.surplus), to_raise + to_lower)


def _direction(point: Prices, history: deque[tuple[Floats, Floats]], stiffness: Floats) -> Floats:
    """The two-loop recursion, over the prices that are free to move."""
    free = point.imbalance != 0
    scale = np.divide(1.0, stiffness, out=np.zeros_like(stiffness), where=free)
    direction, passed = -point.imbalance, []
    for move, change in reversed(history):
        change = change * free
        curvature = dot(move, change)
        if curvature > 1e-8 * dot(change * scale, change):
            weight = dot(move, direction) / curvature
            direction -= weight * change
            passed.append((move, change, curvature, weight))
    direction *= scale
    for move, change, curvature, weight in reversed(passed):
        direction += (weight - dot(change, direction) / curvature) * move
    return direction * free


def line_search(evaluate: Callable[[Floats], Prices], book: Book, point: Prices, direction: Floats) -> Prices | None:
    """Backtrack along the projected direction until the dual falls enough. None if it never does."""
    low, high = book.limits(point)
    length = 1.0
    for _ in range(_BACKTRACKS):
        alpha = np.clip(point.alpha + length * direction, low, high)
        promised = dot(point.imbalance, alpha - point.alpha)
        if not -np.inf < promised < 0:
            length /= 2
            continue
        trial = evaluate(alpha)
        gained = trial.bound - point.bound
        if gained <= _SUFFICIENT_DECREASE * promised:
            return trial
        length *= max(0.1, promised / (2 * (promised - gained)))  # the minimum of the parabola through both points
    return None


def _next_reach(before: Prices, after: Prices, width: float) -> Floats:
    """Let a price double its stride for as long as its imbalance hardly changes."""
    unmoved = before.imbalance * after.imbalance > 0.8 * before.imbalance**2
    return np.maximum(2 * np.abs(after.alpha - before.alpha) * unmoved, width)
