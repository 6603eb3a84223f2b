from itertools import combinations, product

import numpy as np
import pytest

from mediasched.errors import InputError
from mediasched.solvers.assignment.solver import PossibilityGraph, assign_ads, make_room, rotation_size


def graph_of(ctr):
    """From a matrix of pages by ads, with NaN where a pair is not possible."""
    ctr = np.array(ctr, dtype=float)
    page, ad = np.nonzero(~np.isnan(ctr))
    return PossibilityGraph(*ctr.shape, page, ad, ctr[page, ad])


def random_graph(rng, pages, ads):
    ctr = rng.integers(0, 6, (pages, ads)) / 100 if rng.random() < 0.5 else rng.uniform(0, 0.02, (pages, ads))
    return graph_of(np.where(rng.random((pages, ads)) < 0.6, ctr, np.nan))


def brute_force(graph, rotation):
    """The most ads placed, and the best total CTR with that many."""
    pairs_by_page = [np.flatnonzero(graph.page == page) for page in range(graph.pages)]
    options = [combinations(pairs, min(size, len(pairs))) for pairs, size in zip(pairs_by_page, rotation, strict=True)]
    choices = ([pair for pairs in choice for pair in pairs] for choice in product(*options))
    return max((len(set(graph.ad[choice])), graph.ctr[choice].sum()) for choice in choices)


@pytest.mark.parametrize("seed", range(60))
def test_matches_brute_force_and_its_own_bound(seed):
    rng = np.random.default_rng(seed)
    graph, rotation = random_graph(rng, 3, rng.integers(1, 7)), rng.integers(0, 4, 3)
    placed, total_ctr = brute_force(graph, rotation)

    result = assign_ads(graph, rotation)

    assert graph.ads - len(result.unplaced) == placed
    assert result.total_ctr == pytest.approx(total_ctr)
    assert result.upper_bound == pytest.approx(total_ctr)


def test_the_bound_proves_a_large_assignment():
    rng = np.random.default_rng(0)
    result = assign_ads(random_graph(rng, 60, 400), rng.integers(4, 12, 60))
    assert len(result.unplaced) == 0
    assert result.upper_bound == pytest.approx(result.total_ctr, rel=1e-9)


def test_a_weak_ad_takes_the_page_where_it_costs_least():
    graph = graph_of([[0.05, 0.01], [0.03, 0.02]])
    assert assign_ads(graph, np.array([1, 1])).chosen.tolist() == [True, False, False, True]


@pytest.mark.parametrize("shape", [(0, 0), (2, 0), (0, 2), (2, 2)])
def test_nothing_to_assign(shape):
    result = assign_ads(graph_of(np.full(shape, np.nan)), np.ones(shape[0], dtype=int))
    assert (result.total_ctr, result.upper_bound, len(result.unplaced)) == (0, 0, shape[1])


def test_pages_that_visitors_return_to_rotate_more_ads():
    assert rotation_size(np.array([2, 2, 2, 0]), np.array([0.0, 0.1, 1.5, 3.0])).tolist() == [2, 2, 5, 0]


def test_room_is_made_in_proportion_to_views():
    graph = graph_of(np.full((3, 9), 0.01))
    assert make_room(graph, np.array([1, 1, 1]), np.array([300.0, 100.0, 0.0])).tolist() == [6, 2, 1]


@pytest.mark.parametrize("seed", range(20))
def test_room_is_made_for_every_ad_and_no_more(seed):
    rng = np.random.default_rng(seed)
    graph, rotation = random_graph(rng, 4, 12), rng.integers(1, 4, 4)
    unmatched = graph.ads - len(set(graph.ad))

    longer = make_room(graph, rotation, rng.uniform(1, 100, 4))

    assert len(assign_ads(graph, longer).unplaced) == unmatched
    assert longer.sum() - graph.fillable(rotation).sum() == len(assign_ads(graph, rotation).unplaced) - unmatched


@pytest.mark.parametrize(
    ("page", "ad", "ctr", "rotation", "message"),
    [
        ([0], [0, 1], [0.1], [1], "one entry for each pair"),
        ([0], [2], [0.1], [1], r"`ad\[0\]` is 2"),
        ([0], [0], [np.nan], [1], r"`ctr\[0\]` is nan"),
        ([0, 0], [1, 1], [0.1, 0.1], [1], "twice"),
        ([0], [0], [0.1], [-1], "0 or more"),
    ],
)
def test_bad_arrays_name_the_entry_and_the_fix(page, ad, ctr, rotation, message):
    with pytest.raises(InputError, match=message):
        assign_ads(PossibilityGraph(1, 2, *map(np.array, (page, ad, ctr))), np.array(rotation))
