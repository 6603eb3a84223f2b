"""How often visitors come and how long they stay, beside the distributions that were fitted."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mediasched.report.charts import BLUE, INK, Chart
from mediasched.tables.visitors import LAWS, VISIT_LENGTHS, VISIT_RATES
from mediasched.warehouse import Plan
from mediasched.warehouse.facts import VisitorsFacts


def describe(plan: Plan) -> dict[str, Any] | None:
    if not plan.has(VISIT_RATES):
        return None
    users = plan.read(VISIT_RATES).set_index("rate").users
    if users.empty:
        return None
    facts = plan.facts(VisitorsFacts)
    visits = plan.history(VISIT_LENGTHS).groupby("length").visits.sum()
    return {
        "once": users.get(1, 0) / users.sum(),
        "misfits": {LAWS[name]: misfit for name, misfit in facts.misfits.items()},
        "rates": _rates(users, facts),
        "lengths": _lengths(visits, facts.beta) if facts.beta is not None and len(visits) else None,
    }


def _rates(users: pd.Series, facts: VisitorsFacts) -> Chart:
    chart = Chart("Front-page views in a day (log scale)", "Visitors (log scale)")
    chart.dots(users.index, users, INK, "Counted", size=2.4)
    if facts.rate_exponent is not None and facts.min_rate and facts.max_rate:
        rates = np.arange(facts.min_rate, facts.max_rate + 1)
        law = rates ** -float(facts.rate_exponent)
        chart.line(rates, law / law.sum() * users.reindex(rates).sum(), BLUE, "Fitted power law")
    chart.logarithmic()
    return chart


def _lengths(visits: pd.Series, beta: float) -> Chart:
    chart = Chart("Page views in a visit", "Share of visits")
    shares = visits / visits.sum()
    longest = max(shares.index[shares.cumsum() >= 0.99][0], 6)
    lengths = np.arange(1, min(longest, 30) + 1)
    chart.dots(lengths, shares.reindex(lengths, fill_value=0), INK, "Counted")
    chart.line(lengths, (1 - beta) * beta ** (lengths - 1), BLUE, "Fitted geometric distribution")
    chart.in_percent("y")
    tick_step = math.ceil(len(lengths) / 10)
    chart.axes.set_xticks(lengths[::tick_step])
    return chart
