"""A site on which every click in the slot brings two views, and whose sections each have 4,800 others a day."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from mediasched.models.forecast.special_days import DayTypes
from mediasched.planning.supply.featured import FeaturedReaders
from mediasched.planning.supply.site_forecast import PageHours, SiteForecast
from mediasched.planning.supply.traffic import Traffic
from mediasched.tables.aggregates import ARTICLE_SEGMENT
from mediasched.tables.catalogs import ARTICLES
from tests.runs import make_run
from tests.stages.booked import catalog

DAY, DAYS = date(2026, 5, 5), 12
NOON = datetime(2026, 5, 5, 12, tzinfo=UTC)
PAGES = {"a": "Travel", "b": "money"}


def logs():
    """By hour, up to noon. That morning's article is twice as popular as any before."""
    rng = np.random.default_rng(0)
    time = pd.date_range(NOON - timedelta(days=DAYS, hours=12), NOON, freq="h", inclusive="left", unit="us")
    slot = pd.DataFrame({"time": time, "day": time.date, "hour": time.hour, "module": "featured", "explore": False})
    slot = slot.assign(article_id=rng.choice(list(PAGES), len(slot)), impressions=5400.0)
    slot["clicks"] = rng.uniform(150, 250, len(slot)) * np.where(slot.day == DAY, 2, 1)
    views = {"home": 6000.0} | {
        page.lower(): 200 + 2 * slot.clicks * (slot.article_id == a) for a, page in PAGES.items()
    }
    return slot, pd.concat(slot[["time", "day", "hour"]].assign(page=page, views=each) for page, each in views.items())


def forecast(folder, edit=lambda slot: slot, pages=PAGES, *, at_noon=False):
    """The readers, the rows of `LANDINGS`, and the day's `views` and `featured` by page."""
    slot, hours = logs()
    articles = catalog(ARTICLES, [{"article_id": name, "page": page} for name, page in pages.items()])
    now = NOON if at_noon else None
    run = make_run(folder, DAY, tables={ARTICLES: articles}, aggregates={ARTICLE_SEGMENT: edit(slot)}, revised_at=now)
    minutes = hours.merge(pd.DataFrame({"past": pd.to_timedelta(range(60), unit="min").as_unit("us")}), how="cross")
    minutes = minutes.assign(minute=minutes.time + minutes.past, front=minutes.page == "home", views=minutes.views / 60)
    sums = minutes.groupby(["minute", "front"], as_index=False).views.sum()
    first = DAY - timedelta(DAYS)
    traffic, live = (Traffic.of(sums, run.site, DayTypes(), first, end) for end in (run.calendar.start(DAY), NOON))
    by_page = PageHours.of(hours, traffic, "home")
    readers = FeaturedReaders.read(run, traffic, by_page.names, by_page.views, np.zeros(DAYS, bool))
    site = SiteForecast(traffic, by_page, None, DayTypes(), run.calendar, readers)
    rows = site.pages([DAY], run.start, live if at_noon else None)
    return readers, site.landings(), rows.groupby("page")[["views", "featured"]].sum().drop("home")


@pytest.mark.parametrize("missing", [[], [1], [4, 5, 11, 12]])
def test_the_slots_readers_are_told_from_the_others_even_on_days_without_its_log(tmp_path, missing):
    lost = [DAY - timedelta(back) for back in missing]
    _, landings, day = forecast(tmp_path, lambda slot: slot[~slot.day.isin(lost)])
    assert list(landings.views_per_click) == pytest.approx([2, 2], rel=0.01)
    assert list(landings.reach) == pytest.approx([0.9, 0.9])
    assert (day.views - day.featured).sum() == pytest.approx(2 * 4800, rel=0.05)
    assert day.featured.sum() == pytest.approx(2 * 200 * 24, rel=0.05)


def test_a_refresh_does_not_take_a_popular_article_for_a_busy_day(tmp_path):
    *_, day = forecast(tmp_path, at_noon=True)
    assert list(day.views - day.featured) == pytest.approx([2400, 2400], rel=0.02)


def test_the_readers_of_articles_that_left_the_catalog_are_not_counted_twice(tmp_path):
    readers, _, day = forecast(tmp_path, pages={"new": "travel", "newer": "money"})
    assert readers.unplaced == 1
    assert day.views.sum() == pytest.approx(2 * 4800 + 2 * 200 * 24, rel=0.05)
    assert day.featured.sum() > 200 * 24


def test_the_test_bucket_and_the_personalised_module_stay_among_the_others(tmp_path):
    def in_thirds(slot):
        third = slot.assign(clicks=slot.clicks / 3)
        return pd.concat([third, third.assign(explore=True), third.assign(module="personal")])

    _, landings, day = forecast(tmp_path, in_thirds)
    assert list(landings.views_per_click) == pytest.approx([2, 2], rel=0.01)
    assert day.featured.sum() == pytest.approx(2 * 200 * 24 / 3, rel=0.05)


@pytest.mark.parametrize(
    "lacking", [{"edit": lambda slot: slot[:0]}, {"pages": {"a": None}}, {"pages": {"a": "home", "b": "unseen"}}]
)
def test_without_a_log_or_pages_nothing_is_taken_out(tmp_path, lacking):
    readers, landings, day = forecast(tmp_path, **lacking)
    assert readers is None
    assert landings.empty
    assert not day.featured.any()
