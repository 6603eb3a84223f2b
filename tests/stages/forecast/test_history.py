"""A forecast on a sample of the audiences, against the one that has them all."""

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.inventory import ask
from mediasched.tables.aggregates import PAGE_MINUTE, SEGMENT_VIEWS
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES, SPECIAL_DAYS, STORIES
from tests.runs import make_run
from tests.stages.booked import DAY, build, catalog, contract, day, said

VALUES = {"page": ["home", *(f"p{n}" for n in range(9))], "region": [f"r{n}" for n in range(30)]}
VALUES["interest"] = [f"i{n}" for n in range(12)]
TARGETING = {
    "broad": "region=r0|r1",
    "narrow": "page=p8; region=r29; interest=i7|i8|i9|i10|i11",
    "evening": "region=r3; hour=18-23",
    "every_value": "; ".join(f"{name}={'|'.join(values)}" for name, values in VALUES.items()),
}


@pytest.fixture(scope="module")
def plans(spark, tmp_path_factory):
    """Of 3,600 audiences. Region r3 comes mostly in the evening."""
    rng = np.random.default_rng(0)
    levels = {"day": [day(-2), day(-1)], "hour": [8, 14, 20]} | VALUES
    rows = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    views = 1e5 * rng.lognormal(0, 0.3, len(rows)) * np.where((rows.region == "r3") & (rows.hour == 20), 5, 1)
    for name, values in VALUES.items():
        views /= pd.Index(values).get_indexer(rows[name]) + 1
    rows = rows.assign(views=views.round())
    hours = rows.groupby(["day", "hour", "page"], as_index=False).views.sum()
    minutes = hours.merge(pd.DataFrame({"minute": range(60)}), how="cross")
    since_midnight = pd.to_timedelta(minutes.hour * 60 + minutes.minute, unit="min")
    minutes = minutes.assign(minute=pd.to_datetime(minutes.day, utc=True) + since_midnight, views=minutes.views / 60)
    tables = {table: pd.DataFrame() for table in (ARTICLES, PAGES, SPECIAL_DAYS, STORIES)}
    tables[CONTRACTS] = catalog(CONTRACTS, [contract(name, 10, targeting=text) for name, text in TARGETING.items()])

    def planned(most):
        forecast = {"max_audiences": most, "min_days": 1}
        settings = {"attributes": ["region", "interest"], "catalog": {"contracts": "c.csv"}, "forecast": forecast}
        aggregates = {SEGMENT_VIEWS: rows, PAGE_MINUTE: minutes}
        run = make_run(tmp_path_factory.mktemp("site"), DAY, settings=settings, tables=tables, aggregates=aggregates)
        return build(run, "forecast", "supply", "pacing")

    return planned(3600), planned(600)


def test_every_contract_matches_what_it_does_among_all_audiences(plans):
    whole, sampled = (DaySupply.read(plan, Book.read(plan)) for plan in plans)
    assert len(sampled.segments) <= 600 * 24 < len(whole.segments)
    assert whole.matched.min() < 2e-4 * whole.views.sum()
    assert sampled.views.sum() == pytest.approx(whole.views.sum())
    assert sampled.matched == pytest.approx(whole.matched, rel=0.06)
    assert ["weighted sample" in said(plan) for plan in plans] == [False, True]
    assert "has not been seen" not in said(plans[1])


def test_an_inventory_question_says_how_far_off_it_may_be(plans):
    for targeting in ("page=p1; region=r4", "region=r9|r10; interest=i3", "page=home; interest=i0"):
        truth, answer = (ask(plan, targeting) for plan in plans)
        (warning,) = (each for each in answer.warnings if "off by up to" in each)
        assert not any("off by up to" in each for each in truth.warnings)
        margin = float(warning.split("off by up to ")[1].split(" ")[0].replace(",", ""))
        assert abs(answer.inventory.matched - truth.inventory.matched) <= margin
