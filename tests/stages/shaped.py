"""A site whose money page has 100 direct views for a goal of 300, and a front page of 10,000 views to draw on."""

import pandas as pd

from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.clicks import ARTICLE_LIFTS, ARTICLE_RATES
from tests.stages.booked import booked_run, build, catalog, contract


def shaped_run(folder, contracts=None, rates=None, storm=None, stages=("shaping",), **settings):
    """The article `rates` leads to the money page at a CTR of 5%, and `storm` to the news at 8%."""
    articles = catalog(
        ARTICLES,
        [
            {"article_id": "rates", "page": "money"} | (rates or {}),
            {"article_id": "storm", "page": "news"} | (storm or {}),
        ],
    )
    tables = {ARTICLES: articles, ARTICLE_RATES: articles.assign(ctr=[0.05, 0.08]), ARTICLE_LIFTS: pd.DataFrame()}
    contracts = contracts or [contract("bank", 300, targeting="page=money")]
    run = booked_run(
        folder, contracts, {"home": [10_000], "money": [100]}, tables=tables, serving={"test_share": 0}, **settings
    )
    return build(run, "pacing", *stages)
