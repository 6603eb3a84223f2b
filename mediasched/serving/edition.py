"""One plan, ready to decide. A request takes one edition and asks nothing else, so it cannot mix two plans."""

import zlib
from collections.abc import Iterable
from datetime import date, datetime
from typing import Any

import numpy as np

from mediasched.serving.articles import Articles
from mediasched.serving.bundle import Bundle
from mediasched.serving.decisions import AdDecision, ArticleDecision, Context, Visitor
from mediasched.serving.goals import Goals
from mediasched.serving.lottery import Lottery, Uniform
from mediasched.serving.matching import Bits, Matching
from mediasched.serving.memo import Memo
from mediasched.serving.policies import Policies, Traits
from mediasched.serving.tally import Tally
from mediasched.serving.visit import StoryBook
from mediasched.site.calendar import Calendar
from mediasched.site.targeting import fold
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.serving import OTHER, SERVING_CONTRACTS

_OPEN_DAYS = 3  # requests around midnight may come slightly out of order


class Edition:
    def __init__(self, bundle: Bundle, tally: Tally, uniform: Uniform) -> None:
        self.header = header = bundle.header
        calendar = Calendar(header.timezone)
        self.zone = calendar.zone
        self.begins, self.ends = calendar.start(header.day).timestamp(), calendar.end(header.day).timestamp()
        self.stories = StoryBook(bundle)
        self._bundle, self._tally, self._uniform = bundle, tally, uniform
        self._ids: list[str] = bundle[SERVING_CONTRACTS]["contract_id"].to_pylist()
        self._rows = {contract_id: row for row, contract_id in enumerate(self._ids)}
        self._articles, self._matching = Articles(bundle), Matching(bundle)
        self._policies = Policies(bundle, self._matching, self._rows)
        self._known = {*self._matching.verdicts, *self._policies.ad_rates.lifts, *self._policies.article_rates.lifts}
        self._bucket_seed = zlib.crc32(f"{header.day}:".encode())
        self._goals: dict[date, Goals] = {}
        self._memo = Memo()

    def warm_up(self) -> None:
        """Runs the compiled kernels once, so that no request waits for them to load."""
        traits = self._traits(0, {})
        nobody = np.zeros(-(-len(self._ids) // 64), np.uint64)
        for page in self._matching.slots:
            candidates = self._policies.candidates(page, nobody)
            self._policies.exploring(candidates)
            self._policies.planned(candidates, page, traits)
        if self._articles.ids:
            self._policies.articles(np.zeros(1, np.int64), traits, nobody)

    def context(self, time: float, visitor: Visitor) -> Context:
        return Context(time, dict(visitor), self.header.run_id, not self.begins <= time < self.ends)

    def featured(self, context: Context) -> ArticleDecision:
        untested = self._articles.untested(context.time)
        share = self.header.test_share if untested else 0.0
        if share and self._bucket(context.visitor.get("user_id")) < share:
            article_id = self._articles.ids[untested[int(self._uniform() * len(untested))]]
            return ArticleDecision(article_id, "featured", True, share / len(untested), context)
        choose = self._articles.stand_in if context.stale else self._articles.scheduled
        return ArticleDecision(choose(context.time), "featured", False, 1 - share, context)

    def article(self, context: Context) -> ArticleDecision:
        local, period = datetime.fromtimestamp(context.time, self.zone), self._articles.available.period(context.time)
        if not (available := self._articles.available.open_in(period)):
            return ArticleDecision(None, "personal", False, 1.0, context)
        traits = self._traits(local.hour, context.visitor)
        with self._tally.lock:
            goals, key = self.goals(local.date()), (local.date(), traits, period)
            if (lottery := self._memo.get(key, goals)) is None:
                shares = self._policies.articles(np.array(available), traits, self._audience(goals, traits))
                lottery = self._memo.put(key, goals, *shares)
        for entry in lottery.hits(self._uniform()):
            article_id = self._articles.ids[lottery.contracts[entry]]
            return ArticleDecision(article_id, "personal", False, lottery.probabilities[entry], context)
        return ArticleDecision(None, "personal", False, 1 - lottery.sold, context)

    def ads(self, page: str, context: Context) -> list[AdDecision]:
        local = datetime.fromtimestamp(context.time, self.zone)
        known_page = (
            folded if (folded := fold(page)) in self._matching.slots or folded in self.header.bare_pages else OTHER
        )
        if not (slots := self._matching.slots.get(known_page)):
            return []
        explore = self._uniform() < self.header.explore_share
        chance = self.header.explore_share if explore else 1 - self.header.explore_share
        traits, decisions = self._traits(local.hour, context.visitor), []
        with self._tally.lock:
            goals = self.goals(local.date())
            lottery = self._ad_lottery(goals, local.date(), known_page, traits, explore)
            for slot, entry in zip(slots, lottery.draw(self._uniform), strict=True):
                if entry is None:
                    contract_id, probability = None, 1 - lottery.sold / len(slots)
                else:
                    goals.count(lottery.contracts[entry])
                    contract_id, probability = self._ids[lottery.contracts[entry]], lottery.probabilities[entry]
                decisions.append(AdDecision(contract_id, page, slot, explore, chance * probability, context))
        return decisions

    def goals(self, day: date) -> Goals:
        """Call it under the tally's lock."""
        if day not in self._goals:
            if len(self._goals) == _OPEN_DAYS:
                self._goals.pop(next(iter(self._goals)))
                self._memo = Memo()
            self._goals[day] = Goals(self._bundle, self._ids, self._rows, self._matching, self._tally, day)
        return self._goals[day]

    def review(self, day: date, contract_ids: Iterable[str]) -> None:
        """Takes note of counts that other requests or servers have raised. Call it under the tally's lock."""
        if day in self._goals:
            self._goals[day].review(contract_ids)

    def _ad_lottery(self, goals: Goals, day: date, page: str, traits: Traits, explore: bool) -> Lottery:
        key = day, traits, page, explore
        if (lottery := self._memo.get(key, goals)) is not None:
            return lottery
        candidates = self._policies.candidates(page, self._audience(goals, traits))
        lottery = self._policies.exploring(candidates) if explore else self._policies.planned(candidates, page, traits)
        return self._memo.put(key, goals, lottery, candidates.contracts)

    def _audience(self, goals: Goals, traits: Traits) -> Bits:
        audience = goals.audience
        for name, value in traits:
            audience = audience & self._matching.accepting(name, value)
        return audience

    def _traits(self, hour: int, visitor: Visitor) -> Traits:
        """Values that the plan does not name are all alike, so made-up ones cannot fill the memo."""
        traits = [("hour", str(hour))]
        for name in self.header.attributes:
            value = visitor.get(name)
            trait = name, (value is not None and fold(str(value))) or UNKNOWN
            traits.append(trait if trait in self._known else (name, OTHER))
        return tuple(traits)

    def _bucket(self, user_id: Any) -> float:
        """A number in [0, 1) that a known visitor keeps for the day."""
        if user_id is None or user_id == "":
            return self._uniform()
        return zlib.crc32(str(user_id).encode(errors="replace"), self._bucket_seed) / 2**32
