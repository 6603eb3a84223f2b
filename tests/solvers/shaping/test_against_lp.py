import numpy as np
import pytest
from scipy.optimize import linprog

from mediasched.solvers.shaping.graph import Demand, build_graph
from mediasched.solvers.shaping.pages import link_pages
from mediasched.solvers.shaping.solver import shape_traffic

USERS, ARTICLES, CONTRACTS = 12, 3, 6


def solved(seed, sold):
    """Each article's page has one slot, which two contracts match."""
    rng = np.random.default_rng(seed)
    user, page = np.repeat(np.arange(USERS), ARTICLES), np.repeat(np.arange(USERS * ARTICLES), 2)
    contract = np.concatenate([rng.choice(CONTRACTS, 2, replace=False) for _ in user])
    pages = link_pages(len(user), page, 0 * page, contract)
    graph = build_graph(rng.uniform(500, 2000, USERS), user, rng.uniform(0.02, 0.06, len(user)), pages)
    demand = Demand(
        rng.dirichlet(np.ones(CONTRACTS)) * sold * graph.reach.sum() / ARTICLES, rng.uniform(1, 3, CONTRACTS)
    )
    return shape_traffic(graph, demand), page, contract


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_lies_between_the_bound_and_the_plan(seed):
    plan, page, contract = solved(seed, sold=1.3)
    graph, demand = plan.graph, plan.demand
    by_user = (np.arange(USERS)[:, None] == graph.user[page]) * 1.0
    by_contract = (np.arange(CONTRACTS)[:, None] == contract) * graph.reach[page]
    most = -linprog(
        -demand.penalty @ by_contract, np.r_[by_user, by_contract], np.r_[np.ones(USERS), demand.impressions]
    ).fun
    assert plan.lower_bound - 1e-6 <= demand.at_stake - most <= plan.shortfall + 1e-6
    assert plan.gap <= 0.002
    assert np.bincount(graph.user, plan.shares) == pytest.approx(1)


@pytest.mark.parametrize("sold", [0, 1e-4])
def test_an_empty_book_costs_no_clicks(sold):
    assert solved(0, sold)[0].click_loss < 0.005
