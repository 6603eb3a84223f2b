"""A small site with a given forecast and contract book, for the ad stages without Spark."""

import importlib
from datetime import date, timedelta

import numpy as np
import pandas as pd

from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES
from mediasched.tables.clicks import AD_LIFTS, AD_RATES, ARTICLE_LIFTS, ARTICLE_RATES
from mediasched.tables.forecast import PAGE_FORECAST, POOLED, SEGMENT_SHARES, SEGMENT_VALUES
from mediasched.warehouse.facts import RatesFacts
from tests.runs import make_run

DAY = date(2026, 3, 2)  # a Monday
HOURS, DEVICES = (9, 20), ("mobile", "desktop")


def day(offset):
    return DAY + timedelta(days=offset)


def contract(contract_id, impressions, start=0, end=0, **terms):
    """Its flight is in days from the plan's."""
    return {"contract_id": contract_id, "impressions": impressions, "start": day(start), "end": day(end)} | terms


def catalog(table, rows):
    defaults = {column.name: column.default for column in table.values}
    return pd.DataFrame([defaults | row for row in rows])


def booked_run(
    folder,
    contracts,
    views,
    *,
    pages=(),
    ctr=None,
    tables=None,
    aggregates=None,
    explore=0,
    days_later=0,
    hours=HOURS,
    today_from=0,
    **settings,
):
    """`views` has each page's views on each day, which fall evenly on `DEVICES`, and on `hours` or by its weights.

    A refresh's day has no views before the hour `today_from`.
    `ctr` is by contract and page, and 1% where it is not given.
    """
    hours = hours if isinstance(hours, dict) else dict.fromkeys(hours, 1 / len(hours))
    forecast = [
        (day(offset + days_later), page, hour, total * weight * (offset > 0 or hour >= today_from), False)
        for page, totals in views.items()
        for offset, total in enumerate(totals)
        for hour, weight in hours.items()
    ]
    shares = [(page, hour, device, 0.5, 0.5) for page in views for hour in hours for device in DEVICES]
    values = [(name, each, each) for name, kept in (("page", views), ("device", DEVICES)) for each in (*kept, POOLED)]
    lifts = [("page", page, name, value / 0.01) for (name, page), value in (ctr or {}).items()]
    rows = {PAGE_FORECAST: forecast, SEGMENT_SHARES: shares, SEGMENT_VALUES: values, AD_LIFTS: lifts}
    rows[AD_RATES] = [(each["contract_id"], 0.01) for each in contracts]
    given = {table: pd.DataFrame(each, columns=table.schema(["device"]).names) for table, each in rows.items()}
    given |= dict.fromkeys((ARTICLES, ARTICLE_RATES, ARTICLE_LIFTS), pd.DataFrame())
    given |= {CONTRACTS: catalog(CONTRACTS, contracts), PAGES: catalog(PAGES, pages)} | (tables or {})
    settings["allocation"] = {"explore_share": explore, "lead": 0} | settings.get("allocation", {})
    settings |= {"attributes": ["device"], "catalog": {"contracts": "contracts.csv", "articles": "articles.csv"}}
    revision = {name: settings.pop(name, None) for name in ("nightly", "revised_at", "run_id")}
    run = make_run(
        folder, day(days_later), settings=settings, tables=given, aggregates=aggregates, stage="rates", **revision
    )
    run.record(RatesFacts(ad_ctr=0.01, article_ctr=0.02))
    return run


def build(run, *stages):
    """Builds the stages, each of which must pass its audit."""
    for name in stages:
        stage = importlib.import_module(f"mediasched.stages.{name}")
        run.begin(name)
        stage.build(run)
        assert list(stage.audit(run)) == []
    return run


def delivering(run, *more):
    """Builds what the site's policy needs, up to `delivery`."""
    return build(run, "pacing", run.site.policy, "delivery", *more)


def by_contract(run, table, column):
    return run.read(table).groupby("contract_id")[column].sum().to_dict()


def said(run):
    return " ".join(note.text for note in run.notes)


def random_book(rng):
    """Three pages over four days, and contracts that ask for about as much as there is."""
    views = {page: rng.integers(2, 10, 4) * 400 for page in ("home", "sport", "money")}
    targetings = ["", "page=home", "page=sport|money", "device=mobile", "hour=9; page!=home", "page=money"]
    contracts = [
        contract(f"c{n}", int(rng.integers(5, 45)) * 100, *map(int, np.sort(rng.integers(0, 4, 2))), targeting=text)
        for n, text in enumerate(rng.choice(targetings, 7))
    ]
    return contracts, views
