"""Predicts the click curve from the visitors' habits alone, to set beside the one that was fitted to clicks."""

import numpy as np
import pandas as pd

from mediasched.evaluation.simulator import Audience
from mediasched.planning.articles.curves import Curves
from mediasched.stages.run import OpenRun, Skip
from mediasched.tables.aggregates import TRAFFIC_MINUTE
from mediasched.tables.clicks import CTR_SIMULATED
from mediasched.warehouse.facts import CurvesFacts, SimulationFacts, VisitorsFacts

_EXPONENTS = ("rate_exponent", "gap_exponent", "attenuation")
_MINUTES = 240
_TOLERATED_ERROR = 0.25


def build(run: OpenRun) -> None:
    visitors = run.find_facts(VisitorsFacts) or VisitorsFacts()
    exponents = {name: getattr(visitors, name) for name in _EXPONENTS}
    if None in exponents.values() or visitors.max_rate is None:
        raise Skip("needs user ids in the views log and the articles log, and enough returning visitors.")
    pace = _usual_pace(run.history(TRAFFIC_MINUTE))
    audience = Audience(**exponents, min_rate=pace, max_rate=pace * visitors.max_rate)
    curves = Curves.read(run)
    ages = np.arange(_MINUTES)
    simulated = audience.ctr_curve(curves.typical_ctr, _MINUTES, run.site.seed)
    by_clicks = curves.typical(ages.astype(float))
    run.write(CTR_SIMULATED, pd.DataFrame({"age": ages, "simulated": simulated, "fitted": by_clicks}))
    error = np.mean(np.abs(simulated / by_clicks - 1))
    run.record(SimulationFacts(relative_error=error))
    if error > _TOLERATED_ERROR and not run.facts(CurvesFacts).assumed:
        run.note(
            f"The visitors' habits alone miss the click curve by {error:.0%}, so they are not all that changes an "
            "article's CTR. The schedule follows the clicks."
        )


def _usual_pace(traffic: pd.DataFrame) -> float:
    """How much busier than the daily mean the site is at the average view. Articles wear out faster at such times."""
    if not traffic["views"].any():
        return 1.0
    hourly = traffic.groupby(traffic["minute"].dt.hour)["views"].sum()
    # A view falls in an hour with the chance hourly / total, and that hour is hourly / (total / 24) times as busy as
    # the mean. The product, summed over the hours, is 24 · Σ hourly² / total².
    return float(24 * (hourly**2).sum() / hourly.sum() ** 2)
