"""A day's ads for the most clicks or revenue, one part of the day after the other. Allocation and shaping use it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.planning.ads.day_parts import DayPart, day_parts
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.policies.even_allocation import Chances, EvenAllocation, detail_of
from mediasched.planning.ads.terms import DayGoals
from mediasched.planning.rates import AdRates
from mediasched.planning.supply.segments import distinct_rows
from mediasched.solvers.allocation import Demand, Duals, Market, allocate
from mediasched.solvers.allocation.priced import Pricing
from mediasched.solvers.allocation.solver import broken_rules
from mediasched.tables.serving import PRICE_COLUMNS
from mediasched.warehouse.facts import ForecastFacts
from mediasched.warehouse.plan import Plan

_NOT_REBUILT = "The allocation's duals do not rebuild it."


class PlannedAds(NamedTuple):
    rows: pd.DataFrame
    """Those of `ALLOCATION`."""
    hours: pd.DataFrame
    """The rows of `ALLOCATION_HOURS`."""
    duals: Duals
    """One set of prices for the whole day."""
    ads: Floats
    """[contract]"""
    clicks: Floats
    """[contract] If every ad were rendered."""
    value: float
    upper_bound: float


def method_of(plan: Plan, supply: DaySupply) -> Literal["lp", "smooth"]:
    """The site's, unless the LP's rows would be too many, or would lack the audiences that a sample stands for."""
    forecast = plan.find_facts(ForecastFacts)
    is_sampled = forecast is not None and forecast.sample_step is not None
    return plan.site.allocation.method if supply.fits and not is_sampled else "smooth"


def duals_from(table: pd.DataFrame, smoothing: float) -> Duals:
    """From rows with `PRICE_COLUMNS`, one for each contract."""
    alpha, click_value, share, throttle = (np.array(table[name], np.float64) for name in PRICE_COLUMNS)
    return Duals(alpha, click_value, share, throttle, smoothing)


def pair_values(rows: pd.DataFrame, column: str, segments: pd.DataFrame, market: Market, ids: np.ndarray) -> Floats:
    """Each pair's value in a table that is keyed by `contract_id` and some of the segments' columns, or else 0."""
    key = [name for name in segments if name in rows]
    place, _ = distinct_rows(pd.concat([segments[key].astype(object), rows[key].astype(object)]))
    of_segment, of_row = np.split(place * market.contracts, [len(segments)])
    contract = pd.Index(ids).get_indexer(rows.contract_id)
    values = pd.Series(rows[column].to_numpy(float), of_row + contract)[contract >= 0]
    return values.reindex(of_segment[market.segment] + market.contract, fill_value=0.0).to_numpy()


@dataclass(frozen=True)
class DayAllocation:
    plan: Plan
    goals: DayGoals
    supply: DaySupply
    progress: Callable[[str], None] = lambda _: None

    def solve(self) -> PlannedAds:
        book = self.goals.book
        parts = day_parts(self.goals, self.supply)
        by_hour = np.zeros((len(book), 24))
        duals_by_hour: dict[int, Duals] = {}
        tables = []
        bound = 0.0
        for number, part in enumerate(parts):
            if not self.supply.fits:
                self.progress(f"finding the prices for part {number + 1} of {len(parts)} of the day")
            problem = EvenAllocation(part.supply, self._rates, self.progress)
            chances, duals, part_bound = self._solve_part(problem, part.demand)
            rows, impressions = problem.outcome(chances, detail_of(self.supply))
            tables.append(rows)
            by_hour += impressions
            bound += part_bound
            if duals:
                duals_by_hour |= dict.fromkeys(part.supply.segments.hour.unique().tolist(), duals)

        whole = duals if len(parts) == 1 and duals else self._whole_day_duals(parts)
        rows = pd.concat([each for each in tables if len(each)] or [pd.DataFrame()], ignore_index=True)
        clicks = np.zeros(len(book))
        if len(rows):
            clicks += np.bincount(rows.contract_id.cat.codes, rows.impressions * rows.ctr, len(book))
        ads = by_hour.sum(axis=1)
        hours = self._hour_rows(by_hour, [duals_by_hour.get(hour, whole) for hour in range(24)])
        value = self.goals.demand().value(ads, clicks, self.plan.site.allocation.objective)
        return PlannedAds(rows, hours, whole, ads, clicks, value, bound)

    def faults(self, rows: pd.DataFrame, hours: pd.DataFrame) -> Iterator[str]:
        """Holds stored tables to the catalogs, the goals and the forecast, and rebuilds a plan from the prices."""
        ids = self.goals.book.ids
        if not np.array_equal(hours.contract_id, np.repeat(ids, 24)):
            yield "The allocation's duals do not list the contracts that are served today."
            return
        stored = rows.groupby("contract_id", observed=True).impressions.sum().reindex(ids, fill_value=0).to_numpy()
        are_close = partial(np.allclose, rtol=1e-6, atol=1e-6 + 1e-9 * self.supply.slots)
        if not are_close(hours.impressions.to_numpy().reshape(-1, 24).sum(axis=1), stored):
            yield "The allocation's hours do not add up to it."
        if self.supply.fits:
            segments, market = self.supply.sample
            impressions = pair_values(rows, "impressions", segments, market, ids)
            if impressions.sum() < stored.sum() * (1 - 1e-9):
                yield "The allocation shows a contract where its flight, targeting or keywords do not allow it."
            yield from broken_rules(market, self.goals.most, impressions)
            stored = market.by_contract(impressions)
        if method_of(self.plan, self.supply) == "smooth":
            rebuilt = np.zeros(len(ids))
            for part in self.supply.parts():
                duals = duals_from(hours[hours.hour == part.segments.hour.iloc[0]], self.plan.site.allocation.smoothing)
                for market, ctr in EvenAllocation(part, self._rates).priced_parts():
                    impressions = duals.probabilities(market, ctr) * market.views[market.segment]
                    yield from broken_rules(market, np.full(market.contracts, np.inf), impressions)
                    rebuilt += market.by_contract(impressions)
            if (rebuilt > self.goals.most * (1 + 1e-6) + 1e-6).any():
                yield "A contract gets more than its maximum."
            if not are_close(stored, rebuilt):
                yield _NOT_REBUILT

    def _solve_part(self, problem: EvenAllocation, demand: Demand) -> tuple[Chances, Duals | None, float]:
        settings = self.plan.site.allocation
        if method_of(self.plan, self.supply) == "lp":
            ((market, ctr),) = problem.true_parts()
            exact = allocate(market, demand, ctr, objective=settings.objective)
            probability = exact.impressions / np.maximum(market.views[market.segment], 1e-300)
            return lambda *_: probability, None, exact.upper_bound or 0.0
        pricing = Pricing.of(problem.priced_parts, demand, settings.objective)
        duals, kept = pricing.solve(settings.smoothing, sample=None if problem.supply.merged.fits else problem.sample)
        return duals.probabilities, duals, pricing.upper_bound(duals, kept, problem.true_parts)

    def _whole_day_duals(self, parts: list[DayPart]) -> Duals:
        """They serve the segments and the hours that the forecast lacks."""
        settings = self.plan.site.allocation
        demand = self.goals.demand()
        demand = replace(demand, due=np.minimum(sum(part.demand.due for part in parts), demand.impressions))
        sample = EvenAllocation(self.supply, self._rates).sample
        return Pricing.of(lambda: [sample], demand, settings.objective).solve(settings.smoothing)[0]

    def _hour_rows(self, by_hour: Floats, duals: list[Duals]) -> pd.DataFrame:
        ids = self.goals.book.ids
        prices = {name: np.column_stack([getattr(each, name) for each in duals]).ravel() for name in PRICE_COLUMNS}
        rows = {"contract_id": np.repeat(ids, 24), "hour": np.tile(np.arange(24), len(ids))}
        return pd.DataFrame(rows | {"impressions": by_hour.ravel()} | prices)

    @cached_property
    def _rates(self) -> AdRates:
        return AdRates.read(self.plan)
