"""A book's rules and a plan's CTRs as flat rows, so that a server in any language needs no parser."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from mediasched.planning.ads.book import Book
from mediasched.planning.supply.segments import Clusters, distinct_rows
from mediasched.readers.text import normalise
from mediasched.site.parts import Parts, targeted_parts
from mediasched.site.settings import Site
from mediasched.site.targeting import Clause, Targeting, narrowest_term, parse_keywords
from mediasched.tables.clicks import EVERY
from mediasched.tables.forecast import POOLED
from mediasched.tables.serving import EVERYONE, NO_AD, OTHER, PRICE_COLUMNS


def as_served(value: object) -> str:
    """A page or an attribute's value as a server looks it up."""
    return OTHER if value == POOLED else normalise(value)


def targeting_rows(book: Book) -> pd.DataFrame:
    """The rows of `SERVING_TARGETING`."""
    rule_of, rules = pd.factorize(book.contracts.rule)
    verdicts = [(number, *verdict) for number, rule in enumerate(rules) for verdict in _verdicts(rule)]
    contracts = pd.DataFrame({"rule": rule_of, "contract": np.arange(len(book))})
    return pd.DataFrame(verdicts, columns=["rule", "name", "value", "allowed"]).merge(contracts, on="rule")


def clause_rows(book: Book) -> pd.DataFrame:
    """The rows of `SERVING_CLAUSES`."""
    rules = enumerate(book.contracts.rule)
    clauses = [(contract, clause) for contract, rule in rules for clause in rule.clauses if _is_by_parts(clause)]
    rows = [
        (clause.name, value, number, contract, clause.negated)
        for number, (contract, clause) in enumerate(clauses)
        for value in clause.values
    ]
    return pd.DataFrame(rows, columns=["name", "value", "clause", "contract", "negated"])


def served_parts(book: Book, pages: Iterable[str], clusters: Clusters, site: Site) -> dict[str, Parts]:
    """Those of these contracts, and those of the segments, so that a server finds the stand-ins that were planned."""
    own = targeted_parts(book.contracts.rule.unique(), pages, site.attributes, site.list_attributes)
    return {name: Parts(each.terms | clusters.parts[name].terms, each.is_list) for name, each in own.items()}


def layout_rows(
    book: Book, catalog: pd.DataFrame, names: Iterable[str]
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The rows of `SERVING_PAGES` and `SERVING_PLACEMENTS` for these pages and the catalog's, and the kinds."""
    keywords = dict(zip(map(normalise, catalog.page), map(parse_keywords, catalog.keywords), strict=True))
    pages = pd.DataFrame({"page": sorted({OTHER, *keywords, *map(as_served, names)})})
    pages["slots"] = ["|".join(book.slots(page)) for page in pages.page]
    listed = [narrowest_term(page, keywords) for page in pages.page]
    slots_and_keywords = pd.Series(list(zip(pages.slots, [page and keywords[page] for page in listed], strict=True)))
    pages["layout"], _ = pd.factorize(slots_and_keywords)

    masks = np.array([_slot_masks(book, page) for page in pages.drop_duplicates("layout").page])  # [layout, contract]
    kind, first_of_kind = distinct_rows(pd.DataFrame(masks.T))
    masks = masks[:, first_of_kind]
    layout, kinds = np.nonzero(masks >= 0)
    return pages, pd.DataFrame({"layout": layout, "kind": kinds, "confined": masks[layout, kinds]}), kind


def lift_rows(lifts: pd.DataFrame, groups: pd.Index, clusters: Clusters, names: Iterable[str]) -> pd.DataFrame:
    """The rows of `SERVING_LIFTS` for one subject, with each group as its position in `groups`.

    Every value of `names` that is not pooled gets a row for all groups, or it would pass for any other value.
    """
    group = groups.get_indexer(lifts.group)
    shared = (lifts.group == EVERY).to_numpy()
    fitted = lifts.assign(group=np.where(shared, EVERYONE, group), value=lifts.value.replace(POOLED, OTHER))
    kept = [(name, as_served(value), EVERYONE, 1.0) for name in names for value in clusters.kept.get(name, ())]
    parts = fitted[shared | (group >= 0)], pd.DataFrame(kept, columns=["name", "value", "group", "lift"])
    rows = pd.concat([part for part in parts if len(part)] or parts[:1])
    return rows.drop_duplicates(["name", "value", "group"])


def planned_rows(rows: pd.DataFrame, covered: pd.DataFrame) -> pd.DataFrame:
    """Some contracts for each segment, and a row without one for each segment in `covered`, with values as served."""
    marks = covered.drop_duplicates().assign(contract_id=NO_AD, probability=0.0)
    rows = pd.concat([marks, rows]) if len(rows) else marks
    for name in covered.columns.drop("hour"):
        codes, values = pd.factorize(rows[name])
        rows[name] = np.array([as_served(value) for value in values], object)[codes]
    return rows.drop_duplicates([*covered.columns, "contract_id"])


def price_rows(hours: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """The rows of `SERVING_PRICES` from those of `ALLOCATION_HOURS`, and the set of prices that each hour has."""
    prices = hours[list(PRICE_COLUMNS)].to_numpy().reshape(-1, 24, len(PRICE_COLUMNS)).transpose(1, 0, 2)
    first_alike: dict[bytes, int] = {}
    firsts = [first_alike.setdefault(each.tobytes(), hour) for hour, each in enumerate(prices)]
    distinct, number = np.unique(firsts, return_inverse=True)
    rows = pd.DataFrame(prices[distinct].reshape(-1, len(PRICE_COLUMNS)), columns=PRICE_COLUMNS)
    rows["prices"], rows["contract"] = np.divmod(np.arange(len(rows)), prices.shape[1])
    return rows, number.tolist()


def _verdicts(rule: Targeting) -> Iterator[tuple[str, str, bool]]:
    """Slots are left to the placements."""
    rule = Targeting(tuple(clause for clause in rule.clauses if not _is_by_parts(clause)))
    for name in dict.fromkeys(clause.name for clause in rule.clauses if clause.name != "slot"):
        for value in {POOLED}.union(*(clause.values for clause in rule.clauses if clause.name == name)):
            yield name, as_served(value), rule.allows(name, value)


def _is_by_parts(clause: Clause) -> bool:
    return clause.is_by_parts and clause.name != "slot"


def _slot_masks(book: Book, page: str) -> np.ndarray:
    """The slots that each contract may take, or −1 if it may not appear."""
    placement = book.placement(page)
    return np.where(placement.allowed, placement.slot_mask, -1)
