"""Three ways to draw distinct ads for a page so that each appears with a given probability."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.serving.matching import Candidates

Uniform = Callable[[], float]
"""Gives a random number in [0, 1)."""
FilledSlots = list[int | None]
"""For each slot, the entry of the sampler that it shows, or None for no ad."""

_GOLDEN_STEP = (5**0.5 - 1) / 2


class Chances:
    """One view's probabilities, laid end to end in the order of a sampler's `items`."""

    __slots__ = ("each", "ends", "total")

    def __init__(self, probabilities: Floats, slots: int) -> None:
        self.each: list[float] = probabilities.tolist()
        self.ends = list(accumulate(self.each))
        self.total = min(self.ends[-1], slots) if self.ends else 0.0
        """How many slots the view fills on average."""

    def hits(self, point: float) -> list[int]:
        """The entries under point, point + 1, and so on."""
        entries: list[int] = []
        while point < self.total:
            entry = bisect_right(self.ends, point)
            if entry not in entries:  # rounding can stretch a probability of 1 over two points
                entries.append(entry)
            point += 1
        return entries


class Sampler:
    """Systematic sampling (Madow, 1949), which keeps no state.

    The probabilities are laid end to end, and the ads under the points u, u + 1, u + 2, ... are shown. None is longer
    than 1, so none is hit twice. The ads' slot masks are nested or disjoint, and the probabilities within each mask
    fit its slots. Likewise those of one label and one mask lie side by side, and fit one slot. An entry is a position
    in `items`, which holds rows of the plan's contracts or articles.
    """

    bytes_per_item = 24
    """What the cache counts for each: a number in each of three arrays."""

    def __init__(self, candidates: Candidates, planned: Floats, labels: Ints | None = None) -> None:
        """`labels` has an entry for each row of the plan, if any has a label."""
        self.items, self.slot_mask, self.slots = candidates
        self.planned = planned
        self._any_masked = bool(np.count_nonzero(self.slot_mask))
        own_labels = None if labels is None else labels[self.items]
        if self._any_masked:
            self._reorder(_nested_order(self.slot_mask.tolist(), own_labels))
        elif own_labels is not None:
            self._reorder(own_labels.argsort(kind="stable"))

    def _reorder(self, order: Ints) -> None:
        self.items = self.items[order]
        self.slot_mask = self.slot_mask[order]
        self.planned = self.planned[order]

    def draw(self, chances: Chances, uniform: Uniform) -> FilledSlots:
        return self.fill_slots(chances.hits(uniform()), int(uniform() * self.slots))

    def fill_slots(self, entries: Sequence[int], first_slot: int) -> FilledSlots:
        """The ad with the fewest slots to choose from goes first, and takes its first free one from `first_slot` on."""
        filled: FilledSlots = [None] * self.slots
        if not self._any_masked:
            for slot, entry in enumerate(entries, first_slot):
                filled[slot % self.slots] = entry
            return filled
        free = [*range(first_slot, self.slots), *range(first_slot)]
        mask_of = self.slot_mask.item
        for entry in sorted(entries, key=lambda entry: mask_of(entry).bit_count() or self.slots):
            mask = mask_of(entry)
            for slot in free:
                if mask == 0 or mask & (1 << slot):
                    filled[slot] = entry
                    free.remove(slot)
                    break
        return filled


class FixedSampler(Sampler):
    """For probabilities that no pacing bends, so that every view has the same `chances`."""

    bytes_per_item = Sampler.bytes_per_item + 64  # a float in each of two lists

    def __init__(self, candidates: Candidates, planned: Floats, labels: Ints | None = None) -> None:
        super().__init__(candidates, planned, labels)
        self.chances = Chances(self.planned, self.slots)


class Rotation(Sampler):
    """The round-robin: from a random start, each view moves the points on by one ad."""

    _point: float | None = None

    def draw(self, chances: Chances, uniform: Uniform) -> FilledSlots:
        if self._point is None:
            self._point = uniform()
        # Only an irrational step visits unequal stretches evenly.
        sizes = set(chances.each) - {0.0}
        step = sizes.pop() if len(sizes) == 1 else _GOLDEN_STEP
        self._point = (self._point + step) % 1
        return self.fill_slots(chances.hits(self._point), int(uniform() * self.slots))


class QueuedSampler(Sampler):
    """ADSelect (Nakamura, 2002): draw ads one at a time, and queue for a later view any that is already on the page.

    The queue is a count for each ad, so it stays small even where the paper's overflows, at a probability of 1.
    The longest backlog goes first: such an ad can never make up for a view that it has missed.
    """

    bytes_per_item = Sampler.bytes_per_item + 96  # a label, and perhaps a place in the queue

    def __init__(self, candidates: Candidates, planned: Floats, labels: Ints | None = None) -> None:
        super().__init__(candidates, planned, labels)
        self.queue: dict[int, int] = {}
        self._labels = [] if labels is None else labels[self.items].tolist()

    def draw(self, chances: Chances, uniform: Uniform) -> FilledSlots:
        shown = self._take_from_queue(chances)
        empty_slots = 0
        while len(shown) + empty_slots < self.slots:
            point = uniform() * self.slots
            if point >= chances.total:
                empty_slots += 1
                continue
            entry = bisect_right(chances.ends, point)
            if self._fits(entry, shown):
                shown.append(entry)
            else:
                self.queue[entry] = self.queue.get(entry, 0) + 1
        return self.fill_slots(shown, int(uniform() * self.slots))

    def _take_from_queue(self, chances: Chances) -> list[int]:
        shown: list[int] = []
        for entry in sorted(self.queue, key=self.queue.__getitem__, reverse=True):
            if chances.each[entry] and self._fits(entry, shown):
                shown.append(entry)
                backlog = self.queue.pop(entry) - 1
                if backlog:
                    self.queue[entry] = backlog  # at the end, so that ads with equal backlogs take turns
        return shown

    def _fits(self, entry: int, shown: list[int]) -> bool:
        """Whether an ad is not on the page yet, nor a competitor, and finds a slot beside those that are."""
        if entry in shown or len(shown) == self.slots:
            return False
        labels = self._labels
        if labels and labels[entry] >= 0 and labels[entry] in [labels[other] for other in shown]:
            return False
        if not self._any_masked:
            return True
        empty_slots = self.fill_slots([*shown, entry], 0).count(None)
        return self.slots - empty_slots > len(shown)


def _nested_order(slot_mask: Sequence[int], labels: Ints | None) -> Ints:
    """An order in which the ads within any set of slots are neighbours, so that no more are hit than fit there."""
    masks = sorted(set(slot_mask) - {0}, reverse=True)
    enclosing = {mask: [outer for outer in masks if mask & outer == mask] for mask in masks}
    enclosing[0] = []
    place = {mask: number for number, mask in enumerate(sorted(enclosing, key=enclosing.__getitem__))}
    places = np.array([place[mask] for mask in slot_mask])
    return np.lexsort((places,) if labels is None else (labels, places))
