"""Scores a past day's plans against the logs, and says which misses are beyond chance."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from mediasched.evaluation.picks import as_logged, planned_picks
from mediasched.planning.ads.logged import with_catalog_ids
from mediasched.planning.articles.shown import featured_rows, in_the_slot
from mediasched.tables.aggregates import AD_DAY
from mediasched.tables.allocation import DELIVERY, GOALS
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse import Plan, Warehouse

_LEAST_MISS = 0.1
_CLICK_DEVIATIONS = 3
_DELIVERY_DEVIATIONS = 4  # a book has many contracts, and some are always unlucky


def score_clicks(warehouse: Warehouse, day: date, later: Plan) -> pd.DataFrame:
    """The day's row of `click_scores`, by the logs that a `later` plan read. Empty without a schedule or a log."""
    rows = in_the_slot(featured_rows(later, day, day))
    if rows.empty:
        return pd.DataFrame()
    picks = [planned_picks(plan, until) for plan, until in _in_service(warehouse, day) if plan.has(SCHEDULE)]
    if not picks:
        return pd.DataFrame()
    judged = as_logged(pd.concat(picks), rows)
    # A log-normal level with the spread s has the relative variance e^(s²) − 1. All of an article's minutes share it.
    doubt = judged["expected"] * np.sqrt(np.expm1(judged["spread"] ** 2))
    variance = judged["expected"].sum() + (doubt.groupby(judged["article_id"]).sum() ** 2).sum()
    sums = judged[["impressions", "expected", "clicks"]].sum().to_dict()
    minutes = judged["minute"][judged["impressions"] > 0].nunique()
    return pd.DataFrame([sums | {"day": day, "minutes": minutes, "chance": variance**0.5}])


def score_delivery(warehouse: Warehouse, day: date, later: Plan) -> pd.DataFrame:
    """The day's rows of `delivery_scores`. Empty without contracts or an ads log."""
    night = warehouse.plan(day, revised=False)
    logged = later.history(AD_DAY, day, day)
    if not night.has(DELIVERY) or logged.empty:
        return pd.DataFrame()
    delivered = with_catalog_ids(night, logged).groupby("contract_id")["impressions"].sum()
    running = night.read(DELIVERY).query("state == 'running'")[["contract_id", "planned", "unit"]]
    in_clicks = running["unit"] == "clicks"
    if in_clicks.any():
        goals = night.read(GOALS).set_index("contract_id").loc[running["contract_id"][in_clicks]]
        running.loc[in_clicks, "planned"] *= (goals["rendered"] / goals["counted"]).to_numpy()
    return running.assign(day=day, delivered=delivered.reindex(running["contract_id"], fill_value=0).to_numpy())


def clicks_missed(scores: pd.DataFrame) -> bool:
    """Whether some rows of `click_scores`, taken together, are off by more than a tenth and beyond chance."""
    expected, clicks = scores["expected"].sum(), scores["clicks"].sum()
    # Where hardly a click is expected, one or two still prove nothing.
    chance = max(np.sqrt((scores["chance"] ** 2).sum()), 1)
    return bool(abs(clicks - expected) > max(_LEAST_MISS * expected, _CLICK_DEVIATIONS * chance))


def delivery_missed(scores: pd.DataFrame) -> pd.Series:
    """The same for each row of `delivery_scores`."""
    planned = scores["planned"]
    chance = np.sqrt(planned + 1)
    return (scores["delivered"] - planned).abs() > np.maximum(_LEAST_MISS * planned, _DELIVERY_DEVIATIONS * chance)


def _in_service(warehouse: Warehouse, day: date) -> Iterator[tuple[Plan, pd.Timestamp | None]]:
    """The day's last plan and those that it revised, as far as they are kept, each with the time it was replaced."""
    plan: Plan | None = warehouse.plan(day)
    until = None
    while plan:
        if until is None or plan.start < until:
            yield plan, until
            until = pd.Timestamp(plan.start)
        plan = warehouse.finished(day, plan.manifest.replaces) if plan.is_revision else None
