"""The paper's dynamic program over subsets of the articles (Theorem 2), kept small by the prices.

A state is a set of articles and a minute: the best score from that minute on with just those articles. The paper
visits all 2ᴺ·T of them. Most cannot be part of a plan that beats the best one known, and the prices show which.
"""

from __future__ import annotations

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.errors import InputError
from mediasched.kernels import compiled
from mediasched.solvers.schedule.relaxation import Pruning
from mediasched.solvers.schedule.slot import Slot
from mediasched.solvers.schedule.timing import as_plan, left_empty, next_run, prepend, scored_span

MOST_ARTICLES = 20
MOST_STATES = 1500 << MOST_ARTICLES
MOST_KEPT = 800_000_000  # 6.4 GB, which the system only provides as it is written
NONE_BETTER, GAVE_UP = -1, -2
# The columns of a subset's span: where its scores are kept, the first minute that has one, and how many there are.
OFFSET, FIRST_MINUTE, LENGTH = range(3)


def refuse_if_too_large(slot: Slot) -> None:
    count = int(np.count_nonzero(slot.longest_runs()))
    minutes = len(slot.views)
    most = min(MOST_ARTICLES, (MOST_STATES // minutes).bit_length() - 1)
    if count > most:
        raise InputError(
            f"The method `exact` takes at most {most} articles over {minutes:,} minutes, and there are {count:,}. "
            "Use the method `auto`, which proves how close to the optimum it is."
        )


def best_plan(pruning: Pruning, plan: Ints, budget: int) -> Ints | None:
    """An optimal plan: `plan` itself unless another beats it. None if that takes too much work or memory to tell."""
    slot = pruning.slot
    articles = np.flatnonzero(slot.longest_runs())
    if len(articles) > MOST_ARTICLES:
        return None
    all_states = (len(slot.views) + 1) * 2 ** len(articles)
    kept = np.empty(min(MOST_KEPT, budget, all_states) + len(slot.views) + 1)
    spans = np.zeros((1 << len(articles), 3), dtype=np.int64)
    subset = _fill_states(pruning, articles, _duplicates(pruning, articles), left_empty(slot), spans, kept, budget)
    if subset == GAVE_UP:
        return None
    if subset == NONE_BETTER:
        return plan
    return _trace_back(slot, articles, subset, spans, kept)


def _trace_back(slot: Slot, articles: Ints, subset: int, spans: Ints, kept: Floats) -> Ints:
    """The plan behind a subset's score: its first article is the one that gives the best score before the others."""
    runs = []
    minute = 0
    while subset:
        options = []
        for bit in range(len(articles)):
            if _has(subset, bit):
                rest = _stored(spans[_without(subset, bit)], kept, len(slot.views))
                scores = np.full_like(rest, -np.inf)
                prepend(slot, articles[bit], rest, scores.copy(), 0.0, scores)
                options.append((scores, rest, bit))
        scores, rest, bit = max(options, key=lambda option: option[0][minute])
        subset = _without(subset, bit)
        if run := next_run(slot, articles[bit], scores, rest, minute):
            runs.append(run)
            _, _, minute = run
    return as_plan(runs)


def _duplicates(pruning: Pruning, articles: Ints) -> Ints:
    """For each article, the bits of the earlier ones that equal it. Using those first spares their permutations."""
    slot = pruning.slot
    traits = (slot.timely_views, slot.curves, slot.first_end, slot.last_end)
    keys = [[trait[i].tobytes() for trait in traits] for i in articles]
    masks = [sum(1 << other for other in range(bit) if keys[other] == key) for bit, key in enumerate(keys)]
    return np.array(masks, dtype=np.int64)


@compiled()
def _has(subset: int, bit: int) -> bool:
    return (subset >> bit) & 1 == 1


@compiled()
def _without(subset: int, bit: int) -> int:
    return subset & ~(1 << bit)


@compiled()
def _stored(span: Ints, kept: Floats, minutes: int) -> Floats:
    """A subset's scores for all minutes."""
    rest = np.full(minutes + 1, -np.inf)
    for step in range(span[LENGTH]):
        rest[span[FIRST_MINUTE] + step] = kept[span[OFFSET] + step]
    return rest


@compiled(allocates=False)
def _is_reached(subset: int, duplicates: Ints, spans: Ints) -> bool:
    """Whether it adds an article to a subset that has scores, and takes equal articles in their order."""
    reached = subset == 0
    for bit in range(len(duplicates)):
        if _has(subset, bit):
            if duplicates[bit] & ~subset:
                return False
            reached |= spans[_without(subset, bit), LENGTH] > 0
    return reached


@compiled()
def _subset_scores(pruning: Pruning, articles: Ints, subset: int, spans: Ints, kept: Floats) -> tuple[Floats, int]:
    """The best scores with any of the subset's articles first, and the work done."""
    credit = 0.0
    for bit, article in enumerate(articles):
        if not _has(subset, bit):
            credit += pruning.prices[article]
    minutes = len(pruning.slot.views)
    scores = np.full(minutes + 1, -np.inf)
    work = 0
    for bit, article in enumerate(articles):
        others = _without(subset, bit)
        if _has(subset, bit) and spans[others, LENGTH]:
            rest = _stored(spans[others], kept, minutes)
            work += prepend(pruning.slot, article, rest, pruning.threshold, credit, scores)
    return scores, work


@compiled()
def _fill_states(
    pruning: Pruning, articles: Ints, duplicates: Ints, empty: Floats, spans: Ints, kept: Floats, budget: int
) -> int:
    """The subset of the best plan above the score to beat, or NONE_BETTER, or GAVE_UP."""
    used = 0
    work = 0
    best, best_subset = pruning.to_beat, NONE_BETTER
    for subset in range(len(spans)):
        if not _is_reached(subset, duplicates, spans):
            continue
        scores = empty
        if subset:
            scores, done = _subset_scores(pruning, articles, subset, spans, kept)
            work += done
        if scores[0] > best:
            best, best_subset = scores[0], subset

        low, high = scored_span(scores)
        length = high + 1 - low
        if work > budget or used + length > len(kept):
            return GAVE_UP
        spans[subset, OFFSET] = used
        spans[subset, FIRST_MINUTE] = low
        spans[subset, LENGTH] = length
        for minute in range(low, high + 1):
            kept[used] = scores[minute]
            used += 1
    return best_subset
