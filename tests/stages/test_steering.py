import pandas as pd
import pytest
from pydantic import ValidationError

from mediasched.planning.articles.curves import Curves
from mediasched.report.words import steering
from mediasched.site.sections.schedule import ScheduleSettings
from mediasched.stages import schedule
from mediasched.tables.allocation import GOALS
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse.facts import ScheduleFacts
from tests.stages.booked import by_contract, contract, said
from tests.stages.front_page import at, front_page

BUDGET = {"click_budget": 0.05}


@pytest.fixture(autouse=True)
def known_curves(monkeypatch):
    monkeypatch.setattr(Curves, "read", lambda plan: plan.known_curves)


def clicks(run):
    return run.read(SCHEDULE).expected_clicks.sum()


@pytest.mark.parametrize("max_pairs", [1000, 1])
def test_the_budget_buys_what_pacing_then_finds(tmp_path, max_pairs):
    more = {"allocation": {"max_pairs": max_pairs}}
    plain = front_page(tmp_path / "plain", "pacing", **more)
    run = front_page(tmp_path, "pacing", schedule=BUDGET, **more)
    figures = run.facts(ScheduleFacts).steering
    before, after = (by_contract(each, GOALS, "shortfall")["bank"] for each in (plain, run))
    assert (figures.shortfall_before, figures.shortfall) == pytest.approx((before, after), rel=1e-6)
    assert figures.lower_bound <= after < before - 100
    assert after - figures.lower_bound < 0.05 * (before - after)
    assert 0.95 * clicks(plain) <= clicks(run) < 0.955 * clicks(plain)
    assert figures.given_up == pytest.approx(clicks(plain) - clicks(run))
    assert f"falls from {before:,.0f} to {after:,.0f}" in steering(run)
    assert figures.sampled == ("on a sample" in steering(run)) == (max_pairs == 1)
    assert steering(plain) is None


def test_a_contract_that_can_catch_up_tomorrow_costs_no_click(tmp_path):
    book = [contract("bank", 9000, end=1, targeting="page=money", pacing="asap")]
    run = front_page(tmp_path, contracts=book, schedule=BUDGET)
    pd.testing.assert_frame_equal(run.read(SCHEDULE), front_page(tmp_path / "plain").read(SCHEDULE), check_exact=True)
    assert "No contract that runs today needs more readers" in steering(run)


def test_pins_and_limits_hold_whatever_the_budget(tmp_path):
    rules = {"rates": {"max_minutes": 400}, "storm": {"pinned_from": at(2), "pinned_until": at(4)}}
    runs = front_page(tmp_path, rules=rules, schedule={"click_budget": 1}).read(SCHEDULE).set_index("article_id")
    assert runs.end["rates"] - runs.start["rates"] == pd.Timedelta(minutes=400)
    assert runs.start["storm"] <= at(2) < at(4) <= runs.end["storm"]


def test_refreshes_do_not_spend_the_budget_again(tmp_path):
    """The contract's article expires at noon, so the budget is spent in the morning."""
    rules = {"rates": {"available_until": at(12)}}
    best = clicks(front_page(tmp_path / "plain", rules=rules))
    run = night = front_page(tmp_path, rules=rules, schedule=BUDGET)
    for hour in (1, 5, 12):
        run = front_page(tmp_path, rules=rules, schedule=BUDGET, nightly=night, revised_at=at(hour))
        assert 0.95 * best <= clicks(run) * (1 + 1e-9) < 0.96 * best
        assert run.facts(ScheduleFacts).steering.given_up == pytest.approx(best - clicks(run))


def test_a_budget_that_can_do_nothing_is_named_or_refused(tmp_path):
    assert "`click_budget` under [schedule] has no effect" in said(front_page(tmp_path, landings=[], schedule=BUDGET))
    with pytest.raises(ValidationError, match="click_budget is only for"):
        ScheduleSettings(method="baseline", **BUDGET)


def test_the_audit_notices_a_broken_budget(tmp_path):
    run = front_page(tmp_path, schedule=BUDGET)
    run.site = run.site.model_copy(update={"schedule": ScheduleSettings(click_budget=0.01)})
    assert "but the budget is 1.00%" in " ".join(schedule.audit(run))
