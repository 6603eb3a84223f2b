"""Lists and paths have too many values to keep apart. Those that no targeting tells apart share a stand-in.

Under `page=sport/*`, that of `sport/golf` is `sport/(other)`. Under `audience=cars`, that of `food|cars` is
`(other)|cars`. A clause accepts a stand-in exactly if it accepts the values that it stands for.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

from mediasched.readers.text import normalise
from mediasched.site.targeting import ALL_BELOW, Targeting, members, narrowest_term
from mediasched.tables.forecast import POOLED

_POOLED_BELOW = f"/{POOLED}"


@dataclass(frozen=True)
class Parts:
    """The members and the paths that are told apart in the values of `page` or of one attribute."""

    terms: frozenset[str] = frozenset()
    is_list: bool = False

    @classmethod
    def of_stand_ins(cls, values: Iterable[str], is_list: bool) -> Self:
        """Those that give the stand-ins among some values."""
        stand_ins = [value for value in values if is_stand_in(value, is_list)]
        parts = {member for value in stand_ins for member in members(value)} if is_list else set(stand_ins)
        terms = (part.removesuffix(POOLED) + "*" if part.endswith(_POOLED_BELOW) else part for part in parts - {POOLED})
        return cls(frozenset(terms), is_list)

    def spelling(self, value: str) -> str:
        """The form in which values are compared. A list has its members in order, each once, joined by `|`."""
        return "|".join(sorted(set(members(value)))) if self.is_list else normalise(value)

    def stand_in(self, value: str) -> str:
        """`POOLED` if it has none of the parts."""
        if not self.terms:
            return POOLED
        if not self.is_list:
            return self._for_member(normalise(value))
        return "|".join(sorted({POOLED, *map(self._for_member, members(value))}))

    def _for_member(self, member: str) -> str:
        term = narrowest_term(member, self.terms) or POOLED
        return term.removesuffix(ALL_BELOW) + _POOLED_BELOW if term.endswith(ALL_BELOW) else term


def is_stand_in(value: str, is_list: bool) -> bool:
    """Also true of `POOLED` itself."""
    return POOLED in members(value) if is_list else value == POOLED or value.endswith(_POOLED_BELOW)


def targeted_parts(
    rules: Iterable[Targeting], pages: Iterable[str], attributes: Iterable[str], list_attributes: Collection[str]
) -> dict[str, Parts]:
    """For `page` and each attribute. `pages` are those of the pages catalog, which may be paths too."""
    terms: dict[str, set[str]] = {name: set() for name in ("page", *attributes)}
    terms["page"].update(page for page in map(normalise, pages) if page.endswith(ALL_BELOW))
    for clause in {clause for rule in rules for clause in rule.clauses}:
        if clause.name in terms and clause.is_by_parts:
            terms[clause.name] |= clause.values
    return {name: Parts(frozenset(each), name in list_attributes) for name, each in terms.items()}
