"""One day's views in a form whose size is bounded, however many segments and contracts a site has.

The hours that no contract tells apart can be merged. If that leaves more than `max_pairs` pairs of a segment and a
contract, a solver takes a sample, and sees the rest in blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mediasched.arrays import Floats, Ints
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.eligibility import Eligibility
from mediasched.planning.supply.segments import Supply, distinct_rows
from mediasched.solvers.allocation import Market, sampling
from mediasched.solvers.allocation.market import under
from mediasched.warehouse.plan import Plan


class Block(NamedTuple):
    """Some segments with their pairs."""

    segments: pd.DataFrame
    market: Market


@dataclass(frozen=True)
class DaySupply:
    book: Book
    segments: pd.DataFrame
    views: Floats
    max_pairs: int
    seed: int
    is_merged: bool = False

    @classmethod
    def of(cls, plan: Plan, book: Book, segments: pd.DataFrame, views: Floats) -> Self:
        return cls(book, segments, views, plan.site.allocation.max_pairs, plan.site.seed)

    @classmethod
    def read(cls, plan: Plan, book: Book, share: float = 1.0) -> Self:
        """A share of the views that are forecast from the plan's start to the end of its day."""
        supply = Supply.read(plan)
        return cls.of(plan, book, supply.segments, supply.views(plan.day) * share)

    @cached_property
    def fits(self) -> bool:
        """Whether a solver can take all the pairs at once."""
        return self.pairs <= self.max_pairs

    @property
    def pairs(self) -> int:
        return int(self._pair_counts.sum())

    @property
    def reduced(self) -> "DaySupply":
        return self if self.fits else self.merged

    @cached_property
    def merged(self) -> "DaySupply":
        """The supply with merged hours, in which a segment has the first of them."""
        if self.is_merged:
            return self
        merged, first = self.merging
        segments = self.segments.iloc[first].reset_index(drop=True)
        return replace(
            self, segments=segments, views=np.bincount(merged, self.views).astype(np.float64), is_merged=True
        )

    @cached_property
    def merging(self) -> tuple[Ints, Ints]:
        """Each segment's merged one, and each merged segment's first."""
        group = hour_groups(self.book)
        return distinct_rows(self.segments.assign(hour=group[self.segments.hour.to_numpy()]))

    @cached_property
    def matched(self) -> Floats:
        """The views that each contract matches."""
        reduced = self.reduced
        return reduced._eligibility.matched(reduced.views[:, None])[:, 0]

    def matched_by(self, book: Book) -> Floats:
        """`matched` for the contracts of a larger book. Those that this one lacks match nothing."""
        return pd.Series(self.matched, self.book.ids).reindex(book.ids, fill_value=0).to_numpy()

    @property
    def matched_by_hour(self) -> Floats:
        """[contract, hour]"""
        audience, first = distinct_rows(self.segments.drop(columns="hour"))
        views = np.zeros((len(first), 24))
        views[audience, self.segments.hour.to_numpy()] = self.views
        eligibility = self.book.eligibility(self.segments.iloc[first].drop(columns="hour"))
        return eligibility.matched(views) * self.book.hours.T

    def parts(self) -> list["DaySupply"]:
        """The supply of each set of hours that has views, and that exactly the same contracts target."""
        group = hour_groups(self.book)[self.segments.hour.to_numpy()]
        groups = np.unique(group[self.views > 0])
        if len(groups) == 1 and (group == groups[0]).all():
            return [self]
        return [
            replace(self, segments=self.segments[group == each], views=self.views[group == each]) for each in groups
        ]

    @property
    def mean_pairs(self) -> float:
        """The contracts that match an average segment."""
        return self.pairs / max(len(self.segments), 1)

    @property
    def slots(self) -> float:
        """The impressions that the day has room for."""
        return float(self.views @ self._eligibility.slots[self._eligibility.page.value])

    def blocks(self, rows: Ints | None = None) -> Iterator[Block]:
        """Some segments, by default all, in their order and as few at a time as it takes to keep to `max_pairs`."""
        if rows is None and self.fits:
            yield self._whole
            return
        if rows is None:
            rows = np.arange(len(self.segments))
        ends = np.cumsum(self._pair_counts[rows])
        cuts = np.searchsorted(ends, np.arange(self.max_pairs, ends[-1], self.max_pairs))
        for part in np.split(rows, cuts):
            yield self._block(part)

    def hours(self) -> Iterator[tuple[int, Ints]]:
        """Each hour with views, and its segments that have any."""
        hour = self.segments.hour.to_numpy()
        has_views = self.views > 0
        for now in np.unique(hour[has_views]).tolist():
            yield now, np.flatnonzero(has_views & (hour == now))

    @cached_property
    def sample(self) -> Block:
        """All segments if they fit, and otherwise a weighted sample of about `max_pairs` pairs."""
        if self.fits:
            return self._whole
        importance = sampling.importance(self.views, self._eligibility.least_among_matches(self.matched))
        chance = np.minimum(sampling.draws_for(self.max_pairs, importance, self._pair_counts) * importance, 1)
        rows = sampling.draw(chance, np.random.default_rng(self.seed))
        segments, market = self._block(rows)
        return Block(segments, sampling.weighted(market, chance[rows], self.matched, self.slots))

    @cached_property
    def _eligibility(self) -> Eligibility:
        return self.book.eligibility(self.segments)

    @cached_property
    def _pair_counts(self) -> Ints:
        return self._eligibility.pair_counts()

    @cached_property
    def _whole(self) -> Block:
        return Block(self.segments, under(self._eligibility.market(self.views), self.book.rules))

    def _block(self, rows: Ints) -> Block:
        return Block(self.segments.iloc[rows], under(self._eligibility.market(self.views[rows], rows), self.book.rules))


def hour_groups(book: Book) -> Ints:
    """[hour] The first hour that exactly the same contracts target."""
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(contracts.tobytes(), hour) for hour, contracts in enumerate(book.hours)])
