"""How an article's CTR changes with its age in the featured slot: the counts beside the fitted curve."""

from typing import Any

import numpy as np
import pandas as pd

from mediasched.planning.articles.curves import Curves
from mediasched.report.charts import BLUE, INK, ORANGE, PALETTE, Chart
from mediasched.report.words import titles
from mediasched.tables.clicks import CTR_CURVES, CTR_MODELS, CTR_POSITIONS, CTR_SIMULATED
from mediasched.warehouse import Plan
from mediasched.warehouse.facts import CurvesFacts

_EXAMPLES = 3
_LATEST = 12  # the examples are chosen among so many articles
_CLICKS_PER_DOT = 40
_AGE = "Minutes in the featured slot"


def describe(plan: Plan) -> dict[str, Any] | None:
    if not plan.has(CTR_CURVES):
        return None
    curves = Curves.read(plan)
    rows = _counts(plan, curves)
    typical = curves.typical(np.array([0.0, 60.0, 180.0]))
    outside_bucket = rows[~rows.explore]
    return {
        "typical": dict(zip(("start", "hour", "three_hours"), typical, strict=True)),
        "articles": rows.article_id.nunique(),
        "clicks": rows.clicks.sum(),
        "pooled": _pooled(plan, curves, rows) if rows.clicks.any() else None,
        "examples": _examples(plan, curves, outside_bucket) if outside_bucket.clicks.any() else None,
        "models": plan.read(CTR_MODELS).sort_values("held_out_gain", ascending=False).to_dict("records"),
        "positions": plan.read(CTR_POSITIONS).to_dict("records") if plan.has(CTR_POSITIONS) else [],
    }


def _counts(plan: Plan, curves: Curves) -> pd.DataFrame:
    """The counts by age, with the clicks that the fit expects of each. The test bucket ages at its own pace."""
    rows = plan.read(CTR_CURVES)
    rows = rows[rows.groupby(["article_id", "explore"]).impressions.transform("sum") > 0]  # clicks alone have no CTR
    age = rows.age * np.where(rows.explore, plan.facts(CurvesFacts).bucket_pace, 1)
    if rows.fitted.isna().any():  # a plan of 0.1.0
        ctr = curves.at_ages(rows.article_id, age.to_numpy(float)[:, None])
        rows = rows.assign(fitted=rows.impressions * ctr[:, 0])
    return rows.assign(age=age, expected=rows.fitted)


def _by_age(rows: pd.DataFrame, points: int) -> pd.DataFrame:
    """Sums over stretches of age with about equal impressions, so that every dot is as certain as the next.

    A stretch's age is the mean over its impressions. The oldest hundredth of the impressions is left out: one forgotten
    article would stretch the axis over days.
    """
    sums = rows.groupby("age", as_index=False)[["impressions", "clicks", "expected"]].sum()
    younger_share = (sums.impressions.cumsum() - sums.impressions) / sums.impressions.sum()
    stretch = (younger_share * points) // 1
    weighted = sums.assign(age=sums.age * sums.impressions)
    stretches = weighted[younger_share < 0.99].groupby(stretch).sum()
    return stretches.assign(age=stretches.age / stretches.impressions)[stretches.expected > 0]


def _pooled(plan: Plan, curves: Curves, rows: pd.DataFrame) -> Chart:
    """All articles in one chart.

    Editors leave good articles up longer, so the plain CTR by age would hide how they fade. Each dot is therefore the
    typical curve, scaled by the ratio of the clicks that came to those that the fit expects.
    """
    chart = Chart(_AGE, "CTR of a typical article")
    sums = _by_age(rows, 30)
    ages = np.linspace(0, max(1.1 * sums.age.max(), 10), 100)
    chart.dots(sums.age, curves.typical(sums.age.to_numpy()) * sums.clicks / sums.expected, INK, "Clicks that came")
    chart.line(ages, curves.typical(ages), BLUE, "Fitted curve")
    if plan.has(CTR_SIMULATED):
        simulated = plan.read(CTR_SIMULATED).query("age <= @ages[-1]")
        chart.line(simulated.age, simulated.simulated, ORANGE, "From visitors' habits alone", dashed=True)
    chart.axes.set_xlim(0, ages[-1])
    chart.in_percent("y")
    return chart


def _examples(plan: Plan, curves: Curves, rows: pd.DataFrame) -> Chart:
    """The most shown of the articles that were featured last, which the editors still remember."""
    chart = Chart(_AGE, "CTR")
    shown = rows.groupby("article_id").impressions.sum()
    first_featured = curves.first_featured.reindex(shown.index[shown > 0])
    latest = first_featured.sort_values(na_position="first").index[-_LATEST:]
    names = shown[latest].nlargest(_EXAMPLES).index.to_series()
    for name, title, colour in zip(names, titles(plan, names), PALETTE, strict=False):
        own = rows[rows.article_id == name]
        if not own.expected.any():
            continue
        dots = int(np.clip(own.clicks.sum() // _CLICKS_PER_DOT, 3, 12))
        sums = _by_age(own, dots)
        ages = np.linspace(own.age.min(), 1.1 * sums.age.max(), 60)
        chart.dots(sums.age, curves.at_ages([name], sums.age.to_numpy())[0] * sums.clicks / sums.expected, colour)
        chart.line(ages, curves.at_ages([name], ages)[0], colour, title)
    chart.axes.set_xlim(left=0)
    chart.in_percent("y")
    return chart
