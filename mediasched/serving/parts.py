"""Serves lists and paths, also those that the logs never showed."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from mediasched.arrays import Flags, Ints
from mediasched.serving.bundle import Bundle, PlanHeader, positions, rows_by_key
from mediasched.site.parts import Parts
from mediasched.site.targeting import terms_naming
from mediasched.tables.forecast import POOLED
from mediasched.tables.serving import OTHER, SERVING_CLAUSES, SERVING_CONTRACTS


class StandIns:
    """What a page or a value counts as if the plan does not have it as it is written."""

    def __init__(self, header: PlanHeader, name: str, known: Container[str]) -> None:
        self._parts = Parts(frozenset(header.parts.get(name, ())), name in header.list_attributes)
        self._known = known

    def of(self, value: str) -> str:
        """It holds nothing of the value but the plan's own parts, so made-up values cannot fill a cache."""
        if self._parts.is_list:
            value = self._parts.spelling(value)
            if value in self._known:
                return value
        stand_in = self._parts.stand_in(value)
        return OTHER if stand_in == POOLED else stand_in


class _Clauses(NamedTuple):
    """Those on one name."""

    contract: Ints
    negated: Flags
    with_term: dict[str, Ints]


class ClausesByParts:
    """The clauses that match a member of a list or the start of a path."""

    def __init__(self, bundle: Bundle) -> None:
        table = bundle[SERVING_CLAUSES]
        self._count = len(bundle[SERVING_CONTRACTS])
        self._lists = bundle.header.list_attributes
        self.by_name: dict[str, _Clauses] = {}
        for (name,), rows in rows_by_key(table, "name"):
            part = table[rows]
            _, first, clause = np.unique(np.array(part["clause"], np.int64), return_index=True, return_inverse=True)
            self.by_name[name] = _Clauses(
                positions(part["contract"], self._count)[first],
                np.array(part["negated"], bool)[first],
                {term: clause[own] for (term,), own in rows_by_key(part, "value")},
            )

    def accepting(self, name: str, value: str) -> Flags:
        """[contract] Whether all its clauses on one of `by_name` accept the value."""
        clauses = self.by_name[name]
        named = np.zeros(len(clauses.contract), bool)
        if value != OTHER:
            for term in terms_naming(value, name in self._lists):
                named[clauses.with_term.get(term, [])] = True
        accepts = np.ones(self._count, bool)
        accepts[clauses.contract[named == clauses.negated]] = False
        return accepts
