"""Which contracts a page view may show, as intersections of bit sets."""

import math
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
        by_layout = []
        for mask_by_kind in slot_mask:
            placeable = pack((mask_by_kind != _NO_SLOT)[self._kind])
            by_layout.append((placeable, mask_by_kind))
        self._by_page = {page: by_layout[number] for page, number in zip(names, layout, strict=True)}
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
        placeable, mask_by_kind = self._by_page[page]
        targeted = self._audiences.accepting("page", page)
        contracts, slot_mask = _in_all_three(eligible, placeable, targeted, self._kind, mask_by_kind)
        return Candidates(contracts, slot_mask, len(self.slots[page]))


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
    common = np.empty_like(first)
    for index in range(len(common)):
        common[index] = first[index] & second[index] & third[index]
    contracts = _members(common)
    return contracts, mask_by_kind[kind[contracts]]


@compiled()
def _members(bits: Bits) -> Ints:
    """The contracts in a set, in ascending order."""
    used_words = 0
    for index in range(len(bits)):
        used_words += bits[index] != 0
    contracts = np.empty(64 * used_words, np.int64)
    count = 0
    for index in range(len(bits)):
        word = bits[index]
        while word:
            without_lowest = word & (word - np.uint64(1))
            contracts[count] = 64 * index + _bit_position(word ^ without_lowest)
            count += 1
            word = without_lowest
    return contracts[:count].copy()


@compiled(inline=True)
def _bit_position(bit: np.uint64) -> int:
    """The n of 2ⁿ, which `frexp` writes as 0.5 · 2ⁿ⁺¹."""
    _, exponent = math.frexp(float(bit))
    return exponent - 1
