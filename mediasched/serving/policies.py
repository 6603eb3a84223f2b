"""The ads of one segment under each policy, rebuilt with the same kernels that the planners ran."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.serving.bundle import Bundle, Floats, Ints, positions, runs
from mediasched.serving.lottery import Lottery, QueuedLottery, Rotation
from mediasched.serving.matching import Candidates
from mediasched.serving.rates import Rates
from mediasched.solvers.allocation.page_view import probabilities
from mediasched.solvers.shaping.articles import Dials
from mediasched.solvers.shaping.duals import Duals
from mediasched.solvers.shaping.pages import MAX_SLOTS, Pages
from mediasched.tables.serving import NO_AD, SERVING_ALLOCATION, SERVING_CONTRACTS, SERVING_ROTATIONS

Traits = tuple[tuple[str, str], ...]
"""The hour and then each attribute, with its value."""

_FIRST_PAGE = np.zeros(1, np.int64)


class Allocation:
    """By the LP's own rows where it has planned the segment, and otherwise from the prices."""

    def __init__(self, bundle: Bundle, rates: Rates) -> None:
        header, contracts, table = bundle.header, bundle[SERVING_CONTRACTS], bundle[SERVING_ALLOCATION]
        self._rates, self._kind = rates, QueuedLottery if header.sampling == "queue" else Lottery
        alpha, click_value, self._share, self._throttle = (
            np.array(contracts[name], float) for name in ("alpha", "click_value", "share", "throttle")
        )
        self._score, self._per_click = alpha / header.smoothing, click_value / header.smoothing
        self._segments = dict(runs(table, "page", "hour", *header.attributes))
        self._contract, self._probability = _contract_rows(table, contracts), np.array(table["probability"], float)

    def lottery(self, candidates: Candidates, page: str, traits: Traits) -> Lottery:
        contracts, confined, slots = candidates
        if self._segments and (rows := self._segments.get((page, *[value for _, value in traits]))):
            planned = dict(zip(self._contract[rows].tolist(), self._probability[rows].tolist(), strict=True))
            return self._kind(candidates, [planned.get(contract, 0.0) for contract in contracts.tolist()])
        ctr = self._rates.ctr("ad", contracts, (("page", page), *traits))
        scores = self._score[contracts] + self._per_click[contracts] * ctr
        shown = probabilities(scores, self._share[contracts], confined, slots, False)
        return self._kind(candidates, (shown * self._throttle[contracts]).tolist())


class Assignment:
    """The page's rotation for the hour. Where nothing was forecast, every matching ad takes turns."""

    def __init__(self, bundle: Bundle) -> None:
        table = bundle[SERVING_ROTATIONS]
        self._hours, self._contract = (
            dict(runs(table, "page", "hour")),
            _contract_rows(table, bundle[SERVING_CONTRACTS]),
        )

    def lottery(self, candidates: Candidates, page: str, traits: Traits) -> Lottery:
        if rows := self._hours.get((page, traits[0][1])):
            rotation = set(self._contract[rows].tolist())
            kept = np.array([contract in rotation for contract in candidates.contracts.tolist()], bool)
            candidates = Candidates(candidates.contracts[kept], candidates.confined[kept], candidates.slots)
        return equal_turns(candidates)


class Shaping:
    """The paper's Algorithm 2. The ads do not depend on how the visitor came to the page."""

    def __init__(self, bundle: Bundle) -> None:
        self._kind, self._duals = QueuedLottery if bundle.header.sampling == "queue" else Lottery, shaping_duals(bundle)

    def lottery(self, candidates: Candidates, page: str, traits: Traits) -> Lottery:
        ads, contracts = self._duals.ads(as_pages([candidates]), _FIRST_PAGE), candidates.contracts
        return self._kind(
            candidates, np.bincount(contracts.searchsorted(ads.contract), ads.share, len(contracts)).tolist()
        )


def policy_of(bundle: Bundle, rates: Rates) -> Allocation | Assignment | Shaping:
    if bundle.header.policy == "allocation":
        return Allocation(bundle, rates)
    return Assignment(bundle) if bundle.header.policy == "assignment" else Shaping(bundle)


def equal_turns(candidates: Candidates) -> Lottery:
    """The round-robin, as even as the slots allow."""
    count = len(candidates.contracts)
    shown: Floats = probabilities(np.zeros(count), np.ones(count), candidates.confined, candidates.slots, False)
    return Rotation(candidates, shown.tolist())


def shaping_duals(bundle: Bundle) -> Duals:
    header = bundle.header
    dials = Dials(header.ad_smoothing, header.share_smoothing, header.click_price)
    return Duals(np.array(bundle[SERVING_CONTRACTS]["alpha"], float), dials, header.best_share)


def as_pages(pages: Sequence[Candidates]) -> Pages:
    """Pages as the shaping kernels take them, with all slots of each in one pool."""
    first_edge, slots, size = [0], [], []
    for page in pages:
        first_edge.append(first_edge[-1] + len(page.contracts))
        size.append(min(page.slots, MAX_SLOTS))
        slots.append((1 << size[-1]) - 1)
    fits = np.concatenate([page.confined for page in pages])
    if mixed := np.count_nonzero(fits) > 0:  # the kernels read `fits` only in a mixed pool
        fits = np.where(fits, fits, np.repeat(slots, np.diff(first_edge)))
    return Pages(
        first_pool=np.arange(len(pages) + 1),
        first_edge=np.array(first_edge),
        slots=np.array(slots),
        size=np.array(size, np.int8),
        mixed=np.array([mixed] * len(pages)),
        contract=np.concatenate([page.contracts for page in pages], dtype=np.int32),
        fits=fits,
    )


def _contract_rows(table: pa.Table, contracts: pa.Table) -> Ints:
    """The row of each `contract_id` among the contracts, and −1 for no ad."""
    ids = pa.concat_arrays([pa.array([NO_AD]), *contracts["contract_id"].chunks])
    return positions(pc.index_in(table["contract_id"], ids).fill_null(-1), len(ids)) - 1
