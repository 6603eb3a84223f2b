"""The personalised module: each article's share for one segment, by the shaping paper's Algorithm 1."""

import numpy as np

from mediasched.serving.bundle import Bundle, Floats, Ints, texts
from mediasched.serving.lottery import Lottery
from mediasched.serving.matching import Bits, Candidates, Layouts
from mediasched.serving.policies import Traits, as_pages, shaping_duals
from mediasched.serving.rates import Rates
from mediasched.tables.serving import OTHER, SERVING_ARTICLES

_NO_ADS = as_pages([Candidates(np.zeros(0, np.int64), np.zeros(0, np.int64), 1)])


class PersonalModule:
    """Only the shaping policy lets ads move the shares. Otherwise they earn the most clicks within the bounds."""

    def __init__(self, bundle: Bundle, layouts: Layouts, rates: Rates) -> None:
        articles, header = bundle[SERVING_ARTICLES], bundle.header
        self._layouts, self._rates, self._duals = layouts, rates, shaping_duals(bundle)
        self._shaped, self._size = header.policy == "shaping", header.articles
        self._floor, self._cap = np.array(articles["min_share"], float), np.array(articles["max_share"], float)
        self._group = np.array(articles["group"], np.int64)
        self._page = [page if page in layouts.slots else OTHER for page in texts(articles["page"])]

    def lottery(self, available: Ints, traits: Traits, audience: Bits) -> tuple[Lottery, Ints]:
        """The articles' shares, and the contracts that these rest on."""
        menu, ctr = available, self._rates.ctr("article", available, traits)
        if len(menu) > self._size:
            offered = self._offered(menu, ctr)
            menu, ctr = menu[offered], ctr[offered]
        nowhere = np.zeros(len(menu), np.int64)
        page, pages = nowhere, _NO_ADS
        if not len(menu):
            return Lottery(Candidates(menu, nowhere, 1), []), menu
        if self._shaped:
            places: dict[str, int] = {}
            page = np.array([places.setdefault(self._page[article], len(places)) for article in menu.tolist()])
            pages = as_pages([self._layouts.candidates(name, audience) for name in places])
        shares = self._duals.shares(ctr, self._floor[menu], self._cap[menu], page, pages).tolist()
        # Articles come and go during a day, so the floors of those that are there may pass a sum of 1.
        total = max(sum(shares), 1.0)
        return Lottery(Candidates(menu, nowhere, 1), [share / total for share in shares]), pages.contract

    def _offered(self, available: Ints, ctr: Floats) -> np.ndarray:
        """The best articles, enough to fill the module, the best of every page, and those that are owed a share."""
        order = np.argsort(-ctr, kind="stable")
        cap, offered = self._cap[available[order]], self._floor[available] > 0
        offered[order[: self._size]] = True
        offered[order[cap.cumsum() - cap < 1]] = True
        offered[order[np.unique(self._group[available[order]], return_index=True)[1]]] = True
        return offered
