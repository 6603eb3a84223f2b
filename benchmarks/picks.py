"""Replays hourly picks for the featured slot on any site's logs, beside the last hour's best article.

    python -m benchmarks.picks site.toml [--from DAY] [--to DAY]

The logs are aggregated once. Each hour, the click model is fitted as a refresh would fit it, from the events before
that hour, and picks the article of which it expects most. A pick is judged in the minutes in which the logs show it.
Neither picker is held to the newsroom's rules, or to one run for each article.
"""

import argparse
import time
from datetime import date, timedelta

import numpy as np
import pandas as pd

from mediasched.evaluation.picks import LoggedRate, as_logged, last_hours_best
from mediasched.pipeline import steps
from mediasched.pipeline.chain import build_stages, unwatched
from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.fitting import fit_slot
from mediasched.planning.articles.schedule import Clock, with_curves
from mediasched.planning.articles.shown import articles_at_once, featured_rows, in_the_slot
from mediasched.site.calendar import ONE_DAY, Calendar, days_between
from mediasched.site.settings import Site, load_site
from mediasched.solvers.schedule import Article
from mediasched.stages.aggregate.changed_files import update_aggregates
from mediasched.tables.aggregates import ARTICLE_DAY
from mediasched.tables.catalogs import ARTICLES
from mediasched.warehouse import Plan, Warehouse

DAYS_TO_LEARN = 3
RESAMPLES = 2000


def logged_days(site: Site) -> list[date]:
    run = steps.open_run(site, Calendar(site.timezone).today())
    try:
        ledger, _ = update_aggregates(run)
    finally:
        Warehouse.of(site).discard(run.day, run.manifest.run_id)
    return ledger.snapshot.days(ARTICLE_DAY)


class Picker:
    """Holds all the rows that a plan after the last day has read, and shows the model only those before each hour."""

    def __init__(self, plan: Plan, first: date) -> None:
        self.plan = plan
        self.rows = featured_rows(plan, first - timedelta(days=plan.site.history_days))
        days = plan.history(ARTICLE_DAY, date.min).query("module == 'featured'")
        self.firsts = days.groupby(["article_id", "explore"], as_index=False)["first_minute"].min().dropna()
        self.catalog = plan.read(ARTICLES)
        self.crowded = articles_at_once(plan, self.rows) is not None
        slot = in_the_slot(self.rows)
        self.slot = slot if len(slot) else in_the_slot(self.rows.assign(explore=False))  # a log of the bucket alone

    def pick(self, minutes: pd.DatetimeIndex) -> pd.DataFrame | None:
        """For one hour, among the articles that have been shown since the day before."""
        site, calendar = self.plan.site, self.plan.calendar
        start = minutes[0]
        day = calendar.day_of(start)
        recent = self.slot[self.slot["minute"].between(calendar.start(day - ONE_DAY), start, "left")]
        pool = [Article(name, 0.0) for name in recent["article_id"][recent["impressions"] > 0].unique()]
        if not pool:
            return None
        since = calendar.start(day - timedelta(days=site.history_days))
        rows = self.rows[self.rows["minute"].between(since, start, "left")]
        firsts = self.firsts[self.firsts["first_minute"] < start]
        levels, fit = fit_slot(site, start, rows, firsts, self.catalog, crowded=self.crowded)
        curves = Curves(
            model=fit.curve.chosen,
            decay=fit.curve.decay,
            shape=fit.curve.shape,
            levels=levels,
            typical_ctr=fit.levels.typical,
            first_featured=firsts[~firsts["explore"]].set_index("article_id")["first_minute"],
            start=start,
            age_pauses=fit.age_pauses,
            staleness=fit.staleness,
            drift=fit.drift,
        )
        pool = with_curves(pool, curves, Clock(start, len(minutes)), curves)
        best = max(pool, key=lambda article: article.run_ctr(0, len(minutes)).sum())
        return pd.DataFrame({"minute": minutes, "article_id": best.article_id, "ctr": best.run_ctr(0, len(minutes))})


def replay(site: Site, first: date, last: date) -> dict[str, pd.DataFrame]:
    """The rows of `as_logged` for each picker, and for all that was shown."""
    run = steps.open_run(site, last + ONE_DAY)
    try:
        build_stages(run, unwatched, inputs_only=True)
        picker = Picker(run, first)
    finally:
        Warehouse.of(site).discard(run.day, run.manifest.run_id)
    days = [run.calendar.minutes(day) for day in days_between(first, last)]
    picks = [picker.pick(minutes[hour : hour + 60]) for minutes in days for hour in range(0, len(minutes), 60)]
    if all(each is None for each in picks):
        raise SystemExit(f"The featured slot logged nothing from the day before {first} to {last}.")
    return {
        "model": as_logged(pd.concat(picks), picker.slot),
        "last hour's best": as_logged(pd.concat(last_hours_best(picker.slot, each) for each in days), picker.slot),
        "all that was shown": picker.slot[picker.slot["minute"] >= days[0][0]],
    }


def compare(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Two figures with their standard errors. Articles are resampled whole, so that the pickers stay paired."""
    columns = ["impressions", "clicks", "expected"]
    sums = pd.concat([rows.groupby("article_id")[columns].sum() for rows in (ours, theirs)], axis=1).fillna(0)
    draws = np.random.default_rng(0).multinomial(len(sums), np.full(len(sums), 1 / len(sums)), RESAMPLES)
    totals = np.vstack([np.ones(len(sums)), draws]) @ sums.to_numpy()
    shown, clicks, expected, their_shown, their_clicks, _ = np.where(totals > 0, totals, np.nan).T
    figures = {
        "model less last hour's best": np.nan_to_num(clicks) / shown - np.nan_to_num(their_clicks) / their_shown,
        "model's expected over real": expected / clicks,
    }
    return {name: (values[0], pd.Series(values[1:]).std()) for name, values in figures.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("site", type=load_site)
    parser.add_argument("--from", dest="first", type=date.fromisoformat, help="by default the fourth logged day")
    parser.add_argument("--to", dest="last", type=date.fromisoformat, help="by default the last")
    options = parser.parse_args()
    days = logged_days(options.site)
    if not days:
        raise SystemExit("The site has no articles log.")
    last = options.last or days[-1]
    first = options.first or min(days[0] + timedelta(days=DAYS_TO_LEARN), last)

    began = time.perf_counter()
    judged = replay(options.site, first, last)
    print(f"{first} to {last}, replayed in {time.perf_counter() - began:.0f} s. Each ± is a standard error.")
    for name, rows in judged.items():
        rate = LoggedRate.of(rows)
        print(f"{name}: CTR {rate.ctr:.2%} ± {rate.standard_error:.2%} in {rate.impressions:,.0f} impressions")
    if judged["model"].empty:
        raise SystemExit("The logs never show a pick in its hour, so they cannot judge it.")
    for name, (value, error) in compare(judged["model"], judged["last hour's best"]).items():
        print(f"{name}: {value:.1%} ± {error:.1%}")


if __name__ == "__main__":
    main()
