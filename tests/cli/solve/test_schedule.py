import json

import numpy as np
import pandas as pd
import pytest

TRAFFIC = "minute,views\n" + "".join(f"{minute},{100 + 50 * (minute % 5)}\n" for minute in range(10))


@pytest.fixture
def solve(cli, tmp_path):
    def run(*options, **tables):
        for name, text in ({"traffic": TRAFFIC} | tables).items():
            (tmp_path / f"{name}.csv").write_text(text)
        done = cli("solve", "schedule", tmp_path, "--out", tmp_path / "out", "--json", *options)
        if done.status == 0:
            done.summary = json.loads(done.out)
            done.tables = {path.stem: pd.read_parquet(path) for path in (tmp_path / "out").iterdir()}
            done.runs = done.tables["schedule"][["article_id", "start", "end"]].to_numpy().tolist()
        return done

    return run


def test_rules_in_cells_that_may_be_empty(solve):
    articles = "article_id,initial_ctr,max_minutes,pinned_from,pinned_until,value\n007,0.1,4,,,2\nb,0.01,,0,2,\n"
    done = solve("--decay", 0, articles=articles)
    assert done.runs == [["b", 0, 6], ["007", 6, 10]]
    assert done.summary["expected_clicks"] == pytest.approx(11 + 90)
    assert done.summary["upper_bound"] == pytest.approx(11 + 180)
    assert set(done.tables["prices"]["article_id"]) == {"007", "b"}


def test_curves_are_interpolated_and_hold_their_last_value(solve):
    done = solve("--fill", articles="article_id\na\n", curves="article_id,age,ctr\na,2,0.3\na,0,0.1\n")
    views = 100 + 50 * (np.arange(10) % 5)
    assert done.summary["expected_clicks"] == pytest.approx(views @ [0.1, 0.2, *[0.3] * 8])


def test_an_empty_pool_gives_an_empty_schedule_and_says_so(solve):
    done = solve(articles="article_id,initial_ctr\n")
    assert (done.runs, done.summary["empty_minutes"]) == ([], 10)
    assert "empty for 10 minutes: 0 to 10" in done.err


def test_the_papers_methods_report_their_guarantee(solve):
    done = solve("--method", "unimodal", articles="article_id,initial_ctr\na,0.1\nb,0.1\n")
    assert done.summary["guarantee"] == pytest.approx(done.summary["alpha"] * done.summary["beta"])
    assert done.summary["alpha"] > 1
    assert "prices" not in done.tables


def test_replanning_takes_in_a_new_article(solve):
    articles, past = "article_id,initial_ctr\nold,0.1\nnews,0.5\n", "article_id,start,end\nold,0,10\n"
    assert solve("--from-minute", 3, articles=articles, past=past).runs == [["old", 0, 3], ["news", 3, 10]]


@pytest.mark.parametrize(
    ("options", "tables", "message"),
    [
        ((), {"articles": "article_id,initial_ctr\na,\n"}, "'a' has no initial_ctr"),
        ((), {"articles": "article_id,initial_ctr,min_minutes,max_minutes\na,0.1,5,4\n"}, "'a' has min_minutes 5"),
        ((), {"curves": "article_id,age,ctr\nstorry,0,0.1\n"}, "Did you mean 'story'"),
        ((), {"traffic": "minute,views\n"}, "traffic.csv has no rows"),
        (("--decay", -0.1), {}, "--decay is -0.1"),
        (("--from-minute", 3), {}, "needs a table `past`"),
        (("--from-minute", 3), {"past": "article_id,start,end\nstory,2,1\n"}, "ends before it starts"),
    ],
)
def test_bad_input(solve, options, tables, message):
    done = solve(*options, **{"articles": "article_id,initial_ctr\nstory,0.1\n"} | tables)
    assert done.status == 2
    assert message in done.err


def test_yesterdays_article_goes_on_from_its_age_without_a_minute_to_replan_from(solve):
    done = solve(
        "--decay", 0.01, articles="article_id,initial_ctr\nold,0.1\n", past="article_id,start,end\nold,-50,0\n"
    )
    views = 100 + 50 * (np.arange(10) % 5)
    assert done.summary["expected_clicks"] == pytest.approx(0.1 * views @ np.exp(-0.01 * np.arange(50, 60)))


@pytest.mark.parametrize(("now", "warning"), [(0, "give --from-minute"), (3, "Did you mean 'story'")])
def test_a_past_that_has_no_effect_is_pointed_out(solve, now, warning):
    tables = {"articles": "article_id,initial_ctr\nstory,0.1\n", "past": "article_id,start,end\nstorry,0,5\n"}
    assert warning in solve("--from-minute", now, **tables).err
