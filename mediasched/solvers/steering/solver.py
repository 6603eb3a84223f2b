"""The running order with which the ads fall least short, among those that keep enough of their value.

    minimise  Σⱼ penaltyⱼ · shortfallⱼ   over running orders and allocations together,   with value ≥ floor

The ads' side gives cuts under the shortfall, and the slot's side gives orders. A small linear program mixes the orders
found so far against the cuts found so far. Its prices say what a click on each article is worth, and the best order
for those is the next. A mixture cannot be shown, so in the end one order is switched to another during the day.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from mediasched.arrays import Floats
from mediasched.solvers.schedule import Schedule
from mediasched.solvers.steering.ads import AdMarket, Cut
from mediasched.solvers.steering.orders import Order, Orders

_ROUNDS = 12
_HALVINGS = 8
_CLOSE_ENOUGH = 1e-4
_NEARLY_ALL = 0.99
_ROUNDING = 1e-7
_TIE_BREAK = 1e-3
"""An order's whole value counts for this share of what its readers could be worth, so none is given up for nothing."""


@dataclass(frozen=True)
class Steering:
    schedule: Schedule
    """Its value is at the articles' own values, and its bound and prices are those of the best order."""
    given_up: float
    """The value that it has less than the best order."""
    shortfall_before: float
    """The least Σ penalty·shortfall with the best order."""
    shortfall: float
    """The same with this one."""
    lower_bound: float
    """No order within the rules and the budget has less, with any allocation."""


class _JointPrices(NamedTuple):
    """For any order with value ≥ floor, shortfall ≥ cut(clicks) − `of_value`·(value − floor)."""

    cut: Cut
    of_value: float


class _Mixture(NamedTuple):
    orders: list[Order]
    """Those that have a part in it, the most valuable first."""
    parts: Floats
    estimate: float
    """Its shortfall, by the cuts so far."""
    prices: _JointPrices


def steer(
    orders: Orders, best: Schedule, ads: AdMarket, budget: float, progress: Callable[[str], None] = lambda _: None
) -> Steering:
    """`best` is the running order without regard to ads, and `budget` is the value that may be given up of it."""
    search = _JointSearch(orders, orders.of(best, orders.values), ads, budget)
    if search.shortfall <= _ROUNDING * float(ads.penalty @ ads.need):
        lower_bound = 0.0
    elif search.scale == 0:
        lower_bound = search.shortfall  # no reader is worth anything, so the first cut proves it
    else:
        mixture = search.alternate(progress)
        progress("making one order of the mixture")
        search.make_one_order(mixture)
        lower_bound = search.lower_bound()
    given_up = search.start.value - search.found.value
    schedule = best
    if search.found is not search.start:
        placements, empty = search.found.schedule.placements, search.found.schedule.empty
        value = best.expected_value - given_up
        schedule = replace(best, placements=placements, empty=empty, expected_value=value, optimal=False)
    return Steering(schedule, given_up, search.shortfall_before, search.shortfall, lower_bound)


class _JointSearch:
    """`found` is the best order so far that keeps to the budget, and `shortfall` is what the ads lack with it."""

    def __init__(self, orders: Orders, start: Order, ads: AdMarket, budget: float) -> None:
        self.orders = orders
        self.ads = ads
        self.start = start
        self.floor = start.value - budget
        self.shortfall_before, cut = ads.shortfall(start.clicks)
        self.found = start
        self.shortfall = self.shortfall_before
        self.known = [start]
        self.cuts = [Cut(0.0, np.zeros_like(cut.worth)), cut]
        self.tried: list[_JointPrices] = []
        self.scale = float(orders.most(cut.worth).max(initial=0) * max(start.clicks.sum(), 1))
        """About the most shortfall that readers could make up."""
        self.unit = start.value or 1.0
        """Likewise for the value."""

    def alternate(self, progress: Callable[[str], None]) -> _Mixture:
        for number in range(_ROUNDS):
            mixture = self._mix()
            progress(f"steering readers to contracts, round {number + 1}")
            prices = mixture.prices
            self.tried.append(prices)
            own = prices.of_value * self.orders.values
            to_beat = max(self._score(order, prices) for order in self.known)
            new = [
                self.orders.best(own + self.orders.mean(prices.cut.worth)),
                self.orders.focused(own, prices.cut.worth),
            ]
            better = [
                order
                for order in new
                if order and self._keeps_rules(order) and self._score(order, prices) > to_beat * (1 + _CLOSE_ENOUGH)
            ]
            self.known += better
            for order in better:
                self._offer(order)
            clicks = np.tensordot(mixture.parts, [order.clicks for order in mixture.orders], 1)
            shortfall = self._judge(clicks) if number else self.shortfall_before
            if not better and shortfall <= mixture.estimate + self._tolerance:
                break
        return self._mix()

    def make_one_order(self, mixture: _Mixture) -> None:
        """Switches between the mixture's most valuable order and the others, which come first or else last."""
        richest, *others = mixture.orders
        if not others:
            return
        orders = self.orders
        opening = self._in_turn(others, mixture.parts[1:])
        closing = others[int(mixture.parts[1:].argmax())]
        ways: list[Callable[[int], Order]] = [
            lambda minutes: orders.switched(opening, orders.now + minutes, richest),
            lambda minutes: orders.switched(richest, len(orders.views) - minutes, closing),
        ]
        if richest is not self.start:
            ways.append(lambda minutes: orders.switched(opening, orders.now + minutes, self.start))
        for way in ways:
            self._switch(way, mixture.estimate)
            if self.shortfall_before - self.shortfall >= _NEARLY_ALL * (self.shortfall_before - mixture.estimate):
                return

    def lower_bound(self) -> float:
        """At the prices that promise most. The schedule's solver takes one worth for each article: its highest."""

        def promise(prices: _JointPrices) -> float:
            return (
                prices.cut.level + prices.of_value * self.floor - max(self._score(each, prices) for each in self.known)
            )

        prices = max(self.tried, key=promise)
        order = self.orders.best(prices.of_value * self.orders.values + self.orders.most(prices.cut.worth))
        schedule = order.schedule
        assert schedule.upper_bound is not None
        if self.orders.fill and schedule.empty_minutes < self.start.schedule.empty_minutes:
            return 0.0  # its bound does not cover the orders that leave as much empty as the first
        unproven = 0 if schedule.optimal else schedule.upper_bound - schedule.expected_value
        most = order.weights @ order.clicks.sum(axis=1) + unproven
        return float(np.clip(prices.cut.level + prices.of_value * self.floor - most, 0, self.shortfall))

    @property
    def _tolerance(self) -> float:
        return _CLOSE_ENOUGH * min(self.scale, self.shortfall_before)

    def _in_turn(self, orders: list[Order], parts: Floats) -> Order:
        """Each order for its part of the day's views. The last one goes on to the end."""
        views_so_far = np.cumsum(self.orders.views) / self.orders.views.sum()
        joined = orders[0]
        for order, before in zip(orders[1:], np.cumsum(parts), strict=False):
            joined = self.orders.switched(joined, int(np.searchsorted(views_so_far, before)), order)
        return joined

    def _switch(self, steered_for: Callable[[int], Order], enough: float) -> None:
        """Looks for the most minutes of steering that the budget allows, or the fewest that leave `enough`."""
        few, many = 0, len(self.orders.views) - self.orders.now
        for _ in range(_HALVINGS):
            if many - few < 2:
                return
            minutes = (few + many) // 2
            shortfall = self._offer(steered_for(minutes))
            if shortfall is None or shortfall <= enough + self._tolerance:
                many = minutes
            else:
                few = minutes

    def _offer(self, order: Order) -> float | None:
        """Keeps an order if it is the best so far. Returns its shortfall, or None if it is not allowed."""
        if order.value < self.floor - 1e-12 * self.unit or not self._keeps_rules(order):
            return None
        shortfall = self._judge(order.clicks)
        value_lost = _TIE_BREAK * min(self.scale, self.shortfall_before) * (self.found.value - order.value) / self.unit
        if shortfall + value_lost < self.shortfall:
            self.found, self.shortfall = order, shortfall
        return shortfall

    def _judge(self, clicks: Floats) -> float:
        shortfall, cut = self.ads.shortfall(clicks)
        self.cuts.append(cut)
        return shortfall

    def _keeps_rules(self, order: Order) -> bool:
        """A narrowed window may leave the slot empty, and a replan may waive a rule, which it then notes."""
        ours, first = order.schedule, self.start.schedule
        fills = not self.orders.fill or ours.empty_minutes <= first.empty_minutes
        return fills and set(ours.notes) <= set(first.notes)

    def _score(self, order: Order, prices: _JointPrices) -> float:
        return float((prices.cut.worth * order.clicks).sum()) + prices.of_value * order.value

    def _mix(self) -> _Mixture:
        """The variables are each order's part, and last the change in the shortfall."""
        count = len(self.known)
        values = np.array([order.value for order in self.known]) / self.unit
        by_cuts = np.array([[cut.at(order.clicks) for order in self.known] for cut in self.cuts])
        scale = min(self.scale, self.shortfall_before)
        changes = (by_cuts - self.shortfall_before) / scale
        solved = linprog(
            np.r_[-_TIE_BREAK * values, 1],
            A_ub=np.vstack([np.c_[changes, -np.ones(len(changes))], np.r_[-values, 0]]),
            b_ub=np.r_[np.zeros(len(changes)), -self.floor / self.unit],
            A_eq=[np.r_[np.ones(count), 0]],
            b_eq=[1],
            bounds=[*[(0, None)] * count, (None, None)],
        )
        duals = np.maximum(-solved.ineqlin.marginals, 0)
        of_cuts = duals[:-1] / duals[:-1].sum()
        worth = np.tensordot(of_cuts, [cut.worth for cut in self.cuts], 1)
        cut = Cut(float(of_cuts @ [cut.level for cut in self.cuts]), worth)
        used = [at for at in np.argsort(-values, kind="stable") if solved.x[at] > 1e-9]
        return _Mixture(
            [self.known[at] for at in used],
            solved.x[used],
            self.shortfall_before + scale * solved.x[-1],
            _JointPrices(cut, (duals[-1] + _TIE_BREAK) * scale / self.unit),
        )
