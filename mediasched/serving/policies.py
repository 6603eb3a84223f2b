"""A segment's probabilities, rebuilt from the plan with the same kernels that the planners ran."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mediasched.serving.articles import Floats
from mediasched.serving.bundle import Bundle
from mediasched.serving.lottery import Lottery, QueuedLottery, Rotation
from mediasched.serving.matching import Bits, Ints, Matching
from mediasched.serving.rates import Rates
from mediasched.site.targeting import fold
from mediasched.solvers.allocation.page_view import probabilities
from mediasched.solvers.shaping.articles import Dials
from mediasched.solvers.shaping.duals import Duals
from mediasched.solvers.shaping.pages import MAX_SLOTS, Pages
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.tables.serving import SERVING_ARTICLES, SERVING_CONTRACTS, SERVING_LIFTS

Traits = tuple[tuple[str, str], ...]
"""The hour and each attribute, with its value."""


class Candidates(NamedTuple):
    """The open contracts that match one page view."""

    contracts: Ints
    confined: Ints
    slots: int


class Policies:
    def __init__(self, bundle: Bundle, matching: Matching, rows: dict[str, int]) -> None:
        header, contracts, articles = bundle.header, bundle[SERVING_CONTRACTS], bundle[SERVING_ARTICLES]
        self._matching, self._policy, self._dials = matching, header.policy, header.dials
        self._lottery = QueuedLottery if header.sampling == "queue" else Lottery
        self._alpha, self._click_value, self._share, self._throttle = (
            np.array(contracts[name]) for name in ("alpha", "click_value", "share", "throttle")
        )
        self.ad_rates = Rates(contracts, bundle[SERVING_LIFTS], "ad")
        self.article_rates = Rates(articles, bundle[SERVING_LIFTS], "article")
        self._min_share, self._max_share = np.array(articles["min_share"]), np.array(articles["max_share"])
        self._article_pages, self._article_page = np.unique(np.array(articles["page"], object), return_inverse=True)
        dials = (
            Dials(*(self._dials[name] for name in Dials._fields))
            if header.policy == "shaping"
            else Dials(1.0, 1.0, 0.0)
        )
        self._duals = Duals(self._alpha, dials, self._dials.get("best_share", 0.0))
        self._rotations: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        for row in bundle[ASSIGNMENT].to_pylist() if header.policy == "assignment" else ():
            self._rotations[fold(row["page"]), str(row["hour"])].append(rows[row["contract_id"]])

    def candidates(self, page: str, audience: Bits) -> Candidates:
        return Candidates(*self._matching.contracts(page, audience), len(self._matching.slots.get(page, ())))

    def exploring(self, candidates: Candidates) -> Lottery:
        """Equal turns, as far as the slots allow."""
        even = np.ones(len(candidates.contracts))
        return _lottery(
            Rotation, candidates, probabilities(0 * even, even, candidates.confined, candidates.slots, False)
        )

    def planned(self, candidates: Candidates, page: str, traits: Traits) -> Lottery:
        if self._policy == "allocation":
            return self._allocated(_keeping(candidates, self._share[candidates.contracts] > 0), page, traits)
        if self._policy == "shaping":
            ads = self._duals.ads(_pages([candidates]), np.zeros(1, np.int64))
            shown = np.bincount(
                np.searchsorted(candidates.contracts, ads.contract), ads.share, len(candidates.contracts)
            )
            return _lottery(self._lottery, candidates, np.minimum(shown, 1.0))
        if rotation := self._rotations.get((page, dict(traits)["hour"])):
            return self.exploring(_keeping(candidates, np.isin(candidates.contracts, rotation)))
        return self.exploring(candidates)

    def articles(self, available: Ints, traits: Traits, audience: Bits) -> tuple[Lottery, Ints]:
        """The personalised module's shares, and the contracts that they rest on. Only shaping lets ads move them."""
        ctr = self.article_rates.ctr(available, traits)
        offered = self._menu(available, ctr)
        menu = available[offered]
        names = self._article_pages[self._article_page[menu]].tolist()
        position = {name: place for place, name in enumerate(dict.fromkeys(names))}
        audience = audience if self._policy == "shaping" else 0 * audience
        pages = _pages([self.candidates(name, audience) for name in position])
        page = np.array([position[name] for name in names])
        shares = self._duals.shares(ctr[offered], self._min_share[menu], self._max_share[menu], page, pages)
        # Articles come and go during a day, so the bounds of those that are there need not allow a sum of exactly 1.
        shares /= max(shares.sum(), 1.0)
        return _lottery(Lottery, Candidates(menu, 0 * menu, 1), shares), pages.contract.astype(np.int64)

    def _allocated(self, candidates: Candidates, page: str, traits: Traits) -> Lottery:
        contracts = candidates.contracts
        ctr = self.ad_rates.ctr(contracts, (("page", page), *traits))
        scores = (self._alpha[contracts] + self._click_value[contracts] * ctr) / self._dials["smoothing"]
        shown = probabilities(scores, self._share[contracts], candidates.confined, candidates.slots, False)
        return _lottery(self._lottery, candidates, shown * self._throttle[contracts])

    def _menu(self, available: Ints, ctr: Floats) -> Ints:
        """The best articles, the best of every page, and those that are owed a share."""
        order, size = np.argsort(-ctr, kind="stable"), int(self._dials["articles"])
        if len(order) <= size:
            return order
        offered = (np.arange(len(order)) < size) | (self._min_share[available[order]] > 0)
        offered[np.unique(self._article_page[available[order]], return_index=True)[1]] = True
        return order[offered]


def _keeping(candidates: Candidates, kept: np.ndarray) -> Candidates:
    return Candidates(candidates.contracts[kept], candidates.confined[kept], candidates.slots)


def _lottery(kind: type[Lottery], candidates: Candidates, shown: Floats) -> Lottery:
    contracts, confined, slots = _keeping(candidates, shown > 0)
    return kind(contracts.tolist(), shown[shown > 0].tolist(), confined.tolist(), slots)


def _pages(pages: Sequence[Candidates]) -> Pages:
    """Pages as the shaping kernel takes them, with all slots of each in one pool."""
    size = np.array([min(page.slots, MAX_SLOTS) for page in pages])
    edges = np.array([0, *(len(page.contracts) for page in pages)])
    confined, every_slot = np.concatenate([page.confined for page in pages]), (1 << size) - 1
    return Pages(
        first_pool=np.arange(len(pages) + 1),
        first_edge=edges.cumsum(),
        slots=every_slot,
        size=size.astype(np.int8),
        mixed=np.full(len(pages), confined.any()),
        contract=np.concatenate([page.contracts for page in pages], dtype=np.int32),
        fits=np.where(confined, confined, every_slot.repeat(edges[1:])),
    )
