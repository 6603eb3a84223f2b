"""The allocation policy: the day's ads for the most clicks or revenue, on the views that are forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.policies.record import AdPolicy, ForServers
from mediasched.planning.ads.terms import DayGoals
from mediasched.planning.rates import AdRates
from mediasched.planning.serving_rows import lift_rows, planned_rows, price_rows
from mediasched.planning.supply.segments import Supply
from mediasched.solvers.allocation import Demand, Duals
from mediasched.solvers.allocation.demand import Objective
from mediasched.tables.allocation import ALLOCATION, ALLOCATION_DUALS, ALLOCATION_HOURS
from mediasched.tables.serving import PRICE_COLUMNS, SERVING_ALLOCATION, SERVING_PRICES
from mediasched.tables.spec import Table
from mediasched.warehouse.facts import AllocationFacts
from mediasched.warehouse.plan import Plan

_GREEDY_SMOOTHING = 1e-6  # gains within a millionth of the largest pass for equal


def goals_and_supply(plan: Plan) -> tuple[DayGoals, DaySupply]:
    """The contracts that are served today, and the views that do not explore."""
    goals = DayGoals.read(plan, Book.read(plan).served_on(plan.day))
    return goals, DaySupply.read(plan, goals.book, 1 - plan.site.allocation.explore_share)


def unpriced(demand: Demand, objective: Objective) -> list[str]:
    """A warning if revenue is to be maximised although nothing pays."""
    if objective == "clicks" or not len(demand.cpc) or demand.cpc.any() or demand.prices.worth.any():
        return []
    return ["The objective is revenue, but no contract has a `cpm`, `cpc` or `tiers`. Add prices, or aim at clicks."]


def greedy_duals(demand: Demand, objective: Objective) -> Duals:
    """Nakamura's "local strategy" as prices: each view shows its best ads, until they have their goals."""
    click_value, prices = demand.gains(objective)
    first_price = np.zeros(len(click_value))
    np.maximum.at(first_price, prices.contract, prices.worth)
    largest = (click_value + first_price).max() or 1.0
    ones = np.ones(len(click_value))
    return Duals(1 + first_price / largest, click_value / largest, ones, ones, _GREEDY_SMOOTHING)


def duals_table(ids: np.ndarray, duals: Duals) -> pd.DataFrame:
    columns = {name: getattr(duals, name) for name in (*PRICE_COLUMNS, "smoothing")}
    return pd.DataFrame({"contract_id": ids} | columns).assign(method="entropy" if duals.entropic else "smooth")


def planned_by_hours(plan: Plan, hours: Table) -> pd.Series:
    return plan.read(hours).groupby("contract_id").impressions.sum()


def allocated_ads(plan: Plan, book: Book, supply: Supply, rows: Table, hours: Table, *, by_lp: bool) -> ForServers:
    """The prices and the CTRs that they act on. No prices rebuild the LP's plan, so its rows come too."""
    lifts = AdRates.read(plan).lifts
    lifts = lift_rows(lifts[lifts.name != "hour"], pd.Index(book.ids), supply.clusters, ["page", *plan.site.attributes])
    own = ForServers(header={"smoothing": plan.site.allocation.smoothing}, ad_lifts=lifts)
    if by_lp:
        planned = plan.read(rows)
        forecast = supply.segments[supply.views(plan.day) > 0]
        covered = pd.concat([each.astype(object) for each in (forecast, planned[list(forecast)])]).astype({"hour": int})
        own.tables[SERVING_ALLOCATION] = planned_rows(planned, covered)
    if not plan.has(hours):
        return own
    by_hour = plan.read(hours)
    own.tables[SERVING_PRICES], own.header["price_of_hour"] = price_rows(by_hour)
    return replace(own, by_hour=by_hour.impressions.to_numpy().reshape(-1, 24))


def _for_servers(plan: Plan, book: Book, supply: Supply) -> ForServers:
    facts = plan.find_facts(AllocationFacts)
    by_lp = (facts.method if facts else plan.site.allocation.method) == "lp"
    own = allocated_ads(plan, book, supply, ALLOCATION, ALLOCATION_HOURS, by_lp=by_lp)
    duals = plan.read(ALLOCATION_DUALS).set_index("contract_id").loc[book.ids]
    own.header["smoothing"] = duals.smoothing.iloc[0]
    return replace(own, prices={name: duals[name].to_numpy() for name in PRICE_COLUMNS})


POLICY = AdPolicy(
    "allocation",
    ALLOCATION,
    lambda plan: planned_by_hours(plan, ALLOCATION_HOURS),
    catches_up=True,
    moves_readers=False,
    for_servers=_for_servers,
)
