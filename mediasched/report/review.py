"""How the plans of the last four weeks came true."""

from typing import Any

import pandas as pd

from mediasched.evaluation.scores import clicks_missed, delivery_missed
from mediasched.tables.review import CLICK_SCORES, DELIVERY_SCORES
from mediasched.warehouse import Plan

_MOST_CONTRACTS = 250


def describe(plan: Plan) -> dict[str, Any] | None:
    if not plan.has(CLICK_SCORES):
        return None
    clicks, delivery = plan.read(CLICK_SCORES), plan.read(DELIVERY_SCORES)
    if clicks.empty and delivery.empty:
        return None
    missed = [clicks_missed(rows) for _, rows in clicks.groupby("day")]
    delivery = delivery.assign(missed=delivery_missed(delivery), days=1)
    sums = ["planned", "delivered", "missed", "days"]
    contracts = delivery.groupby("contract_id", as_index=False)[sums].sum()
    return {
        "clicks": _newest_first(clicks.assign(missed=missed)),
        "came": clicks["clicks"].sum(),
        "expected": clicks["expected"].sum(),
        "delivery": _newest_first(delivery.groupby("day", as_index=False)[sums].sum()),
        "contracts": contracts.sort_values(["missed", "planned"], ascending=False)[:_MOST_CONTRACTS].to_dict("records"),
        "more_contracts": max(len(contracts) - _MOST_CONTRACTS, 0),
    }


def _newest_first(days: pd.DataFrame) -> list[dict]:
    return days[::-1].to_dict("records")
