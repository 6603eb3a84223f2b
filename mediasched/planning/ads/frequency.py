"""How much of its matching views a contract can have under a frequency cap, from a sample of the site's visitors.

Alone, a contract with a cap of c gets at most Σ min(c, matching views) over the visitors. Capped contracts also want
the same views, those of visitors who seldom come, so they are then served together on the sample as a server would.
"""

from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from mediasched.arrays import Flags, Floats, Ints
from mediasched.kernels import compiled
from mediasched.planning.ads.book import Book, day_numbers
from mediasched.planning.supply.segments import Clusters, distinct_rows
from mediasched.site.contracts import parse_frequency_caps
from mediasched.solvers.allocation import Market
from mediasched.solvers.allocation.market import Indices
from mediasched.tables.aggregates import SEGMENT_VIEWS
from mediasched.tables.visitors import VISITOR_DAYS
from mediasched.warehouse.plan import Plan
from mediasched.wording import some_of

PERIODS = ("hour", "day", "week")
_WEEKS = 3
_HOURS_OF_WEEK = 7 * 24
_ENOUGH_ROWS = 100_000
_SITE_VIEWS = 30  # a narrow contract's reach starts from that of all views, which counts for so many sampled ones
_PAIRS_OF_ALL_CASES = 20_000_000
_CONTRACTS_AT_ONCE = 32  # that are tried on every row of the sample
_STEPS = 25  # in which each contract's chance of being shown settles


class Reach(NamedTuple):
    """Shares of the views that each contract matches. They are 1 without a cap."""

    alone: Floats
    together: Floats
    """[contract, day] Less than `alone` where other capped contracts keep it from what it needs."""
    warnings: list[str]


def frequency_caps(book: Book) -> Floats:
    """[contract, period] The most for one visitor, or infinity."""
    code, texts = pd.factorize(book.contracts.frequency_cap)
    caps = [[each.get(period, np.inf) for period in PERIODS] for each in map(parse_frequency_caps, texts)]  # type: ignore[call-overload]
    return np.array(caps, np.float64).reshape(-1, len(PERIODS))[code]


def reach_under_caps(
    plan: Plan,
    book: Book,
    clusters: Clusters,
    matched: Floats,
    site_views: Floats,
    need: Floats,
    priority: Floats,
) -> Reach:
    """`matched` is [contract, day] and `site_views` [day]. `need` is the share of its views that a contract is owed."""
    reach = Reach(np.ones(len(book)), np.ones(matched.shape), [])
    is_capped = book.is_capped & matched.any(axis=1)
    if not is_capped.any():
        return reach
    capped = book.where(is_capped)
    rows = _sample(plan)
    if rows.empty:
        reach.warnings.append(
            f"The views log has no `user_id`, so the frequency caps of {some_of(np.unique(capped.ids))} are left out "
            "of the plan, which may promise more than they allow. Name that column in the log's `columns`."
        )
        return reach

    live = matched[is_capped] > 0
    share_of_site = matched[is_capped].sum(axis=1) / (live @ site_views)
    logged = plan.history(SEGMENT_VIEWS, rows.day.min(), rows.day.max(), by=["day"])
    logged = logged[logged.day.isin(set(rows.day))]
    weekly = np.isfinite(frequency_caps(capped)[:, 2])
    if weekly.any() and not _has_whole_week(logged.day):
        reach.warnings.append(
            "The visitors have not been sampled from a Monday to a Sunday yet, so the plan may count on too little "
            f"under the weekly caps of {some_of(np.unique(capped.ids[weekly]))}."
        )
    by_weekday = np.bincount((day_numbers(logged.day) - 1) % 7, logged.views, 7).astype(float)
    sample = _VisitorSample(clusters.frame(rows), capped)
    alone = sample.reach(share_of_site, by_weekday)
    reach.alone[is_capped] = alone
    kinds, kind = np.unique(live, axis=1, return_inverse=True)
    wanted = np.minimum(need[is_capped] / np.maximum(alone, 1e-30), 1)[:, None] * kinds
    reach.together[is_capped] = alone[:, None] * sample.together(wanted, priority[is_capped])[:, kind]
    return reach


def _sample(plan: Plan) -> pd.DataFrame:
    """The rows of `VISITOR_DAYS` for the last whole weeks or, if there is none, for the days that there are.

    Within a week, the visitors are those who were sampled on its busiest day too.
    """
    monday = plan.day - timedelta(plan.day.weekday())
    days = [day for day in plan.snapshot.days(VISITOR_DAYS) if monday - timedelta(7 * _WEEKS) <= day < plan.day]
    weeks: dict[date, list[date]] = {}
    for day in reversed(days):
        weeks.setdefault(day - timedelta(day.weekday()), []).append(day)
    whole = [week for week in weeks.values() if len(week) == 7]
    parts = [VISITOR_DAYS.schema(plan.site.attributes).empty_table().to_pandas()]
    for week in whole or weeks.values():
        if sum(map(len, parts)) >= _ENOUGH_ROWS:
            break
        rows = plan.history(VISITOR_DAYS, week[-1], week[0])
        if len(rows):
            parts.append(
                rows[rows.sample_kept_to >= rows.sample_one_in.max()].assign(sample_one_in=rows.sample_one_in.max())
            )
    return pd.concat(parts[1:] or parts, ignore_index=True)


def _has_whole_week(days: pd.Series) -> bool:
    return bool(np.bincount((day_numbers(days) - 1) // 7).max() == 7)


class _Visits(NamedTuple):
    """The sample's rows by visitor. One who is sampled in two weeks counts as two."""

    rows: Ints
    first: Ints
    """Visitor v has `rows[first[v] : first[v + 1]]`."""
    day: Ints
    """[row] Counted from the first week's Monday."""
    hour: Ints
    """[row] Counted from the start of its own week."""
    views: Floats
    """[row]"""

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_Visits":
        day = day_numbers(rows.day) - 1
        day -= day.min() // 7 * 7
        visitor, _ = distinct_rows(pd.DataFrame({"week": day // 7, "visitor": rows.visitor_number}))
        first = np.r_[0, np.bincount(visitor).cumsum()]
        hour = day % 7 * 24 + rows.hour.to_numpy()
        return cls(np.argsort(visitor, kind="stable"), first, day, hour, np.array(rows.views, np.float64))


class _WeekLimits(NamedTuple):
    """What the contracts' terms allow of one visitor's week. A *kind* of cap is one of `PERIODS`."""

    weekdays: Flags
    """[contract, weekday]"""
    period: Ints
    """[kind, hour of the week, contract] The cap holds for the sum of the hours that have the same number."""
    most: Floats
    """[kind, day, contract]"""
    least: Floats
    """[kind] No cap of that kind holds back a visitor with so few views."""


class _VisitorSample:
    """A row is one visitor's views of one segment on one day. A pair is a row and a capped contract that matches it."""

    def __init__(self, rows: pd.DataFrame, book: Book) -> None:
        self._visits = _Visits.of(rows)
        self._one_in = rows.sample_one_in.to_numpy(float)
        self._caps = frequency_caps(book)
        self._window = np.minimum(book.contracts.flight_days.to_numpy(), 7)
        """The days in which a weekly cap can be spent."""
        sampled = np.isin(np.arange(7), self._visits.day % 7)
        self._weekdays = book.weekdays | ~(book.weekdays & sampled).any(axis=1, keepdims=True)
        """[contract, weekday] Those that it targets or, if the sample has none of them, all."""
        segments = rows.drop(columns=["day", "visitor_number", "sample_kept_to", "sample_one_in", "views"])
        self._market: Market = book.eligibility(segments).market(self._visits.views)
        self._allowed = self._under_caps(self._market.first_pair, self._market.contract)
        """[pair] The views on which the contract can be shown."""

    def reach(self, share_of_site: Floats, by_weekday: Floats) -> Floats:
        """The sample gives the views under the cap. The views that match are known better, with those without an id."""
        market = self._market
        under_cap = market.by_contract(self._allowed * self._one_in[market.segment])
        all_views = self._weekdays @ by_weekday
        _, first, kind = np.unique(
            np.c_[self._caps, self._window, self._weekdays], axis=0, return_index=True, return_inverse=True
        )
        batches = np.array_split(first, len(first) // _CONTRACTS_AT_ONCE + 1)
        untargeted = np.concatenate([self._untargeted(batch) for batch in batches])[kind]
        prior = _SITE_VIEWS * self._one_in.mean()
        return np.minimum((under_cap + prior * untargeted / all_views) / (share_of_site * all_views + prior), 1)

    def together(self, wanted: Floats, priority: Floats) -> Floats:
        """[contract, case] The share of its reach that each gets if that is less than it has `wanted`, or else 1."""
        market = self._market
        shape = (len(market.views), market.contracts)
        chance = self._allowed / np.maximum(market.views[market.segment], 1e-30)
        allowed = sp.csr_array((chance, market.contract, market.first_pair), shape)
        # The caps are in `allowed` by now, so any rows are a fair sample.
        rows = slice(None, None, 1 + allowed.nnz * wanted.shape[1] // _PAIRS_OF_ALL_CASES)
        allowed, slots, views = allowed[rows].tocsc(), market.slots[rows], (market.views * self._one_in)[rows]
        possible = np.ones(wanted.shape)
        for case, asked in enumerate(wanted.T):
            if (allowed @ asked <= slots).all():
                continue
            room = slots.astype(np.float64)
            for level in np.unique(priority[asked > 0])[::-1]:
                group = np.flatnonzero((priority == level) & (asked > 0))
                got, room = self._serve(allowed[:, group], views, asked[group], room)
                possible[group, case] = np.where(got < 0.99 * asked[group], got, 1)
        return possible

    @staticmethod
    def _serve(allowed: sp.csc_array, views: Floats, wanted: Floats, room: Floats) -> tuple[Floats, Floats]:
        """The share of its reach that each gets, and the slots that are left on each row's views.

        A contract is offered with some chance on each view under its cap, and raises that chance while it lacks.
        """
        alone = views @ allowed
        offered = wanted.copy()
        for _ in range(_STEPS):
            load = allowed @ offered
            fits = np.minimum(room / np.maximum(load, 1e-30), 1)
            got = np.where(alone > 0, offered * ((views * fits) @ allowed) / np.maximum(alone, 1e-30), wanted)
            if ((got >= 0.995 * wanted) | (offered == 1)).all():
                break
            offered = np.minimum(offered * wanted / np.maximum(got, 1e-30), 1)
        return got, np.maximum(room - load, 0)

    def _untargeted(self, contracts: Ints) -> Floats:
        """The site's views that each could have under its caps, if it matched them all."""
        rows = len(self._one_in)
        allowed = self._under_caps(np.arange(rows + 1) * len(contracts), np.tile(contracts.astype(np.int32), rows))
        return self._one_in @ allowed.reshape(rows, len(contracts))

    def _under_caps(self, first_pair: Ints, contract: Indices) -> Floats:
        """[pair] Its views, scaled down so that each hour, day and week of its visitor keeps the cap."""
        allowed = np.empty(len(contract))
        totals = np.empty((_HOURS_OF_WEEK, len(self._caps)))
        _keep_limits(self._visits, self._limits, first_pair, contract, allowed, totals)
        return allowed

    @cached_property
    def _limits(self) -> _WeekLimits:
        """A weekly cap counts by the share of its window's days that the sample has."""
        window = self._window
        day = np.arange(self._visits.day.max() // 7 * 7 + 7)[:, None]
        monday = day // 7 * 7
        start = monday + day % 7 // window * window
        end = np.minimum(start + window, monday + 7)
        sampled_before = np.r_[0, np.isin(day, self._visits.day).cumsum()]
        most = np.repeat(self._caps.T[:, None], len(day), axis=1)
        most[2] *= np.maximum(sampled_before[end] - sampled_before[start], 1) / window
        hour = np.arange(_HOURS_OF_WEEK)[:, None]
        period = np.stack(np.broadcast_arrays(hour, hour // 24, hour // 24 // window))
        return _WeekLimits(
            np.ascontiguousarray(self._weekdays), np.ascontiguousarray(period), most, most.min(axis=(1, 2))
        )


@compiled(nogil=True, allocates=False)
def _keep_limits(
    visits: _Visits, limits: _WeekLimits, first_pair: Ints, contracts: Indices, allowed: Floats, totals: Floats
) -> None:
    """Writes what is `allowed` of each pair's views. Row r has the pairs from `first_pair[r]` up to the next row's."""
    for visitor in range(len(visits.first) - 1):
        rows = visits.rows[visits.first[visitor] : visits.first[visitor + 1]]
        all_views = 0.0
        for row in rows:
            all_views += visits.views[row]
            weekday = visits.day[row] % 7
            for pair in range(first_pair[row], first_pair[row + 1]):
                allowed[pair] = visits.views[row] * limits.weekdays[contracts[pair], weekday]
        for kind, least in enumerate(limits.least):
            if all_views > least:
                _keep_cap(visits, rows, limits.period[kind], limits.most[kind], first_pair, contracts, allowed, totals)


@compiled(allocates=False)
def _keep_cap(
    visits: _Visits,
    rows: Ints,
    period: Ints,
    most: Floats,
    first_pair: Ints,
    contracts: Indices,
    allowed: Floats,
    totals: Floats,
) -> None:
    """Scales down what is `allowed` on one visitor's `rows`. `totals` is working memory, as [period, contract]."""
    for row in rows:
        periods = period[visits.hour[row]]
        for contract in contracts[first_pair[row] : first_pair[row + 1]]:
            totals[periods[contract], contract] = 0.0
    for row in rows:
        periods = period[visits.hour[row]]
        for pair in range(first_pair[row], first_pair[row + 1]):
            contract = contracts[pair]
            totals[periods[contract], contract] += allowed[pair]
    for row in rows:
        periods = period[visits.hour[row]]
        caps = most[visits.day[row]]
        for pair in range(first_pair[row], first_pair[row + 1]):
            contract = contracts[pair]
            total = totals[periods[contract], contract]
            if total > caps[contract]:
                allowed[pair] *= caps[contract] / total
