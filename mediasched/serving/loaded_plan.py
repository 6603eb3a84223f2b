"""One plan, ready to decide. A request reads only this object, so it cannot mix two plans."""

import random
import time
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from itertools import islice
from typing import Any, Self

import numpy as np
import pyarrow as pa

from mediasched.arrays import Flags
from mediasched.serving import frequency, pacing, policies
from mediasched.serving.articles import Articles
from mediasched.serving.bundle import Bundle, damaged
from mediasched.serving.clock import Hour, PlanClock
from mediasched.serving.counters import Counters
from mediasched.serving.decisions import AdDecision, ArticleDecision, Context, Visitor, request_value
from mediasched.serving.frequency import Caps, Frequencies, Seen
from mediasched.serving.goals import Goals, Limits, Standings
from mediasched.serving.lifts import LiftTable, Segment
from mediasched.serving.matching import Audiences, Bits, Layouts
from mediasched.serving.parts import StandIns
from mediasched.serving.personal import PersonalModule
from mediasched.serving.policies import ServedExploration, policy_of, view_rules
from mediasched.serving.sampler_cache import SamplerCache
from mediasched.serving.sampling import Chances, FixedSampler, QueuedSampler, Rotation, Sampler, Uniform
from mediasched.serving.visit import PlannedStories
from mediasched.tables.serving import OTHER

_OPEN_DAYS = 2  # requests around midnight may come slightly out of order
_HOURS = [("hour", str(number)) for number in range(24)]
_SAMPLERS = {"systematic": Sampler, "queue": QueuedSampler}


class LoadedPlan:
    def __init__(
        self, bundle: Bundle, counters: Counters, frequencies: Frequencies, uniform: Uniform, now: Callable[[], float]
    ) -> None:
        self.header = bundle.header
        self.clock = PlanClock(bundle.header, now)
        self.stories = PlannedStories(bundle, self.clock)
        self.articles = Articles(bundle)
        self.limits = Limits(bundle)
        self._counters = counters
        self._uniform = uniform
        self._audiences = Audiences(bundle)
        self._layouts = Layouts(bundle, self._audiences)
        lifts = LiftTable(bundle)
        known = lifts.known_values.union(self._audiences.known_values)
        self._known_pairs = {
            name: {value: (name, value) for each, value in known if each == name} for name in self.header.attributes
        }
        """Segments share these pairs, which makes them quick to compare."""
        self._stand_ins = {name: StandIns(self.header, name, pairs) for name, pairs in self._known_pairs.items()}
        self._policy = policy_of(bundle, lifts)
        self._exploration = ServedExploration(bundle)
        self._caps = Caps(bundle)
        self.has_caps = bool(self._caps.by_row)
        self._frequencies = frequencies
        self._all_allowed = np.ones(len(self.limits.ids), bool)
        labels = view_rules(bundle).label
        self._labels = labels if (labels >= 0).any() else None
        self._module = PersonalModule(bundle, self._layouts, lifts)
        self._bucket_seed = zlib.crc32(f"{self.header.day}:".encode())
        self._deducted = np.zeros(len(self.limits.ids), np.int64)
        self._caches: dict[date, SamplerCache] = {}

    @classmethod
    def of(
        cls,
        bundle: Bundle,
        counters: Counters | None = None,
        frequencies: Frequencies | None = None,
        uniform: Uniform = random.random,
        now: Callable[[], float] = time.time,
    ) -> Self:
        """Refuses a plan whose tables do not fit together."""
        try:
            plan = cls(bundle, counters or Counters(), frequencies or Frequencies(), uniform, now)
            plan.find_open_contracts()
        except (LookupError, TypeError, ValueError, pa.ArrowException) as error:
            raise damaged(f"Plan {bundle.header.run_id}", f"its tables do not fit together ({error})") from error
        return plan

    def warm_up(self) -> None:
        """Runs each compiled kernel once, so that no request waits for one to load."""
        no_contracts = np.zeros_like(self._audiences.everyone)
        segment = (("hour", "0"),)
        for name, value in islice(self._audiences.known_values, 1):
            self._audiences.accepting(name, value)
        candidates = self._layouts.candidates(OTHER, no_contracts)
        for policy in (self._exploration, self._policy):
            sampler = Sampler(candidates, policy.planned(candidates, OTHER, segment))
        policies.warm_up()
        self._pace(sampler, self._caches[self.header.day].goals, self._all_allowed, 0.0, self.clock.hour(0.0))
        if self._caps.by_row:
            frequency.warm_up(self._caps)
        if self.articles.ids:
            self._module.exploring(np.zeros(1, np.int64))
            self._module.sampler(np.zeros(1, np.int64), segment, no_contracts)

    def find_open_contracts(self, counted_at_export: Mapping[str, int] | None = None) -> None:
        """Works out from the counts which contracts are open, off the request path."""
        # A refresh has taken what was logged before it off the goals, and the counters may hold the same impressions.
        counted = self.limits.counted(self._counters[self.header.day])
        if counted_at_export is not None:  # what came after it is not among the logged
            counted = np.minimum(counted, [counted_at_export.get(each, 0) for each in self.limits.ids]).astype(np.int64)
        self._deducted = np.minimum(self.limits.logged, counted)
        caches = {day: self._new_cache(day) for day in {self.header.day, self.clock.today()}}
        for cache in caches.values():
            cache.goals.close_finished()
        with self._counters.lock:
            self._caches = caches

    def hear(self, day: date, contract_ids: Iterable[str]) -> None:
        """Takes in that other servers have counted these contracts."""
        cache = self._caches.get(day)
        if cache:
            cache.goals.hear(contract_ids)

    def standings(self, now: float) -> Standings:
        hour = self.clock.hour(now)
        with self._counters.lock:
            goals = self._cache(hour.day).goals
        return goals.standings(hour, now)

    def featured(self, context: Context) -> ArticleDecision:
        period = self.articles.at(context.time)
        untested = period.untested
        test_share = self.header.test_share if untested else 0.0
        if test_share and self.bucket(context.visitor.get("user_id")) < test_share:
            drawn = bisect_right(period.test_edges, self._uniform())
            return ArticleDecision(untested[drawn], "featured", True, test_share * period.test_chances[drawn], context)
        return ArticleDecision(period.featured, "featured", False, 1 - test_share, context)

    def article(self, context: Context, featured: ArticleDecision | None = None) -> ArticleDecision:
        test_share = self.header.module_test_share
        explore = bool(test_share) and self.bucket(context.visitor.get("user_id")) < test_share
        view_chance = test_share if explore else 1 - test_share
        with self._counters.lock:
            sampler = self.article_sampler(context, explore, featured)
        chances = sampler.chances
        hits = chances.hits(self._uniform())
        if not hits:
            return ArticleDecision(None, "personal", explore, view_chance * (1 - chances.total), context)
        entry = hits[0]
        article_id = self.articles.ids[sampler.items.item(entry)]
        return ArticleDecision(article_id, "personal", explore, view_chance * chances.each[entry], context)

    def ads(self, page: str, context: Context, seen: Seen | None = None) -> list[AdDecision]:
        explore = self._uniform() < self.header.explore_share
        hour = self.clock.hour(context.time)
        known_page = self.known_page(page)
        slots = self._layouts.slots[known_page]
        if not slots:
            return []
        caps = self._caps
        counts = None
        if caps.by_row:
            user_id = context.visitor.get("user_id")
            if self._frequencies.in_redis and not self._any_capped(known_page, hour, context.visitor, explore):
                user_id = None  # nothing depends on this visitor's counts, so the view spares the round trip
            counts = self._frequencies.of(caps, user_id, seen, hour.periods, self.clock)
        with self._counters.lock:
            goals = self._cache(hour.day).goals
            while True:  # a contract that turns out to be finished closes, and the page is drawn again without it
                sampler = self.ad_sampler(known_page, hour, context.visitor, explore)
                allowed = counts.allowed(sampler.items) if counts else self._all_allowed
                chances = self._pace(sampler, goals, allowed, context.time, hour)
                entries = sampler.draw(chances, self._uniform)
                row_of = sampler.items.item
                rows = [row_of(entry) for entry in entries if entry is not None]
                if goals.count_impressions(rows):
                    break
            capped = [row for row in rows if row in caps.by_row] if counts else None
            if counts and capped:
                counts.add(capped)
        refused = counts.confirm(capped) if counts and capped else ()

        view_chance = self.header.explore_share if explore else 1 - self.header.explore_share
        decisions = []
        for slot, entry in zip(slots, entries, strict=True):
            if entry is None or row_of(entry) in refused:
                contract_id = None
                chance = 1 - chances.total / len(slots)
            else:
                contract_id = self.limits.ids[row_of(entry)]
                chance = chances.each[entry]
            decisions.append(AdDecision(contract_id, page, slot, explore, view_chance * chance, context))
        return decisions

    def article_sampler(
        self, context: Context, explore: bool = False, featured: ArticleDecision | None = None
    ) -> FixedSampler:
        """Call it under the counters' lock. It leaves out the `featured` article, by default the scheduled one."""
        hour = self.clock.hour(context.time)
        period = self.articles.at(context.time)
        cache = self._cache(hour.day)
        segment = () if explore else self._segment(hour, context.visitor)
        left_out = self.articles.row_of.get((featured.article_id if featured else period.featured) or "", -1)
        key = (segment, period.number, left_out)
        sampler = cache.get(key)
        if not isinstance(sampler, FixedSampler):
            available = period.available[period.available != left_out]
            if explore:
                sampler, contracts = self._module.exploring(available), np.zeros(0, np.int64)
            else:
                sampler, contracts = self._module.sampler(available, segment, self._eligible(cache.goals, segment))
            cache.put(key, sampler, contracts)
        return sampler

    def ad_sampler(self, page: str, hour: Hour, visitor: Visitor, explore: bool) -> Sampler:
        """With the plan's own probabilities. Call it under the counters' lock, with a page from `known_page`."""
        cache = self._cache(hour.day)
        segment = self._segment(hour, visitor)
        key = (segment, page, explore)
        sampler = cache.get(key)
        if sampler is None:
            candidates = self._layouts.candidates(page, self._eligible(cache.goals, segment))
            policy = self._exploration if explore else self._policy
            new_sampler = Rotation if policy.rotates else _SAMPLERS[self.header.sampling]
            sampler = new_sampler(candidates, policy.planned(candidates, page, segment), self._labels)
            cache.put(key, sampler, candidates.contracts)
        return sampler

    def _any_capped(self, page: str, hour: Hour, visitor: Visitor, explore: bool) -> bool:
        """Whether any of the view's candidates has a frequency cap."""
        with self._counters.lock:
            sampler = self.ad_sampler(page, hour, visitor, explore)
        return bool(self._caps.is_capped[sampler.items].any())

    def _pace(self, sampler: Sampler, goals: Goals, allowed: Flags, now: float, hour: Hour) -> Chances:
        """The probabilities of this view."""
        paced = pacing.chances(
            sampler.items,
            sampler.slot_mask,
            sampler.planned,
            allowed,
            sampler.slots,
            goals.progress,
            self.limits.pacing.curves,
            now,
            hour.number,
            hour.start,
            hour.end,
        )
        return Chances(paced, sampler.slots)

    def known_page(self, page: str) -> str:
        """The page's name in the plan, its stand-in, or `OTHER`."""
        return self._layouts.known(request_value(page))

    def bucket(self, user_id: Any) -> float:
        """A number in [0, 1) that a known visitor keeps for the day."""
        if user_id is None or user_id == "":
            return self._uniform()
        return zlib.crc32(str(user_id).encode(errors="replace"), self._bucket_seed) / 2**32

    def _cache(self, day: date) -> SamplerCache:
        if day not in self._caches:
            if len(self._caches) == _OPEN_DAYS:
                farthest = max(self._caches, key=lambda other: abs(other - day))
                del self._caches[farthest]
            self._caches[day] = self._new_cache(day)
            if self._counters.any_from(self.header.day, day):
                self._caches[day].goals.close_finished()
        return self._caches[day]

    def _new_cache(self, day: date) -> SamplerCache:
        weekday = self._audiences.accepting("weekday", str(day.weekday()))
        return SamplerCache(Goals(self.limits, self._deducted, self._counters, day, weekday))

    def _eligible(self, goals: Goals, segment: Segment) -> Bits:
        """The open contracts whose targeting accepts the segment."""
        eligible = goals.servable
        for name, value in segment:
            accepting = self._audiences.accepting(name, value)
            if accepting is not self._audiences.everyone:
                eligible = eligible & accepting
        return eligible

    def _segment(self, hour: Hour, visitor: Visitor) -> Segment:
        """Values that the plan does not name share a few stand-ins, so made-up ones cannot fill the cache."""
        segment = [_HOURS[hour.number]]
        for name, pairs in self._known_pairs.items():
            value = request_value(visitor.get(name))
            segment.append(pairs.get(value) or (name, self._stand_ins[name].of(value)))
        return tuple(segment)
