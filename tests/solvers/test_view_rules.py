"""Plans with caps, labels and shares, against an LP over every pattern of ads that one view may show."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.optimize import linprog

from mediasched.solvers.allocation import Demand, allocate
from mediasched.solvers.allocation.market import under
from mediasched.solvers.allocation.solver import broken_rules
from mediasched.solvers.view_rules import ViewRules, in_turns
from tests.solvers.allocation.plain import CONTRACTS, random_market


def patterns(market, rules):
    """Each segment with a set of its pairs that fit the slots and have no label twice."""
    for segment, slots in enumerate(market.slots):
        own = np.flatnonzero(market.segment == segment)
        for size in range(1, slots + 1):
            for pairs in map(list, combinations(own, size)):
                labels = [label for label in rules.label[market.contract[pairs]] if label >= 0]
                masks = [mask or -1 for mask in market.slot_mask[pairs]]
                seatings = permutations(range(slots), size)
                fits = any(all(mask >> slot & 1 for mask, slot in zip(masks, each, strict=True)) for each in seatings)
                if fits and len(set(labels)) == len(labels):
                    yield segment, pairs


def best_by_patterns(market, rules, demand, ctr, at_least=None):
    """The least Σ penalty·shortfall and the most clicks at it, if each pair has `at_least` so many impressions."""
    found = list(patterns(market, rules))
    shows = np.zeros((len(ctr), len(found)))
    for number, (_, pairs) in enumerate(found):
        shows[pairs, number] = 1
    delivered = np.eye(CONTRACTS)[market.contract].T @ shows
    uses = np.eye(len(market.views))[[segment for segment, _ in found]].T
    rows = np.vstack([uses, shows, delivered, -delivered, -shows])
    rows = np.c_[rows, np.zeros((len(rows), CONTRACTS))]
    rows[-CONTRACTS - len(ctr) : -len(ctr), -CONTRACTS:] = -np.eye(CONTRACTS)
    ceilings = market.views[market.segment] * rules.reach[market.contract]
    floors = np.zeros(len(ctr)) if at_least is None else at_least * (1 - 1e-7)
    limits = np.r_[market.views, ceilings, demand.max_impressions, -demand.impressions, -floors]
    penalty = np.r_[np.zeros(len(found)), demand.penalty]
    least = linprog(penalty, rows, limits)
    assert least.success
    gain = np.r_[ctr @ shows, np.zeros(CONTRACTS)]
    return least.fun, -linprog(-gain, np.r_[rows, [penalty]], np.r_[limits, least.fun + 1e-6]).fun


def random_case(seed, *, mixed):
    """Two labels, a capped contract and a sponsor. Unless it is `mixed`, a label has one slot mask in each segment."""
    rng = np.random.default_rng(seed)
    market = random_market(rng, slot_mask=True)
    label = rng.permutation([0, 0, 1, 1, -1] if seed % 2 else [0, 0, 0, -1, -1])
    reach = np.array([0.3, rng.uniform(0.2, 0.8), 1, 1, 1])
    rules = ViewRules(reach, np.arange(CONTRACTS) == 0, label, rng.uniform(1, 3, CONTRACTS))
    if not mixed:
        of_label = rng.choice([0, 0b001, 0b011], 2)[label[market.contract]] * (market.slots[market.segment] == 3)
        market = replace(market, slot_mask=np.where(label[market.contract] >= 0, of_label, market.slot_mask))
    owed = market.matched * np.r_[0.3, rng.uniform(0.2, 0.9, CONTRACTS - 1)]
    demand = Demand.of(owed, penalty=np.r_[9, rng.integers(1, 3, CONTRACTS - 1)])
    return under(market, rules), rules, demand, rng.uniform(0.001, 0.02, len(market.segment))


@pytest.mark.parametrize("seed", range(8))
def test_the_plans_and_their_bounds_are_those_of_the_lp_over_all_patterns(seed):
    market, rules, demand, ctr = random_case(seed, mixed=False)
    least, clicks = best_by_patterns(market, rules, demand, ctr)

    exact, smooth = (allocate(market, demand, ctr, method=method) for method in ("lp", "smooth"))

    assert exact.shortfall @ demand.penalty == pytest.approx(least, abs=0.01)
    assert (exact.value, exact.upper_bound) == pytest.approx((clicks, clicks), rel=1e-5)
    sponsored = market.contract == 0
    assert exact.impressions[sponsored] == pytest.approx(0.3 * market.views[market.segment[sponsored]])
    assert smooth.shortfall @ demand.penalty <= least + 0.005 * demand.impressions @ demand.penalty
    as_much = Demand.of(np.minimum(smooth.delivered, demand.impressions), max_impressions=demand.max_impressions)
    assert (
        smooth.value <= best_by_patterns(market, rules, as_much, ctr)[1] * (1 + 1e-6) <= smooth.upper_bound * (1 + 2e-6)
    )


@pytest.mark.parametrize("method", ["lp", "smooth"])
@pytest.mark.parametrize("seed", range(4))
def test_competitors_for_different_slots_get_a_plan_that_patterns_can_serve(seed, method):
    market, rules, demand, ctr = random_case(seed, mixed=True)
    plan = allocate(market, demand, ctr, method=method)
    least, _ = best_by_patterns(market, rules, demand, ctr, at_least=plan.impressions)
    assert least <= plan.shortfall @ demand.penalty + 0.1


def test_a_plan_that_ignores_the_terms_is_found_out():
    market, _, demand, _ = random_case(0, mixed=False)
    broken = " ".join(broken_rules(market, demand.max_impressions, market.views[market.segment]))
    assert "passes its share or its frequency cap" in broken
    assert "Two competitors share a view" in broken


def test_turns_leave_a_sponsor_its_share_and_competitors_one_ad():
    rules = ViewRules(np.array([0.6, 1, 1, 1]), np.arange(4) == 0, np.array([-1, 0, 0, -1]), np.ones(4))
    for slots, expected in {1: [0.6, 0.4 / 3, 0.4 / 3, 0.4 / 3], 3: [0.6, 0.5, 0.5, 1]}.items():
        assert in_turns(rules, np.arange(4), np.zeros(4), np.zeros(4, int), slots) == pytest.approx(expected)
