from dataclasses import dataclass

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from mediasched.errors import InputError
from mediasched.solvers.shaping import Demand, Dials, Duals, build_graph, link_pages, reconstruct, shape_traffic


@dataclass
class Case:
    """A dense graph: `match` is [article, slot, contract], and every user has the same number of articles."""

    views: np.ndarray
    ctr: np.ndarray
    floor: np.ndarray
    cap: np.ndarray
    match: np.ndarray
    demand: Demand

    @classmethod
    def random(cls, seed, users=20, articles=4, contracts=15, sold=1.3):
        rng = np.random.default_rng(seed)
        views, ctr = rng.uniform(500, 5000, users), rng.uniform(0.01, 0.06, users * articles)
        match = rng.random((len(ctr), 3, contracts)) < 0.12
        if seed % 3 == 0:
            match[:, 1:] = match[:, :1]
        floor, cap = rng.choice([0, 0.1], len(ctr)) * (seed % 2), rng.choice([0.4, 1], len(ctr))
        wanted = rng.dirichlet(np.ones(contracts)) * sold * 2 * views.sum() * ctr.mean()
        return cls(views, ctr, floor, cap, match, Demand(wanted, rng.choice([1, 3], contracts)))

    @property
    def user(self):
        return np.arange(len(self.ctr)) * len(self.views) // len(self.ctr)

    @property
    def graph(self):
        pages = link_pages(len(self.ctr), *np.nonzero(self.match))
        return build_graph(self.views, self.user, self.ctr, pages, min_share=self.floor, max_share=self.cap)


def sums(rows, count, weight=1.0):
    return sp.csr_array((np.ones(len(rows)) * weight, (rows, np.arange(len(rows)))), shape=(count, len(rows)))


def least_shortfall(case, least_clicks=0.0):
    """The unsmoothed LP over z, w and the shortfalls."""
    articles, slots, contracts = case.match.shape
    article, slot, contract = np.nonzero(case.match)
    reach = case.views[case.user] * case.ctr
    rows = sp.bmat(
        [
            [-sums(contract, contracts, reach[article]), None, -sp.eye(contracts)],
            [sums(article * slots + slot, articles * slots), -sp.kron(sp.eye(articles), np.ones((slots, 1))), None],
            [
                sums(article * contracts + contract, articles * contracts),
                -sp.kron(sp.eye(articles), np.ones((contracts, 1))),
                None,
            ],
            [None, sums(case.user, len(case.views)), None],
            [None, sp.csr_array(-reach[None]), None],
        ]
    )
    limits = np.r_[
        -case.demand.impressions, np.zeros(articles * (slots + contracts)), np.ones(len(case.views)), -least_clicks
    ]
    bounds = [(0, 1)] * len(article) + list(zip(case.floor, case.cap, strict=True)) + [(0, None)] * contracts
    return linprog(np.r_[np.zeros(len(article) + articles), case.demand.penalty], rows, limits, bounds=bounds).fun


def minimise(square, linear, rows, limits, equalities=0):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-11, 1e-11
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limits) - equalities)]
    solver = clarabel.DefaultSolver(sp.triu(square, format="csc"), linear, sp.csc_matrix(rows), limits, cones, settings)
    solution = solver.solve()
    return np.array(solution.x), solution.obj_val


def best_ads(match, alpha, smoothing):
    """One page's share for each contract, and its value, by a general convex solver."""
    slot, contract = np.nonzero(match)
    if not len(slot):
        return np.zeros(len(alpha)), 0.0
    shown = sums(contract, len(alpha))
    rows = sp.vstack([shown, sums(slot, len(match)), -sp.eye(len(slot))])
    limits = np.r_[np.ones(len(alpha) + len(match)), np.zeros(len(slot))]
    shares, cost = minimise(smoothing * shown.T @ shown, -alpha[contract], rows, limits)
    return shown @ shares, -cost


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
@pytest.mark.parametrize("seed", range(8))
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
    least = least_shortfall(case, 0 if budget is None else (1 - budget - 1e-10) * graph.clicks(graph.menus.unshaped))
    assert plan.lower_bound - 1e-4 <= least <= plan.shortfall + 1e-4
    assert plan.gap <= (0.002 if budget == 0 else 0.001)  # at 0 the steps can run out just short of the tolerance


def test_of_two_articles_that_can_deliver_the_one_with_more_clicks_does():
    graph = build_graph([10_000], [0, 0, 0], [0.04, 0.03, 0.02], link_pages(3, [1, 2], [0, 0], [0, 0]))

    plan = shape_traffic(graph, Demand([90], [1]))

    assert plan.shares == pytest.approx([0.7, 0.3, 0], abs=0.002)


def test_a_nearly_empty_book_costs_no_clicks():
    case = Case.random(1, sold=1e-4)

    plan = shape_traffic(case.graph, case.demand)

    assert plan.shortfall <= 0.001 * case.demand.at_stake
    assert plan.click_loss < 0.001


def test_the_best_article_keeps_its_least_share():
    graph = build_graph([10_000], [0, 0], [0.04, 0.03], link_pages(2, [1], [0], [0]))

    assert shape_traffic(graph, Demand([900], [1]), best_share=0.9).shares == pytest.approx([0.9, 0.1])


def test_what_is_due_goes_before_what_can_wait():
    graph = build_graph([100], [0], [1], link_pages(1, [0, 0], [0, 0], [0, 1]))

    plan = shape_traffic(graph, Demand([60, 500], [1, 1], deferrable=[0, 490]))

    assert plan.delivered == pytest.approx([60, 40], abs=0.3)


def test_a_warm_start_takes_fewer_steps():
    case = Case.random(2)
    night = shape_traffic(case.graph, case.demand)
    moved = Demand(case.demand.impressions * 1.02, case.demand.penalty)

    assert shape_traffic(case.graph, moved, start=night.duals).steps < shape_traffic(case.graph, moved).steps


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
