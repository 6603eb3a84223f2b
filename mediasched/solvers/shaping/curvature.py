"""How delivery responds to the prices: the dual's Hessian, as a diagonal plus sparse terms of rank one.

Only the ads that are shown have a part in it, which is about one edge in a hundred. So a product with it costs a
small fraction of a pass over the graph, and a Newton step can afford dozens.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mediasched.solvers.dual import Floats
from mediasched.solvers.shaping.pages import Ints


class Terms(NamedTuple):
    """Σₜ weightₜ·vₜ·vₜᵀ, with the vectors v as compressed rows. The arrays have room to spare."""

    used: Ints
    """The number of terms, and of entries."""
    end: NDArray[np.uint32]
    """[term]"""
    weight: Floats
    constraint: NDArray[np.uint32]
    """[entry]"""
    value: Floats


@njit(cache=True, nogil=True)
def new_terms(room: int) -> Terms:
    ints, floats = np.empty((2, room), np.uint32), np.empty((2, room))
    return Terms(np.zeros(2, np.int64), ints[0], floats[0], ints[1], floats[1])


@njit(cache=True, nogil=True)
def enlarged(terms: Terms, room: int) -> Terms:
    larger, (count, entries) = new_terms(room), terms.used
    larger.used[0], larger.used[1] = count, entries
    for term in range(count):
        larger.end[term], larger.weight[term] = terms.end[term], terms.weight[term]
    for entry in range(entries):
        larger.constraint[entry], larger.value[entry] = terms.constraint[entry], terms.value[entry]
    return larger


@njit(cache=True, nogil=True, _nrt=False)
def add_entry(terms: Terms, constraint: int, value: float) -> None:
    terms.constraint[terms.used[1]], terms.value[terms.used[1]] = constraint, value
    terms.used[1] += 1


@njit(cache=True, nogil=True, _nrt=False)
def close_term(terms: Terms, weight: float) -> None:
    """Make a term of the entries that were added since the last one."""
    terms.end[terms.used[0]], terms.weight[terms.used[0]] = terms.used[1], weight
    terms.used[0] += 1


@njit(cache=True, nogil=True, _nrt=False)
def add_product(terms: Terms, vector: Floats, total: Floats) -> None:
    start = np.uint32(0)
    for term in range(terms.used[0]):
        along = 0.0
        for entry in range(start, terms.end[term]):
            along += terms.value[entry] * vector[terms.constraint[entry]]
        along *= terms.weight[term]
        for entry in range(start, terms.end[term]):
            total[terms.constraint[entry]] += terms.value[entry] * along
        start = terms.end[term]


@njit(cache=True, nogil=True, _nrt=False)
def add_diagonal(terms: Terms, total: Floats) -> None:
    """Too large where a vector lists a constraint twice and its weight is negative, which a scaling can bear."""
    start = np.uint32(0)
    for term in range(terms.used[0]):
        for entry in range(start, terms.end[term]):
            total[terms.constraint[entry]] += terms.weight[term] * terms.value[entry] ** 2
        start = terms.end[term]


class Curvature(NamedTuple):
    """diag(own) plus the terms of every batch of users."""

    own: Floats
    batches: list[Terms]

    def diagonal(self) -> Floats:
        total = self.own.copy()
        for terms in self.batches:
            add_diagonal(terms, total)
        return np.maximum(total, 0)

    def times(self, vector: Floats) -> Floats:
        total = self.own * vector
        for terms in self.batches:
            add_product(terms, vector, total)
        return total
