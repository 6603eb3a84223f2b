"""The articles that the personalised module can show in each hour of a day."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from mediasched.arrays import Flags, Floats, Ints
from mediasched.errors import InputError
from mediasched.planning.articles.pool import is_available, known_articles
from mediasched.readers.text import normalise
from mediasched.solvers.shaping.graph import SHARE_ROUNDING
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse.plan import Plan
from mediasched.wording import some_of


@dataclass(frozen=True)
class PersonalArticles:
    articles: pd.DataFrame
    """`article_id`, `page` (normalised), `min_share` and `max_share`."""
    available: Flags
    """[hour, article]"""

    @classmethod
    def read(cls, plan: Plan) -> Self:
        """An article counts for the hours in whose middle it is available, and is not the featured one."""
        articles = known_articles(plan)
        runs = plan.read(SCHEDULE) if plan.has(SCHEDULE) else SCHEDULE.schema().empty_table().to_pandas()
        featured = np.zeros((24, len(articles)), bool)
        minutes = plan.calendar.minutes(plan.day)
        minutes = minutes[minutes >= plan.start]
        available = np.zeros((24, len(articles)), bool)
        for hour, within in minutes.groupby(minutes.tz_convert(plan.site.timezone).hour).items():
            middle = within[len(within) // 2]
            available[hour] = is_available(articles, middle)
            featured[hour] = articles.article_id.isin(runs.article_id[(runs.start <= middle) & (middle < runs.end)])
        today = available.any(axis=0)
        articles = articles[today]
        pool = cls(articles.assign(page=articles.page.fillna(UNKNOWN).map(normalise)), available[:, today])
        pool._check_shares(plan.site.catalog.articles)
        return replace(pool, available=pool.available & ~featured[:, today])

    @cached_property
    def fill(self) -> Floats:
        """[hour] The share of the views that can show an article: not all, if there are few and they have caps."""
        return np.minimum((self.available * self.articles.max_share.to_numpy()).sum(axis=1), 1)

    def menus(self, ctr: Floats, hour: Ints, size: int) -> Flags:
        """[user, article] The `size` best, enough to fill the module, each page's best, and those owed a share."""
        available = self.available[hour]
        ctr = np.where(available, ctr, -1)
        order = np.argsort(-ctr, axis=1, kind="stable")
        cap = self.articles.max_share.to_numpy()[order]
        is_best = np.arange(len(self.articles)) < size
        is_needed = cap.cumsum(axis=1) - cap < 1
        offered = np.zeros(ctr.shape, bool)
        np.put_along_axis(offered, order, is_best | is_needed, axis=1)
        for articles in self.articles.groupby("page").indices.values():
            offered[np.arange(len(ctr)), articles[ctr[:, articles].argmax(axis=1)]] = True
        return available & (offered | (self.articles.min_share.to_numpy() > 0))

    def _check_shares(self, catalog: str | None) -> None:
        articles = self.articles
        for available in self.available:
            least = articles.min_share[available].sum()
            if least > 1 + SHARE_ROUNDING:
                named = some_of(articles.article_id[available & (articles.min_share > 0)])
                raise InputError(f"{catalog}: min_share sums to {least:g} for {named}. Lower the sum to at most 1.")
        most = articles.max_share.sum()
        if len(articles) and most < 1 - SHARE_ROUNDING:
            named = some_of(articles.article_id)
            raise InputError(f"{catalog}: max_share sums to {most:g} for {named}. Raise the sum to at least 1.")
