"""Where each contract stands, and what can still be sold."""

from datetime import date, datetime
from typing import Any

import pandas as pd

from mediasched.report.words import short_day
from mediasched.site.calendar import ONE_DAY
from mediasched.tables.allocation import AVAILABILITY, DELIVERY, GOALS, OUT_OF_SERVICE
from mediasched.tables.catalogs import CONTRACTS, NO_END
from mediasched.warehouse import Plan
from mediasched.warehouse.facts import DeliveryFacts
from mediasched.wording import counted

_MOST_ROWS = 250  # of each list, which bounds the file's size whatever the book's
_MOST_PAGES = 30
_MOST_DAYS = 14
_TERMS = ("share", "priority", "daily_cap", "frequency_cap", "exclusion")
_FLIGHT = ("start", "end", "start_time", "end_time")
_SAFE_CHANCE = 0.2


def at_risk(delivery: pd.DataFrame) -> pd.DataFrame:
    """The contracts that are expected to fall short, the likeliest first, and then the largest shortfall."""
    return _by_chance(delivery[delivery.reason != ""].sort_values("shortfall", ascending=False, kind="stable"))


def in_doubt(delivery: pd.DataFrame) -> pd.DataFrame:
    """The contracts that the forecast fills, but not with the confidence of the low figures. The likeliest first."""
    return _by_chance(delivery[(delivery.reason == "") & (delivery.chance_short > _SAFE_CHANCE)])


def is_open(delivery: pd.DataFrame) -> pd.Series:
    return ~delivery.state.isin(["ended", *OUT_OF_SERVICE])


def describe(plan: Plan) -> dict[str, Any] | None:
    if not plan.has(DELIVERY):
        return None
    rows = plan.read(DELIVERY).merge(plan.read(CONTRACTS)[["contract_id", *_FLIGHT, *_TERMS, "targeting"]])
    safe = rows[rows.reason == ""].drop(in_doubt(rows).index)
    ended = safe[safe.state == "ended"].sort_values("end", ascending=False, kind="stable")
    lists = {
        "at_risk": at_risk(rows),
        "in_doubt": in_doubt(rows),
        "on_track": _by_chance(safe[safe.state == "running"].sort_values("end", kind="stable")),
        "to_come": _by_chance(safe[safe.state.isin(["upcoming", "expected"])].sort_values("start", kind="stable")),
        "out_of_service": safe[safe.state.isin(OUT_OF_SERVICE)],
        "ended": ended,
        "just_missed": ended[(ended.end == plan.day - ONE_DAY) & (ended.shortfall >= 1)],
    }
    return {
        "open": is_open(rows).sum(),
        "running": (rows.state == "running").sum(),
        "goal": plan.read(GOALS).eval("goal * rendered").sum(),
        "planned": plan.facts(DeliveryFacts).planned,
        **{name: _listing(plan, part) for name, part in lists.items()},
    }


def describe_inventory(plan: Plan) -> dict[str, Any] | None:
    if not plan.has(AVAILABILITY):
        return None
    rows = plan.read(AVAILABILITY)
    if rows.empty:
        return None
    days = sorted(rows.day.unique())[:_MOST_DAYS]
    rows = rows[rows.day.isin(days)].assign(share=(rows.available / rows.matched).fillna(0))
    pages = rows.groupby("page").matched.sum().sort_values(ascending=False, kind="stable").index
    cells = rows.set_index(["page", "day"])
    return {
        "days": days,
        "pages": {page: cells.loc[page].reindex(days, fill_value=0).to_dict("records") for page in pages[:_MOST_PAGES]},
        "more": max(len(pages) - _MOST_PAGES, 0),
        "sold_out": list(rows.page[(rows.day == days[0]) & (rows.available < 1) & (rows.matched >= 1)]),
    }


def _by_chance(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("chance_short", ascending=False, kind="stable")


def _listing(plan: Plan, rows: pd.DataFrame) -> dict[str, Any]:
    shown = rows.head(_MOST_ROWS).to_dict("records")
    for row in shown:
        row["flight"] = f"{_edge(plan, row['start'], row['start_time'])} – {_edge(plan, row['end'], row['end_time'])}"
        row["terms"] = _terms(row)
    lacking = rows.shortfall.groupby(rows.unit).sum()
    amounts = [counted(lacking[unit], unit.removesuffix("s")) for unit in reversed(lacking.index)]
    return {"count": len(rows), "shortfall": " and ".join(amounts), "rows": shown}


def _terms(row: dict[str, Any]) -> list[str]:
    phrases = {
        "share": "{:.0%} of its views",
        "priority": "priority {:g}",
        "daily_cap": "at most {:,.0f} a day",
        "frequency_cap": "{} a visitor",
        "exclusion": "apart from other {}",
    }
    terms = [phrase.format(row[name]) for name, phrase in phrases.items() if pd.notna(row[name]) and row[name] != ""]
    return ["counts clicks", *terms] if row["unit"] == "clicks" else terms


def _edge(plan: Plan, day: date, time: datetime) -> str:
    """A flight's start or end. It has its year unless that is the plan's."""
    if day == NO_END:
        return "no end"
    year = "" if day.year == plan.day.year else f" {day.year}"
    clock = "" if pd.isna(time) else f" {time.astimezone(plan.calendar.zone):%H:%M}"
    return short_day(day) + year + clock
