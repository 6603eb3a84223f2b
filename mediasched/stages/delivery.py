"""Says where each contract stands under the policy that is served: planned today, and short at its end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.chances import chances_of_ending_short
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.policies import POLICIES, AdPolicy
from mediasched.planning.ads.terms import DayGoals, daily_caps, flight_limit, is_at_risk, takes_all_allowed
from mediasched.stages.auditing import exceeds, of_contracts
from mediasched.stages.run import OpenRun
from mediasched.tables.allocation import DELIVERY, GOALS
from mediasched.warehouse.facts import DeliveryFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import counted


def build(run: OpenRun) -> None:
    policy = POLICIES[run.site.policy]
    book = Book.read(run).only(run.read(GOALS).contract_id)
    goals = DayGoals.read(run, book)
    planned = goals.with_exploration(policy.planned(run).reindex(book.ids, fill_value=0).to_numpy())
    shortfall = goals.final_shortfall(planned, catches_up=policy.catches_up)

    rows = goals.rows
    promised = book.contracts.impressions
    rows = rows.assign(
        impressions=promised.mask(takes_all_allowed(book) & (promised == 0), rows.delivered + rows.remaining),
        goal=rows.goal * rows.counted,
        planned=planned * rows.counted,
        shortfall=shortfall,
        unit=book.contracts.goal_type,
    )
    at_risk = is_at_risk(shortfall, rows.remaining) & (rows.state != "ended")
    rows["reason"] = np.where(at_risk, [_reason(row, policy) for row in rows.itertuples()], "")
    rows["chance_short"] = chances_of_ending_short(run, replace(goals.terms, book=book), at_risk.to_numpy())
    run.write(DELIVERY, rows)
    run.record(
        DeliveryFacts(
            policy=policy.name,
            planned=planned @ rows.rendered,
            at_risk=at_risk.sum(),
            shortfall=(shortfall * rows.rendered / rows.counted)[at_risk].sum(),
        )
    )


def audit(plan: Plan) -> Iterator[str]:
    """Holds the figures to the catalog and to the forecast."""
    rows = plan.read(DELIVERY)
    book = Book.read(plan).only(rows.contract_id)
    goals = plan.read(GOALS)
    ads = rows.planned / goals.counted
    may_run = book.booked & book.live([plan.day])[:, 0]
    allowed = np.maximum(flight_limit(book) - rows.delivered, 0)
    owed = np.maximum(book.contracts.impressions - rows.delivered, 0)
    owed_after_today = np.maximum(owed - rows.planned, 0)
    ends_today = (rows.state == "running") & (book.last_day == plan.day.toordinal())
    yield from of_contracts(
        book.ids,
        {
            "have impressions planned although they may not be served today": ~may_run & (rows.planned > 0),
            "are planned beyond their maximum": exceeds(rows.planned, allowed),
            "are planned beyond their daily cap": exceeds(ads * goals.rendered, daily_caps(book)),
            "end today, and will lack more than their shortfall": ends_today
            & is_at_risk(0.99 * (owed_after_today - rows.shortfall), owed),
        },
    )
    if POLICIES[plan.facts(DeliveryFacts).policy].moves_readers:
        return
    supply = DaySupply.read(plan, book.served_on(plan.day))
    yield from of_contracts(
        book.ids, {"are planned on more views than they match": exceeds(ads, supply.matched_by(book))}
    )
    if exceeds(ads.sum(), supply.slots):
        yield "More impressions are planned than the site has slots."


def _reason(row: pd.Series, policy: AdPolicy) -> str:
    """Pacing's reason or, if pacing saw no shortfall, what the policy does."""
    planned = counted(row.planned, row.unit.removesuffix("s"))
    return row.reason or f"The {policy.name} plans {planned} of today's goal of {row.goal:,.0f}."
