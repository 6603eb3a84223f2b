"""A plan's whole day as one market, hour by hour, for holding tables and servers to it."""

from dataclasses import dataclass

import pandas as pd

from mediasched.planning.ads.policies.allocation import goals_and_supply
from mediasched.planning.ads.policies.day_allocation import pair_values
from mediasched.planning.ads.terms import DayGoals
from mediasched.planning.rates import AdRates
from mediasched.solvers.allocation import Market


@dataclass(frozen=True)
class DayPairs:
    goals: DayGoals
    segments: pd.DataFrame
    market: Market

    @classmethod
    def read(cls, plan):
        goals, supply = goals_and_supply(plan)
        segments, market = supply.sample
        return cls(goals, segments, market.keeping(market.views[market.segment] > 0))

    @property
    def book(self):
        return self.goals.book

    def ctr(self, plan, hour=True):
        segments = self.segments if hour else self.segments.drop(columns="hour")
        return AdRates.read(plan).on_market(segments, self.book.ids, self.market)

    def on_pairs(self, rows, column):
        return pair_values(rows, column, self.segments, self.market, self.book.ids)
