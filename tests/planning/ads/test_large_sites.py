"""A plan made on merged hours or on a sample, against the exact one for the same site."""

from collections import Counter
from datetime import UTC, datetime, time
from functools import cache

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.ads import sampled_horizon
from mediasched.planning.ads.inventory import ask
from mediasched.planning.ads.policies.allocation import goals_and_supply
from mediasched.planning.ads.policies.day_allocation import duals_from
from mediasched.planning.ads.policies.shaping import ShapingProblem
from mediasched.planning.ads.policies.shaping import duals_from as shaping_duals
from mediasched.serving.bundle import Bundle
from mediasched.serving.loaded_plan import LoadedPlan
from mediasched.solvers.allocation import Demand, Market, allocate, sampling
from mediasched.solvers.shaping import reconstruct
from mediasched.stages import allocation
from mediasched.tables.allocation import ALLOCATION, ALLOCATION_HOURS, AVAILABILITY, DELIVERY, GOALS
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.tables.catalogs import CONTRACTS
from mediasched.tables.clicks import ARTICLE_RATES, EVERY
from mediasched.tables.forecast import PAGE_FORECAST
from mediasched.tables.serving import SERVING_ALLOCATION
from mediasched.tables.shaping import SHAPING_DUALS
from mediasched.warehouse.facts import AllocationFacts, ForecastFacts, ShapingFacts
from tests.planning.ads.pairs import DayPairs
from tests.planning.wide import NARROW, wide_run
from tests.stages.booked import DAY, build, by_contract, catalog, contract, day, said

EXACT, SAMPLED = 10**7, 12_000
"""Values of `max_pairs`. A day has 30,000 to 60,000 pairs, and all days together over 300,000."""
QUICK = {"shaping": {"tradeoff": [], "max_users": 10**6}}
SITES = [(0, 0.8, True), (1, 1.1, True), (2, 0.95, False)]
"""A seed, the share that is sold, and whether some contracts target hours."""


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A site's exact plan, and its reduced one toward the same goals. Every stage passes its audit."""

    @cache
    def both(seed, sold, day_parts):
        exact, reduced = (
            wide_run(tmp_path_factory.mktemp("site"), seed, max_pairs=most, sold=sold, day_parts=day_parts, **QUICK)
            for most in (EXACT, SAMPLED)
        )
        build(exact, "pacing", "allocation", "assignment", "shaping", "delivery", "inventory")
        build(reduced, "pacing")
        reduced.own_goals = reduced.read(GOALS)
        reduced.write(GOALS, exact.read(GOALS))
        return exact, build(reduced, "allocation", "assignment", "shaping", "delivery", "inventory", "serving")

    return both


each_site = pytest.mark.parametrize("site", SITES, ids=str)


@each_site
def test_the_allocation_delivers_as_much_as_the_lp_and_its_bound_holds_for_the_whole_forecast(planned, site):
    exact, reduced = planned(*site)
    facts, best = reduced.facts(AllocationFacts), exact.facts(AllocationFacts)
    assert facts.hours_merged and not best.hours_merged
    assert facts.impressions == pytest.approx(best.impressions, rel=0.005)

    # The exact plan is the best of those that are as even, and gives each contract nearly the same.
    assert 0.96 * best.value <= facts.value <= facts.upper_bound
    assert facts.upper_bound >= 0.99 * best.value


@each_site
def test_the_figures_are_those_of_the_duals_on_every_segment(planned, site):
    exact, reduced = planned(*site)
    whole, hours = DayPairs.read(exact), reduced.read(ALLOCATION_HOURS)
    market, ctr = whole.market, whole.ctr(exact, hour=False)
    hour = whole.segments.hour.to_numpy()[market.segment]
    probability = np.zeros(len(ctr))
    for each in np.unique(hour):
        duals = duals_from(hours[hours.hour == each], reduced.site.allocation.smoothing)
        probability[hour == each] = duals.probabilities(market, ctr)[hour == each]
    impressions = probability * market.views[market.segment]
    stored = by_contract(reduced, ALLOCATION, "impressions")
    assert [stored.get(each, 0) for each in whole.book.ids] == pytest.approx(market.by_contract(impressions), abs=0.01)
    assert reduced.facts(AllocationFacts).expected_clicks == pytest.approx(impressions @ whole.ctr(exact))


@each_site
def test_a_narrow_contract_gets_its_goal(planned, site):
    _, reduced = planned(*site)
    narrow = reduced.read(DELIVERY).set_index("contract_id").loc["narrow"]
    assert narrow.impressions < 1e-4 * reduced.read(DELIVERY).impressions.sum()
    assert narrow.planned == pytest.approx(narrow.goal, rel=0.02)
    assert reduced.own_goals.set_index("contract_id").shortfall["narrow"] == 0


@each_site
def test_pacing_counts_contention_on_all_days(planned, site):
    exact, reduced = planned(*site)
    goals, wanted = reduced.own_goals, exact.read(GOALS)
    for column in ("matched", "matched_today"):
        np.testing.assert_allclose(goals[column], wanted[column], rtol=1e-9)
    assert goals.shortfall.sum() == pytest.approx(wanted.shortfall.sum(), abs=0.01 * wanted.remaining.sum())
    assert goals.goal.sum() == pytest.approx(wanted.goal.sum(), rel=0.02)
    assert "counted on a sample" in said(reduced)
    assert "sample" not in said(exact)


@each_site
def test_inventory_is_close_and_says_that_it_is_an_estimate(planned, site):
    exact, reduced = planned(*site)
    offers, wanted = reduced.read(AVAILABILITY), exact.read(AVAILABILITY)
    np.testing.assert_allclose(offers.matched, wanted.matched)
    assert (offers.available - wanted.available).abs().sum() <= 0.05 * wanted.matched.sum()
    for targeting in ("page=home", "region=region7; hour=7", NARROW):
        answer, truth = (ask(plan, targeting, day(1), day(5)) for plan in (reduced, exact))
        assert answer.inventory.matched == pytest.approx(truth.inventory.matched)
        assert answer.inventory.available == pytest.approx(
            truth.inventory.available, abs=0.05 * truth.inventory.matched
        )
        assert list(answer.inventory.direct) == list(truth.inventory.direct)
        assert "an estimate" in " ".join(answer.warnings)


@each_site
def test_the_assignment_is_the_same_at_any_limit(planned, site):
    exact, reduced = planned(*site)
    assert len(exact.read(ASSIGNMENT))
    pd.testing.assert_frame_equal(reduced.read(ASSIGNMENT), exact.read(ASSIGNMENT))


@each_site
def test_shaping_is_judged_and_bounded_on_the_whole_forecast(planned, site):
    exact, reduced = planned(*site)
    whole, facts, table = ShapingProblem.read(exact), reduced.facts(ShapingFacts), reduced.read(SHAPING_DUALS)
    assert whole.graphs.is_whole and not ShapingProblem.read(reduced).graphs.is_whole
    rebuilt = reconstruct(whole.graph, whole.demand, shaping_duals(table, whole.book.ids))
    np.testing.assert_allclose(table.planned, rebuilt.delivered, rtol=1e-6, atol=1e-6)
    assert (facts.expected_clicks, facts.lower_bound) == pytest.approx((rebuilt.clicks, rebuilt.lower_bound), abs=0.1)
    assert facts.lower_bound <= exact.facts(ShapingFacts).shortfall
    assert facts.gap < 0.01


def test_the_sites_cover_both_a_sample_and_merged_hours_alone(planned):
    assert {goals_and_supply(planned(*site)[1])[1].reduced.fits for site in SITES} == {False, True}


def test_a_click_budget_holds_on_the_whole_forecast(tmp_path):
    shaping = {"tradeoff": [], "click_budget": 0.01, "max_users": 20}
    run = wide_run(tmp_path, 0, max_pairs=SAMPLED, shaping=shaping)
    least_clicked = run.read(ARTICLE_RATES).sort_values("ctr").page.iloc[0]
    run.write(CONTRACTS, catalog(CONTRACTS, [contract("hungry", 10**6, targeting=f"page={least_clicked}")]))
    facts = build(run, "pacing", "shaping").facts(ShapingFacts)
    assert 0 < facts.click_loss <= 0.01 + 1e-9
    assert facts.lower_bound <= facts.shortfall


def test_a_server_shows_what_was_planned_from_the_prices_alone(planned):
    _, reduced = planned(*SITES[0])
    assert not reduced.has(SERVING_ALLOCATION)
    loaded, (_, supply), shown = LoadedPlan.of(Bundle.of(reduced)), goals_and_supply(reduced), Counter()
    for segment, views in zip(supply.segments.to_dict("records"), supply.views, strict=True):
        hour = loaded.clock.hour(datetime.combine(DAY, time(segment["hour"]), UTC).timestamp())
        sampler = loaded.ad_sampler(segment["page"], hour, segment, False)
        for row, chance in zip(sampler.items, sampler.planned, strict=True):
            shown[supply.book.ids[row]] += views * chance
    assert shown == pytest.approx(by_contract(reduced, ALLOCATION, "impressions"), rel=1e-6, abs=0.01)


def test_the_table_sums_a_pages_visitors_where_it_would_pass_the_limit(tmp_path):
    run = build(wide_run(tmp_path, 2, max_pairs=3000, day_parts=False), "pacing", "allocation")
    rows = run.read(ALLOCATION)
    assert set(rows.region) == set(rows.interest) == {EVERY}
    views = goals_and_supply(run)[1]
    views = views.segments.assign(views=views.views).groupby("page", observed=True).views.sum()
    np.testing.assert_allclose(rows.impressions, rows.probability * views[rows.page].to_numpy())
    assert "all visitors of a page" in said(run)


def test_the_last_views_of_an_oversold_contract_pass_the_audit(tmp_path):
    run = wide_run(tmp_path, 0, max_pairs=SAMPLED, sold=3, allocation={"explore_share": 0})
    pages = run.read(PAGE_FORECAST)
    run.write(PAGE_FORECAST, pages.assign(views=pages.views * np.where(pages.day == DAY, 1e-3, 1e4)))
    contracts = run.read(CONTRACTS)
    run.write(CONTRACTS, contracts.assign(impressions=contracts.impressions * 10**4))
    goals = build(run, "pacing").read(GOALS)
    assert goals.due.any()
    assert (goals.due <= goals.matched_today).all()


def test_a_sampled_forecast_is_served_by_its_prices_even_if_the_lp_would_fit(tmp_path):
    run = wide_run(tmp_path, 2, max_pairs=EXACT, day_parts=False)
    run.record(ForecastFacts(views=1, days_of_history=1, weights={}, segments=1, sample_step=0.001))
    build(run, "pacing", "allocation", "delivery", "serving")
    assert not run.has(SERVING_ALLOCATION)


def test_the_audit_finds_duals_that_overserve(tmp_path):
    run = build(wide_run(tmp_path, 2, max_pairs=SAMPLED, sold=0.5, day_parts=False), "pacing", "allocation")
    duals = run.read(ALLOCATION_HOURS)
    run.write(ALLOCATION_HOURS, duals.assign(alpha=duals.alpha + 1))
    assert list(allocation.audit(run)) == [
        "A contract gets more than its maximum.",
        "The allocation's duals do not rebuild it.",
    ]


@each_site
def test_a_horizon_with_thinned_pairs_is_close(planned, site, monkeypatch):
    _, reduced = planned(*site)
    plain = ask(reduced, "page=home", day(1), day(5)).inventory
    monkeypatch.setattr(sampled_horizon, "_THINNED_ABOVE", 0)
    thinned = ask(reduced, "page=home", day(1), day(5)).inventory
    assert thinned.available == pytest.approx(plain.available, abs=0.03 * plain.matched)


def test_thinning_keeps_few_pairs_and_nearly_all_of_the_flow():
    rng = np.random.default_rng(0)
    matches = rng.random((400, 600)) < rng.lognormal(-2, 1, 600)
    market = Market.of(rng.lognormal(5, 1, 400), *np.nonzero(matches), 600, slots=3)
    owed = np.sqrt(market.matched) * rng.lognormal(0, 0.5, 600)
    owed *= 0.95 * 3 * market.views.sum() / owed.sum()
    few = sampling.thinned(market, owed / market.matched, market.matched, rng)
    assert len(few.contract) < 0.2 * len(market.contract)
    most, delivered = (allocate(each, Demand.of(owed), 0.01).impressions.sum() for each in (market, few))
    assert 0.995 * most <= delivered <= most * (1 + 1e-9)
