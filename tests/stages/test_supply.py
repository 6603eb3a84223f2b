import numpy as np
import pandas as pd
import pytest

from mediasched.planning.ads.inventory import ask
from mediasched.planning.articles.curves import Curves
from mediasched.stages import supply
from mediasched.tables.allocation import ALLOCATION, GOALS
from mediasched.tables.forecast import PAGE_FORECAST, USUAL_FORECAST
from mediasched.tables.schedule import SCHEDULE, SCHEDULE_HOURS
from mediasched.tables.shaping import SHAPING_DUALS
from mediasched.warehouse.facts import SupplyFacts
from tests.stages.booked import DAY, by_contract, contract, day, said
from tests.stages.front_page import at, front_page
from tests.stages.newsroom import DECAY

PINNED = {"rates": dict.fromkeys(["pinned_from", "available_from"], at(10)) | {"pinned_until": at(14)}}
PINNED["rates"]["available_until"] = at(14)
READERS = 2 * 100 * 0.025 * np.exp(-DECAY * np.arange(240)).reshape(4, 60).sum(axis=1)


@pytest.fixture(autouse=True)
def known_curves(monkeypatch):
    monkeypatch.setattr(Curves, "read", lambda plan: plan.known_curves)


def money(run, on=DAY):
    rows = run.read(PAGE_FORECAST)
    return rows.views[(rows.page == "money") & (rows.day == on)].to_numpy()


def test_a_page_has_its_articles_readers_today_and_the_average_tomorrow(tmp_path):
    run = front_page(tmp_path, rules=PINNED)
    assert money(run) == pytest.approx(100 + np.r_[np.zeros(10), READERS, np.zeros(10)])
    assert money(run, day(1)) == pytest.approx(300)
    facts = run.facts(SupplyFacts)
    assert (facts.featured["money"], facts.usual["money"]) == pytest.approx((READERS.sum(), 4800))


def test_every_ad_stage_counts_those_readers_once(tmp_path):
    book = [contract("bank", 20_000, targeting="page=money")]
    run = front_page(
        tmp_path, "pacing", "allocation", "assignment", "shaping", "inventory", rules=PINNED, contracts=book
    )
    views = 2400 + READERS.sum()
    assert by_contract(run, GOALS, "matched_today")["bank"] == pytest.approx(views)
    assert by_contract(run, ALLOCATION, "impressions")["bank"] == pytest.approx(views)
    assert ask(run, "page=money", DAY, DAY).inventory.matched == pytest.approx(views)
    # The module adds none: it may not repeat the article, which is featured for as long as it is available.
    assert by_contract(run, SHAPING_DUALS, "planned")["bank"] == pytest.approx(views, rel=0.002)


def test_a_refresh_counts_the_readers_that_are_still_to_come(tmp_path):
    run = front_page(tmp_path, rules=PINNED, nightly=front_page(tmp_path, rules=PINNED), revised_at=at(12))
    assert money(run)[12:] == pytest.approx(100 + np.r_[READERS[2:], np.zeros(10)])
    assert not money(run)[:12].any()


@pytest.mark.parametrize(("page", "share"), [(None, 0.5), ("Weather", 0), ("home", 0)])
def test_an_article_without_a_page_is_shared_out_and_an_unseen_page_is_named(tmp_path, page, share):
    run = front_page(tmp_path, rules={"rates": PINNED["rates"] | {"page": page}})
    assert money(run).sum() == pytest.approx(2400 + share * READERS.sum())
    assert ("leads to weather" in said(run)) == (page == "Weather")


def test_a_site_whose_readers_are_not_known_keeps_its_usual_forecast(tmp_path):
    run = front_page(tmp_path, landings=[])
    pd.testing.assert_frame_equal(run.read(PAGE_FORECAST), run.read(USUAL_FORECAST).drop(columns="featured"))


def test_the_audit_finds_a_supply_that_is_not_that_of_the_running_order(tmp_path):
    run = front_page(tmp_path, rules=PINNED)
    assert run.read(SCHEDULE_HOURS).expected_clicks.sum() == pytest.approx(run.read(SCHEDULE).expected_clicks.sum())
    run.write(SCHEDULE_HOURS, run.read(SCHEDULE_HOURS).query("article_id != 'rates'"))
    supply.build(run)
    assert list(supply.audit(run)) == ["The supply of money does not have the readers of the running order."]
