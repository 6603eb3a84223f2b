"""One entry to all the methods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mediasched.arrays import Floats, Ints
from mediasched.errors import InputError
from mediasched.solvers.schedule import paper
from mediasched.solvers.schedule.articles import Article, check_articles, check_views, never_fit
from mediasched.solvers.schedule.past import Remainder, kept_past, remainder
from mediasched.solvers.schedule.pins import serve_pins
from mediasched.solvers.schedule.result import Placement, Schedule
from mediasched.solvers.schedule.search import search
from mediasched.solvers.schedule.slot import Slot, build_slot
from mediasched.wording import counted, did_you_mean, some_of

Method = Literal["auto", "exact", "monotone", "unimodal", "multimodal", "baseline"]
KEEPS_RULES = ("auto", "exact")


def solve_schedule(
    views: ArrayLike,
    articles: Sequence[Article],
    method: Method = "auto",
    *,
    fill: bool = False,
    now: int = 0,
    past: Sequence[Placement] = (),
    peaks: int | None = None,
) -> Schedule:
    """Gives articles disjoint runs in the featured slot, at most one each, for the highest value of clicks.

    This is the problem of Backstrom, Kleinberg and Kumar, "Optimizing Web Traffic via the Media Scheduling Problem"
    (KDD 2009): maximise the sum of a(τ)·fᵢ(τ − Sᵢ) over the minutes τ of each run [Sᵢ, Tᵢ). Here a is `views`, and
    fᵢ is an article's `ctr` times its `value`. Beyond the paper, a(τ) is multiplied by the article's `timeliness`.

    Args:
        views: (T,) the visitors of each minute.
        articles: the pool, in any order.
        method: `auto` takes any pool and proves a bound. `exact` takes 20 articles. Only these two keep windows,
            limits and pins; the others refuse them.
        fill: leave as few minutes empty as the rules allow, even where waiting would earn more.
        now, past: to replan, the first minute that can still change, and what ran before it. That is kept. The
            article that is up may go on from its age (its run may have begun before minute 0), and no other returns.
        peaks: for `multimodal`, the number of peaks to fit. By default it is taken from the traffic.

    Raises:
        InputError: if the rules contradict each other, or the method cannot keep them or cannot finish.
    """
    traffic = check_views(views)
    _check_options(method, now, len(traffic), peaks)
    pool = sorted(articles, key=lambda article: article.article_id)
    check_articles(pool, len(traffic))
    shown = kept_past(past, now)
    remaining = remainder(pool, shown, now, len(traffic))
    if now == len(traffic) or not (remaining.articles or remaining.running):
        ahead = Schedule((), (), 0.0, upper_bound=0.0, optimal=True, notes=tuple(remaining.notes))
    else:
        ahead = _plan(traffic[now:], remaining, method, fill, peaks)
    if unfit := never_fit(pool):
        note = f"These articles cannot run, as their window is shorter than their min_minutes: {some_of(unfit)}."
        ahead = replace(ahead, notes=(note, *ahead.notes))
    return _whole_day(traffic, pool, shown, ahead, now)


def _check_options(method: str, now: int, minutes: int, peaks: int | None) -> None:
    if method not in get_args(Method):
        methods = get_args(Method)
        raise InputError(f"There is no method {method!r}.{did_you_mean(method, methods)} Use {', '.join(methods)}.")
    if not 0 <= now <= minutes:
        raise InputError(f"Cannot replan from minute {now}. Give a minute from 0 to {minutes}.")
    if peaks is not None and (not 1 <= peaks <= paper.MOST_PEAKS or method != "multimodal"):
        raise InputError(f"A number of peaks is only for the method `multimodal`, and is from 1 to {paper.MOST_PEAKS}.")


def _plan(views: Floats, remaining: Remainder, method: Method, fill: bool, peaks: int | None) -> Schedule:
    """The schedule of the minutes to come, without its clicks and empty minutes."""
    if method not in KEEPS_RULES:
        _refuse_rules(method, remaining, len(views))
    pool, slot, pinned, conceded = serve_pins(views, remaining)
    names = [article.article_id for article in pool]
    if method in KEEPS_RULES:
        schedule = _by_search(slot, names, pinned, fill, exact=method == "exact")
    else:
        timeless, stray = _timeless(pool, len(views))
        assumed = build_slot(views, timeless)
        plan, guarantee = _by_paper(assumed.charging(assumed.ceiling if fill else 0), method, peaks)
        schedule = _named(slot, names, plan)
        if guarantee:
            schedule = _guaranteed(schedule, method, replace(guarantee, beta=guarantee.beta * stray))
    return replace(schedule, notes=(*remaining.notes, *conceded, *schedule.notes))


def _by_search(slot: Slot, names: list[str], pinned: Ints, fill: bool, exact: bool) -> Schedule:
    found = search(slot, pinned, fill=fill, exact=exact)
    schedule = replace(_named(slot, names, found.plan), optimal=found.optimal)
    if exact:
        return replace(schedule, upper_bound=schedule.expected_value)
    note = f"The rules may allow filling up to {counted(found.maybe_fillable, 'more minute')}, but no way was found."
    return replace(
        schedule,
        upper_bound=found.bound,
        prices=dict(zip(names, found.prices.tolist(), strict=True)),
        idle_price=found.idle_price,
        notes=(note,) if found.maybe_fillable else (),
    )


def _timeless(pool: list[Article], minutes: int) -> tuple[list[Article], float]:
    """The paper's methods know only ages, so each article gets the curve that it has if it goes up at once.

    A later run has timeliness[τ] where that curve has timeliness[age], for some age ≤ τ. The highest such ratio over
    the lowest is also returned: it is the most by which the simplification can mislead.
    """
    timeless = [replace(article, ctr=article.run_ctr(0, minutes), timeliness=1.0) for article in pool]
    timeliness = np.maximum([article.by_minute(minutes) for article in pool], 1e-100)
    highest = (timeliness / np.minimum.accumulate(timeliness, axis=1)).max()
    lowest = (timeliness / np.maximum.accumulate(timeliness, axis=1)).min()
    return timeless, float(highest / lowest)


def _by_paper(slot: Slot, method: Method, peaks: int | None) -> tuple[Ints, paper.Guarantee | None]:
    if method == "baseline":
        return paper.baseline(slot), None
    if method == "monotone":
        return paper.monotone(slot)
    return paper.peaked(slot, 1 if method == "unimodal" else peaks)


def _guaranteed(schedule: Schedule, method: Method, guarantee: paper.Guarantee) -> Schedule:
    coarse = (
        f"The day is too long for `{method}` on these articles. It chose their order on steps of {guarantee.step} "
        "minutes and then timed them to the minute, so its guarantee does not cover what the steps lose."
    )
    return replace(schedule, guarantee=guarantee, notes=(coarse,) if guarantee.step > 1 else ())


def _named(slot: Slot, names: list[str], plan: Ints) -> Schedule:
    placements = tuple(Placement(names[article], start, end) for article, start, end in plan.tolist())
    return Schedule(placements, (), slot.earned(plan))


def _refuse_rules(method: str, remaining: Remainder, minutes: int) -> None:
    if remaining.running:
        raise InputError(f"The method `{method}` cannot let the running article go on. Use `auto` or `exact`.")
    by_rule = {
        "embargo or expiry": [a for a in remaining.articles if a.window(minutes) != (0, minutes)],
        "min_minutes or max_minutes": [a for a in remaining.articles if a.dwell(minutes) != (1, minutes)],
        "pins": [a for a in remaining.articles if a.pin(minutes)],
    }
    rules = [f"{rule} ({some_of(a.article_id for a in some)})" for rule, some in by_rule.items() if some]
    if rules:
        raise InputError(f"The method `{method}` cannot honour {' or '.join(rules)}. Use `auto` or `exact`.")


def _whole_day(views: Floats, pool: list[Article], shown: list[Placement], ahead: Schedule, now: int) -> Schedule:
    """The past and the plan as one schedule, with the clicks of each run."""
    planned = [replace(run, start=run.start + now, end=run.end + now) for run in ahead.placements]
    if shown and planned and shown[-1].article_id == planned[0].article_id:  # the running article goes on
        runs = [*shown[:-1], replace(shown[-1], end=planned[0].end), *planned[1:]]
    else:
        runs = [*shown, *planned]

    known = {article.article_id: article for article in pool}
    placements = []
    value = 0.0
    for run in runs:
        if run.end <= 0:
            continue
        start = max(run.start, 0)  # it may have gone up yesterday
        article = known.get(run.article_id)
        if article:
            clicks = float((views[start : run.end] * article.run_ctr(run.start, run.end)).sum())
            value += clicks * article.value
        else:
            clicks = run.expected_clicks
            value += clicks
        placements.append(Placement(run.article_id, start, run.end, clicks))
    ends = [0, *(run.end for run in placements)]
    starts = [*(run.start for run in placements), len(views)]
    return replace(
        ahead,
        placements=tuple(placements),
        empty=tuple((end, start) for end, start in zip(ends, starts, strict=True) if end < start),
        expected_value=value,
        upper_bound=None if ahead.upper_bound is None else value + (ahead.upper_bound - ahead.expected_value),
    )
