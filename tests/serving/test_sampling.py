"""Many draws match the probabilities, and no page shows an ad twice or in a slot that it may not take."""

import random
from collections import Counter

import numpy as np
import pytest

from mediasched.serving.matching import Candidates
from mediasched.serving.sampling import Chances, QueuedSampler, Rotation, Sampler
from mediasched.solvers.page_view import probabilities
from tests.serving import client
from tests.serving.plans import open_server, publish, shown

NESTED = (0, 0, 0b0001, 0b0011, 0b0100, 0b1100)


def sampler_of(kind, slot_mask, slots, chances):
    return kind(Candidates(np.arange(len(slot_mask)), slot_mask, slots), np.array(chances, float))


def frequencies(sampler, views):
    uniform, counts = random.Random(0).random, Counter()
    chances = Chances(sampler.planned, sampler.slots)
    for _ in range(views):
        filled = [(slot, entry) for slot, entry in enumerate(sampler.draw(chances, uniform)) if entry is not None]
        assert len({entry for _, entry in filled}) == len(filled)
        assert all(not sampler.slot_mask[entry] or sampler.slot_mask[entry] >> slot & 1 for slot, entry in filled)
        counts.update(sampler.items[entry] for _, entry in filled)
    return counts


@pytest.mark.parametrize("method", ["lp", "smooth"])
@pytest.mark.parametrize("sampling", ["systematic", "queue"])
def test_the_papers_example_comes_out_as_5_4_1_and_not_20_19_6(tmp_path, sampling, method):
    wanted = {"one": 1.0, "two": 0.8, "three": 0.2}
    segment = {"page": "home", "hour": 12, "device": "mobile"}
    plan = publish(
        tmp_path,
        [{"contract_id": name, "share": share if method == "smooth" else 0.1} for name, share in wanted.items()],
        lp=[segment | {"contract_id": k, "probability": p} for k, p in wanted.items()] if method == "lp" else None,
        pages=[{"page": "home", "slots": "2"}],
        serving={"sampling": sampling},
    )
    views = shown(open_server(plan), "home", {"device": "mobile"}, 20_000)
    assert all(None not in view and view[0] != view[1] for view in views)
    for slot in zip(*views, strict=True):
        assert {name: count / 20_000 for name, count in Counter(slot).items()} == pytest.approx(
            {"one": 0.5, "two": 0.4, "three": 0.1}, abs=0.02
        )


@pytest.mark.parametrize("kind", [Sampler, QueuedSampler])
@pytest.mark.parametrize("seed", range(8))
def test_draws_match_any_probabilities_that_fit_the_slots(kind, seed):
    rng, views = np.random.default_rng(seed), 6000
    count = rng.integers(1, 12)
    slot_mask = rng.choice(NESTED, count) * (seed % 4 > 0)
    chances = probabilities(rng.normal(0, 1.5, count), rng.uniform(0.1, 0.9, count), slot_mask, 4, False)
    counts = frequencies(sampler_of(kind, slot_mask, 4, chances), views)
    # The queue draws with replacement, so its counts vary as a Poisson count does.
    assert (np.abs([counts[ad] for ad in range(count)] - views * chances) <= 4 * np.sqrt(views * chances) + 1e-6).all()


@pytest.mark.parametrize("masks", [NESTED, (0,)])
@pytest.mark.parametrize("labelled", [True, False])
def test_ads_are_laid_out_in_the_order_of_the_reference(masks, labelled):
    rng = np.random.default_rng(0)
    slot_mask = rng.choice(masks, 40)
    labels = rng.integers(-1, 3 if labelled else 0, 40)
    sampler = Sampler(Candidates(np.arange(40), slot_mask, 4), np.arange(40) / 200, labels if labelled else None)
    order = client.draw_order(slot_mask.tolist(), labels.tolist())
    assert sampler.items.tolist() == order
    assert sampler.slot_mask.tolist() == slot_mask[order].tolist()
    assert sampler.planned.tolist() == [ad / 200 for ad in order]


def test_the_queue_stays_small_where_the_papers_overflows():
    sampler = sampler_of(QueuedSampler, np.zeros(3, int), 2, [1.0, 0.8, 0.2])
    frequencies(sampler, 5000)
    assert 0 < len(sampler.queue) <= 3


@pytest.mark.parametrize(("ads", "slots"), [(1, 3), (3, 1), (5, 2), (6, 4)])
def test_a_rotation_gives_every_ad_the_same_turns_in_every_round(ads, slots):
    sampler = sampler_of(Rotation, np.zeros(ads, int), slots, [min(slots / ads, 1)] * ads)
    for _ in range(3):
        assert frequencies(sampler, ads) == dict.fromkeys(range(ads), min(slots, ads))


def test_a_rotation_keeps_ads_with_a_slot_mask_to_their_share():
    slot_mask = np.array([1, 1, 1, 0])
    chances = probabilities(np.zeros(4), np.ones(4), slot_mask, 2, False)
    counts = frequencies(sampler_of(Rotation, slot_mask, 2, chances), 900)
    assert [counts[ad] for ad in range(4)] == pytest.approx([300, 300, 300, 900], abs=4)
