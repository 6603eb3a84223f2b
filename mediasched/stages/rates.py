"""Fits the CTR of each article and each contract in each segment."""

import numpy as np
import pandas as pd

from mediasched.models.clicks.factors import Factors, Rows, Trait, fit_factors
from mediasched.planning.ads.logged import with_catalog_ids
from mediasched.planning.articles.curves import Curves
from mediasched.planning.rates import normalised
from mediasched.planning.row_sample import RowSample
from mediasched.planning.supply.segments import Clusters, distinct_rows
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import AD_SEGMENT, ARTICLE_SEGMENT
from mediasched.tables.catalogs import ARTICLES, CONTRACTS
from mediasched.tables.clicks import AD_LIFTS, AD_RATES, ARTICLE_LIFTS, ARTICLE_RATES, CTR_LEVELS, EVERY
from mediasched.tables.columns import UNKNOWN
from mediasched.warehouse.facts import RatesFacts
from mediasched.wording import counted

_COUNTS = ["impressions", "clicks"]
_NEGLIGIBLE_LIFT = 0.01  # a group's own lift that is nearer than this to 1 is not worth a row
_NO_VALUE = -1  # a trait's code in a row that says nothing of it

Traits = dict[str, tuple[Trait, pd.Index]]
"""By name, a trait and the values that its codes stand for."""


def build(run: OpenRun) -> None:
    clusters = Clusters.read(run)
    sample = RowSample(run, run.progress)
    ad_ctr = _fit_ads(run, clusters, with_catalog_ids(run, run.history(AD_SEGMENT, categorical=True, sample=sample)))
    article_ctr = _fit_articles(run, clusters, run.history(ARTICLE_SEGMENT, categorical=True, sample=sample))
    if sample.days:
        run.note("Some days have more rows by segment than `max_rows_a_day`, so click rates are fitted on a sample.")
    run.record(RatesFacts(ad_ctr=ad_ctr, article_ctr=article_ctr))


def _fit_ads(run: OpenRun, clusters: Clusters, history: pd.DataFrame) -> float:
    """Writes the ads' tables, and returns the CTR of a typical one."""
    names = ["page", "hour", *run.site.attributes]
    shown = _summed(_discounted(run, history), ["contract_id", "explore", *names])
    traits = _traits(clusters.frame(shown), names)
    contract = shown["contract_id"].cat.codes.to_numpy(int)
    ids = shown["contract_id"].cat.categories
    rows = _rows(shown, traits, item=contract, parent=np.zeros(len(ids), int), group=contract)
    factors = fit_factors(rows, shown["explore"].to_numpy(), run.site.clicks.assumed_ad_ctr)
    run.write(AD_RATES, pd.DataFrame({"contract_id": ids, "ctr": np.minimum(factors.level, 1)}))
    run.write(AD_LIFTS, _lifts(factors, traits, ids).rename(columns={"group": "contract_id"}))
    if not history["clicks"].any() and (len(history) or len(run.read(CONTRACTS))):
        run.warn(
            f"The recent logs hold no click on an ad, in {counted(history['impressions'].sum(), 'impression')}, so "
            "contracts are placed without knowing where they do best."
        )
    return min(factors.typical, 1)


def _fit_articles(run: OpenRun, clusters: Clusters, history: pd.DataFrame) -> float:
    """Writes the articles' tables, and returns the CTR of a typical one."""
    shown = clusters.frame(_discounted(run, history))
    listed = run.read(ARTICLES).set_index("article_id")["page"]
    with_curve = run.read(CTR_LEVELS)["article_id"] if run.has(CTR_LEVELS) else []
    ids = pd.Index(sorted({*listed.index, *with_curve, *shown["article_id"].unique()}), dtype=object)
    page, pages = normalised(listed.reindex(ids).fillna(UNKNOWN))
    article = ids.get_indexer(shown["article_id"])
    personal = (shown["module"] == "personal").to_numpy()

    # In the slot, an article's fading would pass for an effect of the hour. So each hour there has a level of its own.
    shown = shown.assign(period=shown["hour"].where(~personal, -1))
    traits = _traits(shown, ["hour", *run.site.attributes])
    hour, _ = traits["hour"]
    hour.value[~personal] = _NO_VALUE
    showing = shown.groupby(["article_id", "module", "explore", "day", "period"], observed=True).ngroup().to_numpy(int)

    # A showing's level is shrunk toward those of the same page and module.
    page_and_module = 2 * page[article] + personal
    _, first_row = np.unique(showing, return_index=True)
    rows = _rows(shown, traits, item=showing, parent=page_and_module[first_row], group=page[article])
    unbiased = shown["explore"].to_numpy() | ~personal  # the slot shows everybody the same
    factors = fit_factors(rows, unbiased, run.site.clicks.assumed_article_ctr)
    run.write(ARTICLE_LIFTS, _lifts(factors, traits, pages).rename(columns={"group": "page"}))

    # A row's expected CTR is its article's mean by the curves, times its lifts: the fitted CTR over the level.
    # The personalised module's own clicks then correct each article's mean by a factor.
    by_curves, typical = _mean_over_a_day(run, ids)
    expected_ctr = by_curves[article] * factors.fitted / factors.level[showing]
    in_module = shown.assign(impressions=shown["impressions"] * expected_ctr)[personal]
    rows = _rows(in_module, {}, item=article[personal], parent=page, group=page[article[personal]])
    correction = fit_factors(rows, in_module["explore"].to_numpy(), 1.0)
    ctr = np.minimum(by_curves * correction.level, 1)
    run.write(ARTICLE_RATES, pd.DataFrame({"article_id": ids, "page": pages[page], "ctr": ctr}))
    return min(typical * correction.typical, 1)


def _mean_over_a_day(run: OpenRun, ids: pd.Index) -> tuple[np.ndarray, float]:
    """The mean CTR that the click curves give each of these articles, and any other article."""
    if not run.has(CTR_LEVELS):
        return np.full(len(ids), run.site.clicks.assumed_article_ctr), run.site.clicks.assumed_article_ctr
    means = Curves.read(run).mean_ctr([*ids, EVERY])
    return means[:-1], means[-1]


def _discounted(run: OpenRun, history: pd.DataFrame) -> pd.DataFrame:
    """Older days count less. The latest that has rows counts in full."""
    day, days = pd.factorize(history["day"], sort=True)
    ages = np.array([(days[-1] - each).days for each in days], float)
    weight = (0.5 ** (ages / run.site.clicks.half_life_days))[day]
    return history.assign(impressions=history["impressions"] * weight, clicks=history["clicks"] * weight)


def _summed(rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """The counts by the key. Over millions of rows this takes a fraction of the time and memory of `groupby`."""
    number, first = distinct_rows(rows[key])
    counts = {name: np.bincount(number, rows[name], len(first)) for name in _COUNTS}
    return rows[key].iloc[first].assign(**counts)


def _traits(shown: pd.DataFrame, names: list[str]) -> Traits:
    """A value that comes only with clicks, as from a click log without the attribute, says nothing of any segment."""
    traits = {}
    for name in names:
        codes, values = normalised(shown[name])
        was_shown = np.bincount(codes, shown["impressions"], len(values)) > 0
        traits[name] = Trait(np.where(was_shown[codes], codes, _NO_VALUE), len(values)), values
    return traits


def _rows(shown: pd.DataFrame, traits: Traits, *, item: np.ndarray, parent: np.ndarray, group: np.ndarray) -> Rows:
    clicks, impressions = shown["clicks"].to_numpy(float), shown["impressions"].to_numpy(float)
    return Rows(clicks, impressions, item, parent, group, tuple(trait for trait, _ in traits.values()))


def _lifts(factors: Factors, traits: Traits, groups: pd.Index) -> pd.DataFrame:
    """For each trait, the lifts that hold for every group, and then each group's own."""
    parts = []
    for (name, (_, values)), shared, own in zip(traits.items(), factors.shared, factors.own, strict=True):
        kept = np.abs(own.lift - 1) >= _NEGLIGIBLE_LIFT
        columns = {
            "value": np.r_[values, values[own.value[kept]]],
            "group": np.r_[np.full(len(values), EVERY, object), groups[own.group[kept]]],
            "lift": np.r_[shared, own.lift[kept]],
        }
        parts.append(pd.DataFrame(columns).assign(name=name))
    return pd.concat(parts)
