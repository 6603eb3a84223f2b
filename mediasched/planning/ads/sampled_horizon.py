"""The days of a large book as one network of bounded size. Every period has a sample of the supply of its own.

No days are joined, so contention is counted on each. The samples' errors are independent, and average out over a
flight. What each contract matches in each period is not sampled, but taken from the whole forecast.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Flags, Floats, Ints
from mediasched.kernels import compiled
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import hour_groups
from mediasched.planning.ads.eligibility import Eligibility
from mediasched.planning.supply.segments import Supply
from mediasched.solvers.allocation import Market, sampling
from mediasched.solvers.allocation.horizon import Horizon, by_period, periods_of

_THINNED_ABOVE = 1.5  # times `max_pairs`, which even the smallest useful samples may exceed
_PERIODS_AT_ONCE = 7  # that share their chances, which take a pass over all audiences to work out
_FIRST_PERIOD_FACTOR = 8  # today's goals rest on the first period alone, so its sample is larger
_NEWCOMER_FACTOR = 8  # likewise for the views of the one contract that an answer is about


class _AudienceChances(NamedTuple):
    of_audience: Floats
    """[stretch of periods, audience] Before it is divided among the groups of hours, and capped at 1."""
    pairs: float
    """How many all periods together can expect."""


@dataclass(frozen=True)
class HorizonSampler:
    book: Book
    supply: Supply
    eligibility: Eligibility
    """That of the audiences."""
    live: Flags
    """[contract, day]"""
    apart: int
    owed: Floats
    """The contracts after these are new ones that a question is about."""
    max_pairs: int
    seed: int

    def horizon(self) -> Horizon:
        with ThreadPoolExecutor(2) as cores:
            matching = cores.submit(lambda: self._matched)
            chances = self._chances()
            matching.result()
            markets = list(cores.map(lambda period: self._market(period, chances), range(len(self._periods))))
        is_whole = not self._is_thinned(chances) and all(self._is_certain(each) for each in chances.of_audience)
        return Horizon.of_samples(markets, self._daily, periods_of(self.live, self.apart), exact=is_whole)

    def _market(self, period: int, chances: _AudienceChances) -> Market:
        rng = np.random.default_rng([self.seed, period])
        days = self._periods[period]
        hours = np.unique(self._hour_group)
        chance = self._by_group(chances.of_audience[self._stretch[period]])
        drawn = sampling.draw(chance, rng)
        audience, group = np.divmod(drawn, len(hours))
        views = (self.supply.hourly_views(days, audience) * (hours[group, None] == self._hour_group)).sum(axis=1)
        matched = self._matched[:, period].copy()
        market = self.eligibility.market(views, audience, np.flatnonzero(matched))
        if len(hours) > 1:
            market = market.keeping(self.book.hours[hours[group[market.segment]], market.contract])
        slots = self.supply.page_views[days].sum(axis=(0, 2)) @ self._page_slots
        market = sampling.weighted(market, chance[drawn], matched, slots, self._newcomers)
        return sampling.thinned(market, self._need, matched, rng) if self._is_thinned(chances) else market

    def _chances(self) -> _AudienceChances:
        views = self._usual.sum(axis=1)
        by_group = self.eligibility.matched(self._usual)
        breadth = (by_group * self.book.hours[np.unique(self._hour_group)].T).sum(axis=1)
        if self._newcomers == 1:
            breadth[-1] /= _NEWCOMER_FACTOR
        present = self.live[:, [days[0] for days in self._periods]] & (breadth > 0)[:, None]
        stretches = [present[:, self._stretch == each] for each in np.unique(self._stretch)]
        importance = np.zeros((len(stretches), len(views)))
        pair_counts = np.zeros(importance.shape)
        for number, stretch in enumerate(stretches):
            contracts = np.flatnonzero(stretch.any(axis=1))
            importance[number] = sampling.importance(views, self.eligibility.least_among_matches(breadth, contracts))
            pair_counts[number] = self.eligibility.pair_counts(contracts) * stretch.sum() / max(len(contracts), 1)
        importance[0] *= _FIRST_PERIOD_FACTOR
        groups = self._usual.shape[1]
        draws = sampling.draws_for(self.max_pairs, importance, pair_counts, most_each=groups)
        return _AudienceChances(
            draws * importance, sampling.expected_pairs(draws, importance, pair_counts, most_each=groups)
        )

    def _by_group(self, of_audience: Floats) -> Floats:
        """The chance of each audience in each group of hours."""
        return np.minimum(of_audience[:, None] * self._part_of_audience, 1).ravel()

    def _is_certain(self, of_audience: Floats) -> bool:
        return bool(np.isin(self._by_group(of_audience), (0, 1)).all())

    def _is_thinned(self, chances: _AudienceChances) -> bool:
        return chances.pairs > _THINNED_ABOVE * self.max_pairs

    @property
    def _newcomers(self) -> int:
        return len(self.book) - len(self.owed)

    @cached_property
    def _need(self) -> Floats:
        """[contract] The share of its views that it is owed. A new one may want them all."""
        return np.r_[self.owed, np.full(self._newcomers, np.inf)] / np.maximum(self._matched.sum(axis=1), 1e-9)

    @cached_property
    def _periods(self) -> list[Ints]:
        """The days of each."""
        period_of_day = periods_of(self.live, self.apart)
        return [np.flatnonzero(period_of_day == period) for period in range(period_of_day.max() + 1)]

    @cached_property
    def _stretch(self) -> Ints:
        """[period] The first is a stretch of its own."""
        return np.ceil(np.arange(len(self._periods)) / _PERIODS_AT_ONCE).astype(np.int64)

    @cached_property
    def _hour_group(self) -> Ints:
        return hour_groups(self.book)

    @cached_property
    def _usual(self) -> Floats:
        """[audience, group of hours] The views of all days."""
        views = self.supply.hourly_views(np.arange(self.live.shape[1]))
        return views @ (self._hour_group[:, None] == np.unique(self._hour_group))

    @cached_property
    def _part_of_audience(self) -> Floats:
        return self._usual / np.maximum(self._usual.sum(axis=1), 1e-300)[:, None]

    @cached_property
    def _page_slots(self) -> Floats:
        slots = np.zeros(self.supply.page_views.shape[1])
        slots[self.supply.audience_page] = self.eligibility.slots[self.eligibility.page.value]
        return slots

    @cached_property
    def _matched(self) -> Floats:
        """[contract, period]"""
        return by_period(self._daily, periods_of(self.live, self.apart))

    @cached_property
    def _daily(self) -> Floats:
        """[contract, day] The views that it matches in the whole forecast, while it is in flight."""
        supply = self.supply
        days = self.live.shape[1]
        flights = np.c_[self.live.argmax(axis=1), days - self.live[:, ::-1].argmax(axis=1)]
        hours = np.ascontiguousarray(self.book.hours.T)
        is_day_type = np.arange(2)[:, None, None] == supply.day_type[:days]
        daily = np.zeros(self.live.shape)
        for page in np.unique(supply.audience_page):
            audiences = np.flatnonzero(supply.audience_page == page)
            shares = self.eligibility.matched(supply.audience_shares[audiences].reshape(-1, 48), audiences)
            views = np.ascontiguousarray((supply.page_views[:days, page].T * is_day_type).reshape(48, days))
            _add_page(shares, views, hours, flights, daily)
        return daily * self.live


@compiled(nogil=True)
def _add_page(shares: Floats, views: Floats, hours: Flags, flights: Ints, daily: Floats) -> None:
    """Adds `shares` [contract, day type and hour] times `views` [day type and hour, day], within each flight."""
    for contract in range(len(shares)):
        start, end = flights[contract]
        own = daily[contract, start:end]
        for time in range(48):
            share = shares[contract, time]
            if share > 0 and hours[contract, time % 24]:
                page_views = views[time, start:end]
                for day in range(len(own)):
                    own[day] += share * page_views[day]
