"""The part of the pages' past views that followed a click in the featured slot."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mediasched.arrays import Flags, Floats
from mediasched.models.forecast.after_clicks import views_per_click
from mediasched.models.forecast.grid import ratio
from mediasched.planning.supply.landings import article_pages
from mediasched.planning.supply.traffic import Traffic, day_rows
from mediasched.readers.text import normalise
from mediasched.tables.aggregates import ARTICLE_SEGMENT
from mediasched.warehouse.plan import Plan

_HALF_LIFE = 7  # days
_WHOLE = 0.9  # the share of an hour that the articles log must cover for the fit to use it


class FeaturedReaders:
    """Arrays over pages follow `pages`. The first is the front page, which no reader adds to.

    The slot's clicks are those outside the test bucket, since only these follow the running order.
    """

    def __init__(
        self, log: pd.DataFrame, traffic: Traffic, pages: pd.Index, views: Floats, named: Flags, day_off: Flags
    ) -> None:
        """`views` is [pages, days, 24], `named` has the pages that articles lead to, and `day_off` is [days].

        `log` has `day`, `hour`, `impressions`, `clicks`, `in_slot` and `page`: a position, or -1 if it is not known.
        """
        self.pages = pages
        self._named = named
        self._slot = log[log.in_slot]
        front = traffic.hourly(traffic.front)
        shown = self._sums(self._slot, "impressions", traffic).sum(axis=0)
        self._shown_per_view = shown.sum() / (front[shown > 0].sum() or 1)

        by_page = self._sums(self._slot, "clicks", traffic).sum(axis=(1, 2))
        self.unplaced = by_page[-1] / (by_page.sum() or 1)
        """The share of the slot's clicks whose page is not known."""
        named_views = views.sum(axis=(1, 2)) * named
        by_size = named_views / (named_views.sum() or 1)
        self._share = (by_page[:-1] + by_page[-1] * by_size) / by_page.sum() if by_page.any() else by_size

        logged = self._logged(traffic)
        known = (logged >= _WHOLE) & (traffic.observed == 1)
        self._views_per_click = np.zeros(len(pages))
        all_clicks = self._clicks(log, traffic)
        self._views_per_click[named] = views_per_click(views[named], all_clicks[named], front, day_off, known)

        recency = 0.5 ** (np.arange(len(front))[::-1] / _HALF_LIFE)
        self._clicks_per_view = ratio(recency @ self._clicks(self._slot, traffic), recency @ (front * logged), 0)
        self.views = np.minimum(self._followed(traffic), views)
        """[pages, days, 24] The past views that followed a click."""
        self.usual = ratio(recency @ self.views, recency @ front, 0)
        """[pages, 24] Their average for each view of the front page."""

    @classmethod
    def read(
        cls, plan: Plan, traffic: Traffic, pages: pd.Index, views: Floats, day_off: Flags
    ) -> "FeaturedReaders | None":
        """None unless the slot was logged, and some article leads to a page that has views."""
        lands_on = article_pages(plan)
        normalised = pages.map(normalise)
        named = normalised.isin(lands_on)
        named[0] = False
        if not named.any():
            return None
        key = ["day", "article_id", "module", "explore", "hour"]
        log = plan.history(ARTICLE_SEGMENT, traffic.first, by=key, categorical=True)
        # A page without views counts as the front page, and so gets no readers.
        position = pd.Series(np.maximum(normalised.get_indexer(lands_on), 0), lands_on.index)
        of_article = position.reindex(log.article_id.cat.categories, fill_value=-1).to_numpy()
        log = log.assign(page=of_article[log.article_id.cat.codes], in_slot=(log.module == "featured") & ~log.explore)
        readers_logged = _sums(log[log.in_slot], "impressions", traffic, len(pages)).any()
        return cls(log, traffic, pages, views, named, day_off) if readers_logged else None

    def landings(self, quiet: Flags) -> pd.DataFrame:
        """The rows of `LANDINGS`. A page that has gone `quiet` gets no readers."""
        rows = pd.DataFrame({"page": self.pages, "views_per_click": self._views_per_click, "share": self._share})
        return rows[self._named & ~quiet].assign(reach=min(self._shown_per_view, 1))

    def taken_out_of(self, traffic: Traffic) -> Traffic:
        """Some traffic from the same first day on, without the views that followed a click."""
        featured = self._followed(traffic).sum(axis=0)
        left = 1 - np.minimum(ratio(featured, traffic.hourly(traffic.others), 0), 1)
        return replace(traffic, others=traffic.others * left[traffic.timeline.row, traffic.timeline.clock // 60])

    def _followed(self, traffic: Traffic) -> Floats:
        """[pages, days, 24] Where the articles log is missing or late, the slot is taken to have had its usual clicks.

        A log with more impressions than the front page has views holds several places, of which one is planned.
        """
        unlogged_views = traffic.hourly(traffic.front) * (1 - self._logged(traffic))
        clicks = self._clicks(self._slot, traffic) + self._clicks_per_view[:, None] * unlogged_views
        return self._views_per_click[:, None, None] * clicks / max(self._shown_per_view, 1)

    def _logged(self, traffic: Traffic) -> Floats:
        """[days, 24] The share of each hour that the articles log covers. A gap within a day is an empty slot."""
        shown = self._sums(self._slot, "impressions", traffic).sum(axis=0)
        covered = np.minimum(ratio(shown, self._shown_per_view * traffic.hourly(traffic.front), 1), 1)
        has_rows = shown.ravel() > 0
        after_first = np.cumsum(has_rows) - has_rows > 0
        before_last = np.cumsum(has_rows) < has_rows.sum()
        within = (after_first & before_last).reshape(shown.shape) & shown.any(axis=1, keepdims=True)
        return np.where(within, 1, covered)

    def _clicks(self, log: pd.DataFrame, traffic: Traffic) -> Floats:
        """[pages, days, 24] Those whose page is not known are shared out."""
        sums = self._sums(log, "clicks", traffic)
        return sums[:-1] + self._share[:, None, None] * sums[-1]

    def _sums(self, log: pd.DataFrame, column: str, traffic: Traffic) -> Floats:
        return _sums(log, column, traffic, len(self.pages))


def _sums(log: pd.DataFrame, column: str, traffic: Traffic, pages: int) -> Floats:
    """[pages + 1, days, 24] with the unknown page last, for the part of each hour in which views were observed."""
    row = day_rows(log.day, traffic.first)
    inside = row < traffic.timeline.days
    sums = np.zeros((pages + 1, traffic.timeline.days, 24))
    np.add.at(sums, (log.page[inside], row[inside], log.hour[inside]), log[column][inside])
    return sums * traffic.observed
