"""One day's four-layer shaping graph, from the tables of a plan."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.problems.book import Book
from mediasched.problems.rates import ArticleRates
from mediasched.problems.supply import Supply
from mediasched.site.calendar import ONE_DAY
from mediasched.site.targeting import fold
from mediasched.solvers.dual import Floats
from mediasched.solvers.shaping import Demand, Dials, Duals, Graph, Pages, build_graph, link_pages
from mediasched.solvers.shaping.graph import SHARE_ROUNDING
from mediasched.solvers.shaping.pages import MAX_SLOTS
from mediasched.tables.aggregates import ARTICLE_DAY, TRAFFIC_MINUTE
from mediasched.tables.allocation import GOALS
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.columns import UNKNOWN
from mediasched.warehouse.plan import Plan
from mediasched.wording import some_of


@dataclass(frozen=True)
class ShapingProblem:
    """The contracts that are served today, on the views that do not explore, less what exploration gives them."""

    book: Book
    graph: Graph
    demand: Demand

    @classmethod
    def read(cls, plan: Plan) -> Self:
        book, supply = Book.read(plan).served_on(plan.day), Supply.read(plan)
        goals = plan.read(GOALS).set_index("contract_id").loc[book.ids]
        owed, due = (np.maximum(goals[name] - goals.explored, 0).to_numpy() for name in ("goal", "due"))
        demand = Demand(owed, book.contracts.penalty.to_numpy(), deferrable=np.maximum(owed - due, 0))
        return cls(book, site_graph(plan, book, supply.segments, supply.views(plan.day)), demand)


def site_graph(plan: Plan, book: Book, segments: pd.DataFrame, views: Floats) -> Graph:
    """The front page's segments with their articles, and after them every segment as a direct arrival."""
    settings, pool = plan.site.shaping, _available_articles(plan)
    views = views * (1 - plan.site.allocation.explore_share)
    page = segments.page.map(fold).to_numpy()
    front = np.flatnonzero((page == fold(plan.front_page)) & (views > 0) & (len(pool) > 0))
    weights = _sample(views[front], settings.max_users, plan.site.seed)
    visitors, weights = segments.iloc[front[weights > 0]], weights[weights > 0]

    ctr = ArticleRates.read(plan).ctr(visitors, pool.article_id)
    user, article = np.nonzero(_menus(ctr, pool, settings.articles))
    clicks = pd.DataFrame({"user": user, "page": pool.page.to_numpy()[article]})
    landing, landings = clicks.groupby(["user", "page"], sort=False).ngroup().to_numpy(), clicks.drop_duplicates()
    behind = visitors.iloc[landings.user].assign(page=landings.page.to_numpy())

    direct = _direct_views(plan, page, views, views[front].sum())
    arrivals = np.flatnonzero(direct > 0)
    ones = np.ones(len(arrivals))
    return build_graph(
        np.r_[weights, direct[arrivals]],
        np.r_[user, len(visitors) + np.arange(len(arrivals))],
        np.r_[ctr[user, article], ones],
        _pages(book, pd.concat([behind, segments.iloc[arrivals]], ignore_index=True)),
        page=np.r_[landing, len(behind) + np.arange(len(arrivals))],
        min_share=np.r_[pool.min_share.to_numpy()[article], 0 * ones],
        max_share=np.r_[pool.max_share.to_numpy()[article], ones],
    )


def duals_table(ids: np.ndarray | pd.Index, duals: Duals) -> pd.DataFrame:
    rows = pd.DataFrame({"contract_id": pd.array(ids, "string"), "alpha": duals.alpha})
    return rows.assign(**duals.dials._asdict(), best_share=float(duals.best_share))


def duals_from(table: pd.DataFrame, ids: np.ndarray | pd.Index) -> Duals:
    """The inverse of `duals_table`, in the order of `ids`. A contract that the table lacks has no price."""
    if table.empty:
        return Duals(np.zeros(len(ids)), Dials(1.0, 1.0, 0.0))
    alpha = np.array(table.set_index("contract_id").alpha.reindex(ids, fill_value=0), np.float64)
    first = table.iloc[0]
    return Duals(alpha, Dials(*(float(first[name]) for name in Dials._fields)), float(first.best_share))


def _available_articles(plan: Plan) -> pd.DataFrame:
    """The catalog's articles that are available at some time of the plan, or else those seen since the day before."""
    if plan.site.catalog.articles is None:
        seen = np.unique(plan.history(ARTICLE_DAY, plan.day - ONE_DAY).article_id)
        return pd.DataFrame({"article_id": seen}).assign(page=UNKNOWN, min_share=0.0, max_share=1.0)
    articles, end = plan.read(ARTICLES), plan.calendar.start(plan.day + ONE_DAY)
    pool = articles[~(articles.available_from >= end) & ~(articles.available_until <= plan.start)]
    if (least := pool.min_share.sum()) > 1 + SHARE_ROUNDING:
        named = some_of(pool.article_id[pool.min_share > 0])
        raise InputError(f"{plan.site.catalog.articles}: min_share sums to {least:g} for {named}. Lower it to 1.")
    if len(pool) and (most := pool.max_share.sum()) < 1 - SHARE_ROUNDING:
        named = some_of(pool.article_id)
        raise InputError(f"{plan.site.catalog.articles}: max_share sums to {most:g} for {named}. Raise it to 1.")
    return pool.assign(page=pool.page.fillna(UNKNOWN).map(fold))


def _sample(views: Floats, most: int, seed: int) -> Floats:
    """Views with the same sum and expectation, of which at most `most` are positive: a systematic sample."""
    if len(views) <= most:
        return views
    step = views.sum() / most
    drawn = np.searchsorted(views.cumsum(), (np.arange(most) + np.random.default_rng(seed).random()) * step)
    return np.bincount(drawn.clip(max=len(views) - 1), minlength=len(views)) * step


def _menus(ctr: Floats, pool: pd.DataFrame, size: int) -> np.ndarray:
    """[user, article] The best articles, enough to fill the module, the best of every page, and those owed a share."""
    order, cap = np.argsort(-ctr, axis=1, kind="stable"), pool.max_share.to_numpy()
    offered = np.zeros(ctr.shape, bool)
    np.put_along_axis(offered, order, (np.arange(len(pool)) < size) | (cap[order].cumsum(1) - cap[order] < 1), axis=1)
    for articles in pool.groupby("page").indices.values():
        offered[np.arange(len(ctr)), articles[ctr[:, articles].argmax(axis=1)]] = True
    return offered | (pool.min_share.to_numpy() > 0)


def _direct_views(plan: Plan, page: np.ndarray, views: Floats, front_views: float) -> Floats:
    """Each segment's views, less those that the personalised module has been sending to its page."""
    shown = plan.history(ARTICLE_DAY)
    shown = shown[shown.module == "personal"]
    if shown.empty:
        return views
    lands_on = plan.read(ARTICLES).dropna(subset="page").set_index("article_id").page.map(fold)
    past_views = max(plan.history(TRAFFIC_MINUTE, shown.day.min()).views.sum(), 1)
    sent = shown.clicks.groupby(shown.article_id.map(lands_on)).sum() * front_views / past_views
    part = (sent / pd.Series(views).groupby(page).sum()).clip(upper=1).fillna(0)
    return views * (1 - part.reindex(page).to_numpy(float))


def _pages(book: Book, segments: pd.DataFrame) -> Pages:
    market = book.market(segments, np.ones(len(segments)))
    slots = np.minimum(market.slots, MAX_SLOTS)[market.segment]
    fits = np.where(market.confined, market.confined, np.iinfo(np.int64).max >> (MAX_SLOTS - slots))
    pair, slot = np.nonzero(fits[:, None] & (1 << np.arange(slots.max(initial=0))))
    return link_pages(len(segments), market.segment[pair], slot, market.contract[pair])
