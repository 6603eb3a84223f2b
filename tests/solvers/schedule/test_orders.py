from itertools import combinations

import numpy as np
import pytest

from mediasched.solvers.schedule.orders import beats, polish, recast
from mediasched.solvers.schedule.relaxation import pruning, relax
from mediasched.solvers.schedule.slot import build_slot
from mediasched.solvers.schedule.timing import retime
from tests.solvers.schedule.plain import daily_traffic, decaying


def priced_day(seed):
    rng = np.random.default_rng(seed)
    slot = build_slot(daily_traffic(rng, 60, noise=0.2), decaying(0.03 * rng.lognormal(0, 0.4, 7), 0.06, 60))
    return rng, slot, relax(slot, rng.uniform(0, 300, 7))


def test_pruning_never_changes_whether_an_order_wins():
    for seed in range(40):
        rng, slot, relaxation = priced_day(seed)
        order = rng.permutation(7)
        score = slot.score(retime(slot, order))
        assert beats(pruning(slot, relaxation, score * (1 - 1e-6)), order)
        assert not beats(pruning(slot, relaxation, score), order)


@pytest.mark.parametrize("seed", range(10))
def test_polishing_ends_where_no_swap_or_insertion_helps(seed):
    rng, slot, relaxation = priced_day(seed)
    plan, score = retime(slot, rng.permutation(7)[:3]), -np.inf
    while slot.score(plan) > score:
        score = slot.score(plan)
        plan = retime(slot, polish(pruning(slot, relaxation, score), plan[:, 0], 10**9)[0])

    order = plan[:, 0].tolist()
    neighbours = [np.insert(order, at, new) for new in set(range(7)) - set(order) for at in range(len(order) + 1)]
    for first, second in combinations(order, 2):
        neighbours.append(np.array([{first: second, second: first}.get(article, article) for article in order]))
    assert max(slot.score(retime(slot, neighbour)) for neighbour in neighbours) <= score * (1 + 1e-9)


def test_recasting_gives_the_busiest_interval_to_the_best_article():
    slot = build_slot(np.array([1.0, 1, 9, 9, 4, 4]), decaying([0.1, 0.3, 0.2, 0.05], 0.1, 6))
    assert recast(slot, np.array([[1, 0, 2], [1, 2, 4], [1, 4, 6]])).tolist() == [0, 1, 2]
