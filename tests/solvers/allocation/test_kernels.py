"""Each compiled kernel of the allocation beside a plain version of it."""

from dataclasses import replace

import numpy as np
import pytest

from mediasched.solvers.allocation import Demand, Duals
from mediasched.solvers.allocation.exploration import _rotate
from mediasched.solvers.allocation.flow import Flow
from mediasched.solvers.allocation.horizon import _repeat
from mediasched.solvers.allocation.market import MarketArrays, under
from mediasched.solvers.allocation.network import MarketNetwork
from mediasched.solvers.allocation.replay import ServingRule, replay
from mediasched.solvers.page_view import probabilities
from mediasched.solvers.view_rules import ViewRules
from tests.solvers.allocation.plain import CONTRACTS, SEGMENTS, optimum, random_market

pytestmark = pytest.mark.parametrize("seed", range(5))


def test_a_continued_flow_gives_each_priority_what_an_lp_can_add(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng, slot_mask=True)
    owed = np.round(market.matched * rng.uniform(0.5, 1.1, CONTRACTS))
    priority = np.array([3.0, 2, 2, 1, 0])
    flow = Flow(MarketNetwork.of(market))

    first = flow.push(np.arange(4), flow.units(owed[:4]), priority[:4])
    later = flow.push(np.array([4]), flow.units(owed[4:]))

    sent = np.r_[first, later] / flow.scale
    for least in range(4):
        wanted = np.where(priority >= least, owed, 0)
        shortfall, _ = optimum(market, Demand.of(wanted), np.zeros(len(market.segment)))
        assert sent[priority >= least].sum() == pytest.approx(wanted.sum() - shortfall)
    assert market.by_contract(flow.on(slice(0, len(market.segment))) / flow.scale) == pytest.approx(sent)


def test_a_rotation_divides_each_segment_evenly(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng, slot_mask=True)
    assumed, presence = rng.random((2, CONTRACTS))
    competitors = market.by_segment(assumed[market.contract])
    per_slot = market.views / np.maximum(competitors, market.slots)
    usable_slots = np.where(market.slot_mask, np.bitwise_count(market.slot_mask), market.slots[market.segment])
    impressions = per_slot[market.segment] * usable_slots

    rate, used = _rotate(MarketArrays.of(market), np.zeros(CONTRACTS), assumed, presence)

    assert rate == pytest.approx(market.by_contract(impressions))
    assert used == pytest.approx(market.by_segment(impressions * presence[market.contract]))


def test_a_rotation_keeps_each_reach_and_divides_a_labels_ad_turn_by_turn(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng)
    assumed, presence, reach = rng.uniform(0.3, 1, (3, CONTRACTS))
    label = rng.permutation([-1, 0, 0, 0, 1])
    turn = np.array([2.0, 1, 0, 0, 0])
    sponsors = turn == 2
    shares = np.zeros((SEGMENTS, CONTRACTS))
    for segment, room in enumerate(market.slots):
        present = assumed * np.isin(np.arange(CONTRACTS), market.contract[market.segment == segment])
        for now in (2, 1, 0):
            even_share = room / max(present[turn == now].sum(), room, 1)
            for contract in np.flatnonzero(present * (turn == now)):
                share = min(reach[contract], room if sponsors[contract] else even_share)
                if label[contract] >= 0:
                    rivals = present * (label == label[contract])
                    left = max(1 - (rivals * reach)[turn > now].sum(), 0)
                    share = min(share, left / max(rivals[turn == now].sum(), 1))
                shares[segment, contract] = share
                room -= share * assumed[contract]

    rules = ViewRules(reach, sponsors, label, np.ones(CONTRACTS))
    rate, used = _rotate(MarketArrays.of(under(market, rules)), turn, assumed, presence)

    assert rate == pytest.approx(market.views @ shares)
    assert used == pytest.approx(market.views * (shares @ presence))


def plain_probabilities(market, scores, shares, running, entropic=False):
    shown = np.zeros(len(scores))
    for segment, slots in enumerate(market.slots):
        pairs = (market.segment == segment) & running[market.contract]
        shown[pairs] = probabilities(scores[pairs], shares[pairs], market.slot_mask[pairs], slots, entropic)
    return shown


def test_a_replay_equals_solving_every_segment_again_at_each_stop(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng, slot_mask=True)
    rule = ServingRule(rng.uniform(-0.7, 1, len(market.segment)), takes_turns=False)
    limit = market.matched * rng.uniform(0.05, 0.6, CONTRACTS)

    served = np.zeros(len(market.segment))
    running = np.ones(CONTRACTS, bool)
    time_left = 1.0
    while time_left > 0:
        shown = plain_probabilities(market, rule.scores, np.ones(len(served)), running)
        rate = market.views[market.segment] * shown
        contract_rate = market.by_contract(rate)
        left = limit - market.by_contract(served)
        until_full = np.divide(left, contract_rate, out=np.full(CONTRACTS, np.inf), where=contract_rate > 0)
        step = min(until_full.min(), time_left)
        served += rate * step
        time_left -= step
        running[until_full.argmin()] = False

    assert replay(market, rule, limit) == pytest.approx(served)


def test_a_horizon_repeats_each_pair_in_the_periods_of_its_contract(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng, slot_mask=True)
    present = rng.random((CONTRACTS, 3)) < 0.6
    contract_periods = np.argwhere(present).tolist()
    expected = [
        [period * SEGMENTS + segment, contract_periods.index([contract, period]), mask]
        for period in range(3)
        for segment, contract, mask in zip(market.segment, market.contract, market.slot_mask, strict=True)
        if present[contract, period]
    ]

    repeated = _repeat(market, np.ones((SEGMENTS, 3)), present, len(expected))

    assert np.c_[repeated.segment, repeated.contract, repeated.slot_mask].tolist() == expected


@pytest.mark.parametrize("entropic", [False, True])
def test_delivery_is_the_slope_of_the_surplus_and_has_the_slope_that_is_reported(seed, entropic):
    rng = np.random.default_rng(seed)
    market = random_market(rng)
    ctr = rng.random(len(market.segment))
    alpha, click_value, share = rng.uniform(0.1, 0.5, (3, CONTRACTS))
    duals = Duals(alpha, click_value, share, np.ones(CONTRACTS), 0.5, entropic)
    scores = (alpha[market.contract] + click_value[market.contract] * ctr) / 0.5
    expected = plain_probabilities(market, scores, share[market.contract], np.ones(CONTRACTS, bool), entropic)
    shown = np.empty(len(ctr))

    here = duals._respond(market, ctr, shown)

    assert shown == pytest.approx(expected)
    for contract, move in enumerate(1e-7 * np.eye(CONTRACTS)):
        there = replace(duals, alpha=alpha + move)._respond(market, ctr, shown)
        assert (there.surplus - here.surplus) / 1e-7 == pytest.approx(here.delivered[contract], rel=1e-4)
        assert (there.delivered - here.delivered)[contract] / 1e-7 == pytest.approx(here.slope[contract], rel=1e-4)
