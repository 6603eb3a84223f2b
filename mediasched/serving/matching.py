"""Which contracts a page view may show, as intersections of bit sets."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numba import njit
from numpy.typing import NDArray

from mediasched.serving.bundle import Bundle
from mediasched.tables.serving import OTHER, SERVING_CONTRACTS, SERVING_PLACEMENTS, SERVING_SLOTS, SERVING_TARGETING

Bits = NDArray[np.uint64]
Ints = NDArray[np.int64]
Verdicts = dict[tuple[str, str], tuple[Ints, NDArray[np.bool_]]]
_CACHE_BYTES = 32 * 2**20


class Matching:
    def __init__(self, bundle: Bundle) -> None:
        self._kind = bundle[SERVING_CONTRACTS]["kind"].to_numpy()
        count, targeting, placements = len(self._kind), bundle[SERVING_TARGETING], bundle[SERVING_PLACEMENTS]
        contract, allowed = targeting["contract"].to_numpy(), targeting["allowed"].to_numpy()
        if len(contract) and not 0 <= contract.min() <= contract.max() < count:
            raise ValueError("its targeting names a contract that it does not have")
        self.verdicts: Verdicts = {
            key: (contract[rows], allowed[rows]) for key, rows in runs(targeting, "name", "value")
        }
        self.accepting = lru_cache(_CACHE_BYTES // (count // 8 + 256))(partial(_accepting, self.verdicts, count))
        """The contracts that accept one value of one name."""

        slots = bundle[SERVING_SLOTS]
        self.slots = {page: slots["slot"][rows].to_pylist() for (page,), rows in runs(slots, "page")}
        self._confined, self._on_page = {}, {}
        kind, confined = placements["kind"].to_numpy(), placements["confined"].to_numpy()
        for (page,), rows in runs(placements, "page"):
            self._confined[page] = np.full(max(self._kind.max(initial=0), kind.max()) + 1, -1)
            self._confined[page][kind[rows]] = confined[rows]
            self._on_page[page] = pack(self._confined[page][self._kind] >= 0) & self.accepting("page", page)

    def contracts(self, page: str, audience: Bits) -> tuple[Ints, Ints]:
        """The contracts among `audience` that a page takes, and the slots that each is confined to."""
        if page not in self._on_page:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        contracts = members(self._on_page[page], audience)
        return contracts, self._confined[page][self._kind[contracts]]


def runs(table: pa.Table, *names: str) -> Iterator[tuple[tuple, slice]]:
    """Each distinct key of a sorted table, with its rows."""
    if not len(table):
        return
    changes = np.any([pc.not_equal(table[name][1:], table[name][:-1]).to_numpy() for name in names], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(table)]
    keys = zip(*(table[name].take(edges[:-1]).to_pylist() for name in names), strict=True)
    yield from zip(keys, (slice(*pair) for pair in pairwise(edges)), strict=True)


def pack(flags: NDArray[np.bool_]) -> Bits:
    return np.packbits(np.pad(flags, (0, -len(flags) % 64)), bitorder="little").view("<u8")


def _accepting(verdicts: Verdicts, count: int, name: str, value: str) -> Bits:
    flags = np.ones(count, bool)
    for key in ((name, OTHER), (name, value)):
        if key in verdicts:
            contracts, allowed = verdicts[key]
            flags[contracts] = allowed
    return pack(flags)


@njit(cache=True)
def members(some: Bits, others: Bits) -> Ints:
    """The positions of the bits that are set in both."""
    found = []
    for index in range(len(some)):
        word, position = some[index] & others[index], 64 * index
        while word:
            if word & np.uint64(1):
                found.append(position)
            word >>= np.uint64(1)
            position += 1
    return np.array(found, np.int64)
