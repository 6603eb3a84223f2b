"""Each compiled kernel of the request path gives what its plain twin gives."""

from collections import Counter

import numpy as np
import pytest

from mediasched.serving import frequency, matching, policies
from mediasched.serving.lifts import lifted
from mediasched.solvers.view_rules import NO_RULES
from mediasched.tables.serving import EVERYONE
from tests.serving import client

COUNTS = [0, 1, 63, 64, 65, 300]  # of contracts, on both sides of a word's 64 bits


def random_lifts(rng, group_count):
    """Three values' lifts by group, and the same as the kernels take them."""
    by_value = []
    for shared in ([EVERYONE], [], [EVERYONE]):
        groups = [*shared, *np.flatnonzero(rng.random(group_count) < 0.5)]
        by_value.append({group: rng.uniform(0.5, 3) for group in groups})
    ends = np.cumsum([0, *map(len, by_value)])
    bounds = np.column_stack([ends[:-1], ends[1:]]).ravel()
    row_group = np.array([group for lifts in by_value for group in lifts])
    row_lift = np.array([lift for lifts in by_value for lift in lifts.values()])
    return by_value, (bounds, row_group, row_lift)


def plain_lifted(ctr, group, by_value):
    for lifts in by_value:
        ctr *= lifts.get(EVERYONE, 1) * lifts.get(group, 1)
    return min(ctr, 1)


@pytest.mark.parametrize("count", COUNTS)
def test_setting_bits_is_assigning_to_flags(count):
    rng = np.random.default_rng(count)
    flags = rng.random(count) < 0.5
    contracts = np.flatnonzero(rng.random(count) < 0.5)
    allowed = rng.random(len(contracts)) < 0.5
    bits = matching.pack(flags)
    changed = matching._with_bits(bits, contracts, allowed)
    assert bits.tolist() == matching.pack(flags).tolist()
    flags[contracts] = allowed
    assert changed.tolist() == matching.pack(flags).tolist()


@pytest.mark.parametrize("density", [0.2, 0.8, 1])
@pytest.mark.parametrize("count", COUNTS)
def test_intersecting_bits_is_intersecting_flags(count, density):
    rng = np.random.default_rng(count)
    sets = rng.random((3, count)) < density
    kind = rng.integers(0, 3, count)
    mask_by_kind = np.array([0, 0b01, 0b11])
    contracts, slot_mask = matching._in_all_three(*map(matching.pack, sets), kind, mask_by_kind)
    expected = [row for row in range(count) if sets[:, row].all()]
    assert contracts.tolist() == expected
    assert slot_mask.tolist() == [mask_by_kind[kind[row]] for row in expected]


@pytest.mark.parametrize("density", [0.02, 0.8, 1])
@pytest.mark.parametrize("count", COUNTS)
def test_the_candidates_of_many_pages_are_those_of_each(count, density):
    rng = np.random.default_rng(count)
    eligible = rng.random(count) < density
    takes = rng.random((4, count)) < 0.7
    layout = np.array([1, 0, 0, 1])
    kind = rng.integers(0, 3, count)
    slot_mask = np.array([[0, 0b01, 0b11], [0b10, 0, 0b100]])
    pages = matching.PageSet(np.array([matching.pack(each) for each in takes]), layout, slot_mask, kind)
    asked = np.array([3, 0, 2])
    first, contracts, masks = pages.candidates(asked, matching.pack(eligible))
    assert (first[0], first[-1]) == (0, len(contracts))
    for page, start, stop in zip(asked, first[:-1], first[1:], strict=True):
        expected = np.flatnonzero(eligible & takes[page])
        assert contracts[start:stop].tolist() == expected.tolist()
        assert masks[start:stop].tolist() == slot_mask[layout[page], kind[expected]].tolist()


@pytest.mark.parametrize(("cells", "is_exact"), [(100_000, True), (60, False)])
def test_the_sketch_allows_what_exact_counts_allow_or_less_if_it_is_crowded(cells, is_exact):
    rng = np.random.default_rng(0)
    caps = np.array([[0, 0, 0], [2, 0, 0], [0, 3, 0], [0, 0, 5], [1, 3, 4]])
    terms = np.column_stack([caps, rng.integers(0, 2**32, len(caps))])
    is_capped = caps.any(axis=1)
    rows = np.array([4, 0, 2, 1, 3])
    tables = [np.zeros(cells, np.uint8) for _ in range(3)]
    counts = [Counter() for _ in tables]
    withheld = 0
    for view, visitor in enumerate(rng.integers(0, 20, 600).tolist()):
        for period, length in enumerate((100, 300)):
            if view % length == 0:
                tables[period][:] = 0
                counts[period].clear()
        exact = [
            all(not cap or seen[visitor, row] < cap for seen, cap in zip(counts, caps[row], strict=True))
            for row in rows
        ]
        allowed = np.empty(len(rows), bool)
        frequency._below_caps(*tables, visitor, terms, is_capped, rows, allowed)
        assert (allowed <= exact).all()
        withheld += (allowed < exact).sum()
        for row in rows[allowed].tolist():
            frequency._count(*tables, visitor, terms, row)
            for seen in counts:
                seen[visitor, row] += 1
    assert (withheld == 0) == is_exact


@pytest.mark.parametrize("seed", range(5))
def test_a_lifted_ctr_is_the_product_of_its_lifts(seed):
    rng = np.random.default_rng(seed)
    by_value, lifts = random_lifts(rng, 8)
    base_ctr = rng.uniform(0, 0.3, 20)
    groups = rng.integers(0, 10, 20)
    expected = [plain_lifted(ctr, group, by_value) for ctr, group in zip(base_ctr, groups, strict=True)]
    assert lifted(base_ctr, groups, lifts) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_probabilities_from_prices_are_those_of_the_reference(seed):
    rng = np.random.default_rng(seed)
    by_value, lifts = random_lifts(rng, 12)
    terms = rng.uniform(0.05, 1, (12, 5))
    base_ctr, alpha, click_value, share, throttle = terms.T
    rows = np.sort(rng.choice(12, 7, replace=False))
    slot_mask = rng.choice([0, 0b001, 0b011, 0b100], 12)
    smoothing = 0.5
    bid = {
        row: 1 + (alpha[row] + click_value[row] * plain_lifted(base_ctr[row], row, by_value)) / smoothing
        for row in rows
    }
    chances = client.fit(bid, share, slot_mask.tolist(), 3)
    shown = policies._from_prices(rows, slot_mask[rows], 3, terms, smoothing, lifts, *NO_RULES)
    assert shown == pytest.approx([throttle[row] * chances[row] for row in rows], abs=1e-6)
