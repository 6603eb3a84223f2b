import numpy as np
import pytest

from mediasched.solvers.allocation import Market
from mediasched.solvers.allocation.exploration import explore
from mediasched.solvers.allocation.replay import ServingRule, replay
from tests.solvers.allocation.plain import CONTRACTS, random_market


def in_small_steps(market, limit, gain=None, steps=1000):
    """Each view shows its best open ads or, without a `gain`, all of them in turn."""
    served = np.zeros(len(market.segment))
    for _ in range(steps):
        is_open = (market.by_contract(served) < limit)[market.contract]
        for segment, (views, slots) in enumerate(zip(market.views, market.slots, strict=True)):
            own = np.flatnonzero(is_open & (market.segment == segment))
            if gain is not None:
                own = own[np.argsort(-gain[own])[:slots]]
            served[own] += views / steps * slots / max(len(own), slots)
    return served


@pytest.mark.parametrize("seed", range(3))
def test_greedy_and_equal_turns_equal_a_simulation(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng)
    limit, gain = market.matched * rng.uniform(0.1, 0.9, CONTRACTS), rng.random(len(market.segment))
    for policy, ranked in ((ServingRule.greedy(gain), gain), (ServingRule.turns(np.zeros(len(gain))), None)):
        assert replay(market, policy, limit) == pytest.approx(in_small_steps(market, limit, ranked), abs=30)


def test_a_higher_tier_has_every_turn_until_it_stops():
    market = Market.of([1000], [0, 0, 0], [0, 1, 2], 3)
    assert replay(market, ServingRule.turns([0, 1, 0]), np.array([900, 400, 900])) == pytest.approx([300, 400, 300])


def test_a_contract_in_need_goes_first_in_exploration():
    market = Market.of([1000], [0, 0, 0], [0, 1, 2], 3, slots=2)
    assert explore(market, 0.1, np.full(3, 1e3), np.array([0.0, 1, 0])).delivered == pytest.approx([50, 100, 50])


@pytest.mark.parametrize("seed", range(10))
def test_the_estimate_of_exploration_is_near_a_replay_of_it(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng)
    goals = market.matched * rng.uniform(0, 0.2, CONTRACTS)
    estimate = explore(market, 0.1, goals, np.zeros(CONTRACTS))
    replayed = market.by_contract(replay(market, ServingRule.turns(np.zeros(len(market.segment))), 10 * goals)) / 10
    assert estimate.delivered == pytest.approx(replayed, rel=0.1)
    assert estimate.used.sum() == pytest.approx(estimate.delivered.sum())
    assert (estimate.used <= 0.1 * market.views * market.slots + 1e-9).all()
