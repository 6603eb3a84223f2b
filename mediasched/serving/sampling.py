"""Three ways to draw distinct ads for a page so that each appears with a given probability."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import Self

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.serving.matching import Candidates

Uniform = Callable[[], float]
"""Gives a random number in [0, 1)."""
FilledSlots = list[int | None]
"""For each slot, the entry of the sampler that it shows, or None for no ad."""

_GOLDEN_STEP = (5**0.5 - 1) / 2


class Sampler:
    """Systematic sampling (Madow, 1949), which keeps no state.

    The probabilities are laid end to end, and the ads under the points u, u + 1, u + 2, ... are shown. None is longer
    than 1, so none is hit twice. The ads' slot masks are nested or disjoint, and the probabilities within each mask
    fit its slots. Likewise those of one label and one mask lie side by side, and fit one slot. An entry is a position
    in `items`, which holds rows of the plan's contracts or articles.
    """

    def __init__(self, candidates: Candidates, planned: Floats, labels: Ints | None = None) -> None:
        """`labels` has an entry for each row of the plan, if any has a label."""
        self.slot_mask = candidates.slot_mask.tolist()
        self.any_masked = any(self.slot_mask)
        self.labels = [] if labels is None else labels[candidates.contracts].tolist()
        if self.any_masked or (self.labels and max(self.labels) >= 0):
            order = _nested_order(self.slot_mask, self.labels or [0] * len(self.slot_mask))
            self.slot_mask = [self.slot_mask[entry] for entry in order]
            positions = np.array(order)
            candidates = Candidates(candidates.contracts[positions], candidates.slot_mask[positions], candidates.slots)
            self.labels = [] if labels is None else labels[candidates.contracts].tolist()
            planned = planned[positions]
        self.candidates = candidates
        self.planned = planned
        self.items = candidates.contracts.tolist()
        self.slots = candidates.slots

    def weigh(self, probabilities: Floats) -> Self:
        """Sets the probabilities of the next draws, in the order of `items`."""
        self.probabilities = probabilities.tolist()
        self.ends = list(accumulate(self.probabilities))
        self.total = min(self.ends[-1], self.slots) if self.items else 0.0
        """The sum of the probabilities: how many slots a view fills on average."""
        return self

    def draw(self, uniform: Uniform) -> FilledSlots:
        return self.fill_slots(self.hits(uniform()), int(uniform() * self.slots))

    def hits(self, point: float) -> list[int]:
        """The entries under point, point + 1, and so on."""
        entries: list[int] = []
        while point < self.total:
            entry = bisect_right(self.ends, point)
            if entry not in entries:  # rounding can stretch a probability of 1 over two points
                entries.append(entry)
            point += 1
        return entries

    def fill_slots(self, entries: Iterable[int], first_slot: int) -> FilledSlots:
        """The ad with the fewest slots to choose from goes first, and takes its first free one from `first_slot` on."""
        filled: FilledSlots = [None] * self.slots
        free = [*range(first_slot, self.slots), *range(first_slot)]
        if self.any_masked:
            entries = sorted(entries, key=lambda entry: self.slot_mask[entry].bit_count() or self.slots)
        for entry in entries:
            mask = self.slot_mask[entry]
            for slot in free:
                if mask == 0 or mask & (1 << slot):
                    filled[slot] = entry
                    free.remove(slot)
                    break
        return filled


class Rotation(Sampler):
    """The round-robin: from a random start, each view moves the points on by one ad."""

    _point: float | None = None

    def draw(self, uniform: Uniform) -> FilledSlots:
        if self._point is None:
            self._point = uniform()
        # Only an irrational step visits unequal stretches evenly.
        sizes = set(self.probabilities) - {0.0}
        step = sizes.pop() if len(sizes) == 1 else _GOLDEN_STEP
        self._point = (self._point + step) % 1
        return self.fill_slots(self.hits(self._point), int(uniform() * self.slots))


class QueuedSampler(Sampler):
    """ADSelect (Nakamura, 2002): draw ads one at a time, and queue for a later view any that is already on the page.

    The queue is a count for each ad, so it stays small even where the paper's overflows, at a probability of 1.
    The longest backlog goes first: such an ad can never make up for a view that it has missed.
    """

    def __init__(self, candidates: Candidates, planned: Floats, labels: Ints | None = None) -> None:
        super().__init__(candidates, planned, labels)
        self.queue: dict[int, int] = {}

    def draw(self, uniform: Uniform) -> FilledSlots:
        shown = self._take_from_queue()
        empty_slots = 0
        while len(shown) + empty_slots < self.slots:
            point = uniform() * self.slots
            if point >= self.total:
                empty_slots += 1
                continue
            entry = bisect_right(self.ends, point)
            if self._fits(entry, shown):
                shown.append(entry)
            else:
                self.queue[entry] = self.queue.get(entry, 0) + 1
        return self.fill_slots(shown, int(uniform() * self.slots))

    def _take_from_queue(self) -> list[int]:
        shown: list[int] = []
        for entry in sorted(self.queue, key=self.queue.__getitem__, reverse=True):
            if self.probabilities[entry] and self._fits(entry, shown):
                shown.append(entry)
                backlog = self.queue.pop(entry) - 1
                if backlog:
                    self.queue[entry] = backlog  # at the end, so that ads with equal backlogs take turns
        return shown

    def _fits(self, entry: int, shown: list[int]) -> bool:
        """Whether an ad is not on the page yet, nor a competitor, and finds a slot beside those that are."""
        if entry in shown or len(shown) == self.slots:
            return False
        if self.labels and self.labels[entry] >= 0 and self.labels[entry] in [self.labels[other] for other in shown]:
            return False
        if not self.any_masked:
            return True
        empty_slots = self.fill_slots([*shown, entry], 0).count(None)
        return self.slots - empty_slots > len(shown)


def _nested_order(slot_mask: Sequence[int], labels: Sequence[int]) -> list[int]:
    """An order in which the ads within any set of slots are neighbours, so that no more are hit than fit there."""
    masks = sorted(set(slot_mask) - {0}, reverse=True)
    enclosing = {mask: [outer for outer in masks if mask & outer == mask] for mask in masks}
    enclosing[0] = []
    return sorted(range(len(slot_mask)), key=lambda entry: (enclosing[slot_mask[entry]], labels[entry]))
