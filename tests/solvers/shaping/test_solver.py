import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.shaping_books import simulated_book
from mediasched.errors import InputError
from mediasched.solvers.shaping import Demand, Dials, Duals, build_graph, link_pages, reconstruct, shape_traffic
from mediasched.solvers.shaping.response import respond
from tests.solvers.shaping.plain import Case, best_ads, least_shortfall, minimise, most_clicks


@pytest.mark.parametrize("seed", range(20))
def test_reconstruction_matches_a_general_convex_solver(seed):
    case, dials = Case.random(seed, users=1), Dials(0.3, 0.5, 0.1)
    alpha = np.random.default_rng(seed).uniform(-0.1, 0.6, 15).clip(0)
    duals, graph = Duals(alpha, dials), case.graph

    shown, value = zip(*(best_ads(page, alpha, dials.ad_smoothing) for page in case.match), strict=True)
    stiffness = dials.share_smoothing * case.ctr.max()
    gain = case.ctr * (np.array(value) + dials.click_price) / stiffness + graph.menus.unshaped
    rows = np.vstack([np.ones(4), np.eye(4), -np.eye(4)])
    shares, _ = minimise(sp.eye(4), -gain, rows, np.r_[1, case.cap, -case.floor], equalities=1)

    ads, ours = duals.ads(graph.pages, np.arange(4)), np.zeros((4, 15))
    np.add.at(ours, (ads.position, ads.contract), ads.share)
    assert ours == pytest.approx(np.array(shown), abs=1e-4)
    assert duals.shares(case.ctr, case.floor, case.cap, np.arange(4), graph.pages) == pytest.approx(shares, abs=1e-4)


@pytest.mark.parametrize("budget", [None, 0.04, 0.0])
@pytest.mark.parametrize("seed", range(20))
def test_the_plan_keeps_its_constraints_and_is_as_good_as_the_lp(seed, budget):
    case = Case.random(seed)
    graph = case.graph

    plan = shape_traffic(graph, case.demand, click_budget=budget)

    ads, shown = plan.ads, np.zeros(case.match.shape)
    shown[ads.position, ads.slot, ads.contract] = ads.share
    assert not shown[~case.match].any()
    assert max(shown.sum(1).max(), shown.sum(2).max()) <= 1 + 1e-8
    assert np.bincount(case.user, plan.shares) == pytest.approx(1)
    assert ((case.floor <= plan.shares) & (plan.shares <= case.cap)).all()
    assert plan.delivered == pytest.approx(graph.reach * plan.shares @ shown.sum(1), abs=1e-5)
    assert budget is None or plan.click_loss <= budget + 1e-9
    least = least_shortfall(case, 0 if budget is None else (1 - budget - 1e-10) * graph.unshaped_clicks)
    assert plan.lower_bound - 1e-4 <= least <= plan.shortfall + 1e-4
    assert plan.gap <= 0.001


@pytest.mark.parametrize("seed", range(12))
def test_delivery_is_the_duals_slope_and_the_curvature_is_deliverys(seed):
    graph, rng, step = Case.random(seed).graph, np.random.default_rng(seed), 1e-7
    prices, move = np.r_[rng.uniform(0.05, 0.6, 15), 0.1], rng.normal(size=16)

    (here, curvature), (there, _) = (
        respond(graph, graph.menus, each[:-1], Dials(0.3, 0.5, each[-1])) for each in (prices, prices + step * move)
    )

    assert (there.surplus - here.surplus) / step == pytest.approx(here.delivered @ move, rel=1e-3)
    assert (there.delivered - here.delivered) / step == pytest.approx(curvature.times(move), rel=1e-3, abs=0.01)


def test_a_budget_of_nothing_still_shapes_among_articles_that_tie():
    graph = build_graph([10_000], [0, 0, 0], [0.04, 0.04, 0.03], link_pages(3, [1, 2], [0, 0], [0, 1]))

    plan = shape_traffic(graph, Demand([100, 100], [1, 1]), click_budget=0)

    assert plan.delivered == pytest.approx([100, 0], abs=1)
    assert plan.lower_bound == pytest.approx(100, abs=0.2)


def test_a_cheap_contract_gets_the_slots_that_a_dear_one_leaves():
    graph = build_graph([1000], [0], [1], link_pages(1, [0, 0], [0, 0], [0, 1]))

    assert shape_traffic(graph, Demand([500, 800], [5000, 1])).delivered == pytest.approx([500, 500], abs=1)


def test_a_search_that_is_cut_short_keeps_the_budget_and_owns_up_to_its_gap():
    case = Case.random(4)

    plan = shape_traffic(case.graph, case.demand, click_budget=0.01, max_steps=4)

    assert plan.click_loss <= 0.01
    assert plan.gap > 0.001
    assert plan.lower_bound <= least_shortfall(case, 0.99 * case.graph.unshaped_clicks) <= plan.shortfall


def test_the_plan_is_the_same_in_batches_on_any_number_of_cores(monkeypatch):
    case = Case.random(5)
    monkeypatch.setattr("mediasched.solvers.dual.batches._EDGES_PER_BATCH", 50)
    plans = []
    for cores in (1, 3):
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        plans.append(shape_traffic(case.graph, case.demand))

    assert plans[0].gap <= 0.001
    assert np.array_equal(plans[0].duals.alpha, plans[1].duals.alpha)


def test_of_two_articles_that_can_deliver_the_one_with_more_clicks_does():
    graph = build_graph([10_000], [0, 0, 0], [0.04, 0.03, 0.02], link_pages(3, [1, 2], [0, 0], [0, 0]))

    plan = shape_traffic(graph, Demand([90], [1]))

    assert plan.shares == pytest.approx([0.7, 0.3, 0], abs=0.002)


@pytest.mark.parametrize("seed", range(10))
def test_a_book_that_can_be_delivered_costs_no_more_clicks_than_it_must(seed):
    case = Case.random(seed, sold=0.3)

    plan = shape_traffic(case.graph, case.demand)

    assert plan.clicks >= 0.999 * most_clicks(case, plan.shortfall + 1e-6)


def test_a_nearly_empty_book_costs_no_clicks():
    case = Case.random(1, sold=1e-4)

    plan = shape_traffic(case.graph, case.demand)

    assert plan.shortfall <= 0.001 * case.demand.at_stake
    assert plan.click_loss < 0.001


@pytest.mark.parametrize("users", [0, 1])
def test_demand_that_nobody_can_see_is_all_shortfall(users):
    graph = build_graph([0] * users, [0] * users, 0.1, link_pages(1, [0], [0], [0]), page=[0] * users)

    plan = shape_traffic(graph, Demand([70], [2]), click_budget=0)

    assert (plan.shortfall, plan.lower_bound) == pytest.approx((140, 140), abs=0.2)


def test_the_best_article_keeps_its_least_share():
    graph = build_graph([10_000], [0, 0], [0.04, 0.03], link_pages(2, [1], [0], [0]))

    assert shape_traffic(graph, Demand([900], [1]), best_share=0.9).shares == pytest.approx([0.9, 0.1])


def test_what_is_due_goes_before_what_can_wait():
    graph = build_graph([100], [0], [1], link_pages(1, [0, 0], [0, 0], [0, 1]))

    plan = shape_traffic(graph, Demand([60, 500], [1, 1], deferrable=[0, 490]))

    assert plan.delivered == pytest.approx([60, 40], abs=0.3)


@pytest.mark.parametrize("together", [False, True])
def test_a_warm_start_takes_a_fraction_of_the_steps(together):
    graph, demand = simulated_book(300)
    factor = 1.02 if together else np.random.default_rng(0).choice([0.98, 1.02], len(demand.penalty))
    night, moved = shape_traffic(graph, demand, tolerance=0.005), Demand(demand.impressions * factor, demand.penalty)

    resumed = shape_traffic(graph, moved, tolerance=0.005, start=night.duals)

    assert resumed.gap <= 0.005
    assert resumed.steps <= night.steps / 4


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_warm_start_from_far_off_costs_little_more_than_a_cold_one(factor):
    graph, demand = simulated_book(150)
    moved = Demand(demand.impressions * factor, demand.penalty)

    resumed = shape_traffic(graph, moved, start=shape_traffic(graph, demand).duals)

    assert resumed.gap <= 0.001
    assert resumed.steps <= 2 * shape_traffic(graph, moved).steps


@pytest.mark.parametrize("ctr", [[0.01, 0.02], [0, 0]])
def test_without_contracts_the_best_article_is_shown(ctr):
    graph, demand = build_graph([10], [0, 0], ctr, link_pages(2, [], [], [])), Demand([], [])

    plan = shape_traffic(graph, demand)

    assert plan.shares[np.argmax(ctr)] == pytest.approx(1)
    assert reconstruct(graph, demand, plan.duals).gap == 0


@pytest.mark.parametrize("bounds", [{"min_share": 0.6}, {"max_share": 0.4}])
def test_bounds_that_cannot_sum_to_one_name_the_user(bounds):
    with pytest.raises(InputError, match=r"sums to .* for user 0"):
        build_graph([10], [0, 0], [0.1, 0.2], link_pages(2, [], [], []), **bounds)
