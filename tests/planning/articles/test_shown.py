import pandas as pd
import pytest

from mediasched.planning.articles.shown import articles_at_once, by_position, featured_rows, in_the_slot
from mediasched.tables.aggregates import PAGE_MINUTE
from tests.stages.newsroom import DAY, MINUTES, at, newsroom, showing


def counts(*rows):
    rows = pd.DataFrame(rows, columns=["article_id", "minute", "position", "impressions", "clicks"])
    return rows.assign(explore=False, minute=rows.minute.map(at))


def test_what_has_no_position_is_the_rest_and_a_bare_click_takes_the_last_one():
    totals = counts(("a", 0, "", 10, 1), ("a", 1, "", 4, 2), ("b", 0, "", 7, 0), ("b", 1, "", 0, 1))
    positioned = counts(("a", 0, "1.0", 6, 1), ("a", 0, "top", 1, 0), ("a", 1, "1", 4, 0), ("b", 0, "99", 7, 0))
    rows = by_position(totals, positioned)
    sums = rows.groupby(["article_id", "position"])[["impressions", "clicks"]].sum()
    assert sums.T.to_dict("list") == {("a", 0): [4, 0], ("a", 1): [10, 3], ("b", 20): [7, 1]}
    assert set(in_the_slot(rows).article_id) == {"a"}


@pytest.mark.parametrize(("articles", "views", "at_once"), [("abc", 100, 3), ("abc", 300, None), ("a", 10, None)])
def test_only_several_articles_in_one_view_are_a_list(tmp_path, articles, views, at_once):
    traffic = pd.DataFrame({"day": DAY, "minute": MINUTES, "page": "home", "views": views})
    logs = showing(*((name, 0, 50) for name in articles)) | {PAGE_MINUTE: traffic}
    run = newsroom(tmp_path, {}, aggregates=logs, revised_at=at(60))
    assert articles_at_once(run, featured_rows(run, DAY)) == at_once
