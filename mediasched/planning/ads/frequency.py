"""How much of its matching views a contract can have under a frequency cap, from a sample of the site's visitors.

Alone, a contract with a cap of c gets at most Σ min(c, matching views) over the visitors. Capped contracts also want
the same views, those of visitors who seldom come, so they are then served together on the sample as a server would.
"""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from mediasched.arrays import Floats
from mediasched.planning.ads.book import Book, day_numbers
from mediasched.planning.supply.segments import Clusters, distinct_rows
from mediasched.site.contracts import parse_frequency_caps
from mediasched.solvers.allocation import Market
from mediasched.tables.aggregates import SEGMENT_VIEWS
from mediasched.tables.visitors import VISITOR_DAYS
from mediasched.warehouse.plan import Plan
from mediasched.wording import some_of

PERIODS = ("hour", "day", "week")
_WEEKS = 3
_ENOUGH_ROWS = 100_000
_SITE_VIEWS = 30  # a narrow contract's reach starts from that of all views, which counts for so many sampled ones
_PAIRS_OF_ALL_CASES = 20_000_000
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
        rows = plan.history(VISITOR_DAYS, week[-1], week[0])
        if len(rows) and sum(map(len, parts)) < _ENOUGH_ROWS:
            parts.append(
                rows[rows.sample_kept_to >= rows.sample_one_in.max()].assign(sample_one_in=rows.sample_one_in.max())
            )
    return pd.concat(parts[1:] or parts, ignore_index=True)


def _has_whole_week(days: pd.Series) -> bool:
    return bool(np.bincount((day_numbers(days) - 1) // 7).max() == 7)


class _VisitorSample:
    """A row is one visitor's views of one segment on one day. A pair is a row and a capped contract that matches it."""

    def __init__(self, rows: pd.DataFrame, book: Book) -> None:
        self._day = day_numbers(rows.day)
        self._hour = rows.hour.to_numpy()
        self._visitor, _ = distinct_rows(pd.DataFrame({"week": (self._day - 1) // 7, "visitor": rows.visitor_number}))
        self._one_in = rows.sample_one_in.to_numpy(float)
        self._caps = frequency_caps(book)
        self._window = np.minimum(book.contracts.flight_days.to_numpy(), 7)
        """The days in which a weekly cap can be spent."""
        sampled = np.isin(np.arange(7), (self._day - 1) % 7)
        self._weekdays = book.weekdays | ~(book.weekdays & sampled).any(axis=1, keepdims=True)
        """[contract, weekday] Those that it targets or, if the sample has none of them, all."""
        segments = rows.drop(columns=["day", "visitor_number", "sample_kept_to", "sample_one_in", "views"])
        self._market: Market = book.eligibility(segments).market(rows.views.to_numpy(float))
        self._allowed = self._under_caps(self._market.segment, self._market.contract)
        """[pair] The views on which the contract can be shown."""

    def reach(self, share_of_site: Floats, by_weekday: Floats) -> Floats:
        """The sample gives the views under the cap. The views that match are known better, with those without an id."""
        market = self._market
        under_cap = market.by_contract(self._allowed * self._one_in[market.segment])
        all_views = self._weekdays @ by_weekday
        every_row = np.arange(len(self._day))
        _, first, kind = np.unique(
            np.c_[self._caps, self._window, self._weekdays], axis=0, return_index=True, return_inverse=True
        )
        untargeted = [self._under_caps(every_row, np.full(len(every_row), each)) @ self._one_in for each in first]
        prior = _SITE_VIEWS * self._one_in.mean()
        return np.minimum(
            (under_cap + prior * np.take(untargeted, kind) / all_views) / (share_of_site * all_views + prior), 1
        )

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

    def _under_caps(self, row: np.ndarray, contract: np.ndarray) -> Floats:
        """[pair] Its views, scaled down so that each hour, day and week of its visitor keeps the cap."""
        weekday = (self._day[row] - 1) % 7
        views = self._market.views[row] * self._weekdays[contract, weekday]
        window = self._window[contract]
        stretch = weekday // window
        days_there = np.zeros((self._day.max() // 7 + 2, 8))  # [week, weekday] How many earlier days the sample has
        week, present = np.divmod(np.unique(self._day) - 1, 7)
        days_there[week, present + 1] = 1
        days_there = days_there.cumsum(axis=1)
        week = (self._day[row] - 1) // 7
        days = days_there[week, np.minimum((stretch + 1) * window, 7)] - days_there[week, stretch * window]

        caps = self._caps[contract]
        caps[:, 2] *= days / window
        who = self._visitor[row] * len(self._caps) + contract
        for cap, period in zip(caps.T, (weekday * 24 + self._hour[row], weekday, stretch), strict=True):
            pairs = np.flatnonzero(np.isfinite(cap))
            group, _ = pd.factorize(who[pairs] * 7 * 24 + period[pairs])
            in_period = np.bincount(group, views[pairs])[group]
            views[pairs] *= np.minimum(cap[pairs] / np.maximum(in_period, 1e-30), 1)
        return views
