"""From a plan's tables to the schedule solver's input: the traffic, the pool, and what has been shown so far."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.pool import known_articles, used_up
from mediasched.planning.articles.shown import featured_rows, in_the_slot
from mediasched.solvers.schedule import Article, Placement
from mediasched.solvers.schedule.articles import never_fit, room
from mediasched.tables.forecast import TRAFFIC_FORECAST
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse.plan import Plan

ONE_MINUTE = pd.Timedelta(minutes=1)

# The logs show which article is up if their last minutes have enough impressions, and nearly all are of one article.
_RECENT_MINUTES = 3
_ENOUGH_IMPRESSIONS = 10
_CLEAR_SHARE = 0.9


@dataclass(frozen=True)
class Clock:
    """Counts minutes from the start of a day."""

    midnight: datetime
    minutes: int

    @classmethod
    def of(cls, plan: Plan) -> "Clock":
        return cls(plan.calendar.start(plan.day), len(plan.calendar.minutes(plan.day)))

    def minute(self, times: Any) -> Any:
        """The minute in which a time falls, or each of a Series of them."""
        return (times - self.midnight) // ONE_MINUTE

    def time(self, minutes: Any) -> pd.DatetimeIndex:
        return (self.midnight + pd.to_timedelta(np.asarray(minutes, dtype=np.int64), unit="min")).as_unit("us")


def forecast_views(plan: Plan) -> np.ndarray:
    return plan.read(TRAFFIC_FORECAST)["views"].to_numpy()


def placements(plan: Plan) -> list[Placement]:
    """A plan's stored schedule."""
    rows = plan.read(SCHEDULE)
    clock = Clock.of(plan)
    starts, ends = clock.minute(rows["start"]), clock.minute(rows["end"])
    return [Placement(*row) for row in zip(rows["article_id"], starts, ends, rows["expected_clicks"], strict=True)]


def catalog_rules(plan: Plan) -> dict[str, Article]:
    """The articles that could run on the plan's day, featured before or not, with their rules but without curves."""
    settings = plan.site.schedule
    clock = Clock.of(plan)
    rows = known_articles(plan, shown_only=True).itertuples()
    articles = [_within_day(_article(row, clock), clock.minutes) for row in rows]
    return {
        article.article_id: _with_default_limits(article, settings.min_minutes, settings.max_minutes, clock.minutes)
        for article in articles
        if article.pin(clock.minutes) or _available_minutes(article, clock.minutes)
    }


def read_pool(plan: Plan, curves: Curves, running: Placement | None = None) -> list[Article]:
    """The articles that may be scheduled from the plan's start on, each with its curve from its present age.

    An article that is used up stays out, unless it is `running` or pinned.
    """
    clock = Clock.of(plan)
    now = clock.minute(plan.start)
    featured = first_featured(curves, clock)
    running_id = running.article_id if running else None
    used = used_up(plan, featured)
    pool = [
        article
        for name, article in catalog_rules(plan).items()
        if name not in used or name == running_id or is_pinned_after(article, now, clock.minutes)
    ]
    return with_curves(pool, curves, clock, curves, running)


def is_pinned_after(article: Article, now: int, minutes: int) -> bool:
    """Whether some of its pin is still to come, in a day of so many minutes."""
    pin = article.pin(minutes)
    if pin is None:
        return False
    _, end = pin
    return end > now


def first_featured(curves: Curves, clock: Clock) -> dict[str, int]:
    """By id, the minute of the day in which an article was first featured. It is negative for an earlier day."""
    known = curves.first_featured.dropna()
    return clock.minute(known).to_dict() if len(known) else {}


def _age_origins(curves: Curves, clock: Clock, *, pauses: bool) -> dict[str, float]:
    """By id, the minute of the day from which a featured article's age counts at the start of the curves' plan."""
    first = first_featured(curves, clock)
    down = curves.minutes_down(list(first)) if pauses else np.zeros(len(first))
    return {name: minute + minutes for (name, minute), minutes in zip(first.items(), down, strict=True)}


def with_curves(
    articles: list[Article], curves: Curves, clock: Clock, known: Curves | None, running: Placement | None = None
) -> list[Article]:
    """The articles, each with its CTR by the minutes of its run, and its timeliness by those of the day.

    They are as worn as they were at the start of `known`, which are the same curves unless a day is being replayed.
    """
    if not articles:
        return []
    names = [article.article_id for article in articles]
    minutes = np.arange(clock.minutes, dtype=float)
    origins = _age_origins(known, clock, pauses=curves.age_pauses) if known else {}
    origin = np.array([origins.get(name, np.nan) for name in names])
    is_running = np.array([running is not None and name == running.article_id for name in names])
    ages_meanwhile = ~np.isnan(origin) & ~is_running & (not curves.age_pauses)
    now = clock.minute(known.start) if known else 0
    goes_up = np.where(is_running, running.start if running else now, now)
    # Where the age runs on, a step along the day is a step along the curve. For the others it is a step of the run.
    ages = np.where(ages_meanwhile, -origin, np.fmax(goes_up - origin, 0))[:, None] + minutes
    ages = np.maximum(ages, 0)
    by_age = curves.at_ages(names, ages)

    ahead = minutes - clock.minute(curves.start)
    timeliness = np.minimum(curves.lifts(names, ahead), 1 / np.maximum(by_age.max(axis=1, keepdims=True), 1e-9))
    if curves.staleness:
        published = curves.published(names)
        # Only a replay without the newsroom's rules can run an article before it was published.
        opens = np.array([article.window(clock.minutes)[0] for article in articles])
        goes_stale = published <= np.maximum(opens, now) + ahead[0]
        timeliness[goes_stale] *= curves.staleness.appeal(ahead - published[goes_stale, None])
        by_age[goes_stale] /= curves.staleness.appeal(ages[goes_stale])  # the curve holds the staleness of a run

    def with_curve(row: int, article: Article) -> Article:
        if ages_meanwhile[row]:
            return replace(article, ctr=1.0, timeliness=timeliness[row] * by_age[row])
        return replace(article, ctr=by_age[row], timeliness=timeliness[row])

    return [with_curve(row, article) for row, article in enumerate(articles)]


def without_rules(pool: list[Article], curves: Curves, clock: Clock) -> list[Article]:
    return with_curves([Article(article.article_id, 0.0, article.value) for article in pool], curves, clock, curves)


def planned_ctr(run: Placement, curves: Curves, clock: Clock) -> np.ndarray:
    """The CTR that a plan's curves give each minute of one of its runs."""
    running = run if run.start < clock.minute(curves.start) else None
    (article,) = with_curves([Article(run.article_id, 0.0, available_from=run.start)], curves, clock, curves, running)
    return article.run_ctr(run.start, run.end)


def featured_impressions(rows: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """What the slot showed, by some `featured_rows`: `article_id`, `minute` of the day and `impressions`."""
    shown = in_the_slot(rows).query("impressions > 0")
    by_minute = shown.groupby(["article_id", clock.minute(shown["minute"])])["impressions"].sum()
    return by_minute.reset_index()


def running_article(plan: Plan, planned: list[Placement]) -> Placement | None:
    """The run that is up as a revision starts: what the last minutes of the logs show, or else what was planned."""
    clock = Clock.of(plan)
    now = clock.minute(plan.start)
    shown = featured_impressions(featured_rows(plan, plan.day), clock)
    as_planned = next((replace(run, end=now) for run in planned if run.start < now <= run.end), None)
    name = _recent_article(shown, now)
    if name is None:
        return as_planned

    planned_name = as_planned.article_id if as_planned else None
    planned_earlier = any(run.article_id == name and run.start < now for run in planned)
    if name != planned_name and planned_earlier:
        # The server is a little behind the plan, which has already moved on from this article.
        return as_planned
    return Placement(name, _up_since(name, shown, now), now)


def _recent_article(shown: pd.DataFrame, now: int) -> str | None:
    """The article that the last minutes of the logs show, unless they leave that in doubt."""
    recent = shown[shown["minute"] >= now - _RECENT_MINUTES].groupby("article_id")["impressions"].sum()
    if recent.sum() < _ENOUGH_IMPRESSIONS or recent.max() < _CLEAR_SHARE * recent.sum():
        return None
    return recent.idxmax()


def _up_since(name: str, shown: pd.DataFrame, now: int) -> int:
    """An article's first minute after the last one in which another article had the most impressions."""
    leaders = shown.sort_values(["minute", "impressions"]).drop_duplicates("minute", keep="last")
    led_by_others = leaders["minute"][(leaders["article_id"] != name) & (leaders["minute"] < now - _RECENT_MINUTES)]
    own = shown["minute"][shown["article_id"] == name]
    if len(led_by_others):
        own = own[own > led_by_others.max()]
    return int(own.min())


def _article(row: Any, clock: Clock) -> Article:
    """A catalog row in minutes. A time within a minute is rounded so that the interval shrinks."""

    def whole(number: float) -> int | None:
        return None if pd.isna(number) else int(number)

    def interval(start: datetime, end: datetime) -> tuple[int | None, int | None]:
        first = None if pd.isna(start) else -((clock.midnight - start) // ONE_MINUTE)
        last = None if pd.isna(end) else clock.minute(end)
        if first is not None and last is not None:
            last = max(first, last)
        return first, last

    available_from, available_until = interval(row.available_from, row.available_until)
    pinned_from, pinned_until = interval(row.pinned_from, row.pinned_until)
    return Article(
        row.article_id,
        ctr=0.0,
        value=row.value,
        available_from=available_from,
        available_until=available_until,
        min_minutes=whole(row.min_minutes),
        max_minutes=whole(row.max_minutes),
        pinned_from=pinned_from,
        pinned_until=pinned_until,
    )


def _available_minutes(article: Article, minutes: int) -> int:
    opens, closes = article.window(minutes)
    return max(closes - opens, 0)


def _within_day(article: Article, minutes: int) -> Article:
    """Cuts a pinned article's limits down to this day's part of its run, which may cross midnight."""
    pin = article.pin(minutes)
    if pin is None:
        return article
    shortest, longest = article.min_minutes, article.max_minutes
    if shortest and longest is not None and shortest > longest:
        return article  # the solver reports these limits as the user wrote them
    if article.pinned_from is not None and article.pinned_until is not None:
        start, end = pin
        on_other_days = article.pinned_until - article.pinned_from - (end - start)
        if shortest:
            shortest = max(shortest - on_other_days, 0)
        if longest:
            longest = max(longest - on_other_days, 0)
    if shortest and not never_fit([article]):
        shortest = min(shortest, _available_minutes(article, minutes))
    return replace(article, min_minutes=shortest, max_minutes=longest)


def _with_default_limits(article: Article, shortest: int | None, longest: int | None, minutes: int) -> Article:
    """The site's limits where the article has none. They give way to the rules that it does have."""
    pin = article.pin(minutes)
    if article.max_minutes is None and longest:
        longest = max(longest, article.min_minutes or 0)
        if pin and article.pinned_from is not None and article.pinned_until is not None:
            start, end = pin
            longest = max(longest, end - start)
        article = replace(article, max_minutes=longest)
    if article.min_minutes is None and shortest and not pin:
        _, longest_run = article.dwell(minutes)
        article = replace(article, min_minutes=min(shortest, longest_run, room(article) or shortest))
    return article
