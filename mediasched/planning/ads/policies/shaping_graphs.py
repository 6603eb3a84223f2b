"""A day's four-layer shaping graph: whole, on a sample, or in parts that add up to the whole."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mediasched.arrays import Floats, Ints
from mediasched.planning.ads.day_supply import Block, DaySupply, hour_groups
from mediasched.planning.articles.personal import PersonalArticles
from mediasched.planning.rates import ArticleRates, normalised
from mediasched.planning.supply.segments import Clusters, distinct_rows
from mediasched.readers.text import normalise
from mediasched.solvers.allocation import Market
from mediasched.solvers.shaping import Duals, Graph, Pages, build_graph, link_pages
from mediasched.solvers.shaping.articles import choose_shares
from mediasched.solvers.shaping.pages import MAX_SLOTS
from mediasched.tables.aggregates import ARTICLE_DAY, TRAFFIC_MINUTE
from mediasched.tables.catalogs import ARTICLES
from mediasched.warehouse.plan import Plan

_FEWEST_USERS = 200


class _Offers(NamedTuple):
    """A graph, whose first articles are the module's."""

    graph: Graph
    segment: Ints
    """[article] The front page's segment that it is offered to."""
    page: np.ndarray
    """[article] Where it leads."""


class ShapingGraphs:
    """A graph's users are segments of the front page with their articles, and then direct arrivals at any page."""

    def __init__(self, plan: Plan, supply: DaySupply) -> None:
        self._plan = plan
        self._supply = supply
        self._articles = PersonalArticles.read(plan)
        self._rates = ArticleRates.read(plan)
        page, pages = normalised(supply.segments.page)
        self._hour = supply.segments.hour.to_numpy()
        on_front_page = (pages == normalise(plan.front_page))[page]
        self._front = np.flatnonzero(on_front_page & (supply.views > 0) & (self._articles.fill[self._hour] > 0))
        self._steered = supply.views * (1 - plan.site.serving.test_share)  # the test bucket's module explores
        sent = _sent_by_the_module(plan, pages, self._steered[self._front].sum())
        direct_part = 1 - (sent / pd.Series(supply.views).groupby(page).sum().to_numpy()).clip(upper=1).fillna(0)
        self._direct = replace(supply, views=supply.views * direct_part.to_numpy()[page])

    @property
    def is_whole(self) -> bool:
        """Whether `for_solver` leaves nothing out."""
        return len(self._front) <= self._most_users and self._direct.reduced.fits

    def for_solver(self) -> Graph:
        """A graph of bounded size."""
        weights = _sample(self._steered[self._front], self._most_users, self._plan.site.seed)
        return self._graph(self._front[weights > 0], weights[weights > 0], self._direct.reduced.sample).graph

    def parts(self) -> Iterator[Graph]:
        """Graphs that together hold every view once."""
        for offers in self._module_parts():
            yield offers.graph
        for block in self._direct.reduced.blocks():
            yield self._graph(self._front[:0], np.zeros(0), block).graph

    def shaped(self, duals: Duals) -> DaySupply:
        """The direct arrivals, and the readers whom the module sends at these prices."""
        segments, views = [self._direct.segments], [self._direct.views]
        for graph, segment, page in self._module_parts():
            shares = choose_shares(graph.menus_with(duals.best_share), graph.pages, duals.alpha, duals.dials)
            shown = np.flatnonzero(shares > 0)
            segments.append(self._supply.segments.iloc[segment[shown]].assign(page=page[shown]))
            views.append((graph.reach * shares)[shown])
        clusters = Clusters.read(self._plan)
        landed = [part.assign(page=clusters.frame(part[["page"]]).page) for part in segments[1:]]
        rows = pd.concat([segments[0], *landed], ignore_index=True)
        number, first = distinct_rows(rows)
        totals = np.bincount(number, np.concatenate(views)).astype(np.float64)
        return replace(self._supply, segments=rows.iloc[first].reset_index(drop=True), views=totals)

    def _module_parts(self) -> Iterator[_Offers]:
        nobody = self._supply.segments.iloc[:0]
        no_arrivals = Block(nobody, self._supply.book.market(nobody, np.zeros(0)))
        # The segments of one kind share the pages behind their articles, which are most of a graph.
        part = self._kinds(self._supply.segments.iloc[self._front]) // self._users_within_max_pairs
        for each in np.unique(part):
            users = self._front[part == each]
            yield self._graph(users, self._steered[users], no_arrivals)

    @property
    def _most_users(self) -> int:
        return min(self._plan.site.shaping.max_users, self._users_within_max_pairs)

    @cached_property
    def _users_within_max_pairs(self) -> int:
        """As many as keep the edges behind their articles to `max_pairs`."""
        articles = self._articles.articles
        menu = min(self._plan.site.shaping.articles + articles.page.nunique(), len(articles))
        edges_each = max(menu * self._direct.mean_pairs, 1)
        return max(int(self._supply.max_pairs / edges_each), _FEWEST_USERS)

    def _kinds(self, visitors: pd.DataFrame) -> Ints:
        """Numbers the visitors that the contracts can tell apart."""
        kind, _ = distinct_rows(visitors.assign(hour=hour_groups(self._supply.book)[visitors.hour.to_numpy()]))
        return kind

    def _graph(self, users: Ints, views: Floats, direct: Block) -> _Offers:
        """`users` are positions among the segments."""
        visitors = self._supply.segments.iloc[users]
        hours = self._hour[users]
        articles = self._articles.articles
        ctr = self._rates.ctr(visitors, articles.article_id)
        user, article = np.nonzero(self._articles.menus(ctr, hours, self._plan.site.shaping.articles))
        fill = self._articles.fill[hours]
        landing, behind = self._landings(visitors, user, article)

        arrivals = np.flatnonzero(direct.market.views > 0)
        ones = np.ones(len(arrivals))
        graph = build_graph(
            np.r_[views * fill, direct.market.views[arrivals]],
            np.r_[user, len(users) + np.arange(len(arrivals))],
            np.r_[ctr[user, article], ones],
            _pages(Market.joined([behind, direct.market])),
            page=np.r_[landing, len(behind.views) + arrivals],
            min_share=np.r_[np.minimum(articles.min_share.to_numpy()[article] / fill[user], 1), 0 * ones],
            max_share=np.r_[np.minimum(articles.max_share.to_numpy()[article] / fill[user], 1), ones],
        )
        return _Offers(graph, users[user], articles.page.to_numpy()[article])

    def _landings(self, visitors: pd.DataFrame, user: Ints, article: Ints) -> tuple[Ints, Market]:
        """Where each click lands, among the distinct page views that the contracts can tell apart."""
        kind = self._kinds(visitors)
        page, pages = pd.factorize(self._articles.articles.page)
        landing, first = distinct_rows(pd.DataFrame({"kind": kind[user], "page": page[article]}))
        behind = visitors.iloc[user[first]].assign(page=np.asarray(pages)[page[article[first]]])
        return landing, self._supply.book.market(behind, np.ones(len(behind)))


def _sample(views: Floats, most: int, seed: int) -> Floats:
    """Views with the same sum and expectation, of which at most `most` are positive: a systematic sample."""
    if len(views) <= most:
        return views
    step = views.sum() / most
    drawn = np.searchsorted(views.cumsum(), (np.arange(most) + np.random.default_rng(seed).random()) * step)
    return np.bincount(drawn.clip(max=len(views) - 1), minlength=len(views)) * step


def _sent_by_the_module(plan: Plan, pages: pd.Index, front_views: float) -> pd.Series:
    """The views of each page that the personalised module's past clicks account for, at so many front-page views."""
    shown = plan.history(ARTICLE_DAY)
    shown = shown[shown.module == "personal"]
    if shown.empty:
        return pd.Series(0.0, pages)
    lands_on = plan.read(ARTICLES).dropna(subset="page").set_index("article_id").page.map(normalise)
    past_views = max(plan.history(TRAFFIC_MINUTE, shown.day.min()).views.sum(), 1)
    clicks = shown.clicks.groupby(shown.article_id.map(lands_on)).sum()
    clicks *= shown.clicks.sum() / max(
        clicks.sum(), 1e-300
    )  # articles that have left the catalog led to the same pages
    return (clicks * front_views / past_views).reindex(pages, fill_value=0)


def _pages(market: Market) -> Pages:
    slots = np.minimum(market.slots, MAX_SLOTS)[market.segment]
    every_slot = np.iinfo(np.int64).max >> (MAX_SLOTS - slots)
    fits = np.where(market.slot_mask, market.slot_mask, every_slot)
    pair, slot = np.nonzero(fits[:, None] & (1 << np.arange(slots.max(initial=0))))
    return link_pages(len(market.views), market.segment[pair], slot, market.contract[pair])
