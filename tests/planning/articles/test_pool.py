from datetime import timedelta

import pandas as pd
import pytest

from mediasched.planning.articles.pool import has_expired, is_available, known_articles, pool_warnings, used_up
from mediasched.tables.aggregates import ARTICLE_DAY
from tests.stages.newsroom import DAY, at, catalog, newsroom


@pytest.fixture
def logged():
    rows = pd.DataFrame(
        {
            "day": [DAY - timedelta(days) for days in (2, 1, 1)],
            "article_id": ["older", "shown", "clicked"],
            "impressions": [9.0, 9, 0],
        }
    )
    return {ARTICLE_DAY: rows.assign(module="featured", explore=False, first_minute=at(-3000), clicks=1.0)}


def test_a_catalog_alone_says_which_articles_exist_and_each_is_featured_once(tmp_path, logged):
    run = newsroom(tmp_path, {"listed": {"initial_ctr": 0.1}}, aggregates=logged)
    assert list(known_articles(run, shown_only=True).article_id) == ["listed"]
    assert used_up(run, ["listed"]) == {"listed"}


def test_without_a_catalog_yesterdays_articles_exist_and_may_be_featured_again(tmp_path, logged):
    run = newsroom(tmp_path, {}, has_catalog=False, aggregates=logged)
    assert list(known_articles(run).article_id) == ["clicked", "shown"]
    assert known_articles(run, shown_only=True)[["article_id", "value"]].to_numpy().tolist() == [["shown", 1]]
    assert used_up(run, ["shown"]) == set()


@pytest.mark.parametrize(
    ("minute", "available", "expired"), [(9, False, False), (10, True, False), (19, True, False), (20, False, True)]
)
def test_an_article_is_available_from_its_start_to_just_before_its_end(minute, available, expired):
    articles = catalog({"timed": {"available_from": 10, "available_until": 20}, "always": {}})
    assert list(is_available(articles, at(minute))) == [available, True]
    assert list(has_expired(articles, at(minute))) == [expired, False]


def test_a_day_of_one_minute_runs_says_what_to_set(tmp_path):
    archive = {f"old-{number}": {"initial_ctr": 0.1} for number in range(1440)}
    run = newsroom(tmp_path, archive)
    (advice,) = pool_warnings(run, list(archive))
    assert "1,440 of its articles have no `available_until`" in advice
    assert "`expire_after_days`" in advice
    assert not pool_warnings(run, list(archive)[:30])


def test_an_id_that_the_log_spells_otherwise_is_named(tmp_path, logged):
    logged[ARTICLE_DAY]["article_id"] = ["101", "shown", "same"]
    run = newsroom(tmp_path, {name: {"initial_ctr": 0.1} for name in ("101.0", "Shown", "same")}, aggregates=logged)
    (warning,) = pool_warnings(run, [])
    assert ": 101.0 as 101, Shown as shown. " in warning
