"""Each contract's way through the day, by which servers pace it: the ads that it should get in every hour."""

import numpy as np
import pandas as pd

from mediasched.arrays import Floats, Ints
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.terms import DayGoals
from mediasched.tables.serving import SERVING_CONTRACTS, SERVING_CURVES
from mediasched.warehouse.plan import Plan


def curve_rows(
    plan: Plan, previous: Plan | None, goals: DayGoals, planned: Floats, limit: Ints, had: Floats
) -> pd.DataFrame:
    """The rows of `SERVING_CURVES`, which cover the whole day even in a refresh.

    `planned` is [contract, hour]. From the plan's start on, a contract may get up to `limit`, and it has `had` some.
    """
    matching = _shares(DaySupply.read(plan, goals.book).matched_by_hour, otherwise=_hours_to_come(plan, goals))
    with_exploration = planned + goals.rows.explored.to_numpy()[:, None] * matching
    unplanned = np.maximum(limit - with_exploration.sum(axis=1), 0)
    due = np.minimum(np.minimum(goals.rows.due.to_numpy(), with_exploration.sum(axis=1)), limit)
    shapes = {"goal": with_exploration + unplanned[:, None] * matching, "due": with_exploration}
    today = plan.day.toordinal()
    in_flight = goals.book.hours_in_flight(goals.book.first_day == today, goals.book.last_day == today)
    columns = {}
    for (name, shape), rest in zip(shapes.items(), (limit, due), strict=True):
        past = _past(plan, previous, goals, name, had, had + rest)
        to_come = (had + rest - past.sum(axis=1))[:, None] * _shares(shape * in_flight, otherwise=matching)
        columns[name] = past + np.maximum(to_come, 0)
    contract, hour = np.nonzero((columns["goal"] > 0) & ~goals.book.sponsors[:, None])
    return pd.DataFrame(
        {"contract": contract, "hour": hour} | {name: each[contract, hour] for name, each in columns.items()}
    )


def _past(plan: Plan, previous: Plan | None, goals: DayGoals, column: str, had: Floats, total: Floats) -> Floats:
    """[contract, hour] Before a refresh, the curve stays as it was. Logs lag, so they can only raise it."""
    passed = _passed(plan)
    earlier = np.zeros((len(had), 24))
    if previous and previous.has(SERVING_CURVES):
        rows = previous.read(SERVING_CURVES)
        ids = previous.read(SERVING_CONTRACTS, ["contract_id"]).contract_id.to_numpy()
        contract = pd.Index(goals.book.ids).get_indexer(ids[rows.contract])
        rows = rows[contract >= 0]
        earlier[contract[contract >= 0], rows.hour] = rows[column] * passed[rows.hour]
    amount = np.clip(earlier.sum(axis=1), had, total)
    return amount[:, None] * _shares(earlier, otherwise=np.tile(passed, (len(had), 1)))


def _passed(plan: Plan) -> Floats:
    """[hour] The share of it that lies before the plan's start."""
    minutes = plan.calendar.minutes(plan.day)
    hour = minutes.tz_convert(plan.calendar.zone).hour
    return np.bincount(hour, minutes < plan.start, 24) / np.maximum(np.bincount(hour, minlength=24), 1)


def _hours_to_come(plan: Plan, goals: DayGoals) -> Floats:
    """[contract, hour] What a contract follows if no view that it matches is forecast: the clock."""
    return goals.book.hours.T * (1 - _passed(plan))


def _shares(amounts: Floats, otherwise: Floats) -> Floats:
    """Each row over its sum. A row of zeros takes its shape from `otherwise`."""
    amounts = np.where(amounts.any(axis=1, keepdims=True), amounts, otherwise)
    return amounts / np.maximum(amounts.sum(axis=1, keepdims=True), 1e-300)
