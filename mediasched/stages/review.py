"""Scores the earlier plans against the logs. No other stage reads what it writes."""

from collections.abc import Callable
from datetime import date, timedelta

import pandas as pd

from mediasched.errors import MediaschedError
from mediasched.evaluation.scores import clicks_missed, delivery_missed, score_clicks, score_delivery
from mediasched.site.calendar import ONE_DAY
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import ARTICLE_DAY
from mediasched.tables.clicks import CTR_LEVELS
from mediasched.tables.review import CLICK_SCORES, DELIVERY_SCORES
from mediasched.tables.spec import Table
from mediasched.warehouse import Plan, Warehouse
from mediasched.warehouse.facts import ReviewFacts
from mediasched.wording import counted, some_of

_DAYS = 28
_DAYS_FOR_LATE_LOGS = 3
_FEWEST_CLICKS = 20

Scorer = Callable[[Warehouse, date, Plan], pd.DataFrame]


def build(run: OpenRun) -> None:
    warehouse = Warehouse.of(run.site)
    first = run.day - timedelta(days=_DAYS)
    nights, unreadable = _nights(run, warehouse, first)
    for table, score in ((CLICK_SCORES, score_clicks), (DELIVERY_SCORES, score_delivery)):
        rows, failed = _scores(run, warehouse, nights, table, score)
        run.write(table, rows[rows["day"] >= first])
        unreadable |= failed
    if unreadable:
        run.warn(f"The plans for {some_of(sorted(unreadable))} cannot be read, and are not scored against the logs.")

    yesterday = run.day - ONE_DAY
    _warn_of_clicks(run, run.read(CLICK_SCORES), yesterday)
    _warn_of_delivery(run, run.read(DELIVERY_SCORES), yesterday)
    share = None if yesterday in unreadable else _unforeseen_share(run, nights.get(yesterday))
    run.record(ReviewFacts(unforeseen_share=share))
    if share and share > 0.5 and not (yesterday in nights and warehouse.plan(yesterday).is_revision):
        run.warn(
            f"On {yesterday}, {share:.0%} of the featured clicks went to articles that the night before could not "
            "know, and no refresh was published. A nightly plan misses such news. Run `mediasched refresh` through "
            "the day, or turn on the refresh DAG."
        )


def _nights(run: OpenRun, warehouse: Warehouse, first: date) -> tuple[dict[date, Plan], set[date]]:
    """The nightly plans from `first` on whose days are the site's, and the days whose plans are damaged."""
    nights = {}
    unreadable = set()
    for day in warehouse.days():
        if not first <= day < run.day:
            continue
        try:
            night = warehouse.plan(day, revised=False)
        except MediaschedError:
            unreadable.add(day)
            continue
        if night.site.timezone == run.site.timezone:
            nights[day] = night
    return nights, unreadable


def _scores(
    run: OpenRun, warehouse: Warehouse, nights: dict[date, Plan], table: Table, score: Scorer
) -> tuple[pd.DataFrame, set[date]]:
    """The last night's scores, which outlive pruned plans, with new ones; and the days that failed.

    The last days are scored again, since their logs may have come late.
    """
    parts = []
    failed = set()
    last = max(nights, default=None)
    if last and nights[last].has(table):
        try:
            parts.append(nights[last].read(table))
        except MediaschedError:
            failed.add(last)
    recent = [day for day in nights if (run.day - day).days <= _DAYS_FOR_LATE_LOGS]
    parts = [rows[~rows["day"].isin(recent)] for rows in parts]
    scored = {day for rows in parts for day in rows["day"]}
    unfinished = run.calendar.day_of(run.manifest.created)  # if tomorrow is planned in the evening
    for day in nights.keys() - scored - {unfinished}:
        try:
            parts.append(score(warehouse, day, run))
        except MediaschedError:
            failed.add(day)
    filled = [rows for rows in parts if len(rows)]
    return pd.concat(filled) if filled else table.schema().empty_table().to_pandas(), failed


def _warn_of_clicks(run: OpenRun, scores: pd.DataFrame, yesterday: date) -> None:
    """A bias that no single day proves may still show in all of them."""
    spans = {
        f"On {yesterday}": scores[scores["day"] == yesterday],
        f"Over the last {counted(len(scores), 'planned day')}": scores,
    }
    for when, rows in spans.items():
        if clicks_missed(rows):
            run.warn(
                f"{when}, the scheduled articles got {counted(rows['clicks'].sum(), 'click')} where they ran, against "
                f"{rows['expected'].sum():,.0f} expected. That is beyond chance, so doubt today's expected clicks too."
            )
            return


def _warn_of_delivery(run: OpenRun, scores: pd.DataFrame, yesterday: date) -> None:
    missed = scores[(scores["day"] == yesterday) & delivery_missed(scores)]
    if missed.empty:
        return
    worst_first = missed.loc[(missed["delivered"] - missed["planned"]).abs().sort_values(ascending=False).index]
    named = (f"{row.contract_id} ({row.delivered:,.0f} for {row.planned:,.0f})" for row in worst_first.itertuples())
    run.warn(
        f"On {yesterday}, {counted(len(missed), 'contract')} got far more or fewer impressions than planned: "
        f"{some_of(named, 3)}. Check that the servers follow the plan, and that the ads log is complete."
    )


def _unforeseen_share(run: OpenRun, night: Plan | None) -> float | None:
    """The share of yesterday's featured clicks on articles that were in neither the catalog nor the logs before."""
    yesterday = run.day - ONE_DAY
    shown = run.history(ARTICLE_DAY, last=yesterday)
    if night and night.has(CTR_LEVELS):
        known = night.read(CTR_LEVELS, ["article_id"])["article_id"]
    elif run.site.catalog.articles is None:
        known = shown["article_id"][shown["day"] < yesterday]
    else:  # what the catalog held then is not known
        return None
    rows = shown[(shown["day"] == yesterday) & (shown["module"] == "featured")]
    if known.empty or rows["clicks"].sum() < _FEWEST_CLICKS:
        return None
    return rows["clicks"][~rows["article_id"].isin(known)].sum() / rows["clicks"].sum()
