"""A plan's supply: the views that each segment is expected to have on each day."""

from collections.abc import Collection, Mapping
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from mediasched.arrays import Floats, Ints
from mediasched.models.forecast.grid import ratio
from mediasched.site.parts import Parts
from mediasched.tables.forecast import PAGE_FORECAST, POOLED, SEGMENT_SHARES, SEGMENT_VALUES
from mediasched.warehouse.plan import Plan


class Clusters:
    """Which segment value a logged page or attribute value counts under."""

    def __init__(self, values: pd.DataFrame, list_attributes: Collection[str] = ()) -> None:
        """`values` has the rows of `SEGMENT_VALUES`."""
        self.kept: dict[str, dict[str, str]] = {
            name: dict(zip(rows.folded, rows.value, strict=True)) for name, rows in values.groupby("name")
        }
        """For `page` and each attribute, the segments' spelling of each normalised value that is not pooled."""
        self.parts = {name: Parts.of_stand_ins(kept, name in list_attributes) for name, kept in self.kept.items()}

    @classmethod
    def read(cls, plan: Plan) -> Self:
        return cls(plan.read(SEGMENT_VALUES), plan.site.list_attributes)

    def of(self, name: str, value: str) -> str:
        kept, parts = self.kept[name], self.parts[name]
        return kept.get(parts.spelling(value)) or kept.get(parts.stand_in(value), POOLED)

    def visitor(self, values: Mapping[str, str]) -> dict[str, str]:
        return {name: self.of(name, value) if name in self.kept else value for name, value in values.items()}

    def frame(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with their pages and attribute values as the segments have them."""
        return rows.assign(**{name: self._column(name, rows[name]) for name in self.kept if name in rows})

    def _column(self, name: str, cells: pd.Series) -> pd.Series:
        if cells.dtype != "category":
            return cells.map({value: self.of(name, value) for value in cells.unique()})
        clusters = np.array([self.of(name, value) for value in cells.cat.categories], object)
        code, values = pd.factorize(clusters, sort=True)
        return pd.Series(pd.Categorical.from_codes(code[cells.cat.codes], values), cells.index)


class Supply:
    """Stored as page totals and segment shares, so that a year of it takes little more room than a day.

    A segment is an *audience*, which is a page and a value of each attribute, in one hour.
    """

    def __init__(self, pages: pd.DataFrame, shares: pd.DataFrame, clusters: Clusters) -> None:
        self.clusters = clusters
        self.segments = shares.drop(columns=["share", "day_off_share"])
        """`page`, `hour` and the attributes."""
        day, days = pd.factorize(pages.day, sort=True)
        page, names = pd.factorize(pages.page)
        self.days: list[date] = list(days)
        """From the plan's day on, without a gap."""
        self.page_views = np.zeros((len(days), len(names), 24))
        """[day, page, hour]"""
        self.page_views[day, page, pages.hour] = pages.views
        self.day_type = (np.bincount(day, pages.day_off) > 0).astype(np.int64)
        """[day] 0 for a working day, and 1 for a day off."""
        self._names = names
        self._page = names.get_indexer(shares.page)
        self._hour = shares.hour.to_numpy()
        self._shares = shares.share.to_numpy(), shares.day_off_share.to_numpy()

    @classmethod
    def read(cls, plan: Plan) -> Self:
        shares = plan.read(SEGMENT_SHARES, categorical=True)
        return cls(plan.read(PAGE_FORECAST), shares, Clusters.read(plan))

    def extend(self, later: pd.DataFrame) -> None:
        """Adds some first days of `LATER_FORECAST`. A page's hours follow those of its whole days of the same type."""
        day, days = pd.factorize(later.day, sort=True)
        totals = np.zeros((len(days), len(self._names), 1))
        totals[day, self._names.get_indexer(later.page), 0] = later.views
        day_type = (np.bincount(day, later.day_off) > 0).astype(np.int64)
        whole = self.page_views[1:]
        hours = np.array([whole[self.day_type[1:] == each].sum(axis=0) for each in (0, 1)])
        on_any_day = ratio(hours.sum(axis=0), hours.sum(axis=(0, 2))[:, None], 1 / 24)
        shares = ratio(hours, hours.sum(axis=2, keepdims=True), on_any_day)
        self.days += list(days)
        self.page_views = np.concatenate([self.page_views, totals * shares[day_type]])
        self.day_type = np.r_[self.day_type, day_type]

    def views(self, day: date) -> Floats:
        """Each segment's views on one of `days`. The plan's own day holds only those from its start on."""
        index = self.days.index(day)
        return self.page_views[index][self._page, self._hour] * self._shares[self.day_type[index]]

    @cached_property
    def audiences(self) -> pd.DataFrame:
        """`page` and the attributes."""
        _, first = self._audience
        return self.segments.iloc[first].drop(columns="hour").reset_index(drop=True)

    @cached_property
    def audience_page(self) -> Ints:
        """[audience] Its page in `page_views`."""
        _, first = self._audience
        return self._page[first]

    @cached_property
    def audience_shares(self) -> Floats:
        """[audience, day type, hour] Its share of its page's views."""
        audience, first = self._audience
        shares = np.zeros((len(first), 2, 24))
        for day_type, of_segment in enumerate(self._shares):
            shares[audience, day_type, self._hour] = of_segment
        return shares

    def hourly_views(self, days: Ints, audiences: Ints | slice = slice(None)) -> Floats:
        """[audience, hour] The views over some of the days, which are given by their positions."""
        totals = np.stack([self.page_views[days[self.day_type[days] == each]].sum(axis=0) for each in (0, 1)], axis=1)
        return (totals[self.audience_page[audiences]] * self.audience_shares[audiences]).sum(axis=1)

    @cached_property
    def _audience(self) -> tuple[Ints, Ints]:
        return distinct_rows(self.segments.drop(columns="hour"))


def distinct_rows(rows: pd.DataFrame) -> tuple[Ints, Ints]:
    """Numbers the distinct rows as they come. Returns each row's number, and the first row that has each number."""
    number = np.zeros(len(rows), np.int64)
    for name in rows:
        code, values = pd.factorize(rows[name])
        if number.max(initial=0) > 2**31:  # or the product could overflow
            number, _ = pd.factorize(number)
        number = number * len(values) + code
    number, _ = pd.factorize(number)
    is_first = np.diff(np.maximum.accumulate(number), prepend=-1) > 0
    return number, np.flatnonzero(is_first)
