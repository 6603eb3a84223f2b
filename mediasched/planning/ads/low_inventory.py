"""What a new contract can count on if the forecast turns out too high."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.errors import InputError
from mediasched.models.forecast.daily import DAYS_FOR_A_SEASON
from mediasched.models.forecast.margins import Margin
from mediasched.planning.ads.flights import Contention, Flights
from mediasched.planning.ads.scaled_supply import ScaledSupply
from mediasched.planning.supply.margins import SupplyMargins
from mediasched.solvers.allocation.bookings import Claims
from mediasched.solvers.allocation.horizon import Horizon
from mediasched.solvers.allocation.inventory import count_on_horizon, spread_over_days
from mediasched.tables.forecast import SUPPLY_ERRORS
from mediasched.warehouse.facts import ForecastFacts
from mediasched.warehouse.plan import Plan

CONFIDENCE = 0.8
_ENOUGH_BACKTESTS = 2
_DAYS_WITHOUT_A_SEASON = 31


@dataclass(frozen=True)
class LowFigures:
    """What is reached with the `confidence`."""

    confidence: float
    matched: float
    available: float
    doubt: str
    """Why the margin is assumed. Empty if it was measured."""
    days: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Empty, unless it comes from `with_days`."""


def check_confidence(confidence: float) -> None:
    if not 0.5 <= confidence < 1:
        raise InputError(f"The confidence is {confidence:g}. Give a share from 0.5 to below 1, such as 0.8 for 80%.")


def low_figures(plan: Plan, flights: Flights, contention: Contention, claims: Claims, confidence: float) -> LowFigures:
    """For the last of the flights. The book is served first, so all of a loss can fall on what is available."""
    owed, horizon, doubt = _on_low_traffic(plan, flights, contention, confidence)
    in_ads = count_on_horizon(horizon, claims._replace(owed=owed), 0, np.zeros(len(owed) - 1, bool))
    available = float(in_ads.available * flights.terms.rendered[-1])
    return LowFigures(confidence, float(in_ads.matched), available, doubt)


def with_days(low: LowFigures, plan: Plan, flights: Flights, contention: Contention, claims: Claims) -> LowFigures:
    """Adds each `day` of the last flight, with its `matched` views in the forecast and its part of `available_low`."""
    owed, horizon, _ = _on_low_traffic(plan, flights, contention, low.confidence)
    in_ads = spread_over_days(horizon, claims._replace(owed=owed))
    parts = low.available * in_ads / max(in_ads.sum(), 1e-30)
    days = pd.DataFrame({"day": flights.days, "matched": contention.horizon.daily[-1], "available_low": parts})
    return replace(low, days=days[flights.live[-1]])


def _on_low_traffic(
    plan: Plan, flights: Flights, contention: Contention, confidence: float
) -> tuple[Floats, Horizon, str]:
    """What each contract is owed then, the network, and the doubt.

    The days before the new flight and those after it, to which others may move, have low figures of their own.
    """
    margins = SupplyMargins.read(plan, flights.supply)
    matched = contention.horizon.daily[-1].sum()
    new = flights.terms.book.contracts.iloc[-1]
    start, end = flights.days.index(new.start), flights.days.index(new.end) + 1
    factors = np.ones(len(flights.days))
    for first, stop in ((0, start), (end, len(factors))):
        if first < stop:
            factors[first:stop] = margins.margins.of(first, stop - first).low(confidence)
    margin = margins.of(start, end, matched)
    factors[start:end] = margin.low(confidence)

    owed, horizon = ScaledSupply(flights, contention).horizon(factors)
    return owed, horizon, _doubt(plan, margin, end)


def _doubt(plan: Plan, margin: Margin, days_ahead: int) -> str:
    if margin.trials < _ENOUGH_BACKTESTS:
        cause = "The history is too short to know" if plan.has(SUPPLY_ERRORS) else "This plan has not measured"
        return f"{cause} how far off the forecast of these days can be, so the low figures assume {margin.error:.0%}."
    facts = plan.find_facts(ForecastFacts)
    days = facts.days_of_long_history if facts else None
    if days is not None and days < DAYS_FOR_A_SEASON and days_ahead > _DAYS_WITHOUT_A_SEASON:
        return (
            f"The history, of {days} days, is too short to know the site's yearly season, so the low figures assume "
            "that it has none."
        )
    return ""
