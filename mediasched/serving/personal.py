"""The personalised module: each article's share for one segment, by the shaping paper's Algorithm 1."""

import numpy as np

from mediasched.arrays import Flags, Floats, Ints
from mediasched.serving.bundle import Bundle, texts
from mediasched.serving.lifts import LiftTable, Segment, lifted
from mediasched.serving.matching import Bits, Candidates, Layouts
from mediasched.serving.sampling import FixedSampler
from mediasched.solvers.shaping.articles import Dials
from mediasched.solvers.shaping.duals import Duals
from mediasched.solvers.shaping.pages import MAX_SLOTS, Pages
from mediasched.solvers.waterfill import water_level
from mediasched.tables.serving import SERVING_ARTICLES, SERVING_CONTRACTS

_ALL_SLOTS = np.array([(1 << size) - 1 for size in range(MAX_SLOTS + 1)])


class PersonalModule:
    """Only the shaping policy lets ads move the shares. Otherwise they earn the most clicks within the bounds."""

    def __init__(self, bundle: Bundle, layouts: Layouts, lifts: LiftTable) -> None:
        header = bundle.header
        dials = Dials(header.ad_smoothing, header.share_smoothing, header.click_price)
        self._duals = Duals(np.array(bundle[SERVING_CONTRACTS]["alpha"], float), dials, header.best_share)
        self._lifts = lifts
        self._shaped = header.policy == "shaping"
        self._menu_size = header.articles
        nothing = np.zeros(0, np.int64)
        self._page_without_ads = _as_pages(np.zeros(2, np.int64), nothing, nothing, np.ones(1, np.int64))

        articles = bundle[SERVING_ARTICLES]
        self._floor = np.array(articles["min_share"], float)
        self._cap = np.array(articles["max_share"], float)
        self._base_ctr = np.array(articles["ctr"], float)
        self._group = np.array(articles["group"], np.int64)
        numbers: dict[str, int] = {}
        landing = map(layouts.known, texts(articles["page"]) if self._shaped else ())
        self._page = [numbers.setdefault(page, len(numbers)) for page in landing]
        self._pages = layouts.page_set(list(numbers))
        self._slots = np.array([min(len(layouts.slots[page]), MAX_SLOTS) for page in numbers], np.int64)

    def sampler(self, available: Ints, segment: Segment, eligible: Bits) -> tuple[FixedSampler, np.ndarray]:
        """A sampler of the articles by their shares, and the contracts that those shares depend on."""
        menu = available
        ctr = lifted(self._base_ctr[menu], self._group[menu], self._lifts.of("article", segment))
        if len(menu) > self._menu_size:
            on_menu = self._on_menu(available, ctr)
            menu = menu[on_menu]
            ctr = ctr[on_menu]
        if not len(menu):
            return _by_shares(menu, np.zeros(0)), np.zeros(0, np.int64)
        page, pages = self._landing_pages(menu, eligible)
        shares = self._duals.shares(ctr, self._floor[menu], self._cap[menu], page, pages)
        return _by_shares(menu, shares), pages.contract

    def exploring(self, available: Ints) -> FixedSampler:
        """Every article has the same share, as far as its bounds allow."""
        floor, cap = self._floor[available], self._cap[available]
        ones = np.ones(len(available))
        level = water_level(ones, floor, cap, max(floor.sum(), 1.0), 0.0)
        return _by_shares(available, np.clip(ones - level, floor, cap))

    def _on_menu(self, available: Ints, ctr: Floats) -> Flags:
        """The best articles, enough to fill the module, the best of every page, and those that are owed a share."""
        best_first = np.argsort(-ctr, kind="stable")
        ranked = available[best_first]
        caps = self._cap[ranked]
        caps_of_better = caps.cumsum() - caps
        _, first_of_each_page = np.unique(self._group[ranked], return_index=True)

        on_menu = self._floor[available] > 0
        on_menu[best_first[: self._menu_size]] = True
        on_menu[best_first[caps_of_better < 1]] = True
        on_menu[best_first[first_of_each_page]] = True
        return on_menu

    def _landing_pages(self, menu: Ints, eligible: Bits) -> tuple[Ints, Pages]:
        """The number of the page that each article leads to, and those pages with their ads."""
        if not self._shaped:
            return np.zeros(len(menu), np.int64), self._page_without_ads
        numbers: dict[int, int] = {}
        page = [numbers.setdefault(self._page[article], len(numbers)) for article in menu.tolist()]
        pages = np.array(list(numbers))
        return np.array(page), _as_pages(*self._pages.candidates(pages, eligible), self._slots[pages])


def _by_shares(articles: Ints, shares: Floats) -> FixedSampler:
    """Articles come and go during a day, so the floors of those that are there may pass a sum of 1."""
    shares = shares / max(shares.sum(), 1.0)
    return FixedSampler(Candidates(articles, np.zeros(len(articles), np.int64), 1), shares)


def _as_pages(first_edge: Ints, contracts: Ints, fits: Ints, size: Ints) -> Pages:
    """Pages as the shaping kernels take them, with all `size` slots of each in one pool."""
    slots = _ALL_SLOTS[size]
    mixed = np.count_nonzero(fits) > 0
    if mixed:  # the kernels read `fits` only in a mixed pool, where "any slot" must be spelt out
        fits = np.where(fits, fits, np.repeat(slots, np.diff(first_edge)))
    return Pages(
        first_pool=np.arange(len(size) + 1),
        first_edge=first_edge,
        slots=slots,
        size=size.astype(np.int8),
        mixed=np.full(len(size), mixed),
        contract=contracts.astype(np.int32),
        fits=fits,
    )
