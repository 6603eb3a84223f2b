"""Small random graphs, and general solvers to hold ours against."""

from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from mediasched.solvers.shaping import Demand, build_graph, link_pages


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
    return _solve_lp(case, 0, 1, least_clicks, case.demand.at_stake)


def most_clicks(case, most_shortfall):
    return -_solve_lp(case, 1, 0, 0, most_shortfall)


def _solve_lp(case, click_price, shortfall_price, least_clicks, most_shortfall):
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
            [None, None, sp.csr_array(case.demand.penalty[None])],
        ]
    )
    limits = np.r_[
        -case.demand.impressions,
        np.zeros(articles * (slots + contracts)),
        np.ones(len(case.views)),
        -least_clicks,
        most_shortfall,
    ]
    bounds = [(0, 1)] * len(article) + list(zip(case.floor, case.cap, strict=True)) + [(0, None)] * contracts
    costs = np.r_[np.zeros(len(article)), -click_price * reach, shortfall_price * case.demand.penalty]
    return linprog(costs, rows, limits, bounds=bounds).fun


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
