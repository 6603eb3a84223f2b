"""What each contract is owed and allowed. Every term of a contract becomes a number here, and nowhere else.

`Terms` covers the flight, as of the plan's start. Pacing turns it into `DayGoals`, which every ad policy plans toward.

A contract's quantity counts what is billed: rendered impressions, or clicks. Supply, goals and servers count the *ads*
that are decided on. `counted` is the rate between the two.
"""

from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mediasched.arrays import Flags, Floats, Ints
from mediasched.planning.ads.billing import click_rates, delivered_so_far, logged_today, render_rates
from mediasched.planning.ads.book import Book
from mediasched.site.sections.allocation import AllocationSettings
from mediasched.site.targeting import parse_tiers
from mediasched.solvers.allocation import Demand
from mediasched.tables.allocation import GOALS, OUT_OF_SERVICE
from mediasched.tables.catalogs import NO_END
from mediasched.warehouse.plan import Plan

_ROUNDING = 1e-6
_NO_LIMIT = 1e15
_PRIORITY_RANGE = 100  # where only weights can stand for priorities, the first weighs so many times the last


def most_impressions(contracts: pd.DataFrame) -> Floats:
    """The most that each contract may get over its flight: its `max_impressions`, or else what it is promised."""
    return contracts.max_impressions.astype(float).fillna(contracts.impressions).to_numpy(float)


def takes_all_allowed(book: Book) -> Flags:
    """A sponsorship or a contract without an end is not spread over a flight. It takes its share or cap each day."""
    return book.sponsors | (book.last_day >= NO_END.toordinal())


def flight_limit(book: Book) -> Floats:
    """`most_impressions`, or infinity for a contract that has no total."""
    most = most_impressions(book.contracts)
    return np.where(takes_all_allowed(book) & (most == 0), np.inf, most)


def daily_caps(book: Book) -> Floats:
    return book.contracts.daily_cap.astype(float).fillna(np.inf).to_numpy()


def is_at_risk(shortfall: ArrayLike, owed: ArrayLike) -> Flags:
    """A forecast cannot tell less than one impression, or less than a thousandth of what is owed, from nothing."""
    return np.greater_equal(shortfall, np.maximum(1.0, np.multiply(0.001, owed)))


def tiers_of_priority(book: Book) -> Floats:
    """From 0 up: those without a `priority`, then ever smaller numbers, and last the sponsorships."""
    return _ranks(-book.contracts.priority.astype(float).fillna(np.inf).to_numpy(), book.sponsors)


def priorities(book: Book) -> Floats:
    """Who is served first when supply is short: by tier, then the higher penalty, then booked before expected."""
    return _ranks(book.booked, book.contracts.penalty.to_numpy(), tiers_of_priority(book))


def _ranks(*keys: np.ndarray) -> Floats:
    """Numbers the distinct rows from 0 in their order. The last key weighs the most."""
    rank = np.zeros(len(keys[0]), np.int64)
    for key in reversed(keys):
        values, position = np.unique(key, return_inverse=True)
        rank = rank * len(values) + position
    return np.unique(rank, return_inverse=True)[1].astype(np.float64)


def demand_of(contracts: pd.DataFrame, due: Floats | float = 0) -> Demand:
    """The solver's demand for a table of contracts with the catalog's columns."""
    tiers = contracts.tiers.to_numpy()
    return Demand.of(
        contracts.impressions,
        max_impressions=most_impressions(contracts),
        due=due,
        penalty=contracts.penalty,
        importance=contracts.importance,
        cpm=contracts.cpm,
        cpc=contracts.cpc,
        tiers={int(row): parse_tiers(tiers[row]) for row in np.flatnonzero(tiers != "")},
    )


@dataclass(frozen=True)
class Terms:
    """Where some contracts stand at a plan's start. Arrays follow the book."""

    book: Book
    day: date
    start: datetime
    delivered: Floats
    """What each has had of its quantity."""
    today: Floats
    """The impressions that it has had on the plan's day."""
    rendered: Floats
    """The share of its ads that become impressions."""
    counted: Floats
    """What one ad adds to its quantity."""

    @classmethod
    def read(cls, plan: Plan, book: Book) -> Self:
        rendered = render_rates(plan, book)
        counted = rendered * click_rates(plan, book)
        return cls(
            book, plan.day, plan.start, delivered_so_far(plan, book), logged_today(plan, book), rendered, counted
        )

    def where(self, chosen: Flags) -> Self:
        arrays = {name: getattr(self, name)[chosen] for name in ("delivered", "today", "rendered", "counted")}
        return replace(self, book=self.book.where(chosen), **arrays)

    @cached_property
    def state(self) -> np.ndarray:
        today = self.day.toordinal()
        status = self.book.contracts.status.to_numpy()
        ended_today = (pd.to_datetime(self.book.contracts.end_time, utc=True) <= self.start).to_numpy()
        states = {name: status == name for name in OUT_OF_SERVICE} | {
            "ended": (self.book.last_day < today) | ended_today,
            "expected": ~self.book.booked,
            "upcoming": self.book.first_day > today,
        }
        return np.select(list(states.values()), list(states), "running")

    @property
    def holds_supply(self) -> Flags:
        return np.isin(self.state, ("running", "upcoming", "expected"))

    @property
    def remaining(self) -> Floats:
        """What each is still owed of its quantity."""
        return np.maximum(self.book.contracts.impressions.to_numpy(float) - self.delivered, 0)

    @property
    def promised_ads(self) -> Floats:
        return self.book.contracts.impressions.to_numpy(float) / self.counted

    @property
    def ceiling(self) -> Floats:
        """The most ads that each may still get."""
        return np.maximum(flight_limit(self.book) - self.delivered, 0) / self.counted

    @property
    def bonus(self) -> Floats:
        """The ads that each may get beyond what it is owed."""
        return np.where(takes_all_allowed(self.book), 0, np.maximum(self.ceiling - self.remaining / self.counted, 0))

    @property
    def left_of_cap(self) -> Floats:
        """The ads that its daily cap still allows on the plan's day."""
        return np.maximum(daily_caps(self.book) - self.today, 0) / self.rendered

    def allowed(self, matched: Floats, live: Flags) -> Floats:
        """[contract, day] The ads that its daily cap and its share allow, where it matches so many views."""
        allowed = np.where(live, (daily_caps(self.book) / self.rendered)[:, None], 0)
        allowed[:, 0] = np.minimum(allowed[:, 0], self.left_of_cap)
        sponsors = self.book.sponsors
        allowed[sponsors] = np.minimum(allowed[sponsors], self.book.share[sponsors, None] * matched[sponsors])
        unspread = takes_all_allowed(self.book)
        until_full = np.minimum(allowed[unspread].cumsum(axis=1), self.ceiling[unspread, None])
        allowed[unspread] = np.diff(until_full, prepend=0)
        return allowed

    def owed_within(self, covered: Floats, allowed: Floats) -> Floats:
        """The ads that each is owed on the days of `allowed`: the share `covered` of those that it has left."""
        owed = self.remaining / self.counted * covered
        return np.where(takes_all_allowed(self.book), np.maximum(owed, allowed.sum(axis=1)), owed)

    def max_goal(self, goal: Floats, covered: Floats, todays_part: Floats) -> Floats:
        """The goal, and today's part of the bonus on the days that are planned. Only a booked contract gets one."""
        with_bonus = goal + self.bonus * covered * todays_part * self.book.booked
        return np.maximum(np.minimum(with_bonus, self.left_of_cap), goal)

    def pacing_factor(self, front_loading: float) -> Floats:
        """What multiplies each contract's even pace."""
        factors = {"even": 1, "front": 1 + front_loading, "asap": np.inf}
        return self.book.contracts.pacing.map(factors).to_numpy(float)

    def goal_factor(self, settings: AllocationSettings) -> Floats:
        """What multiplies each contract's even goal for the day. With a lead, its days count for that much fewer."""
        days = np.maximum(self.book.days_left(self.day), 1)
        factor = np.maximum(self.pacing_factor(settings.front_loading), days / (days - settings.lead))
        return np.where(takes_all_allowed(self.book), np.inf, factor)


@dataclass(frozen=True)
class DayGoals:
    """Some contracts with their goals for the rest of a plan's day, in ads. Arrays follow the book."""

    terms: Terms
    rows: pd.DataFrame
    """The rows of `GOALS`."""

    @classmethod
    def read(cls, plan: Plan, book: Book) -> Self:
        rows = plan.read(GOALS).set_index("contract_id").loc[book.ids].reset_index()
        delivered, rendered, counted = (rows[name].to_numpy() for name in ("delivered", "rendered", "counted"))
        book = book.within_reach(rows.reach.to_numpy())
        return cls(Terms(book, plan.day, plan.start, delivered, logged_today(plan, book), rendered, counted), rows)

    @property
    def book(self) -> Book:
        return self.terms.book

    @property
    def owed(self) -> Floats:
        """What a policy should deliver: the goal, less what exploration delivers."""
        return self._unexplored(self.rows.goal)

    @property
    def due(self) -> Floats:
        """The part of `owed` that later days are not counted on for."""
        return self._unexplored(self.rows.due)

    @property
    def deferrable(self) -> Floats:
        """The rest of `owed`, which later days can make up for."""
        return np.maximum(self.owed - self.due, 0)

    @property
    def penalty(self) -> Floats:
        """The cost of one missing impression, weighted by the tier of its priority."""
        tier = tiers_of_priority(self.book)
        return self.book.contracts.penalty.to_numpy() * _PRIORITY_RANGE ** (tier / max(tier.max(initial=0), 1))

    @property
    def most(self) -> Floats:
        """The most that a policy may deliver."""
        return self._unexplored(self.rows.max_goal)

    def demand(self) -> Demand:
        """The solver's demand for the views that do not explore. Only the order of its penalties has a meaning."""
        rows, contracts = self.rows, self.book.contracts
        is_at_stake = (contracts.penalty > 0) | contracts.priority.notna() | self.book.sponsors
        penalty = np.where(is_at_stake, 1 + priorities(self.book), 0)
        today = contracts.assign(impressions=self.owed, max_impressions=self.most, penalty=penalty)
        demand = self._per_ad(demand_of(today, due=self.due))
        # An impression more today is one more by the flight's end, so today gets its part of each tier that is left.
        part = rows.goal * rows.counted / rows.remaining
        part = part.fillna(rows.matched_today / rows.matched).fillna(1).clip(lower=1e-9)
        had = rows.delivered / rows.counted + rows.explored / part
        return replace(demand, prices=demand.prices.after(had.to_numpy(), part.to_numpy()))

    def revenue(self, ads: Floats, clicks: Floats) -> Floats:
        """What each contract pays, at the tiers that it has reached. `clicks` are those if every ad were rendered."""
        flight = self._per_ad(demand_of(self.book.contracts))
        had = self.terms.delivered / self.terms.counted
        return replace(flight, prices=flight.prices.after(had)).revenue(ads, clicks)

    def with_exploration(self, planned: Floats) -> Floats:
        """What each contract gets today if a policy plans so much for it."""
        return np.minimum(planned + self.rows.explored.to_numpy(), self.rows.max_goal.to_numpy())

    def final_shortfall(self, today: Floats, *, catches_up: bool) -> Floats:
        """What each will lack at its end: pacing's figure, corrected by the ads that it really gets `today`."""
        rows = self.rows
        remaining, foreseen = rows.remaining / rows.counted, rows.shortfall / rows.counted
        later_supply = np.maximum(rows.matched - rows.matched_today, 0)
        # A contract that is short already cannot make up for today later. Any other can, if it has the supply.
        lost_today = np.where(foreseen > 0, rows.due - today, rows.due - today - later_supply)
        shortfall = np.maximum(foreseen + lost_today, 0)
        if not catches_up:  # a contract that is left behind today then stays behind by the same share
            even_goal = np.minimum(remaining * rows.matched_today / rows.matched, rows.goal)
            shortfall = np.maximum(shortfall, (remaining * (1 - today / even_goal)).fillna(0))
        shortfall = np.minimum(shortfall, np.maximum(remaining - today, 0))
        shortfall = np.where(rows.state == "running", shortfall * rows.counted, rows.shortfall)
        return np.where(is_at_risk(shortfall, rows.remaining) | (rows.state == "ended"), shortfall, 0)

    def server_limits(self, at_least: Floats) -> tuple[Ints, Ints]:
        """In whole ads: where a server stops today, and the most that it may serve on all days.

        A sponsorship has its share of whatever comes, so the forecast does not stop it.
        """
        ceiling = np.floor(np.minimum(self.terms.ceiling, _NO_LIMIT) + _ROUNDING)
        goal = np.maximum(np.ceil(self.rows.max_goal.to_numpy() - _ROUNDING), at_least)
        goal = np.minimum(np.where(self.book.sponsors, ceiling, goal), np.floor(self.terms.left_of_cap + _ROUNDING))
        return np.minimum(goal, ceiling).astype(np.int64), ceiling.astype(np.int64)

    def _per_ad(self, demand: Demand) -> Demand:
        """Only an ad that is rendered earns anything, or counts toward a tier."""
        rendered = self.terms.rendered
        contract, start, end, worth = demand.prices
        own = rendered[contract]
        prices = demand.prices._replace(start=start / own, end=end / own, worth=worth * own)
        return replace(demand, importance=demand.importance * rendered, cpc=demand.cpc * rendered, prices=prices)

    def _unexplored(self, impressions: pd.Series) -> Floats:
        return np.maximum(impressions - self.rows.explored, 0).to_numpy()
