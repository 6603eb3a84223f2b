"""The open contracts against the forecast, from the plan's start on: the input of pacing and of inventory."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mediasched.arrays import Flags, Floats, Ints
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.eligibility import Eligibility
from mediasched.planning.ads.frequency import Reach, reach_under_caps
from mediasched.planning.ads.sampled_horizon import HorizonSampler
from mediasched.planning.ads.terms import Terms, priorities, takes_all_allowed
from mediasched.planning.supply.segments import Supply
from mediasched.solvers.allocation.horizon import Horizon, by_owner
from mediasched.warehouse.plan import Plan

_HORIZON_FACTOR = 5
"""How many times `max_pairs` all days together may have and still be counted without a sample."""
_CAPPED_NEED = 5  # a capped contract needs about so many times the segments of another


class Contention(NamedTuple):
    """Arrays follow the book, and count ads."""

    horizon: Horizon
    owed: Floats
    allowed: Floats
    """[contract, day] By its daily cap and its share."""
    under_frequency_cap: Floats
    """What it can get of all its matching views."""
    reach_today: Floats
    """The share of a segment's views that its frequency cap leaves it, or that a sponsorship has."""
    warnings: list[str]


@dataclass(frozen=True)
class Flights:
    """Arrays over contracts follow the book. Its last `newcomers` contracts are those that a question is about."""

    terms: Terms
    supply: Supply
    newcomers: int
    days: list[date]
    live: Flags
    """[contracts, days]"""
    covered: Floats
    """The share of each flight's remaining days that lie in `days`. It is below 1 if the forecast ends sooner."""

    @classmethod
    def of(cls, terms: Terms, supply: Supply, newcomers: int = 0) -> Self:
        """The days run to the last open flight's end, as far as the forecast goes."""
        book = terms.book
        is_open = (terms.ceiling > 0) | (np.arange(len(book)) >= len(book) - newcomers)
        last = max([supply.days[0], *book.contracts.end[is_open]])
        days = [day for day in supply.days if day <= last]
        live = book.live(days)
        days_left = book.days_left(days[0])
        covered = np.divide(live.sum(axis=1), days_left, out=np.ones(len(book)), where=days_left > 0)
        return cls(terms, supply, newcomers, days, live, covered)

    def contention(self, plan: Plan, apart: int = 1) -> Contention:
        """All days as one network, with every term in it. Each of the first `apart` days is a period of its own."""
        pieces, owner = self._pieces
        live = pieces.live(self.days)
        horizon = self._horizon(plan, live, apart)
        matched = horizon.daily * pieces.part_of_hours[:, None]
        allowed = self.terms.allowed(by_owner(matched, owner), self.live)
        owed = self.terms.owed_within(self.covered, allowed)

        reach = self._reach(plan, matched, owed / np.maximum(by_owner(matched, owner).sum(axis=1), 1e-30))
        capped = matched * reach.together
        most = np.minimum(capped, allowed[owner])
        horizon = horizon.under(pieces.within_reach(reach.alone).rules, matched, most).owned_by(owner)
        reach_today = np.ones(len(owed))
        of_sponsors = np.divide(most[:, 0], matched[:, 0], out=np.ones(len(owner)), where=matched[:, 0] > 0)
        reach_today[owner[live[:, 0]]] = np.where(pieces.sponsors, of_sponsors, reach.together[:, 0])[live[:, 0]]
        return Contention(horizon, owed, allowed, by_owner(capped, owner).sum(axis=1), reach_today, reach.warnings)

    def overlapping(self) -> Flags:
        """The contracts that share an audience, an hour and a day with the last one."""
        pieces, owner = self._pieces
        shares_audience = self._eligibility.overlapping(len(pieces) - 1)
        hours = pieces.hours[self.supply.segments.hour.unique()]
        shares_hour = hours[hours[:, -1]].any(axis=0)
        shares_day = pieces.live(self.days)[:, self.live[-1]].any(axis=1)
        return np.bincount(owner, shares_audience & shares_hour & shares_day) > 0

    def _reach(self, plan: Plan, matched: Floats, need: Floats) -> Reach:
        """A new contract wants all that it can get, after all others."""
        pieces, owner = self._pieces
        is_new = np.arange(len(need)) >= len(need) - self.newcomers
        need = np.where(is_new, np.inf, need)
        priority = np.where(is_new, -1, priorities(self.terms.book))
        site_views = self.supply.page_views[: len(self.days)].sum(axis=(1, 2))
        return reach_under_caps(plan, pieces, self.supply.clusters, matched, site_views, need[owner], priority[owner])

    def _horizon(self, plan: Plan, live: Flags, apart: int) -> Horizon:
        """That of the pieces: on all segments if they are few enough, and otherwise on a sample for each day."""
        pieces, owner = self._pieces
        max_pairs = plan.site.allocation.max_pairs
        eligibility = self._eligibility
        hours = len(self.supply.segments) / max(len(self.supply.audiences), 1)
        segment_days = len(self.supply.segments) * len(self.days)
        if eligibility.pair_counts().sum() * hours <= max_pairs and segment_days <= _HORIZON_FACTOR * max_pairs:
            views = np.column_stack([self.supply.views(day) for day in self.days])
            market = pieces.eligibility(self.supply.segments).market(views[:, 0])
            horizon = Horizon.unless_joined(market, views, live, apart, _HORIZON_FACTOR * max_pairs)
            if horizon:
                return horizon
        book = self.terms.book
        needed = self.terms.remaining / self.terms.counted * self.covered * np.where(book.is_capped, _CAPPED_NEED, 1)
        needed = np.where(takes_all_allowed(book), np.inf, needed)[owner[: len(owner) - self.newcomers]]
        return HorizonSampler(
            pieces, self.supply, eligibility, live, apart, needed, max_pairs, plan.site.seed
        ).horizon()

    @cached_property
    def _pieces(self) -> tuple[Book, Ints]:
        return self.terms.book.in_pieces()

    @cached_property
    def _eligibility(self) -> Eligibility:
        """That of the pieces on the audiences."""
        return self._pieces[0].eligibility(self.supply.audiences)
