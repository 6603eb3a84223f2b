"""Which contracts a page view may show, as intersections of bit sets."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mediasched.arrays import Flags, Ints
from mediasched.kernels import compiled
from mediasched.serving.bundle import Bundle, positions, rows_by_key, texts
from mediasched.serving.parts import ClausesByParts, StandIns
from mediasched.tables.serving import OTHER, SERVING_CONTRACTS, SERVING_PAGES, SERVING_PLACEMENTS, SERVING_TARGETING

Bits = NDArray[np.uint64]
"""A set of contracts. Row r of `serving_contracts` is bit r % 64 of word r // 64."""

_CACHE_BYTES = 32 * 2**20
_BYTES_PER_CACHE_ENTRY = 256  # beside the bits themselves
_NO_SLOT = -1  # in place of a slot mask, where a kind of contract may not appear on a layout


class Candidates(NamedTuple):
    """The open contracts that match one page view, in the order of their rows."""

    contracts: Ints
    slot_mask: Ints
    """The slots that each may take, as bits, or 0 for any."""
    slots: int


class PageSet(NamedTuple):
    """Some pages, for finding the candidates of many at once."""

    takes: Bits
    """[page, word] The contracts that it takes whoever the visitor is."""
    layout: Ints
    """[page]"""
    slot_mask: Ints
    """[layout, kind]"""
    kind: Ints
    """[contract]"""

    def candidates(self, pages: Ints, eligible: Bits) -> tuple[Ints, Ints, Ints]:
        """Where each page's candidates start and the last one's end, then all their rows, and their slot masks."""
        return _on_pages(pages, eligible, *self)


class Audiences:
    """The contracts that accept each value of each name. Only the sets in recent use are held as bits."""

    def __init__(self, bundle: Bundle) -> None:
        targeting = bundle[SERVING_TARGETING]
        count = len(bundle[SERVING_CONTRACTS])
        contract = positions(targeting["contract"], count)
        allowed = np.array(targeting["allowed"], bool)
        rules = {key: (contract[rows], allowed[rows]) for key, rows in rows_by_key(targeting, "name", "value")}
        self.everyone = pack(np.ones(count, bool))
        self.known_values = rules.keys()
        """Each (name, value) that some contract's targeting mentions."""

        accepting_other = {}
        for (name, value), (contracts, accepts) in rules.items():
            if value == OTHER:
                refusals = np.bincount(contracts, weights=~accepts, minlength=count)
                accepting_other[name] = pack(refusals == 0)

        cached = lru_cache(_CACHE_BYTES // (count // 8 + _BYTES_PER_CACHE_ENTRY))
        # Not a method: a cache that held `self` would keep a replaced plan in memory until the garbage collector ran.
        self.accepting = cached(partial(_accepting, rules, accepting_other, self.everyone, ClausesByParts(bundle)))
        """Takes a name and a value, and gives the contracts that accept them."""


class Layouts:
    """Each page's slots, and the contracts that it takes whoever the visitor is."""

    def __init__(self, bundle: Bundle, audiences: Audiences) -> None:
        pages = bundle[SERVING_PAGES]
        placements = bundle[SERVING_PLACEMENTS]
        contracts = bundle[SERVING_CONTRACTS]
        self._audiences = audiences
        self._kind = positions(contracts["kind"], len(contracts))
        names = texts(pages["page"])
        self.slots = {
            page: slots.split("|") if slots else [] for page, slots in zip(names, texts(pages["slots"]), strict=True)
        }

        layout = positions(pages["layout"], len(pages))
        layout_count = layout.max() + 1
        kind_count = self._kind.max(initial=-1) + 1
        slot_mask = np.full((layout_count, kind_count), _NO_SLOT)
        slot_mask[placements["layout"].to_numpy(), placements["kind"].to_numpy()] = placements["confined"].to_numpy()
        self._slot_mask = slot_mask
        self._by_layout = [(pack((mask_by_kind != _NO_SLOT)[self._kind]), mask_by_kind) for mask_by_kind in slot_mask]
        self._layout = dict(zip(names, layout.tolist(), strict=True))
        if OTHER not in self.slots:
            raise KeyError("no row stands for the other pages")
        self._stand_ins = StandIns(bundle.header, "page", self.slots)
        if any(self.known(path) not in self.slots for path in bundle.header.parts.get("page", ())):
            raise KeyError("no row stands for the pages below a path")

    def known(self, page: str) -> str:
        """The name under which the plan has a normalised page."""
        return page if page in self.slots else self._stand_ins.of(page)

    def candidates(self, page: str, eligible: Bits) -> Candidates:
        """The contracts among `eligible` that one of the known pages takes."""
        placeable, mask_by_kind = self._by_layout[self._layout[page]]
        targeted = self._audiences.accepting("page", page)
        contracts, slot_mask = _in_all_three(eligible, placeable, targeted, self._kind, mask_by_kind)
        return Candidates(contracts, slot_mask, len(self.slots[page]))

    def page_set(self, pages: Sequence[str]) -> PageSet:
        """Of known pages, which it numbers in this order."""
        layout = np.array([self._layout[page] for page in pages], np.int64)
        takes = np.empty((len(pages), len(self._audiences.everyone)), np.uint64)
        for number, page in enumerate(pages):
            placeable, _ = self._by_layout[layout[number]]
            takes[number] = placeable & self._audiences.accepting("page", page)
        return PageSet(takes, layout, self._slot_mask, self._kind)


def pack(flags: Flags) -> Bits:
    whole_words = np.pad(flags, (0, -len(flags) % 64))
    return np.packbits(whole_words, bitorder="little").view("<u8")


def _accepting(
    rules: dict[tuple, tuple[Ints, Flags]],
    accepting_other: dict[str, Bits],
    everyone: Bits,
    by_parts: ClausesByParts,
    name: str,
    value: str,
) -> Bits:
    """A contract's rule for the value decides, or else its rule for any other value. With neither, it accepts."""
    accepting = accepting_other.get(name, everyone)
    if (name, value) in rules:
        accepting = _with_bits(accepting, *rules[name, value])
    if name in by_parts.by_name:
        accepting = accepting & pack(by_parts.accepting(name, value))
    return accepting


@compiled()
def _with_bits(bits: Bits, contracts: Ints, allowed: Flags) -> Bits:
    """A copy in which each of these contracts is in the set if it is allowed, and out of it if not."""
    bits = bits.copy()
    for index, contract in enumerate(contracts):
        bit = np.uint64(1) << np.uint64(contract % 64)
        if allowed[index]:
            bits[contract // 64] |= bit
        else:
            bits[contract // 64] &= ~bit
    return bits


@compiled()
def _in_all_three(first: Bits, second: Bits, third: Bits, kind: Ints, mask_by_kind: Ints) -> tuple[Ints, Ints]:
    """The contracts that are in all three sets, and the slot mask of each."""
    used_words = 0
    for index in range(len(first)):
        used_words += first[index] != 0
    contracts = np.empty(64 * used_words, np.int64)
    count = 0
    for index in range(len(first)):
        if first[index]:  # most words are empty, and the other two sets then need not be fetched from memory
            count = _list_members(first[index] & second[index] & third[index], 64 * index, contracts, count)
    contracts = contracts[:count].copy()
    return contracts, mask_by_kind[kind[contracts]]


@compiled()
def _on_pages(
    pages: Ints, eligible: Bits, takes: Bits, layout: Ints, slot_mask: Ints, kind: Ints
) -> tuple[Ints, Ints, Ints]:
    used_words = np.flatnonzero(eligible)
    total = 0
    for page in pages:
        for index in used_words:
            total += _count_members(eligible[index] & takes[page, index])
    first = np.zeros(len(pages) + 1, np.int64)
    contracts = np.empty(total, np.int64)
    masks = np.empty(total, np.int64)
    for number, page in enumerate(pages):
        count = first[number]
        for index in used_words:
            count = _list_members(eligible[index] & takes[page, index], 64 * index, contracts, count)
        for entry in range(first[number], count):
            masks[entry] = slot_mask[layout[page], kind[contracts[entry]]]
        first[number + 1] = count
    return first, contracts, masks


@compiled(allocates=False)
def _count_members(word: np.uint64) -> int:
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


@compiled(allocates=False)
def _list_members(word: np.uint64, first_row: int, contracts: Ints, count: int) -> int:
    """Writes a word's contracts after the first `count`, in ascending order, and gives the new count."""
    while word:
        without_lowest = word & (word - np.uint64(1))
        contracts[count] = first_row + _bit_position(word ^ without_lowest)
        count += 1
        word = without_lowest
    return count


@compiled(inline=True)
def _bit_position(bit: np.uint64) -> int:
    """The n of 2ⁿ, which `frexp` writes as 0.5 · 2ⁿ⁺¹."""
    _, exponent = math.frexp(float(bit))
    return exponent - 1
