"""Fits how an article's CTR changes in the featured slot, and where each article stands."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.models.clicks.choice import CurveFit
from mediasched.models.clicks.fit import ClickFit
from mediasched.models.clicks.showings import NO_POSITION
from mediasched.planning.articles.curves import minutes_from
from mediasched.planning.articles.fitting import fit_slot
from mediasched.planning.articles.shown import COUNTS, articles_at_once, by_position, position_numbers
from mediasched.stages.run import OpenRun, Skip
from mediasched.tables.aggregates import ARTICLE_DAY, ARTICLE_MINUTE, ARTICLE_POSITION
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.clicks import (
    CTR_CURVES,
    CTR_FIT,
    CTR_LEVELS,
    CTR_MODELS,
    CTR_POSITIONS,
    CTR_SHAPES,
    FIRST_FEATURED,
)
from mediasched.tables.spec import TEXT
from mediasched.warehouse.facts import CurvesFacts
from mediasched.wording import counted, some_of

_SHORT_HISTORY = 7  # days


def build(run: OpenRun) -> None:
    if run.site.catalog.articles is None and not run.history_keys(ARTICLE_DAY, date.min):
        raise Skip("needs an articles log or an articles catalog.")
    by_age, firsts = _history(run)
    is_total = by_age["position"].isna()
    rows = by_position(by_age[is_total], by_age[~is_total])
    at_once = articles_at_once(run, rows)
    articles, fit = fit_slot(run.site, run.start, rows, firsts, run.read(ARTICLES), crowded=at_once is not None)

    run.write(FIRST_FEATURED, firsts[~firsts["explore"]].rename(columns={"first_minute": "minute"}))
    _write_counts(run, by_age[is_total], articles.index, fit)
    _write_models(run, fit.curve)
    _write_levels(run, articles, fit)
    _write_positions(run, rows, fit)
    _record(run, fit)
    _report_assumptions(run, articles, fit.curve)
    _report_history(run, fit)
    _report_positions(run, by_age[~is_total], rows, fit, at_once)


def _history(run: OpenRun) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `counts_by_age`, each with its `minute`, and those of `first_impressions`."""
    if run.history_keys(ARTICLE_DAY, date.min):
        from mediasched.logs.sums.clicks import counts_by_age, first_impressions

        first_rows = first_impressions(run.all_history_in_spark(ARTICLE_DAY, pc.field("module") == "featured"))
        positions = run.history_in_spark(ARTICLE_POSITION) if run.history_keys(ARTICLE_POSITION) else None
        sums = counts_by_age(run.history_in_spark(ARTICLE_MINUTE), positions, first_rows).toArrow()
        first_minutes = first_rows.toArrow()
    else:
        sums = CTR_CURVES.schema().append(pa.field("position", TEXT)).empty_table()
        first_minutes = ARTICLE_DAY.schema().empty_table()
    key = ["article_id", "explore"]
    firsts = first_minutes.select([*key, "first_minute"]).to_pandas()
    firsts["first_minute"] = firsts["first_minute"].dt.tz_convert("UTC")
    by_age = sums.to_pandas().merge(firsts, on=key).sort_values([*key, "age", "position"])
    return by_age.assign(minute=by_age["first_minute"] + pd.to_timedelta(by_age["age"], unit="min")), firsts


def _write_counts(run: OpenRun, totals: pd.DataFrame, ids: pd.Index, fit: ClickFit) -> None:
    rows = fit.fitted
    fitted = pd.Series(rows.clicks).groupby([rows.article, rows.explore, rows.minute]).sum()
    key = [ids.get_indexer(totals["article_id"]), totals["explore"], minutes_from(run.start, totals["minute"])]
    run.write(CTR_CURVES, totals.assign(fitted=fitted.reindex(pd.MultiIndex.from_arrays(key), fill_value=0).to_numpy()))


def _write_models(run: OpenRun, fit: CurveFit) -> None:
    scores = [(name, name == fit.chosen, each.held_out_gain, each.relative_error) for name, each in fit.models.items()]
    run.write(CTR_MODELS, pd.DataFrame(scores, columns=["model", "chosen", "held_out_gain", "relative_error"]))
    corners = [
        pd.DataFrame({"model": name, "age": each.shape.ages, "height": np.exp(each.shape.log_heights)})
        for name, each in fit.models.items()
    ]
    run.write(CTR_SHAPES, pd.concat(corners))


def _write_levels(run: OpenRun, articles: pd.DataFrame, fit: ClickFit) -> None:
    rows = articles.rename_axis("article_id").reset_index()
    shape, decay = fit.curve.shape, fit.curve.decay
    run.write(CTR_LEVELS, rows.assign(offset=shape.offset(_log(fit.levels.initial_ctr)) if shape.universal else np.nan))

    # The exponential fit is CTR = e^(−λ(age + σ)), so at age 0, σ = −log(initial CTR) / λ.
    initial = fit.exponential_levels.initial_ctr
    sigma = -_log(initial) / decay if decay else np.nan
    run.write(CTR_FIT, rows.assign(decay=decay, sigma=sigma, initial_ctr=initial))


def _log(ctr: np.ndarray) -> np.ndarray:
    """The logarithm, or NaN for a CTR of 0, which no curve reaches."""
    return np.log(np.where(ctr > 0, ctr, np.nan))


def _write_positions(run: OpenRun, rows: pd.DataFrame, fit: ClickFit) -> None:
    factors = pd.DataFrame({"position": np.arange(len(fit.positions)) + 1, "factor": fit.positions})
    run.write(CTR_POSITIONS, factors.join(rows.groupby("position")[COUNTS].sum(), on="position", how="inner"))


def _record(run: OpenRun, fit: ClickFit) -> None:
    curve, staleness, drift = fit.curve, fit.staleness, fit.drift
    run.record(
        CurvesFacts(
            model=curve.chosen,
            decay=curve.decay,
            assumed=curve.assumed,
            typical_ctr=fit.levels.typical,
            bucket_pace=curve.bucket_pace,
            noise_error=curve.noise_error,
            age_pauses=fit.age_pauses,
            stale_half_life=staleness.half_life if staleness else None,
            stale_floor=staleness.floor if staleness else 1.0,
            drift_half_life=drift.half_life if drift else None,
            drift_spread=drift.spread if drift else 0.0,
        )
    )


def _report_assumptions(run: OpenRun, articles: pd.DataFrame, fit: CurveFit) -> None:
    """Says what had to be assumed where the logs hold too little."""
    impressions, clicks = articles["impressions"].sum(), articles["clicks"].sum()
    fading = "not to fade" if fit.chosen == "flat" else f"to fade by {fit.decay:.2%} a minute (`clicks.assumed_decay`)"
    if not impressions:
        run.warn(
            f"The recent logs hold no impression of the featured slot, so articles are assumed {fading}, and to "
            f"start at the catalog's `initial_ctr` or else at {run.site.clicks.assumed_article_ctr:.1%}."
        )
    elif not clicks:
        run.warn(
            f"The featured slot logged no click in {counted(impressions, 'impression')}, so articles are assumed "
            f"{fading}. Check the `clicks` column of the articles log."
        )
    elif fit.assumed:
        run.warn(
            f"The featured slot's {counted(clicks, 'click')} cannot tell how CTR changes with age, so articles are "
            f"assumed {fading}."
        )
    elif fit.chosen == "flat" and run.site.clicks.model == "auto":
        run.note("The logs show no change of CTR with age, so only the newsroom's rules change the article.")
    if (articles["impressions"] > 0).sum() == 1 and not fit.assumed:
        run.note(
            "Only one article has been shown, so the click curve and the CTR expected of new articles rest on it alone."
        )


def _report_history(run: OpenRun, fit: ClickFit) -> None:
    """Says where the past is a poor guide to the plan's day."""

    def day(number: int) -> date:
        return run.day + timedelta(days=int(number))

    days = np.unique(fit.fitted.day)
    if 0 < len(days) <= _SHORT_HISTORY:
        run.note(f"The click curves rest on only {counted(len(days), 'day')} of the featured slot.")
    if len(days) and days[-1] < -1:
        run.note(f"The featured slot last logged an impression on {day(days[-1])}, so its CTRs may be out of date.")
    level = fit.site_level
    if level.changed_on is not None:
        run.note(
            f"Since {day(level.changed_on)}, articles are clicked {level.change:.2g} times as often as before. "
            "The plan expects the new level to hold."
        )
    if level.odd_days:
        days_and_ratios = some_of(f"{day(number)} ({ratio:.2g} times)" for number, ratio in level.odd_days.items())
        say = run.warn if max(level.odd_days) >= -1 else run.note
        say(f"Articles were clicked far more or less than usual on {days_and_ratios}. The plan expects the usual.")


def _report_positions(
    run: OpenRun, positioned: pd.DataFrame, rows: pd.DataFrame, fit: ClickFit, at_once: float | None
) -> None:
    unreadable = positioned["position"][position_numbers(positioned["position"]) == NO_POSITION]
    if len(unreadable):
        run.warn(
            f"The articles log has positions that are not whole numbers from 1 up, and count as none: "
            f"{some_of(sorted(unreadable.unique()))}. Convert them in its [[logs]] section, as in "
            'columns = { position = { sql = "position + 1" } }.'
        )
    slot = rows[~rows["explore"] & (rows["impressions"] > 0)]
    if at_once and (slot["position"][slot["minute"] == slot["minute"].max()] == NO_POSITION).any():
        run.warn(
            f"The articles log shows about {at_once:.0f} articles at once and has no `position`, so it is not one "
            "slot. The CTRs are those of an average place in that list. Log each article's position, from 1 at the "
            "top, or keep only the top one with `where`."
        )
    if len(fit.positions) > 1 and (fit.positions == 1).all():
        run.note(
            "The logs show no clear effect of `position`, so all positions count alike. It can only be told from "
            "articles that are shown at several."
        )
