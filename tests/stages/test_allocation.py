import numpy as np
import pandas as pd
import pytest

from mediasched.pipeline.audit import _empty_tables
from mediasched.stages import allocation
from mediasched.tables.aggregates import AD_DAY
from mediasched.tables.allocation import ALLOCATION, ALLOCATION_DUALS, ALLOCATION_HOURS, DELIVERY, GOALS
from mediasched.tables.clicks import AD_LIFTS
from mediasched.warehouse.facts import AllocationFacts, DeliveryFacts
from tests.stages.booked import booked_run, build, by_contract, contract, day, said

VIEWS = {"home": [1000, 1000], "sport": [1000, 1000]}
CTR = {("a", "sport"): 0.03, ("b", "sport"): 0.02}


def allocated(folder, contracts, views=VIEWS, **more):
    return build(booked_run(folder, contracts, views, **more), "pacing", "allocation", "delivery")


def test_the_table_is_the_lps_and_proves_it(tmp_path):
    run = allocated(tmp_path, [contract("a", 600), contract("b", 900)], ctr=CTR)
    planned = run.read(ALLOCATION).groupby(["contract_id", "page"]).impressions.sum()
    assert planned.to_dict() == pytest.approx({("a", "sport"): 600, ("b", "sport"): 400, ("b", "home"): 500})
    assert (run.facts(AllocationFacts).value, run.facts(AllocationFacts).upper_bound) == pytest.approx((31, 31))


def test_the_published_duals_rebuild_the_smooth_table_by_their_documented_formula(tmp_path):
    run = allocated(tmp_path, [contract("a", 600), contract("b", 1300)], ctr=CTR, allocation={"method": "smooth"})
    duals, rows = run.read(ALLOCATION_DUALS).set_index("contract_id"), run.read(ALLOCATION)
    for page in VIEWS:
        ctr = np.array([CTR.get((name, page), 0.01) for name in duals.index])
        score, low, high = (duals.alpha + duals.click_value * ctr) / duals.smoothing, 0, 1e6
        for _ in range(80):
            level = (low + high) / 2
            shown = (duals.share * (1 + score - level)).clip(0, 1)
            low, high = (level, high) if shown.sum() > 1 else (low, level)
        stored = rows[rows.page == page].groupby("contract_id").probability.mean().reindex(duals.index, fill_value=0)
        assert list(stored) == pytest.approx(list(shown * duals.throttle), abs=1e-6)


def test_the_plan_allows_for_what_exploration_delivers(tmp_path):
    run = allocated(
        tmp_path, [contract("a", 600), contract("b", 370), contract("c", 20)], {"home": [1000]}, explore=0.1
    )
    assert by_contract(run, GOALS, "explored") == pytest.approx({"a": 40, "b": 40, "c": 20}, abs=0.5)
    assert by_contract(run, ALLOCATION, "impressions") == pytest.approx({"a": 560, "b": 330}, abs=0.5)
    assert by_contract(run, DELIVERY, "planned") == pytest.approx({"a": 600, "b": 370, "c": 20})
    assert run.read(ALLOCATION).eval("impressions / probability").to_numpy() == pytest.approx(0.9 * 250)


def test_an_expected_contract_is_never_served(tmp_path):
    run = allocated(tmp_path, [contract("a", 600), contract("maybe", 500, status="expected")])
    assert by_contract(run, DELIVERY, "planned") == pytest.approx({"a": 600, "maybe": 0})
    assert list(run.read(ALLOCATION_DUALS).contract_id) == ["a"]


def test_a_pacing_factor_never_costs_another_contract_what_it_needs_today(tmp_path):
    contracts = [contract("hasty", 1000, end=1, pacing="asap", penalty=9), contract("last day", 400)]
    run = allocated(tmp_path, contracts, {"home": [1000, 1000]})
    assert by_contract(run, DELIVERY, "planned") == pytest.approx({"hasty": 600, "last day": 400})
    assert not run.read(DELIVERY).shortfall.any()


def test_asap_leaves_its_equals_their_lead_and_their_front_loading(tmp_path):
    pacings = {"asap": 1000, "front": 400, "even": 360}
    contracts = [contract(name, quantity, end=1, pacing=name) for name, quantity in pacings.items()]
    run = allocated(tmp_path, contracts, {"home": [1000, 1000]}, allocation={"lead": 0.2})
    assert by_contract(run, DELIVERY, "planned") == pytest.approx({"asap": 550, "front": 250, "even": 200}, abs=1)


def test_contracts_for_one_named_slot_share_it(tmp_path):
    contracts = [contract(name, 800, targeting="slot=top", penalty=cost) for name, cost in (("a", 2), ("b", 1))]
    run = allocated(tmp_path, contracts, {"home": [1000]}, pages=[{"page": "home", "slots": "top|side"}])
    assert by_contract(run, DELIVERY, "shortfall") == pytest.approx({"a": 0, "b": 600})


@pytest.mark.parametrize(("had", "graded", "revenue"), [(0, 1000, 14), (9700, 300, 4.2 + 8.4), (10_000, 0, 12)])
def test_tiers_count_over_the_whole_flight(tmp_path, had, graded, revenue):
    bonus = {"start": -1, "max_impressions": 50_000}
    contracts = [contract("flat", 0, cpm=12, **bonus), contract("graded", 0, tiers="10000:14|20000:10", **bonus)]
    logged = pd.DataFrame([(day(-1), "graded", had, 0)], columns=AD_DAY.schema().names)
    run = allocated(
        tmp_path, contracts, {"home": [1000]}, aggregates={AD_DAY: logged}, allocation={"objective": "revenue"}
    )
    assert by_contract(run, DELIVERY, "planned") == pytest.approx({"flat": 1000 - graded, "graded": graded})
    assert run.facts(AllocationFacts).revenue == pytest.approx(revenue)


@pytest.mark.parametrize(
    ("contracts", "views", "shortfall"),
    [([], VIEWS, 0), ([contract("later", 5, 1, 1)], VIEWS, 0), ([contract("a", 70)], {"home": [0]}, 70)],
    ids=["no contracts", "none in flight", "no views"],
)
def test_every_ad_stage_copes_with_nothing_to_plan(tmp_path, contracts, views, shortfall):
    run = build(allocated(tmp_path, contracts, views, explore=0.1), "assignment", "inventory")
    assert run.read(ALLOCATION).empty
    assert run.facts(DeliveryFacts).shortfall == shortfall
    assert ("No booked contract is in flight" in said(run)) == (not shortfall)


@pytest.mark.parametrize(
    ("change", "finding"), [({"page": "home"}, "do not allow it"), ({"impressions": 200}, "more than its maximum")]
)
def test_the_audit_finds_a_table_that_breaks_a_rule(tmp_path, change, finding):
    run = allocated(tmp_path, [contract("a", 600, targeting="page=sport")], allocation={"method": "smooth"})
    run.write(ALLOCATION, run.read(ALLOCATION).assign(**change))
    findings = " ".join(allocation.audit(run))
    assert finding in findings
    assert "do not rebuild it" in findings


@pytest.mark.parametrize("method", ["lp", "smooth"])
def test_equals_get_the_same_share_of_the_days_goals_whatever_their_clicks(tmp_path, method):
    contracts = [contract("a", 1000, end=1, pacing="asap"), contract("b", 600, end=1, pacing="asap")]
    run = allocated(tmp_path, contracts, {"sport": [1000, 1000]}, ctr=CTR, allocation={"method": method})
    assert by_contract(run, DELIVERY, "planned") == pytest.approx({"a": 625, "b": 375}, abs=1)


@pytest.mark.parametrize("method", ["lp", "smooth"])
@pytest.mark.parametrize(("evening", "morning_of_a"), [(100, 200), (450, 350)])
def test_a_contract_is_as_even_over_the_hours_as_the_others_allow(tmp_path, method, evening, morning_of_a):
    lifts = pd.DataFrame([{"name": "hour", "value": "20", "contract_id": "a", "lift": 3.0}])
    contracts = [contract("a", 400), contract("evening", evening, targeting="hour=18-23")]
    run = allocated(tmp_path, contracts, {"home": [1000]}, tables={AD_LIFTS: lifts}, allocation={"method": method})
    hours = run.read(ALLOCATION_HOURS).set_index(["contract_id", "hour"]).impressions
    expected = {("a", 9): morning_of_a, ("a", 20): 400 - morning_of_a, ("evening", 20): evening}
    assert hours[hours > 0.5].to_dict() == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(("impressions", "is_reported"), [(20, False), (500, True)])
def test_an_empty_table_is_no_fault_if_exploration_covers_the_goals(tmp_path, impressions, is_reported):
    run = allocated(tmp_path, [contract("small", impressions)], explore=0.1)
    assert run.read(ALLOCATION).empty != is_reported
    run.write(ALLOCATION, pd.DataFrame())
    assert bool(list(_empty_tables(run))) == is_reported
