"""The contract book, and where each contract may appear. Every ad policy and the inventory go by these rules.

A contract needs its flight, its targeting, a keyword in common with the page, and a slot that it may take.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from mediasched.arrays import Flags, Floats, Ints
from mediasched.errors import InputError
from mediasched.planning.ads.eligibility import Criterion, Eligibility
from mediasched.planning.supply.unseen import unseen_values
from mediasched.readers.text import normalise
from mediasched.site.targeting import (
    Clause,
    Targeting,
    ValueIndex,
    keywords_meet,
    narrowest_term,
    parse_keywords,
    parse_slots,
)
from mediasched.solvers.allocation.market import Indices, Market, under
from mediasched.solvers.view_rules import NO_RULES, ViewRules
from mediasched.tables.catalogs import CONTRACTS, PAGES
from mediasched.warehouse.plan import Plan

_MOST_NAMED_SLOTS = 63  # they are the bits of one number


class PageOffer(NamedTuple):
    """What one page offers each contract, whoever the visitor is."""

    allowed: Flags
    """Whether it has a keyword in common with the page, and a slot there."""
    slot_mask: Ints
    """The slots that it may take, as bits in the order of the page's slots, or 0 for any."""


class _PageNeeds(NamedTuple):
    """What a contract asks of a page. Few of these differ, even in a large book."""

    keywords: frozenset[str]
    slots: frozenset[str]


class _Page(NamedTuple):
    slots: tuple[str, ...]
    keywords: frozenset[str]


_UNLISTED_PAGE = _Page(parse_slots("1"), parse_keywords("generic"))


@dataclass(frozen=True)
class Book:
    """Some contracts, and the site's pages. Arrays over contracts follow the rows of `contracts`."""

    contracts: pd.DataFrame
    """The catalog's columns, and more. `rule` is the parsed targeting. `from_hour` and `until_hour` are the local
    times on a flight's first and last day, and `part_of_hours` is how much of the hours that it targets these cover.
    `reach` is the share of its matching views that its frequency cap leaves it. `flight_days` is its whole length."""
    _pages: dict[str, _Page]
    _distinct_needs: list[_PageNeeds]
    _needs: Ints
    """[contract] Its position in `_distinct_needs`."""

    @classmethod
    def read(cls, plan: Plan) -> Self:
        """The plan's whole catalog, in the order of the ids."""
        site = plan.site
        return cls.of(plan.read(CONTRACTS), plan.read(PAGES), site.attributes, site.list_attributes, site.timezone)

    @classmethod
    def of(
        cls,
        contracts: pd.DataFrame,
        pages: pd.DataFrame,
        attributes: Sequence[str],
        list_attributes: Sequence[str] = (),
        timezone: str = "UTC",
    ) -> Self:
        listed = {
            normalise(page): _Page(parse_slots(slots), parse_keywords(keywords))
            for page, slots, keywords in zip(pages.page, pages.slots, pages.keywords, strict=True)
        }
        slot_names = {name for page in [*listed.values(), _UNLISTED_PAGE] for name in page.slots}
        rules = {text: Targeting.parse(text, attributes, list_attributes) for text in contracts.targeting.unique()}
        slots = {
            text: frozenset(name for name in slot_names if rule.allows("slot", name)) for text, rule in rules.items()
        }
        keywords = {text: parse_keywords(text) for text in contracts.keywords.unique()}
        numbers: dict[_PageNeeds, int] = {}
        needs = [
            numbers.setdefault(_PageNeeds(keywords[words], slots[targeting]), len(numbers))
            for words, targeting in zip(contracts.keywords, contracts.targeting, strict=True)
        ]
        contracts = contracts.reset_index(drop=True).assign(
            rule=[rules[text] for text in contracts.targeting],
            from_hour=_local_hours(contracts.start_time, timezone, 0),
            until_hour=_local_hours(contracts.end_time, timezone, 24),
            part_of_hours=1.0,
            reach=1.0,
            flight_days=day_numbers(contracts.end) - day_numbers(contracts.start) + 1,
        )
        return cls(contracts, listed, list(numbers), np.array(needs, np.int64))

    def __len__(self) -> int:
        return len(self.contracts)

    @property
    def ids(self) -> np.ndarray:
        return self.contracts.contract_id.to_numpy()

    @property
    def booked(self) -> Flags:
        """No other contract is served."""
        return self.contracts.status.to_numpy() == "booked"

    @cached_property
    def share(self) -> Floats:
        """A sponsorship's share of its matching views, and 0 for any other contract."""
        return self.contracts.share.astype(float).fillna(0).to_numpy()

    @property
    def sponsors(self) -> Flags:
        return self.share > 0

    @property
    def is_capped(self) -> Flags:
        """Whether it has a frequency cap."""
        return (self.contracts.frequency_cap != "").to_numpy()

    @property
    def part_of_hours(self) -> Floats:
        return self.contracts.part_of_hours.to_numpy()

    @cached_property
    def rules(self) -> ViewRules:
        """A label's slot masks divide the views by their contracts' daily amounts."""
        contracts = self.contracts
        reach = np.minimum(contracts.reach.to_numpy(), np.where(self.sponsors, self.share, 1)) * self.part_of_hours
        label = pd.factorize(contracts.exclusion.where(contracts.exclusion != ""))[0].astype(np.int64)
        if (reach == 1).all() and (label < 0).all() and not self.sponsors.any():
            return NO_RULES
        daily = contracts.impressions.to_numpy(float) / contracts.flight_days.to_numpy()
        size = np.where(daily > 0, daily, daily.max() or 1)
        return ViewRules(reach, self.sponsors, label, size)

    def within_reach(self, reach: Floats) -> Self:
        return replace(self, contracts=self.contracts.assign(reach=reach))

    @cached_property
    def first_day(self) -> Ints:
        """As a day number."""
        return day_numbers(self.contracts.start)

    @cached_property
    def last_day(self) -> Ints:
        return day_numbers(self.contracts.end)

    @cached_property
    def hours(self) -> Flags:
        """[hour, contract] Whether the contract targets that hour."""
        return self._accepts("hour", range(24))

    @cached_property
    def weekdays(self) -> Flags:
        """[contract, weekday]"""
        return self._accepts("weekday", range(7)).T

    def where(self, chosen: Flags) -> Self:
        """Some of the contracts. Each keeps the slots that it has in the whole book."""
        return replace(self, contracts=self.contracts[chosen].reset_index(drop=True), _needs=self._needs[chosen])

    def only(self, ids: Iterable[str]) -> Self:
        return self.where(self.contracts.contract_id.isin(ids).to_numpy())

    def served_on(self, day: date) -> Self:
        """The booked contracts that may appear on a day. Where a flight starts or ends within it, so do its hours."""
        served = self.where(self.booked & self.live([day])[:, 0])
        return served._within_times(served.first_day == day.toordinal(), served.last_day == day.toordinal())

    def in_pieces(self) -> tuple[Self, Ints]:
        """A book in which a flight's first and last day are contracts of their own, if it has only a part of them.

        Also gives the position of each piece's contract.
        """
        first, last = self.first_day, self.last_day
        starts_late = (self.contracts.from_hour > 0).to_numpy() & (first < last)
        ends_early = (self.contracts.until_hour < 24).to_numpy() & (first < last)
        starts = np.c_[first, first + starts_late, last]
        ends = np.c_[first, last - ends_early, last]
        exists = np.c_[starts_late, (starts[:, 1] <= ends[:, 1]) | ~starts_late, ends_early]
        owner, _ = np.nonzero(exists)
        days = {"start": starts[exists], "end": ends[exists]}
        contracts = self.contracts.iloc[owner].reset_index(drop=True)
        if len(owner) > len(self):
            contracts = contracts.assign(**{name: list(map(date.fromordinal, each)) for name, each in days.items()})
        pieces = replace(self, contracts=contracts, _needs=self._needs[owner])
        return pieces._within_times(days["start"] == first[owner], days["end"] == last[owner]), owner

    def hours_in_flight(self, is_first_day: Flags, is_last_day: Flags) -> Floats:
        """[contract, hour] How much of each hour its flight has, on a day of it that may be the first or the last."""
        start = np.where(is_first_day, self.contracts.from_hour, 0)[:, None]
        end = np.where(is_last_day, self.contracts.until_hour, 24)[:, None]
        hours = np.arange(24)
        return np.clip(np.minimum(hours + 1, end) - np.maximum(hours, start), 0, 1)

    def _within_times(self, is_first_day: Flags, is_last_day: Flags) -> Self:
        covered = self.hours_in_flight(is_first_day, is_last_day)
        timed = np.flatnonzero((covered < 1).any(axis=1))
        if not len(timed):
            return self
        rules = self.contracts.rule.to_list()
        part = np.ones(len(self))
        for row in timed:
            in_flight = Clause("hour", frozenset(map(str, np.flatnonzero(covered[row]))), negated=False)
            rules[row] = Targeting((*rules[row].clauses, in_flight))
            targeted = covered[row, self.hours[:, row] & (covered[row] > 0)]
            part[row] = targeted.mean() if len(targeted) else 1
        return replace(self, contracts=self.contracts.assign(rule=rules, part_of_hours=part))

    def live(self, days: Sequence[date]) -> Flags:
        """[contracts, days] Whether the day is in the flight, and on a weekday that the contract targets."""
        numbers = day_numbers(days)
        in_flight = (self.first_day[:, None] <= numbers) & (numbers <= self.last_day[:, None])
        return in_flight & self.weekdays[:, [day.weekday() for day in days]]

    def days_left(self, first: date) -> Ints:
        """For each contract, the days from `first` on which it is live."""
        start = np.maximum(self.first_day, first.toordinal())[:, None]
        wait = (np.arange(7) + 1 - start) % 7  # until each weekday; day number 1 is a Monday
        weeks = (self.last_day[:, None] - start - wait) // 7 + 1
        return (np.maximum(weeks, 0) * self.weekdays).sum(axis=1)

    def slots(self, page: str) -> tuple[str, ...]:
        """The names of a page's slots. A page without a catalog row has one."""
        return self._page(page).slots

    def placement(self, name: str) -> PageOffer:
        page = self._page(name)
        masks = [_slot_mask(page, needs) for needs in self._distinct_needs]
        every_slot = 2 ** len(page.slots) - 1
        nested = _nest(set(masks)) | {every_slot: 0}
        if len(page.slots) > _MOST_NAMED_SLOTS and any(nested.values()):
            raise InputError(f"Contracts target slots of the page {name!r}, so give it at most {_MOST_NAMED_SLOTS}.")
        allowed = np.array([mask > 0 for mask in masks], bool)
        slot_mask = np.array([nested[mask] for mask in masks], np.int64)
        return PageOffer(allowed[self._needs], slot_mask[self._needs])

    def labels_across_slots(self) -> list[str]:
        """The labels whose contracts differ in the slots that they may take on some page."""
        labelled = self.where((self.contracts.exclusion != "").to_numpy())
        found: set[str] = set()
        for page in self._pages if len(labelled) else ():
            allowed, slot_mask = labelled.placement(page)
            masks = pd.Series(slot_mask[allowed]).groupby(labelled.contracts.exclusion.to_numpy()[allowed]).nunique()
            found.update(masks.index[masks > 1])
        return sorted(found)

    def eligibility(self, segments: pd.DataFrame) -> Eligibility:
        """Whatever the day. `segments` has `page`, and any of `hour` and the attributes; the others are not checked."""
        page, pages = pd.factorize(segments.page)
        allowed = self._accepts("page", pages)
        slot_mask = np.zeros(allowed.shape, np.int64)
        for number, name in enumerate(pages):
            offer = self.placement(name)
            allowed[number] &= offer.allowed
            slot_mask[number] = offer.slot_mask
        others = []
        for name in segments.columns.intersection(list(self._clauses)).difference(["page"]):
            value, values = pd.factorize(segments[name])
            others.append(Criterion(value, self._accepts(name, values)))
        slots = np.array([len(self.slots(name)) for name in pages], np.int64)
        return Eligibility(Criterion(page, allowed), others, slots, slot_mask)

    def market(self, segments: pd.DataFrame, views: Floats) -> Market:
        """All eligible pairs of some segments, whatever the day."""
        return under(self.eligibility(segments).market(views), self.rules)

    def unseen(self, segments: pd.DataFrame) -> list[str]:
        """Warnings about targeting on pages, slots and attribute values that the segments do not have."""
        seen = {name: segments[name].unique() for name in segments.columns.difference(["hour"])}
        slots = {slot for page in seen["page"] for slot in self.slots(page)}
        return unseen_values(dict(zip(self.ids, self.contracts.rule, strict=True)), seen | {"slot": slots})

    def _page(self, name: str) -> _Page:
        listed = narrowest_term(normalise(name), self._pages)
        return self._pages[listed] if listed else _UNLISTED_PAGE

    @cached_property
    def _clauses(self) -> dict[str, dict[Clause, list[int]]]:
        """By name, each distinct clause with the contracts that have it."""
        clauses: dict[str, dict[Clause, list[int]]] = {}
        for contract, rule in enumerate(self.contracts.rule):
            for clause in rule.clauses:
                clauses.setdefault(clause.name, {}).setdefault(clause, []).append(contract)
        return clauses

    def _accepts(self, name: str, values: Iterable[object]) -> Flags:
        """[value, contract] Whether the contract's targeting allows that value of `name`."""
        values = list(values)
        clauses = self._clauses.get(name, {})
        index = ValueIndex(values, is_list=any(clause.is_list for clause in clauses))
        accepts = np.ones((len(self), len(values)), bool)
        for clause, contracts in clauses.items():
            accepts[contracts] &= index.accepted(clause)
        return accepts.T


def eligible_pairs(masks: Iterable[Flags], kind: Ints, segments: int) -> tuple[Indices, Indices]:
    """The segment and contract of each pair, sorted, from one mask over the segments for each kind of contract."""
    matching = [np.flatnonzero(mask).astype(np.int32) for mask in masks]
    by_contract = [matching[each] for each in kind]
    indices = np.concatenate([np.zeros(0, np.int32), *by_contract])
    ends = np.cumsum([0, *map(len, by_contract)])
    pairs = sp.csc_array((np.ones(len(indices), bool), indices, ends), (segments, len(kind))).tocsr()
    return np.repeat(np.arange(segments, dtype=np.int32), np.diff(pairs.indptr)), pairs.indices.astype(np.int32)


def day_numbers(days: Iterable[date]) -> Ints:
    return np.fromiter((day.toordinal() for day in days), np.int64)


def _local_hours(times: pd.Series, timezone: str, otherwise: float) -> Floats:
    local = pd.to_datetime(times, utc=True).dt.tz_convert(timezone).dt
    return (local.hour + local.minute / 60 + local.second / 3600).fillna(otherwise).to_numpy(float)


def _slot_mask(page: _Page, needs: _PageNeeds) -> int:
    """The page's slots that a contract may take, as bits."""
    if not keywords_meet(needs.keywords, page.keywords):
        return 0
    return sum(1 << bit for bit, slot in enumerate(page.slots) if slot in needs.slots)


def _nest(masks: set[int]) -> dict[int, int]:
    """Narrows sets of slots until any two are nested or disjoint, as the solvers and the server's sampling need.

    Of two sets that cross, such as top|side and side|bottom, the larger, or else the later, gives up what they share.
    """
    nested: dict[int, int] = {}
    for wanted in sorted(masks, key=lambda mask: (mask.bit_count(), mask)):
        mask = wanted
        while crossed := [kept for kept in nested.values() if mask & kept not in (0, mask, kept)]:
            mask &= ~crossed[0]
        nested[wanted] = mask
    return nested
