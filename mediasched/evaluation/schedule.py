"""Past days of the featured slot: what the logs show of each way to pick, and what the models make of other orders."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mediasched.evaluation.findings import Finding
from mediasched.evaluation.past import PastDay
from mediasched.evaluation.picks import LoggedRate, as_logged, best_before, last_hours_best, planned_picks
from mediasched.models.clicks.showings import LONGEST_GAP
from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.schedule import Clock, featured_impressions, placements, read_pool, with_curves
from mediasched.planning.articles.shown import articles_at_once, featured_rows, in_the_slot
from mediasched.site.calendar import ONE_DAY
from mediasched.solvers.schedule import Article, Method, Schedule, solve_schedule
from mediasched.tables.aggregates import TRAFFIC_MINUTE
from mediasched.tables.schedule import SCHEDULE
from mediasched.wording import counted

_FEWEST_IMPRESSIONS = 100
BY_THE_LOGS = (
    "These are measurements: what each pick got in the minutes in which the slot really showed it, with a 95% "
    "interval. 'Judged' is the share of the slot's logged minutes in which it did; nothing is claimed of the others. "
    "Editors keep up what does well, so a pick that they also made is likely to beat one that they did not. 'The best' "
    "is the article with the highest CTR in the hour or the day before."
)
NOT_ONE_SLOT = (
    "The log shows about {count:.0f} articles at once and has no `position`, so these are CTRs of an average place in "
    "that list, and {days} not replayed as one slot."
)
ESTIMATES = (
    "The gains are model estimates, not measurements: every order, the actual one too, is scored by the click curves "
    "that were fitted after the day. 'Low' and 'high' are the 95% interval of the logged CTR."
)
HINDSIGHT = (
    "The articles that were featured, reordered with the day's traffic and their curves known, and without the "
    "newsroom's rules. Minutes in which the slot logged nothing do not count. The baseline runs every article down to "
    "one CTR, alternating around the peak. 'No earlier' is the gain over the actual order if no article may start "
    "before it really did. 'Model CTR' is what the curves make of the actual order, beside the one that was logged."
)
NIGHT_BEFORE = (
    "The schedule as it was published, from forecasts and within the newsroom's rules, replayed on the same minutes. "
    f"Those that it gave to an article with under {_FEWEST_IMPRESSIONS} impressions on that day, in the slot and the "
    "test bucket, do not count: 'judged' is the share of the views that is left. The optimum is that of the same pool "
    "and rules, with hindsight. The two CTRs are for the minutes in which the planned article really ran."
)
_PLAN = "The night's plan"
_ALL = "All that was shown"
_FORMATS = {
    **dict.fromkeys(["over actual", "over baseline", "no earlier", "over all"], "+.1%"),
    **dict.fromkeys(["expected CTR", "model CTR", "logged CTR", "low", "high", "of optimum"], ".2%"),
    "judged": ".0%",
}


@dataclass(frozen=True)
class Replay:
    """A past day as it is known afterwards."""

    views: np.ndarray
    curves: Curves
    featured: list[Article]
    went_up: dict[str, int]
    """By id, an article's first minute in the slot on this day."""
    ctr: np.ndarray
    """What the curves expect in each minute of the order that really ran."""


def evaluate(days: Sequence[PastDay]) -> list[Finding]:
    logged = []
    lists = []
    hindsight = []
    nightly = []
    for day in days:
        both_days = featured_rows(day.hindsight, day.day - ONE_DAY, day.day)
        rows = both_days[both_days["minute"] >= day.plan.start]
        slot = in_the_slot(rows)
        if not slot["impressions"].any():
            continue
        picks = _logged_picks(day, in_the_slot(both_days), slot)
        logged.append(picks)
        at_once = articles_at_once(day.hindsight, rows)
        if at_once:
            lists.append(at_once)
            continue
        replay = _replay(day, slot) if day.hindsight.has(SCHEDULE) else None
        if replay is None:
            continue
        hindsight.append({"day": str(day.day)} | _hindsight(day, replay, slot))
        if day.plan.has(SCHEDULE):
            nightly.append({"day": str(day.day)} | _night_before(day, replay, picks[_PLAN], rows))

    findings = []
    if logged:
        findings.append(_by_the_logs(logged, lists))
    if hindsight:
        findings.append(_finding("The featured slot with hindsight", hindsight, HINDSIGHT))
    if nightly:
        findings.append(_finding("The featured slot as planned the night before", nightly, NIGHT_BEFORE))
    return findings


def _logged_picks(day: PastDay, since_yesterday: pd.DataFrame, slot: pd.DataFrame) -> dict[str, pd.DataFrame]:
    minutes = day.plan.calendar.minutes(day.day)
    picks = {_PLAN: planned_picks(day.plan)} if day.plan.has(SCHEDULE) else {}
    picks["The last hour's best"] = last_hours_best(since_yesterday, minutes)
    picks["Yesterday's best"] = best_before(since_yesterday, minutes, pd.Timedelta(ONE_DAY))
    judged = {name: as_logged(each, slot) for name, each in picks.items()}
    return judged | {_ALL: slot.assign(expected=np.nan)}


def _by_the_logs(days: list[dict[str, pd.DataFrame]], lists: list[float]) -> Finding:
    names = max(days, key=len)
    picks = {name: pd.concat([day[name] for day in days if name in day]) for name in names}
    overall = LoggedRate.of(picks[_ALL]).ctr
    rows = []
    for name, judged in picks.items():
        rate = LoggedRate.of(judged)
        row = {
            "picks": name,
            "judged": judged["minute"].nunique() / picks[_ALL]["minute"].nunique(),
            "impressions": rate.impressions,
            "expected CTR": _ratio(judged["expected"].sum(min_count=1), rate.impressions),
        }
        rows.append(row | _logged(judged) | {"over all": _ratio(rate.ctr, overall) - 1})
    note = BY_THE_LOGS
    if lists:
        note += " " + NOT_ONE_SLOT.format(count=np.mean(lists), days=counted(len(lists), "day is", "days are"))
    table = pd.DataFrame(rows)
    return Finding("The featured slot by the logs", table, note, _formats(table))


def _logged(rows: pd.DataFrame) -> dict[str, float]:
    rate = LoggedRate.of(rows)
    low, high = rate.interval()
    return {"logged CTR": rate.ctr, "low": low, "high": high}


def _replay(day: PastDay, slot: pd.DataFrame) -> Replay | None:
    """None if the slot earned nothing to compare with."""
    clock = Clock.of(day.plan)
    curves = Curves.read(day.hindsight)
    shown = featured_impressions(slot, clock)
    traffic = day.actual(TRAFFIC_MINUTE)
    if traffic.empty or not slot["clicks"].any():
        return None
    views = np.bincount(clock.minute(traffic["minute"]), traffic["views"], clock.minutes)
    views[~np.isin(np.arange(clock.minutes), shown["minute"])] = 0

    went_up = shown.groupby("article_id")["minute"].min().to_dict()
    known_then = Curves.read(day.plan) if day.plan.has(SCHEDULE) else None
    featured = with_curves([Article(name, 0.0) for name in went_up], curves, clock, known_then)

    # Articles share a minute when one replaces another, or when the slot alternates between them.
    share = shown["impressions"] / shown.groupby("minute")["impressions"].transform("sum")
    row = pd.Index(went_up).get_indexer(shown["article_id"])
    gap = shown.groupby("article_id")["minute"].diff().fillna(0)
    aged = gap.where(gap <= LONGEST_GAP, 1) if curves.age_pauses else gap
    age = aged.groupby(shown["article_id"]).cumsum().astype(int)
    by_age = np.array([article.curve(clock.minutes) for article in featured])[row, age]
    timeliness = np.array([article.by_minute(clock.minutes) for article in featured])[row, shown["minute"]]
    ctr = np.bincount(shown["minute"], share * by_age * timeliness, clock.minutes)
    return Replay(views, curves, featured, went_up, ctr) if views @ ctr else None


def _hindsight(day: PastDay, replay: Replay, slot: pd.DataFrame) -> dict[str, float]:
    def solved(articles: list[Article], method: Method = "auto", peaks: int | None = None) -> Schedule:
        return solve_schedule(replay.views, articles, method, fill=True, peaks=peaks)

    settings = day.plan.site.schedule
    best = solved(replay.featured)
    ours = best if settings.method in ("auto", "exact") else solved(replay.featured, settings.method, settings.peaks)
    baseline = solved(replay.featured, "baseline")
    held_back = [replace(article, available_from=replay.went_up[article.article_id]) for article in replay.featured]
    actual = float(replay.views @ replay.ctr)
    minute = Clock.of(day.plan).minute(slot["minute"])
    return {
        "articles": len(replay.featured),
        "over actual": _ratio(ours.expected_clicks, actual) - 1,
        "over baseline": _ratio(ours.expected_clicks, baseline.expected_clicks) - 1,
        "of optimum": _ratio(ours.expected_value, _optimum(best)),
        "no earlier": _ratio(solved(held_back).expected_clicks, actual) - 1,
        "model CTR": np.average(replay.ctr[minute], weights=slot["impressions"]),
    } | _logged(slot)


def _night_before(day: PastDay, replay: Replay, judged: pd.DataFrame, shown: pd.DataFrame) -> dict[str, float]:
    clock = Clock.of(day.plan)
    known_then = Curves.read(day.plan)
    planned = placements(day.plan)
    impressions = shown.groupby("article_id")["impressions"].sum()
    seen = set(impressions.index[impressions >= _FEWEST_IMPRESSIONS])
    pool = with_curves(read_pool(day.plan, known_then), replay.curves, clock, known_then)
    pool = [article if article.article_id in seen else replace(article, ctr=0.0) for article in pool]
    views = replay.views.copy()
    for run in planned:
        if run.article_id not in seen:
            views[run.start : run.end] = 0
    # With the whole day in the past, the solver has nothing to plan and only scores the runs.
    replayed = solve_schedule(views, pool, now=clock.minutes, past=planned)
    best = solve_schedule(views, pool, fill=day.plan.site.schedule.fill)
    return {
        "expected clicks": sum(each.expected_clicks for each in planned),
        "judged": views.sum() / replay.views.sum(),
        "replayed clicks": replayed.expected_clicks if views.any() else np.nan,
        "over actual": _ratio(replayed.expected_clicks, float(views @ replay.ctr)) - 1,
        "of optimum": _ratio(replayed.expected_value, _optimum(best)),
        "expected CTR": _ratio(judged["expected"].sum(), judged["impressions"].sum()),
    } | _logged(judged)


def _optimum(best: Schedule) -> float:
    """The optimum where it is known, and otherwise its upper bound, which understates any share of it."""
    if best.optimal:
        return best.expected_value
    return best.upper_bound or 0.0


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else np.nan


def _finding(title: str, rows: list[dict], note: str) -> Finding:
    table = pd.DataFrame(rows)
    if len(table) > 1:  # a mean of the days' intervals is no interval
        table.loc[len(table)] = {"day": "Mean"} | table.drop(columns=["day", "low", "high"]).mean().to_dict()
    return Finding(title, table, f"{note} {ESTIMATES}", _formats(table))


def _formats(table: pd.DataFrame) -> dict[str, str]:
    return {name: _FORMATS.get(name, ",.0f") for name in table.columns[1:]}
