"""Fits how often visitors come, how long they stay, and how they tire of an article."""

import pandas as pd

from mediasched.models.visitors import Estimate, fit_attenuation, fit_beta, fit_gaps, fit_rates, recurrence
from mediasched.readers.text import normalise
from mediasched.stages.run import OpenRun
from mediasched.tables.spec import Aggregate
from mediasched.tables.visitors import (
    ARTICLE_EXPOSURES,
    LAWS,
    PAGE_RECURRENCE,
    PAGE_VISITORS,
    VISIT_LENGTHS,
    VISIT_RATES,
    VISITOR_FIT,
    VISITOR_SAMPLES,
    VISITOR_VIEWS,
)
from mediasched.warehouse.facts import VisitorsFacts
from mediasched.wording import counted, some_of

_PAPER_VALUES = {"rate_exponent": 1.5, "gap_exponent": 0.5, "gap_cutoff": 2880.0, "attenuation": 0.75}
_LEFT_OUT = {
    "no id": "without an id",
    "placeholder": "with a placeholder id",
    "crawler": "by crawlers",
    "asset": "of images and other assets",
    "heavy": "by ids with too many views for a person",
}


def build(run: OpenRun) -> None:
    run.write(VISIT_RATES, _front_page_visitors(run.history(PAGE_VISITORS), run.front_page))
    pages = _as_observed(run, PAGE_VISITORS, "views")
    front = _front_page_visitors(pages, run.front_page)
    totals = pages.assign(views=pages.rate * pages.users).groupby("page", as_index=False)[["views", "hours"]].sum()
    run.write(PAGE_RECURRENCE, totals.assign(recurrence=recurrence(totals.views.to_numpy(), totals.hours.to_numpy())))

    rate = front.rate.to_numpy()
    rate_exponent, min_rate, max_rate = fit_rates(rate, front.users.to_numpy()) or (None, None, None)
    gaps = fit_gaps(rate, front.timed.to_numpy(), front.span.to_numpy(), front.log_shares.to_numpy())
    gap_exponent, gap_cutoff = gaps or (None, None)
    visits = _as_observed(run, VISIT_LENGTHS, "views")
    fits = {
        "rate_exponent": rate_exponent,
        "gap_exponent": gap_exponent,
        "gap_cutoff": gap_cutoff,
        "attenuation": _attenuation(_as_observed(run, ARTICLE_EXPOSURES, "articles")),
        "beta": fit_beta(visits.length.to_numpy(), visits.visits.to_numpy()),
    }
    fitted = {name: fit for name, fit in fits.items() if fit}
    defaults = {name: Estimate(value, None, 0) for name, value in _PAPER_VALUES.items()}
    published = defaults | fitted
    rows = [vars(fit) | {"parameter": name, "fitted": name in fitted} for name, fit in published.items()]
    run.write(VISITOR_FIT, pd.DataFrame(rows))

    views = run.history(VISITOR_VIEWS).groupby("kind").views.sum()
    values = {name: fit.value for name, fit in fitted.items()}
    misfits = {name: fit.misfit for name, fit in fitted.items() if fit.misfit is not None}
    run.record(VisitorsFacts(min_rate=min_rate, max_rate=max_rate, views=views.to_dict(), misfits=misfits, **values))
    _warn_of_misfits(run, {name: misfit for name, misfit in misfits.items() if fitted[name].fits_badly})
    unfitted = [name for name in defaults if name not in fitted]
    _note_limits(run, views, unfitted, has_ids=not pages.empty)
    _note_samples(run)


def _warn_of_misfits(run: OpenRun, misfits: dict[str, float]) -> None:
    if not misfits:
        return
    laws = ", ".join(f"{LAWS[name]} (by {misfit:.0%})" for name, misfit in misfits.items())
    affected = "the simulated click curve and the ad stories" if "beta" in misfits else "the simulated click curve"
    run.warn(
        f"The visitor model misses {laws}, so doubt {affected}. If crawlers are the cause, name their user agents "
        "under [visitors]."
    )


def _as_observed(run: OpenRun, table: Aggregate, log: str) -> pd.DataFrame:
    """The sums before a sample was scaled up. Fitted to the scaled ones, an estimate would look surer than it is."""
    rows = run.history(table)
    samples = run.history(VISITOR_SAMPLES)
    one_in = samples[samples.log == log].set_index("day").one_in.reindex(rows.day, fill_value=1).to_numpy()
    return rows.assign(**{column.name: rows[column.name] / one_in for column in table.values})


def _note_samples(run: OpenRun) -> None:
    for log, days in run.history(VISITOR_SAMPLES).groupby("log"):
        run.note(
            f"On {counted(len(days), 'day')} the statistics per user of the {log} log are estimates, from as few as "
            f"one visitor in {days.one_in.max():,}. To follow more of them, raise `sample_above` under [visitors]."
        )


def _front_page_visitors(pages: pd.DataFrame, front_page: str) -> pd.DataFrame:
    """The front page's rows, in any spelling of its name, summed over the days."""
    spellings = [page for page in pages.page.unique() if normalise(page) == normalise(front_page)]
    rows = pages[pages.page.isin(spellings)]
    return rows.drop(columns=["day", "page"]).groupby("rate", as_index=False).sum()


def _attenuation(rows: pd.DataFrame) -> Estimate | None:
    """Takes only an article's first day, since the count of exposures starts again at midnight."""
    key = ["article_id", "module", "explore"]
    rows = rows[rows.groupby(key).day.transform("first") == rows.day]
    article = rows.groupby(key).ngroup().to_numpy()
    return fit_attenuation(article, rows.exposures.to_numpy(), rows.users.to_numpy(), rows.clicks.to_numpy())


def _note_limits(run: OpenRun, views: pd.Series, unfitted: list[str], *, has_ids: bool) -> None:
    if not has_ids:
        run.note("No view has a usable `user_id`, so the visitor model keeps the values of its paper.")
        return
    left_out = [f"{counted(views[kind], 'view')} {why}" for kind, why in _LEFT_OUT.items() if kind in views]
    if left_out:
        run.note(f"The visitor model leaves out {', '.join(left_out)}.")
    if unfitted:
        run.note(
            f"The logs say too little about {some_of(unfitted)}. The visitor model takes the paper's values there."
        )
