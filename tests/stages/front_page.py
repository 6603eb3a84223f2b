"""A site whose featured article sends readers to its sections, for the schedule, supply and ad stages without Spark."""

from datetime import UTC, datetime, time

import numpy as np
import pandas as pd

from mediasched.site.calendar import Calendar
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.clicks import ARTICLE_LIFTS, ARTICLE_RATES
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.forecast import LANDINGS, SEGMENT_SHARES, TRAFFIC_FORECAST, USUAL_FORECAST
from tests.stages.booked import DAY, DEVICES, booked_run, build, catalog, contract, day
from tests.stages.newsroom import known_curves

PAGES = ["home", "money", "news"]
POOL = {"storm": ("news", 0.08), "flood": ("news", 0.07), "quake": ("news", 0.07), "rates": ("money", 0.025)}


def at(hour):
    return datetime.combine(DAY, time(hour), UTC)


def front_page(folder, *stages, contracts=None, rules=None, landings=PAGES[1:], **settings):
    """An hour has 6,000 views of the front page, and 300 of each section, of which 200 follow a click on average.

    Each click brings two views. `rules` has more catalog cells, by article.
    """
    rules = rules or {}
    rows = [{"article_id": name, "page": page} | rules.get(name, {}) for name, (page, _) in POOL.items()]
    articles = catalog(ARTICLES, rows)
    for name in ("available_from", "available_until", "pinned_from", "pinned_until"):
        articles[name] = pd.to_datetime(articles[name], utc=True)
    usual = pd.MultiIndex.from_product([[DAY, day(1)], PAGES, range(24)], names=["day", "page", "hour"]).to_frame()
    to_come = (usual.day > DAY) | (usual.hour >= settings.get("revised_at", at(0)).hour)
    is_front = usual.page == "home"
    shares = pd.MultiIndex.from_product([PAGES, range(24), DEVICES], names=["page", "hour", "device"]).to_frame()
    tables = {
        TRAFFIC_FORECAST: pd.DataFrame({"minute": Calendar("UTC").minutes(DAY), "views": 100, "low": 0, "high": 200}),
        USUAL_FORECAST: usual.assign(
            views=np.where(is_front, 6000.0, 300) * to_come,
            featured=200.0 * (~is_front & to_come) * bool(landings),
            day_off=False,
        ),
        LANDINGS: pd.DataFrame({"page": landings, "views_per_click": 2.5, "share": 0.5, "reach": 0.8}),
        SEGMENT_SHARES: shares.assign(share=0.5, day_off_share=0.5),
        ARTICLES: articles,
        ARTICLE_RATES: articles.assign(ctr=0.01).fillna({"page": UNKNOWN}),
        ARTICLE_LIFTS: pd.DataFrame(),
    }
    contracts = contracts or [contract("bank", 9000, targeting="page=money")]
    run = booked_run(folder, contracts, {page: [0] for page in PAGES}, tables=tables, **settings)
    run.site = run.site.model_copy(update={"catalog": run.site.catalog.model_copy(update={"articles": "articles.csv"})})
    levels = {name: ctr for name, (_, ctr) in POOL.items()}
    run.known_curves = known_curves(run, levels)
    return build(run, "schedule", "supply", *stages)
