"""A projected quasi-Newton method, for kernels that give only the dual's gradient."""

from collections import deque
from collections.abc import Callable

import numpy as np

from mediasched.arrays import Floats
from mediasched.solvers.dual.form import Book, Kernel, Prices, assess, dot, line_search

_MEMORY = 10
_FADE = 0.9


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


def _next_reach(before: Prices, after: Prices, width: float) -> Floats:
    """Let a price double its stride for as long as its imbalance hardly changes."""
    unmoved = before.imbalance * after.imbalance > 0.8 * before.imbalance**2
    return np.maximum(2 * np.abs(after.alpha - before.alpha) * unmoved, width)
