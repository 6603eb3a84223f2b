"""The plain tables of `solve assign`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.problems.ctr_sheet import read_ctr
from mediasched.site.sheets import find_sheet, place, read_sheet
from mediasched.site.targeting import keywords_meet, parse_keywords, parse_slots
from mediasched.solvers.allocation.market import Flags, Ints
from mediasched.solvers.assignment import PossibilityGraph
from mediasched.tables.catalogs import KEYWORDS, PAGES
from mediasched.tables.columns import CONTRACT_ID, PAGE
from mediasched.tables.spec import Table

_ADS = Table("contracts", "The ads.", (CONTRACT_ID,), (KEYWORDS,))


@dataclass(frozen=True)
class Sheets:
    pages: np.ndarray
    ads: np.ndarray
    graph: PossibilityGraph
    rotation: Ints
    notes: list[str]

    @classmethod
    def read(cls, folder: Path) -> Self:
        pages, ads = (
            read_sheet(path := find_sheet(folder, PAGES.name), PAGES),
            read_sheet(find_sheet(folder, _ADS.name), _ADS),
        )
        slots = np.zeros(len(pages))
        for position, text in enumerate(pages.slots):
            try:
                slots[position] = len(parse_slots(text))
            except InputError as error:
                raise InputError(f"{place(path, pages, position)}: {error}") from None
        rotation = np.minimum(np.where(pages.rotation.isna(), slots, pages.rotation.to_numpy(float)), len(ads) * slots)
        page, ad = np.nonzero(_keywords_meet(pages.keywords, ads.keywords))
        ctr, notes = read_ctr(folder, PAGE, pages.page, ads.contract_id, page, ad)
        notes += [f"There are no {name}." for name, rows in (("pages", pages), ("contracts", ads)) if rows.empty]
        graph = PossibilityGraph(len(pages), len(ads), page, ad, ctr)
        return cls(pages.page.to_numpy(), ads.contract_id.to_numpy(), graph, rotation.astype(np.int64), notes)


def _keywords_meet(pages: pd.Series, ads: pd.Series) -> Flags:
    """[pages, ads]"""
    (page, page_words), (ad, ad_words) = (pd.factorize(texts.map(parse_keywords)) for texts in (pages, ads))
    meet = np.array([keywords_meet(one, other) for one in page_words for other in ad_words], bool)
    return meet.reshape(len(page_words), len(ad_words))[np.ix_(page, ad)]
