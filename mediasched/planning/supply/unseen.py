"""Finds targeting on values that the supply does not have, which is most often a typing error."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from mediasched.site.targeting import ALL_BELOW, Targeting, terms_naming
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.forecast import POOLED
from mediasched.wording import counted, some_of

_MOST_WARNINGS = 10


def unseen_values(rules: Mapping[str, Targeting], seen: Mapping[str, Iterable[object]]) -> list[str]:
    """A warning for each such value. `rules` has the targeting by its owner's id, and `seen` the values by name."""
    lists = {clause.name for rule in rules.values() for clause in rule.clauses if clause.is_list}
    known = {
        name: {term for value in values for term in terms_naming(str(value), name in lists)}
        for name, values in seen.items()
    }
    owners: dict[tuple[str, str], list[str]] = {}
    for owner, rule in rules.items():
        for clause in rule.clauses:
            if clause.name not in known:
                continue
            for value in sorted(clause.values - known[clause.name]):
                owners.setdefault((clause.name, value), []).append(owner)

    warnings = []
    for (name, value), ids in list(owners.items())[:_MOST_WARNINGS]:
        alike = [term for term in known[name] if term.endswith(ALL_BELOW) == value.endswith(ALL_BELOW)]
        real = [term for term in alike if term and POOLED not in term and UNKNOWN not in term]
        nearest = get_close_matches(value, real, n=1, cutoff=0)
        hint = f" The nearest is {nearest[0]!r}." if nearest else ""
        warnings.append(f"The targeting of {some_of(ids)} names the {name} {value!r}, which has not been seen.{hint}")
    if len(owners) > _MOST_WARNINGS:
        warnings.append(f"Targeting names {counted(len(owners) - _MOST_WARNINGS, 'more unseen value')}.")
    return warnings
