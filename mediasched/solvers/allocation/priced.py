"""Plans that their prices rebuild: `smooth` (as in SHALE, Bharadwaj et al. 2012) and `entropy` (Tomlin, 2000).

    maximise  Σᵢⱼ viewsᵢ · (gainᵢⱼ·xᵢⱼ − smoothing·h(xᵢⱼ, shareⱼ)) − Σⱼ weightⱼ·shortfallⱼ

x is the probability that a view of segment i shows contract j, and `page_view` defines h. The views cancel out of a
segment's own problem, which is why the prices also serve a segment that the forecast never saw.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers import dual
from mediasched.solvers.allocation.demand import Bands, Demand, Objective
from mediasched.solvers.allocation.market import Indices, Market, MarketArrays
from mediasched.solvers.view_rules import probabilities_under

_LEAST_WEIGHT = 3  # of a promise, in the largest gain: displacing a chain of three good impressions must still pay
_PRIORITY_RANGE = 10  # the top priority weighs at most this many times the lowest
_SMOOTHING_RATIO = 4  # from one round of the search to the next
_MOST_SMOOTHING = 3  # that the first round may be given
_MAX_STEPS = 400
_CORRECTING_PASSES = 8


@dataclass(frozen=True)
class Duals:
    """One entry for each contract: all that it takes to rebuild a plan, or to extend it to other segments."""

    alpha: Floats
    click_value: Floats
    share: Floats
    throttle: Floats
    smoothing: float
    entropic: bool = False

    def probabilities(self, market: Market, ctr: Floats) -> Floats:
        """For each pair of any market with these contracts, the probability that one view shows it."""
        shown = np.empty(len(ctr))
        self._respond(market, ctr, shown)
        return shown * self.throttle[market.contract]

    def _respond(self, market: Market, ctr: Floats, shown: Floats) -> dual.Response:
        """Solves every segment at these prices, before the throttle, into `shown`."""
        arrays = MarketArrays.of(market)
        duals = _DualArrays(self.alpha, self.click_value, self.share, float(self.smoothing), self.entropic)
        return dual.in_batches(
            lambda first, stop: dual.Response(*_solve_segments(arrays, ctr, duals, first, stop, shown)),
            len(market.views),
            len(ctr),
        )


class MarketPart(NamedTuple):
    """Some of a market's segments, with the CTR of each pair."""

    market: Market
    ctr: Floats


Parts = Callable[[], Iterable[MarketPart]]
"""Gives a market part by part, anew on each call, so that its pairs need never be held all at once."""


def solve_priced(
    market: Market, demand: Demand, ctr: Floats, objective: Objective, smoothing: float, entropic: bool
) -> tuple[Duals, Floats, float]:
    """The duals, the impressions of each pair, and a bound on the gain of any plan that keeps the same promises."""
    pricing = Pricing.of(lambda: [MarketPart(market, ctr)], demand, objective)
    duals, kept = pricing.solve(smoothing, entropic=entropic)
    impressions = market.views[market.segment] * duals.probabilities(market, ctr)
    return duals, impressions, pricing.upper_bound(duals, kept, pricing.parts)


@dataclass(frozen=True)
class Pricing:
    """The search for a market's prices. They are in the `unit` of a typical impression's gain."""

    parts: Parts
    demand: Demand
    click_value: Floats
    prices: Bands
    unit: float
    matched: Floats
    mean_gain: Floats
    """Of each contract, over the views that it matches."""
    top_gain: float

    @classmethod
    def of(cls, parts: Parts, demand: Demand, objective: Objective) -> "Pricing":
        matched = np.zeros(len(demand.impressions))
        gained = np.zeros(len(matched))
        top_gain = 0.0
        for market, ctr in parts():
            gain = demand.first_gain(market, ctr, objective)
            matched += market.matched
            gained += market.by_contract(market.views[market.segment] * gain)
            top_gain = max(top_gain, gain.max(initial=0))
        unit = gained.sum() / matched.sum() if gained.any() else 1.0
        click_value, prices = demand.gains(objective)
        prices = prices._replace(worth=prices.worth / unit)
        mean_gain = gained / np.maximum(matched, 1e-300) / unit
        return cls(parts, demand, click_value / unit, prices, unit, matched, mean_gain, max(top_gain / unit, 1.0))

    def solve(
        self, smoothing: float, *, entropic: bool = False, sample: MarketPart | None = None
    ) -> tuple[Duals, Floats]:
        """The duals, and the part of each promise that they keep.

        With a `sample`, the prices are found on that, and then corrected in a few passes over the whole market.
        """
        demand = self.demand
        # A contract's share is the part of its matched views that it would take if it were spread evenly.
        matched = np.maximum(self.matched, 1e-300)
        target = np.where(demand.impressions > 0, demand.impressions, demand.max_impressions)
        share = np.maximum(np.minimum(target, matched) / matched, 1e-9)
        duals = Duals(np.zeros(len(share)), self.click_value, share, np.ones(len(share)), 1, entropic)

        # Each price starts where it cancels the contract's mean gain, or so low that a maximum of 0 is kept.
        drops = _WorthDrops.of(demand, self.prices, self.matched, _LEAST_WEIGHT * self.top_gain)
        prices = np.zeros(len(drops.contract))
        prices[: len(share)] = np.where(
            demand.max_impressions > 0, -self.mean_gain, -2 * self.top_gain - 30 * smoothing
        )

        # The prices are easy to find under a heavy smoothing, and are followed as it falls.
        searched = self.parts if sample is None else lambda: [sample]
        early_rounds = max(int(np.log(_MOST_SMOOTHING / smoothing) / np.log(_SMOOTHING_RATIO)), 0)
        for rounds_left in range(early_rounds, -1, -1):
            duals = replace(duals, smoothing=smoothing * _SMOOTHING_RATIO**rounds_left)
            prices = self._search(searched, duals, drops, prices, 2e-3 if rounds_left else 1e-4, _MAX_STEPS)
        if sample is not None:
            prices = self._search(self.parts, duals, drops, prices, 1e-4, _CORRECTING_PASSES)
        duals = replace(duals, alpha=drops.alpha(prices))

        # The search ends within a tolerance, so a throttle takes off what would pass a maximum.
        delivered = np.zeros(len(share))
        for market, ctr in self.parts():
            delivered += market.by_contract(market.views[market.segment] * duals.probabilities(market, ctr))
        throttle = np.minimum(delivered, demand.max_impressions) / np.maximum(delivered, 1e-300)
        duals = replace(duals, throttle=np.where(delivered > 0, throttle, demand.max_impressions > 0))
        return duals, np.minimum(delivered, demand.impressions)

    def upper_bound(self, duals: Duals, kept: Floats, parts: Parts) -> float:
        """Weak duality without the smoothing, over the plans that give each contract at least `kept`.

        Any prices give a bound, so `parts` may divide the same views more finely than the search did.
        """
        sharp = replace(duals, share=np.ones(len(kept)), smoothing=1e-6, entropic=False)  # h ≤ 0, so it errs upward
        surplus = _respond(sharp, parts).surplus
        # The segments' surplus counts alpha for each impression, where its band pays `worth`. The difference is added
        # for the impressions that every such plan delivers, and for the optional ones wherever it is positive.
        margin = self.prices.worth - duals.alpha[self.prices.contract]
        certain = self.prices.covered(kept)
        optional = self.prices.covered(self.matched) - certain
        return self.unit * (surplus + dual.dot(certain, margin) + dual.dot(optional, np.maximum(margin, 0)))

    def _search(
        self, parts: Parts, duals: Duals, drops: "_WorthDrops", start: Floats, tolerance: float, max_steps: int
    ) -> Floats:
        """The prices of the `drops` at the smoothing of `duals`."""
        size = np.minimum(drops.constraints.maximum[: len(self.matched)], self.matched)[drops.contract]

        def kernel(prices: Floats) -> dual.Response:
            surplus, delivered, slope = _respond(replace(duals, alpha=drops.alpha(prices)), parts)
            return dual.Response(surplus, delivered[drops.contract], slope[drops.contract])

        def balanced(point: dual.Prices) -> bool:
            error = np.abs(point.imbalance)
            in_total = error.sum() <= tolerance * size.sum()
            for_each = (error <= 30 * tolerance * size + 1e-3).all()
            return bool(in_total and for_each)

        found, _ = dual.find_prices(
            kernel, drops.constraints, start, width=duals.smoothing, until=balanced, max_steps=max_steps
        )
        return found.alpha


def _respond(duals: Duals, parts: Parts) -> dual.Response:
    surplus = 0.0
    delivered = np.zeros(len(duals.alpha))
    slope = np.zeros(len(duals.alpha))
    for market, ctr in parts():
        response = duals._respond(market, ctr, np.empty(len(ctr)))
        surplus += response.surplus
        delivered += response.delivered
        slope += response.slope
    return dual.Response(surplus, delivered, slope)


class _WorthDrops(NamedTuple):
    """A contract's next impression is worth less after each promise and each tier. Every such drop is a soft
    constraint for the dual solver, and a contract's alpha is its `base` price plus the prices of its constraints.

    First comes one constraint for each contract, at what it is owed. It also carries the contract's maximum.
    """

    contract: Ints
    constraints: dual.SoftConstraints
    base: Floats

    @classmethod
    def of(cls, demand: Demand, prices: Bands, matched: Floats, least_weight: float) -> "_WorthDrops":
        count = len(matched)
        promises = _weighted_promises(demand, least_weight)
        # Each band adds its worth up to its end, and takes it away again up to its start.
        contract = np.r_[np.arange(count), np.tile(np.r_[promises.contract, prices.contract], 2)]
        position = np.r_[demand.impressions, promises.end, prices.end, promises.start, prices.start]
        drop = np.r_[np.zeros(count), promises.worth, prices.worth, -promises.worth, -prices.worth]

        at_owed = position == demand.impressions[contract]
        never_reached = ~at_owed & (position >= demand.max_impressions[contract])
        elsewhere = ~at_owed & ~never_reached & (position > 0)
        base = np.bincount(contract[never_reached], drop[never_reached], count).astype(np.float64)
        drop_at_owed = np.bincount(contract[at_owed], drop[at_owed], count)
        places, place = np.unique(np.c_[contract[elsewhere], position[elsewhere]], axis=0, return_inverse=True)
        drop_elsewhere = np.bincount(place, drop[elsewhere], len(places))

        owner = np.r_[np.arange(count), places[:, 0].astype(np.int64)]
        # A demand far out of reach would drown the others in the search, and twice the reach is just as unreachable.
        ceiling = 2 * matched[owner] + 1
        constraints = dual.SoftConstraints(
            demand=np.minimum(np.r_[demand.impressions, places[:, 1]], ceiling),
            penalty=np.maximum(np.r_[drop_at_owed, drop_elsewhere], 0),
            maximum=np.r_[np.minimum(demand.max_impressions, ceiling[:count]), np.full(len(places), np.inf)],
        )
        return cls(owner, constraints, base)

    def alpha(self, prices: Floats) -> Floats:
        return self.base + np.bincount(self.contract, prices, len(self.base))


def _weighted_promises(demand: Demand, least_weight: float) -> Bands:
    """The promises, with evenly spaced weights from `least_weight` up in place of their priorities 1, 2, 3..."""
    promises = demand.promises()
    gaps = max(promises.worth.max(initial=1) - 1, 1)
    spacing = min(1, (_PRIORITY_RANGE - 1) / gaps)
    return promises._replace(worth=least_weight * (1 + (promises.worth - 1) * spacing))


class _DualArrays(NamedTuple):
    """`Duals` in the form that compiled kernels can take, without the throttle."""

    alpha: Floats
    click_value: Floats
    share: Floats
    smoothing: float
    entropic: bool


@compiled(nogil=True)
def _solve_segments(
    market: MarketArrays, ctr: Floats, duals: _DualArrays, first: int, stop: int, out: Floats
) -> tuple[float, Floats, Floats]:
    """Writes the probabilities of some segments' pairs to `out`, and returns the fields of their `dual.Response`."""
    alpha, click_value, share, smoothing, entropic = duals
    surplus = 0.0
    delivered = np.zeros(len(alpha))
    slope = np.zeros(len(alpha))
    for segment in range(first, stop):
        start, end = market.first_pair[segment], market.first_pair[segment + 1]
        contracts = market.contract[start:end]
        views = market.views[segment]
        scores = np.empty(len(contracts))
        shares = np.empty(len(contracts))
        for index, contract in enumerate(contracts):
            scores[index] = (alpha[contract] + click_value[contract] * ctr[start + index]) / smoothing
            shares[index] = share[contract]
        slot_mask = market.slot_mask[start:end]
        shown = probabilities_under(market.rules, contracts, scores, shares, slot_mask, market.slots[segment], entropic)
        for index, chance in enumerate(shown):
            out[start + index] = chance
            if chance > 0:
                surplus += views * smoothing * chance * _net_score(scores[index], chance, shares[index], entropic)
                delivered[contracts[index]] += views * chance
        _add_slopes(contracts, shown, shares, market.slots[segment], views / smoothing, entropic, slope)
    return surplus, delivered, slope


@compiled(inline=True)
def _net_score(score: float, chance: float, share: float, entropic: bool) -> float:
    """(score·x − h(x)) / x at x = `chance`, without h's constant term.

    That leaves x·log(x / share) − x of the entropy's h, and x² / (2·share) − x of the smooth one.
    """
    ratio = chance / share
    if entropic:
        return score + 1 - np.log(ratio)
    return score + 1 - ratio / 2


@compiled(allocates=False)
def _add_slopes(
    contracts: Indices, shown: Floats, shares: Floats, slots: int, scale: float, entropic: bool, slope: Floats
) -> None:
    """Adds how fast each contract's impressions on one segment follow its own price.

    On a full page the probabilities keep their sum, so a score that rises by 1 lifts the level by own / Σ own, where
    `own` is a contract's sensitivity. Its probability then rises by own·(1 − own / Σ own).
    """
    filled = 0.0
    total = 0.0
    for index, chance in enumerate(shown):
        if chance > 0:
            filled += chance
            total += _sensitivity(chance, shares[index], entropic)
    level_rise = 0.0
    if filled > slots - 1e-9 and total > 1e-12:
        level_rise = 1 / total
    for index, chance in enumerate(shown):
        if chance > 0:
            own = _sensitivity(chance, shares[index], entropic)
            slope[contracts[index]] += scale * own * max(1 - own * level_rise, 0.0)


@compiled(inline=True)
def _sensitivity(chance: float, share: float, entropic: bool) -> float:
    """How fast a positive probability follows its score, at a fixed level."""
    if chance >= 1:
        return 0.0
    return chance if entropic else share
