"""The running order of the featured slot: for the whole day at night, and for the rest of it in a refresh."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.pool import pool_warnings
from mediasched.planning.articles.schedule import (
    Clock,
    catalog_rules,
    first_featured,
    forecast_views,
    is_pinned_after,
    placements,
    planned_ctr,
    read_pool,
    running_article,
    without_rules,
)
from mediasched.planning.supply.traffic import wall_clock
from mediasched.solvers.schedule import Article, Method, Placement, Schedule, solve_schedule
from mediasched.solvers.schedule.solver import KEEPS_RULES
from mediasched.solvers.steering import Orders
from mediasched.stages.auditing import exceeds
from mediasched.stages.run import OpenRun
from mediasched.stages.steering import steered
from mediasched.tables.schedule import SCHEDULE, SCHEDULE_HOURS, SCHEDULE_PRICES
from mediasched.warehouse.facts import ScheduleFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import counted, some_of


def build(run: OpenRun) -> None:
    clock = Clock.of(run)
    curves = Curves.read(run)
    views = forecast_views(run)
    now = clock.minute(run.start)
    planned = placements(run.previous) if run.previous and run.previous.has(SCHEDULE) else []
    running = running_article(run, planned) if run.is_revision else None
    past = [_part_before(each, now, views, curves, clock) for each in planned if each.start < now]
    pool = _without_finished(run, read_pool(run, curves, running), past, running)

    method = _method(run)
    views_ahead = np.where(np.arange(len(views)) < now, 0, views)
    best = _solve(run, method, views_ahead, pool, now, running)
    hour = wall_clock(run.calendar.minutes(run.day), run.calendar) // 60
    orders = Orders(views_ahead, pool, hour, run.site.schedule.fill, now, [running] if running else [])
    past_value = _value(run, past)
    ahead, steering = steered(run, orders, best, _hours(orders, best), past, past_value)
    to_come = [replace(each, start=max(each.start, now)) for each in ahead.placements if each.end > now]
    day = _whole_day(past, to_come)

    rows = pd.DataFrame(map(vars, day), columns=["article_id", "start", "end", "expected_clicks"])
    run.write(SCHEDULE, rows.assign(start=clock.time(rows["start"]), end=clock.time(rows["end"])))
    run.write(SCHEDULE_PRICES, pd.DataFrame(ahead.prices.items(), columns=["article_id", "price"]))
    run.write(SCHEDULE_HOURS, _hours(orders, ahead))
    guarantee = ahead.guarantee
    if run.nightly:
        baseline_gain = _nightly_gain(run.nightly)
    else:
        baseline_gain = _baseline_gain(views, without_rules(pool, curves, clock), ahead)
    run.record(
        ScheduleFacts(
            method=method,
            pool=len(pool),
            running=running.article_id if running else None,
            expected_clicks=ahead.expected_clicks + sum(each.expected_clicks for each in past),
            expected_value=ahead.expected_value + past_value,
            upper_bound=None if ahead.upper_bound is None else ahead.upper_bound + past_value,
            gap=ahead.gap,
            optimal=ahead.optimal,
            idle_price=ahead.idle_price,
            alpha=guarantee.alpha if guarantee else None,
            beta=guarantee.beta if guarantee else None,
            guarantee=guarantee.factor if guarantee else None,
            baseline_gain=baseline_gain,
            empty_minutes=sum(end - start for start, end in _empty_from(ahead, now)),
            steering=steering,
        )
    )
    for note in (*ahead.notes, *pool_warnings(run, [each.article_id for each in day])):
        run.warn(note)
    _note_returning_articles(run, pool, first_featured(curves, clock), running)
    _warn_of_empty_slot(run, pool, _empty_from(ahead, now))


def audit(plan: Plan) -> Iterator[str]:
    """The stored schedule is a running order, and keeps the catalog's rules wherever it could still change."""
    clock = Clock.of(plan)
    day = placements(plan)
    rules = catalog_rules(plan)
    now = clock.minute(plan.start)
    running = plan.facts(ScheduleFacts).running if plan.is_revision else None
    for name, count in Counter(each.article_id for each in day).items():
        if count > 1:
            yield f"The article {name!r} runs {count} times."
    for first, second in pairwise(day):
        if second.start < first.end:
            yield f"The articles {first.article_id!r} and {second.article_id!r} overlap."
    for each in day:
        fault = _fault(each, rules.get(each.article_id), clock, running=each.article_id == running, revised=now > 0)
        if fault and each.end > now:
            yield f"The article {each.article_id!r} {fault}."

    settled = {each.article_id for each in day if each.start < now} | {running}
    for name, article in rules.items():
        pin = article.pin(clock.minutes)
        if pin is None or name in settled:
            continue
        start, end = pin
        held = any(each.article_id == name and each.start <= max(start, now) and end <= each.end for each in day)
        if end > now and not held:
            yield f"The article {name!r} is not up throughout its pin."

    if not plan.is_revision:
        yield from _audit_budget(plan, day)


def _audit_budget(plan: Plan, day: list[Placement]) -> Iterator[str]:
    budget = plan.site.schedule.click_budget
    if budget is None:
        return
    steering = plan.facts(ScheduleFacts).steering
    value = _value(plan, day)
    if steering and exceeds((1 - budget) * steering.best_value, value):
        yield f"The order gives up {1 - value / steering.best_value:.2%} of its value, but the budget is {budget:.2%}."


def _fault(each: Placement, article: Article | None, clock: Clock, *, running: bool, revised: bool) -> str | None:
    """The rule that a run breaks, as the end of a sentence about its article."""
    if article is None:
        return "is not available on this day"
    opens, closes = article.window(clock.minutes)
    shortest, longest = article.dwell(clock.minutes)
    if revised and article.pin(clock.minutes):  # a late pin may leave no time for the minimum
        shortest = 1
    if each.end > closes or (each.start < opens and not running):
        return "runs outside its window"
    # How long the running article has been up is for the logs to say, and they may differ from the stored past.
    if not running and not shortest <= each.end - each.start <= longest:
        return f"runs for {counted(each.end - each.start, 'minute')}, outside its limits"
    return None


def _part_before(each: Placement, now: int, views: np.ndarray, curves: Curves, clock: Clock) -> Placement:
    """The part of a run before `now`, with its share of the run's clicks."""
    if each.end <= now:
        return each
    weights = views[each.start : each.end] * planned_ctr(each, curves, clock)
    share = weights[: now - each.start].sum() / (weights.sum() or 1)
    return replace(each, end=now, expected_clicks=each.expected_clicks * share)


def _without_finished(
    run: OpenRun, pool: list[Article], past: list[Placement], running: Placement | None
) -> list[Article]:
    clock = Clock.of(run)
    now = clock.minute(run.start)
    finished = {each.article_id for each in past}
    if running:
        finished.discard(running.article_id)
    pinned = [article.article_id for article in pool if is_pinned_after(article, now, clock.minutes)]
    missed = [name for name in pinned if name in finished]
    if missed:
        run.warn(f"An article runs once a day, so these do not return for their pins: {some_of(missed)}.")
    return [article for article in pool if article.article_id not in finished]


def _method(run: OpenRun) -> Method:
    method = run.site.schedule.method
    if run.is_revision and method not in KEEPS_RULES:
        run.note(f"The method `{method}` cannot let a running article go on, so the rest of the day is by `auto`.")
        return "auto"
    return method


def _solve(
    run: OpenRun, method: Method, views: np.ndarray, pool: list[Article], now: int, running: Placement | None
) -> Schedule:
    settings = run.site.schedule
    peaks = settings.peaks if method == settings.method else None
    try:
        return solve_schedule(
            views, pool, method, fill=settings.fill, now=now, past=[running] if running else [], peaks=peaks
        )
    except InputError as error:
        places = f"[schedule] in {run.site.file.name}"
        if run.site.catalog.articles:
            places = f"{run.site.catalog.articles} and {places}"
        raise InputError(f"Cannot schedule {run.day} by {places}: {error}") from None


def _whole_day(past: list[Placement], ahead: list[Placement]) -> list[Placement]:
    """Joins the two parts of the day. An article that stays up from one to the other has a single run."""
    if not (past and ahead and past[-1].article_id == ahead[0].article_id):
        return past + ahead
    clicks = past[-1].expected_clicks + ahead[0].expected_clicks
    return [*past[:-1], replace(past[-1], end=ahead[0].end, expected_clicks=clicks), *ahead[1:]]


def _hours(orders: Orders, schedule: Schedule) -> pd.DataFrame:
    """The rows of `SCHEDULE_HOURS`."""
    clicks = orders.of(schedule, orders.values).clicks
    article, hour = np.nonzero(clicks)
    ids = [orders.articles[row].article_id for row in article.tolist()]
    return pd.DataFrame({"hour": hour, "article_id": ids, "expected_clicks": clicks[article, hour]})


def _value(run: Plan, past: list[Placement]) -> float:
    """The clicks of some runs, each at its article's value."""
    if not past:
        return 0.0
    values = {name: article.value for name, article in catalog_rules(run).items()}
    return sum(each.expected_clicks * values.get(each.article_id, 1) for each in past)


def _empty_from(schedule: Schedule, now: int) -> list[tuple[int, int]]:
    return [(max(start, now), end) for start, end in schedule.empty if end > now]


def _nightly_gain(nightly: Plan) -> float | None:
    facts = nightly.find_facts(ScheduleFacts)
    return facts.baseline_gain if facts else None


def _baseline_gain(views: np.ndarray, free: list[Article], schedule: Schedule) -> float | None:
    """The gain over the paper's baseline on the same pool. That ignores the rules, so the gain can be negative."""
    baseline = solve_schedule(views, free, "baseline", fill=True).expected_value
    return schedule.expected_value / baseline - 1 if baseline else None


def _note_returning_articles(
    run: OpenRun, pool: list[Article], featured: dict[str, int], running: Placement | None
) -> None:
    minutes = Clock.of(run).minutes
    running_id = running.article_id if running else None
    pinned = [article.article_id for article in pool if article.pin(minutes)]
    returning = [name for name in pinned if name in featured and name != running_id]
    if returning:
        run.note(
            f"These articles were featured before and return for their pins: {some_of(returning)}. "
            "They are planned as worn, and not as new."
        )


def _warn_of_empty_slot(run: OpenRun, pool: list[Article], empty: list[tuple[int, int]]) -> None:
    minutes = sum(end - start for start, end in empty)
    if not minutes:
        return
    clock = Clock.of(run)
    spans = some_of("–".join(clock.time(span).tz_convert(run.site.timezone).strftime("%H:%M")) for span in empty)
    if not pool:
        reason = "No article is available that has not been featured already. Add some to the articles catalog."
    elif run.site.schedule.fill:
        reason = f"The rules of {counted(len(pool), 'article')} cover no more. Add articles or relax their limits."
    else:
        reason = "Waiting earns more. Set fill = true under [schedule] to fill what the rules allow."
    run.warn(f"The featured slot stands empty for {counted(minutes, 'minute')} ({spans}). {reason}")
