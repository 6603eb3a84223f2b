"""However few lists and pages are kept apart, each contract matches the views that it does in the logs."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.inventory import ask
from mediasched.planning.supply.segments import Supply
from mediasched.tables.aggregates import PAGE_MINUTE, SEGMENT_VIEWS
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES, SPECIAL_DAYS, STORIES
from tests.runs import make_run
from tests.stages.booked import DAY, build, catalog, contract, day, said

PAGE_VIEWS = {"home": 900, "news": 300, "sport": 2, "sports": 3} | {f"sport/golf/{n}": 4 + n for n in range(4)}
PAGE_VIEWS |= {"sport/football": 200, "Sport/Darts": 5}
LISTS = [each for size in (1, 2, 3) for each in combinations(["travel", "food", "cars", "pets", "golf"], size)]
MATCHES = {
    "audience=cars": lambda page, members: "cars" in members,
    "audience!=cars|pets": lambda page, members: not {"cars", "pets"} & set(members),
    "audience=pets; audience=golf": lambda page, members: {"pets", "golf"} <= set(members),
    "page=sport/*": lambda page, members: page.lower().split("/")[0] == "sport",
    "page=sport/golf/*; audience=golf": lambda page, members: page.startswith("sport/golf") and "golf" in members,
}
ROWS = [(page, members, views / (1 + n)) for page, views in PAGE_VIEWS.items() for n, members in enumerate(LISTS)]


@pytest.fixture(scope="module")
def plan(spark, tmp_path_factory):
    rows = pd.DataFrame(ROWS, columns=["page", "members", "views"])
    rows["audience"] = [json.dumps(each) if "food" in each else "|".join(each) for each in rows.members]
    rows = rows.drop(columns="members").assign(hour=12).merge(pd.DataFrame({"day": [day(-2), day(-1)]}), how="cross")
    minutes = rows.groupby(["day", "page"], as_index=False).views.sum()
    minutes["minute"] = pd.to_datetime(minutes.day, utc=True) + pd.Timedelta(hours=12)
    tables = {table: pd.DataFrame() for table in (ARTICLES, PAGES, SPECIAL_DAYS, STORIES)}
    tables[CONTRACTS] = catalog(CONTRACTS, [contract(text, 1, targeting=text) for text in MATCHES])
    settings = {"attributes": ["audience"], "list_attributes": ["audience"], "catalog": {"contracts": "c.csv"}}
    settings["forecast"] = {"max_values": 5, "thin_views": 200, "min_days": 1}
    aggregates = {SEGMENT_VIEWS: rows, PAGE_MINUTE: minutes}
    run = make_run(tmp_path_factory.mktemp("site"), DAY, settings=settings, tables=tables, aggregates=aggregates)
    return build(run, "forecast", "supply", "pacing")


def test_pooling_keeps_what_each_contract_matches(plan):
    supply = DaySupply.read(plan, Book.read(plan))
    views = np.array([row[2] for row in ROWS])
    logged = [views @ [MATCHES[name](*row[:2]) for row in ROWS] / views.sum() for name in supply.book.ids]
    assert supply.matched / supply.views.sum() == pytest.approx(logged, rel=0.01)
    audiences = Supply.read(plan).audiences
    assert set(audiences.page) == {"home", "news", "sport/football", "sport/(other)", "sport/golf/(other)", "(other)"}
    assert {"travel", "(other)|cars", "(other)|cars|golf|pets"} <= set(audiences.audience)
    assert "has not been seen" not in said(plan)


def test_a_question_on_a_member_that_nobody_targets_says_that_it_may_be_higher(plan):
    (short_history,) = ask(plan, "audience=cars; page=sport/*").warnings
    assert "history is too short" in short_history
    warning, _ = ask(plan, "audience=travel").warnings
    assert "'travel'" in warning
    assert "may be higher" in warning
