import numpy as np
import pytest
from scipy.optimize import linprog

from mediasched.solvers.allocation.fairness import push_fairly
from mediasched.solvers.allocation.flow import Flow
from mediasched.solvers.allocation.network import MarketNetwork
from tests.solvers.allocation.plain import CONTRACTS, SEGMENTS, random_market


def least_largest_share_short(market, owed, promised, settled):
    """By an LP, the least that the worst off can lack, if the `settled` contracts keep what they have."""
    delivered = np.eye(CONTRACTS)[market.contract].T
    is_open = np.isnan(settled)
    rows = np.block(
        [[np.eye(SEGMENTS)[market.segment].T, np.zeros((SEGMENTS, 1))], [-delivered, -(promised * is_open)[:, None]]]
    )
    limits = np.r_[market.views * market.slots, -np.where(is_open, owed, settled * (1 - 1e-7))]
    bounds = [*((0, views) for views in market.views[market.segment]), (0, None)]
    return linprog(np.r_[np.zeros(len(market.segment)), 1], rows, limits, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(12))
def test_nobody_could_lack_a_smaller_share_but_at_the_cost_of_one_who_lacks_more(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng)
    owed = market.matched * rng.uniform(0.7, 1.2, CONTRACTS)
    promised = owed * rng.choice([1, 1, 3], CONTRACTS)
    priority = rng.integers(0, 1 + seed % 2, CONTRACTS).astype(float)
    flow = Flow(MarketNetwork.of(market))

    got = push_fairly(flow, np.arange(CONTRACTS), owed, priority, promised)

    assert market.by_contract(flow.on(slice(0, len(market.segment))) / flow.scale) == pytest.approx(got, abs=1e-3)
    short = (owed - got) / promised
    assert short.max() > 0.01
    for contract in np.flatnonzero(got > 1):
        is_equal = priority == priority[contract]
        goes_first = (priority > priority[contract]) | (is_equal & (short > short[contract] + 1e-3))
        settled = np.where(goes_first, got, np.where(is_equal, np.nan, 0))
        assert short[contract] == pytest.approx(least_largest_share_short(market, owed, promised, settled), abs=2e-3)
