"""Where the featured slot's readers land, and the pages' forecast for a given running order."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.readers.text import normalise
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.forecast import LANDINGS, USUAL_FORECAST
from mediasched.warehouse.plan import Plan


def article_pages(plan: Plan) -> pd.Series:
    """By id, the normalised page of each article that has one."""
    return plan.read(ARTICLES).set_index("article_id").page.dropna().map(normalise)


@dataclass(frozen=True)
class Landings:
    rows: pd.DataFrame
    """The rows of `LANDINGS`."""
    article_pages: pd.Series

    @classmethod
    def read(cls, plan: Plan) -> Self:
        return cls(plan.read(LANDINGS), article_pages(plan))

    @property
    def pages(self) -> pd.Index:
        return pd.Index(self.rows.page)

    def views(self, article_ids: Iterable[str]) -> Floats:
        """[article, page] The views that follow each click which the schedule expects."""
        page = self.article_pages.reindex(list(article_ids))
        position = self.pages.map(normalise).get_indexer(page)
        lands = position[:, None] == np.arange(len(self.rows))
        shares = np.where(page.isna().to_numpy()[:, None], self.rows.share.to_numpy(), lands)
        return shares * (self.rows.views_per_click * self.rows.reach).to_numpy()


def page_forecast(plan: Plan, clicks: pd.DataFrame) -> pd.DataFrame:
    """The rows of `PAGE_FORECAST`, if the rest of the day has these rows of `SCHEDULE_HOURS`."""
    rows = plan.read(USUAL_FORECAST)
    landings = Landings.read(plan)
    if landings.rows.empty:
        return rows
    planned = np.zeros((24, len(landings.pages)))
    brought = clicks.expected_clicks.to_numpy(float)[:, None] * landings.views(clicks.article_id)
    np.add.at(planned, clicks.hour.to_numpy(np.int64), brought)
    today = rows[(rows.day == plan.day) & rows.page.isin(landings.pages)]
    others = np.maximum(today.views - today.featured, 0)
    rows.loc[today.index, "views"] = others + planned[today.hour, landings.pages.get_indexer(today.page)]
    return rows
