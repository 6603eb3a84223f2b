"""The ads of one segment under each policy, rebuilt from the plan, before any pacing."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.arrays import Floats, Ints
from mediasched.kernels import compiled
from mediasched.serving.bundle import Bundle, positions, rows_by_key
from mediasched.serving.lifts import LiftTable, Segment, SegmentLifts, lifted
from mediasched.serving.matching import Candidates
from mediasched.solvers.page_view import probabilities
from mediasched.solvers.shaping.pages import MAX_SLOTS
from mediasched.solvers.view_rules import NO_RULES, ViewRules, in_turns, probabilities_under
from mediasched.tables.serving import (
    NO_AD,
    PRICE_COLUMNS,
    SERVING_ALLOCATION,
    SERVING_CONTRACTS,
    SERVING_PRICES,
    SERVING_ROTATIONS,
)


class ServedPolicy(Protocol):
    rotates: bool
    """Whether its ads are drawn in a round-robin."""

    def planned(self, candidates: Candidates, page: str, segment: Segment) -> Floats:
        """Each candidate's probability on a view that does not explore."""


class ServedAllocation:
    """By the LP's own rows where it has planned the segment, and otherwise from the prices."""

    rotates = False

    def __init__(self, bundle: Bundle, lifts: LiftTable) -> None:
        header = bundle.header
        self._lifts = lifts
        self._smoothing = header.smoothing
        self._rules = view_rules(bundle)

        contracts = bundle[SERVING_CONTRACTS]
        prices = bundle[SERVING_PRICES] if header.price_of_hour else contracts
        all_prices = np.column_stack([prices[name] for name in PRICE_COLUMNS])
        sets = np.split(all_prices, max(header.price_of_hour, default=0) + 1)
        terms = [np.column_stack([contracts["ctr"], each]) for each in sets]
        self._terms = {
            str(hour): terms[header.price_of_hour[hour] if header.price_of_hour else 0] for hour in range(24)
        }

        planned = bundle[SERVING_ALLOCATION]
        self._planned_rows = dict(rows_by_key(planned, "page", "hour", *header.attributes))
        self._contract = _contract_rows(planned, contracts)
        self._probability = np.array(planned["probability"], float)

    def planned(self, candidates: Candidates, page: str, segment: Segment) -> Floats:
        contracts, slot_mask, slots = candidates
        if self._planned_rows:
            rows = self._planned_rows.get((page, *[value for _, value in segment]))
            if rows is not None:
                return _as_planned(contracts, self._contract, self._probability, rows.start, rows.stop)
        _, hour = segment[0]
        lifts = self._lifts.of("ad", (("page", page), *segment))
        return _from_prices(contracts, slot_mask, slots, self._terms[hour], self._smoothing, lifts, *self._rules)


class ServedAssignment:
    """The page's rotation for the hour. Where nothing was forecast, every matching ad takes turns."""

    rotates = True

    def __init__(self, bundle: Bundle) -> None:
        rotations, contracts = bundle[SERVING_ROTATIONS], bundle[SERVING_CONTRACTS]
        self._rotation_rows = dict(rows_by_key(rotations, "page", "hour"))
        self._contract = _contract_rows(rotations, contracts)
        self._tier = np.array(contracts["alpha"], float)
        self._rules = view_rules(bundle)

    def planned(self, candidates: Candidates, page: str, segment: Segment) -> Floats:
        _, hour = segment[0]
        rows = self._rotation_rows.get((page, hour))
        listed = candidates.contracts if rows is None else self._contract[rows]
        return _rotating(*candidates, listed, self._tier, *self._rules)


class ServedShaping:
    """The paper's Algorithm 2, for a plan that has no prices for allocating its ads, as those of 0.1.0.

    It shows an ad with probability clip(α/ε − level, 0, 1). Allocation's quicker kernel gives
    clip(share · (1 + score − level), 0, 1), which is the same at share = 1 and score = α/ε − 1.
    """

    rotates = False

    def __init__(self, bundle: Bundle) -> None:
        self._score = np.array(bundle[SERVING_CONTRACTS]["alpha"], float) / bundle.header.ad_smoothing - 1
        self._ones = np.ones(len(self._score))

    def planned(self, candidates: Candidates, page: str, segment: Segment) -> Floats:
        contracts, slot_mask, slots = candidates
        shares = self._ones[: len(contracts)]
        return probabilities(self._score[contracts], shares, slot_mask, min(slots, MAX_SLOTS), False)


class ServedExploration:
    """Equal turns, as even as the slots allow."""

    rotates = True

    def __init__(self, bundle: Bundle) -> None:
        self._tier = np.zeros(len(bundle[SERVING_CONTRACTS]))
        self._rules = view_rules(bundle)

    def planned(self, candidates: Candidates, page: str, segment: Segment) -> Floats:
        return _rotating(*candidates, candidates.contracts, self._tier, *self._rules)


_POLICIES: dict[str, Callable[[Bundle, LiftTable], ServedPolicy]] = {
    "allocation": ServedAllocation,
    "assignment": lambda bundle, _: ServedAssignment(bundle),
    "shaping": lambda bundle, lifts: (
        ServedAllocation(bundle, lifts) if bundle.header.price_of_hour else ServedShaping(bundle)
    ),
}


def policy_of(bundle: Bundle, lifts: LiftTable) -> ServedPolicy:
    return _POLICIES[bundle.header.policy](bundle, lifts)


def warm_up() -> None:
    """A plan of the LP needs this kernel only for some segments."""
    nothing = np.zeros(0, np.int64)
    _as_planned(nothing, nothing, np.zeros(0), 0, 0)


def view_rules(bundle: Bundle) -> ViewRules:
    contracts = bundle[SERVING_CONTRACTS]
    reach, sponsored, size = (np.array(contracts[name], float) for name in ("reach", "sponsored", "label_size"))
    label = np.array(contracts["label"], np.int64)
    if (reach == 1).all() and not sponsored.any() and (label < 0).all():
        return NO_RULES
    return ViewRules(reach, sponsored > 0, label, size)


# The kernels take the rules field by field, since numba is slow to look into a named tuple.
@compiled()
def _from_prices(
    contracts: Ints,
    slot_mask: Ints,
    slots: int,
    terms: Floats,
    smoothing: float,
    lifts: SegmentLifts,
    *rules: np.ndarray,
) -> Floats:
    """Each candidate's probability under allocation. `terms` has a row for every contract of the plan."""
    base_ctr, alpha, click_value, share, throttle = terms[contracts].T.copy()
    ctr = lifted(base_ctr, contracts, lifts)
    scores = (alpha + click_value * ctr) / smoothing
    return throttle * probabilities_under(ViewRules(*rules), contracts, scores, share, slot_mask, slots, False)


@compiled()
def _rotating(contracts: Ints, slot_mask: Ints, slots: int, listed: Ints, tier: Floats, *rules: np.ndarray) -> Floats:
    """Those of the contracts that are in the sorted `listed` take turns."""
    shown = np.zeros(len(contracts))
    nearest = np.minimum(np.searchsorted(listed, contracts), len(listed) - 1)
    inside = np.flatnonzero(listed[nearest] == contracts)
    turns = in_turns(ViewRules(*rules), contracts[inside], tier[contracts[inside]], slot_mask[inside], slots)
    for position, entry in enumerate(inside):
        shown[entry] = turns[position]
    return shown


@compiled()
def _as_planned(contracts: Ints, listed: Ints, probability: Floats, start: int, stop: int) -> Floats:
    """The probability of each contract that is among the rows from `start` to `stop`, and 0 for the others."""
    shown = np.zeros(len(contracts))
    for entry, contract in enumerate(contracts):
        row = start + np.searchsorted(listed[start:stop], contract)
        if row < stop and listed[row] == contract:
            shown[entry] = probability[row]
    return shown


def _contract_rows(table: pa.Table, contracts: pa.Table) -> Ints:
    """The row of each `contract_id` among the contracts, and −1 for no ad. Sorted ids give sorted rows."""
    ids = pa.concat_arrays([pa.array([NO_AD]), *contracts["contract_id"].chunks])
    found = pc.index_in(table["contract_id"], ids).fill_null(-1)  # `positions` refuses an id that is not there
    return positions(found, len(ids)) - 1
