import pandas as pd
import pytest

from mediasched.pipeline import steps
from mediasched.pipeline.chain import build_stages, unwatched
from mediasched.site.settings import Site
from mediasched.stages import pacing
from mediasched.tables.aggregates import AD_DAY
from mediasched.tables.allocation import GOALS
from mediasched.tables.catalogs import CONTRACTS
from tests.stages.booked import DAY, booked_run, build, contract, day, said

EVEN = {"home": [1000] * 4}


def paced(folder, contracts, views=EVEN, *, had=None, **more):
    """The goals by contract, and what the run said. `had` has impressions by contract and day."""
    logged = [(day(offset), name, count, 0) for (name, offset), count in (had or {}).items()]
    aggregates = {AD_DAY: pd.DataFrame(logged, columns=AD_DAY.schema().names)} if had else None
    run = build(booked_run(folder, contracts, views, aggregates=aggregates, **more), "pacing")
    return run.read(GOALS).set_index("contract_id"), said(run)


@pytest.mark.parametrize(("mode", "goal"), [("even", 200), ("front", 250), ("asap", 800)])
def test_each_pacing_mode(tmp_path, mode, goal):
    goals, _ = paced(tmp_path, [contract("a", 800, end=3, pacing=mode)])
    assert (goals.goal["a"], goals.due["a"], goals.shortfall["a"]) == pytest.approx((goal, 200, 0))


def test_only_impressions_within_the_flight_count_as_delivered(tmp_path):
    goals, _ = paced(tmp_path, [contract("a", 1000, -40, 3)], had={("a", -41): 999, ("a", -40): 150, ("a", -1): 50})
    assert (goals.delivered["a"], goals.goal["a"]) == pytest.approx((200, 200))


def test_a_site_behind_utc_counts_delivery_over_its_local_days(tmp_path, spark):
    """Midnight is 03:00 UTC. The flight is the first two days of March, and the plan is for the second."""
    logged = {"01T02:59": 1, "01T03:00": 20, "02T02:59": 300, "02T03:00": 4000}
    rows = "".join(f"2026-03-{time}:00Z,a,{count}\n" for time, count in logged.items())
    (tmp_path / "log.csv").write_text(f"time,contract_id,impressions\n{rows}")
    logs = [{"kind": kind, "path": "log.csv"} for kind in ("views", "ads")]
    read = steps.open_run(Site(file=tmp_path / "site.toml", timezone="America/Sao_Paulo", logs=logs), DAY)
    build_stages(read, unwatched, inputs_only=True)

    settings = {"aggregates": {AD_DAY: read.history(AD_DAY)}, "timezone": "America/Sao_Paulo"}
    goals = build(booked_run(tmp_path / "plan", [contract("a", 1000, -1, 0)], EVEN, **settings), "pacing").read(GOALS)
    assert (goals.delivered[0], goals.goal[0]) == pytest.approx((320, 680))


def test_a_contract_whose_last_days_have_little_traffic_is_paced_by_supply(tmp_path):
    goals, _ = paced(tmp_path, [contract("a", 500, end=2)], {"home": [1600, 200, 200]})
    assert goals.goal["a"] == pytest.approx(400)


def test_only_the_targeted_weekdays_count(tmp_path):
    contracts = [contract(name, 600, end=3, targeting=f"weekday={name}") for name in ("mon|wed", "tue")]
    assert paced(tmp_path, contracts)[0].goal.to_dict() == pytest.approx({"mon|wed": 300, "tue": 0})


def test_a_flight_that_outlasts_the_forecast_counts_by_its_days(tmp_path):
    goals, _ = paced(tmp_path, [contract("a", 8000, end=39)])
    assert (goals.goal["a"], goals.shortfall["a"]) == pytest.approx((200, 0))


@pytest.mark.parametrize("status", ["booked", "expected"])
def test_a_contract_runs_ahead_when_its_later_days_are_sold(tmp_path, status):
    goals, told = paced(tmp_path, [contract("a", 1200, end=3), contract("later", 2700, 1, 3, status=status)])
    assert (goals.goal["a"], goals.ahead["a"], goals.shortfall.sum()) == pytest.approx((900, 600, 0), abs=1e-3)
    assert goals.goal["later"] == 0
    assert "Running ahead because later days are contended: a." in told


def test_an_expired_contract_that_never_finished_reserves_nothing(tmp_path):
    goals, _ = paced(tmp_path, [contract("a", 4000, end=3), contract("old", 5000, -9, -1)], had={("old", -2): 100})
    assert goals.state.to_dict() == {"a": "running", "old": "ended"}
    assert goals.goal.to_dict() == pytest.approx({"a": 1000, "old": 0})
    assert goals.shortfall.to_dict() == pytest.approx({"a": 0, "old": 4900})


def test_a_contract_at_risk_is_told_by_how_much_and_why(tmp_path):
    contracts = [
        contract("narrow", 700, targeting="page=sport; device=mobile"),
        contract("strong", 800, targeting="page=home", penalty=2),
        contract("weak", 500, targeting="page=home"),
    ]
    goals, _ = paced(tmp_path, contracts, {"home": [1000], "sport": [1000]})
    assert goals.shortfall.to_dict() == pytest.approx({"narrow": 200, "strong": 0, "weak": 300})
    assert goals.reason.to_dict() == {
        "narrow": "Too little matching supply: 500 views for 700 impressions.",
        "strong": "",
        "weak": "It loses 300 impressions because other contracts hold its supply, above all strong (800).",
    }


@pytest.mark.parametrize(
    ("targeting", "warning"),
    [
        ("device=Mobil", "the device 'mobil', which has not been seen. The nearest is 'mobile'."),
        ("page=hmoe", "the page 'hmoe', which has not been seen. The nearest is 'home'."),
        ("slot=tpo", "the slot 'tpo', which has not been seen. The nearest is 'top'."),
    ],
)
def test_a_value_never_seen_gets_a_warning_and_a_goal_by_days(tmp_path, targeting, warning):
    contracts = [contract("a", 800, end=3, targeting=targeting), contract("b", 8, targeting="device=MOBILE; hour=3")]
    goals, told = paced(tmp_path, contracts, pages=[{"page": "home", "slots": "top|side"}])
    assert told == f"The targeting of a names {warning}"
    assert (goals.goal["a"], goals.shortfall["a"]) == (200, 800)
    assert goals.reason["a"].startswith("No forecast view matches")


def test_the_audit_finds_a_goal_for_a_contract_that_is_not_running(tmp_path):
    run = build(booked_run(tmp_path, [contract("a", 800, end=3)], EVEN), "pacing")
    run.write(CONTRACTS, run.read(CONTRACTS).assign(status="expected"))
    assert list(pacing.audit(run)) == ["The contracts a have a goal although they are not running."]


def test_a_flight_runs_a_lead_that_is_not_due(tmp_path):
    goals, _ = paced(tmp_path, [contract("a", 800, end=3), contract("last day", 100)], allocation={"lead": 0.2})
    assert goals.goal.to_dict() == pytest.approx({"a": 800 / 3.8, "last day": 100})
    assert goals.due.to_dict() == pytest.approx({"a": 200, "last day": 100})


@pytest.mark.parametrize("explore", [0, 0.1])
def test_equals_share_a_shortfall_in_proportion_to_their_promises(tmp_path, explore):
    promises = {"a": 1000, "b": 2000, "c": 3000}
    contracts = [contract(name, promised, -1, 3) for name, promised in promises.items()]
    goals, _ = paced(tmp_path, contracts, had={("a", -1): 500}, explore=explore)
    assert list(goals.shortfall / list(promises.values())) == pytest.approx([0.25] * 3, abs=0.001)
    assert list(goals.due) == pytest.approx([62.5, 375, 562.5], abs=1)


def test_equals_give_up_the_same_share_of_today_to_a_flight_that_ends(tmp_path):
    contracts = [contract("ending", 600), contract("a", 1000, end=3), contract("b", 2000, end=3)]
    goals, _ = paced(tmp_path, contracts)
    assert goals.due["ending"] == pytest.approx(600)
    assert list((goals.due / goals.goal)[["a", "b"]]) == pytest.approx([400 / 750] * 2, abs=0.06)


def test_an_absurd_promise_does_not_starve_its_neighbour(tmp_path):
    goals, _ = paced(tmp_path, [contract("a", 100), contract("typo", 10**9)])
    assert goals.shortfall["a"] == pytest.approx(100 * 1100 / 2100, abs=0.1)


def test_a_contract_that_needs_every_view_has_the_exploring_ones_too(tmp_path):
    contracts = [contract("boots", 1000, targeting="page=sport"), contract("any", 500)]
    goals, _ = paced(tmp_path, contracts, {"home": [1000], "sport": [1000]}, explore=0.1)
    assert goals.shortfall.sum() == 0
    assert goals.explored.to_dict() == pytest.approx({"any": 100, "boots": 100})
