"""Predicts the click curve from the visitors' habits alone, to set beside the one that was fitted to clicks."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from mediasched.evaluation.simulator import Audience
from mediasched.problems.curves import Curves
from mediasched.stages.run import Run, Skip
from mediasched.tables.aggregates import TRAFFIC_MINUTE
from mediasched.tables.clicks import CTR_SIMULATED

_MINUTES = 240


def build(run: Run) -> None:
    fitted = {each.name: run.facts("visitors").get(each.name) for each in fields(Audience)}
    if any(value is None for value in fitted.values()):
        raise Skip("needs user ids in the views log and the articles log, and enough returning visitors.")
    audience, pace, curves = Audience(**fitted), _usual_pace(run.history(TRAFFIC_MINUTE)), Curves.read(run)
    audience = replace(audience, min_rate=pace * audience.min_rate, max_rate=pace * audience.max_rate)
    ages = np.arange(_MINUTES)
    simulated = audience.ctr_curve(curves.typical_ctr, _MINUTES, run.site.seed)
    by_clicks = curves.shape.ctr(np.array([curves.typical_ctr]), ages.astype(float))[0]
    run.write(CTR_SIMULATED, pd.DataFrame({"age": ages, "simulated": simulated, "fitted": by_clicks}))
    run.record(relative_error=np.mean(np.abs(simulated / by_clicks - 1)))


def _usual_pace(traffic: pd.DataFrame) -> float:
    """How much busier than the daily mean the site is at the average view. Articles wear out faster at such times."""
    if not traffic["views"].any():
        return 1.0
    hourly = traffic.groupby(traffic["minute"].dt.hour)["views"].sum()
    return float(24 * (hourly**2).sum() / hourly.sum() ** 2)
