import numpy as np
import pandas as pd
import pytest

from mediasched.planning.articles.curves import Curves
from mediasched.stages import curves, simulation
from mediasched.stages.run import Skip
from mediasched.tables.clicks import CTR_CURVES, CTR_FIT, CTR_LEVELS, CTR_SIMULATED
from mediasched.warehouse.facts import VisitorsFacts
from tests.stages.clicked import MIDNIGHT, catalog, click_run, said, slot_history

DAYS = 1440


def test_ages_count_from_the_first_impression_ever_and_apart_in_the_bucket(spark, tmp_path):
    history = slot_history(
        ("tested", 300, 10, 1, True),
        ("tested", 290, 20, 2, True),
        ("both", 500, 5, 0, True),
        ("both", 101, 0, 1),  # a click that was logged early
        ("both", 100, 30, 3),
        ("both", 99, 0, 2),
        ("both", 900, 70, 7, False, "personal"),
        ("evergreen", 60 * DAYS, 9, 0),
        ("evergreen", 50, 4, 0),
        ("evergreen", 40, 4, 1),
        ("forgotten", 90 * DAYS, 9, 1),
    )
    run = click_run(tmp_path, history)
    assert run.read(CTR_CURVES).drop(columns="fitted").to_numpy().tolist() == [
        ["both", False, 0, 30, 4],
        ["both", False, 1, 0, 2],
        ["both", True, 0, 5, 0],
        ["evergreen", False, 60 * DAYS - 60, 8, 1],
        ["tested", True, 0, 10, 1],
        ["tested", True, 10, 20, 2],
    ]
    minutes_ago = (MIDNIGHT - Curves.read(run).first_featured) / pd.Timedelta(minutes=1)
    assert minutes_ago.to_dict() == {"both": 100, "evergreen": 60 * DAYS, "forgotten": 90 * DAYS}
    assert run.read(CTR_LEVELS).evidence.tolist() == ["featured", "featured", "bucket"]


def test_a_catalog_alone_gives_curves_from_its_guesses(tmp_path):
    run = click_run(tmp_path, articles=catalog(guessed={"initial_ctr": 0.1}, dud={"initial_ctr": 0.0}, plain={}))
    expected = np.outer([0.1, 0, 0.02, 0.02], np.exp(-0.0044 * np.arange(500)))
    assert Curves.read(run).ctr(["guessed", "dud", "plain", "unlisted"], 500) == pytest.approx(expected)
    assert "no impression of the featured slot" in said(run)


def test_no_clicks_at_all_give_a_warning_and_finite_curves(spark, tmp_path):
    run = click_run(tmp_path, slot_history(*(("only", before, 100, 0) for before in range(1, 200))))
    assert "no click in 19,900 impressions" in said(run)
    assert 0 < Curves.read(run).ctr(["only"], 10).min() < 1e-4
    assert run.read(CTR_FIT).notna().all(axis=None)
    assert run.read(CTR_LEVELS).eval("high / low").item() > 10


def test_one_article_on_one_day_is_fitted_with_a_note(spark, tmp_path):
    run = click_run(
        tmp_path, slot_history(*(("only", 200 - age, 1e4, 500 * np.exp(-0.01 * age)) for age in range(200)))
    )
    assert Curves.read(run).decay == pytest.approx(0.01, rel=0.01)
    assert "Only one article" in said(run)


def test_a_short_and_old_log_of_a_list_says_all_three(spark, tmp_path):
    rows = ((name, 20 * DAYS - age, 100, 5) for name in "abc" for age in range(30))
    text = said(click_run(tmp_path, slot_history(*rows)))
    assert "only 1 day of the featured slot" in text
    assert "last logged an impression on 2026-02-18" in text
    assert "about 3 articles at once and has no `position`" in text


def test_after_a_gap_of_months_the_old_clicks_are_not_trusted(spark, tmp_path):
    run = click_run(tmp_path, slot_history(*(("old", 90 * DAYS - age, 100, 30) for age in range(30))))
    assert "no impression of the featured slot" in said(run)
    assert Curves.read(run).ctr(["old"], 1).item() == pytest.approx(0.02)


def test_without_articles_the_stage_says_what_it_needs(tmp_path):
    with pytest.raises(Skip, match="articles log or an articles catalog"):
        curves.build(click_run(tmp_path))


def test_the_visitors_habits_predict_a_curve_once_they_are_known(tmp_path):
    run = click_run(tmp_path, articles=catalog(any={}))
    with pytest.raises(Skip, match="user ids"):
        simulation.build(run)
    run.begin("visitors")
    exponents = {"rate_exponent": 1.5, "gap_exponent": 0.5, "attenuation": 0.75}
    run.record(VisitorsFacts(**exponents, max_rate=100))
    run.begin("simulation")
    simulation.build(run)
    curve = run.read(CTR_SIMULATED).set_index("age")
    assert curve.loc[0].tolist() == pytest.approx([0.02, 0.02], rel=0.1)
    assert curve.simulated[239] < 0.6 * curve.simulated[0]
