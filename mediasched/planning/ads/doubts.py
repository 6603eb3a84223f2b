"""Warnings about a book that does not fit its logs, so that a plan or an answer may be wrong."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from difflib import get_close_matches

import pandas as pd

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.logged import logged_days
from mediasched.planning.supply.segments import Supply
from mediasched.readers.text import normalise, plain_id
from mediasched.site.calendar import ONE_DAY
from mediasched.site.parts import is_stand_in
from mediasched.site.targeting import ALL_BELOW, Targeting, members, terms_naming
from mediasched.tables.aggregates import AD_DAY, SEGMENT_VIEWS
from mediasched.tables.catalogs import CONTRACTS, STORIES
from mediasched.tables.columns import UNKNOWN
from mediasched.warehouse.manifest import Note
from mediasched.warehouse.plan import Plan
from mediasched.wording import counted, some_of

_DAYS_OF_IDS = 7
_MOST_NAMED = 5
_MOST_CONTRACTS = 20
_NEGLIGIBLE_SHARE = 0.01


def book_notes(plan: Plan, book: Book, supply: Supply) -> Iterator[Note]:
    """For the contracts that hold supply."""
    holding = book.contracts.status.isin(["booked", "expected"]) & (book.contracts.end >= plan.day)
    contracts = book.contracts[holding]
    for text in (*_uncounted(plan, contracts), *_overfull(contracts), *_unknown_ids(plan)):
        yield Note(level="warning", text=text, about_book=True)
    rules = dict(zip(contracts.contract_id, contracts.rule, strict=True))
    targeted = {clause.name for rule in rules.values() for clause in rule.clauses}
    # The last day's views have the low-traffic values too, which the segments have pooled.
    seen = {
        name: {*kept, *plan.history(SEGMENT_VIEWS, plan.day - ONE_DAY, by=[name])[name].map(normalise)}
        for name, kept in supply.clusters.kept.items()
        if name in targeted
    }
    yield from _unmatched_parts(rules, seen)


def question_warnings(plan: Plan, supply: Supply, name: str, rule: Targeting) -> list[str]:
    """For a new contract of that name: the plan's warnings about its book, and those about the new targeting."""
    stored = [note.text for note in plan.notes if note.about_book]
    own = [note.text for note in _unmatched_parts({name: rule}, supply.clusters.kept)]
    return [*stored, *own, *_pooled_parts(supply, rule)]


def _uncounted(plan: Plan, contracts: pd.DataFrame) -> Iterator[str]:
    """Flights with days that neither the ads log nor `delivered` covers."""
    start = _start_of_ads_log(plan)
    first = start or plan.day
    log = f"the ads log, which starts on {first}" if start else "today, and there is no ads log"
    early = contracts[(contracts.status == "booked") & (contracts.impressions > 0) & (contracts.start < first)]
    uncounted = early.contract_id[early.delivered.isna()]
    if len(uncounted):
        yield (
            f"These contracts began before {log}: {some_of(uncounted, _MOST_CONTRACTS)}. What they got until then "
            "counts as still owed, which overstates their goals and takes supply from the others. Give the ad server's "
            "count in the column `delivered`."
        )
    through = early.set_index("contract_id").delivered_through.dropna()
    stale = [name for name, day in through.items() if day + ONE_DAY < first]
    if stale:
        yield (
            f"The `delivered_through` of these contracts is more than a day before {log}: "
            f"{some_of(stale, _MOST_CONTRACTS)}. What they got in between counts as still owed. Export newer counts."
        )


def _start_of_ads_log(plan: Plan) -> date | None:
    """Its first day with more than a few rows, since those may have a mistaken date."""

    def impressions(day: date) -> float:
        return plan.history(AD_DAY, day, day, by=["day"]).impressions.sum()

    days = [day for day in plan.snapshot.days(AD_DAY) if day <= plan.day]
    least = _NEGLIGIBLE_SHARE * max(map(impressions, days[-2:]), default=0)
    return next((day for day in days if impressions(day) >= least), None)


def _overfull(contracts: pd.DataFrame) -> Iterator[str]:
    """Ad servers give a sponsorship's percentage as its quantity, and report impressions beside a goal of clicks."""
    most = contracts[["impressions", "max_impressions"]].max(axis=1)
    overfull = contracts.contract_id[contracts.share.isna() & (most > 0) & (contracts.delivered > 2 * most)]
    if len(overfull):
        yield (
            f"These contracts have a `delivered` of over twice their quantity: {some_of(overfull, _MOST_CONTRACTS)}. "
            "They count as fulfilled, and hold no supply. If a quantity is a percentage, give it as `share`. If it "
            "counts clicks, so must `delivered`."
        )


def _unknown_ids(plan: Plan) -> Iterator[str]:
    listed = plan.read(CONTRACTS, ["contract_id"]).contract_id
    stories = plan.read(STORIES).story_id if plan.has(STORIES) else []
    logged = logged_days(plan, plan.day - timedelta(_DAYS_OF_IDS)).groupby("contract_id").impressions.sum()
    unknown = logged[(logged > 0) & ~logged.index.isin([*listed, *stories, UNKNOWN, ""])]
    if unknown.empty:
        return
    # Leading zeros are no match, since 007 may be another contract than 7, but they make the nearest.
    by_form = {plain_id(name).lstrip("0"): name for name in listed}
    names = list(unknown.sort_values(ascending=False, kind="stable").index)
    for rank, name in enumerate(names[:_MOST_NAMED]):
        nearest = get_close_matches(plain_id(name).lstrip("0"), by_form, n=1)
        names[rank] = f"{name!r} (the nearest is {by_form[nearest[0]]!r})" if nearest else repr(name)
    yield (
        f"In the last {_DAYS_OF_IDS} days, the ads log has {counted(unknown.sum(), 'impression')} under ids that no "
        f"contract has: {some_of(names, _MOST_NAMED)}. They count for none. Spell the ids alike, list them as "
        "`completed`, or leave them out with the log's `where`."
    )


def _unmatched_parts(rules: Mapping[str, Targeting], seen: Mapping[str, Iterable[str]]) -> Iterator[Note]:
    """Targeting on a part of some normalised values, which it does not match as it is written."""
    owners: dict[tuple[str, bool], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    kept_off = set()
    for owner, rule in rules.items():
        for clause in rule.clauses:
            if clause.negated:
                kept_off |= {(clause.name, value) for value in clause.values}
            for value in clause.values if clause.name in seen else ():
                if value + ALL_BELOW not in clause.values:
                    owners[clause.name, clause.is_list][value].append(owner)
    for (name, is_list), by_value in sorted(owners.items()):
        logged = sorted(value for value in seen[name] if not is_stand_in(value, is_list))
        parts = sorted({part for value in logged for part in members(value)}) if is_list else logged
        in_lists = {part: value for value in parts for part in _as_a_list(value) if part != value and part in by_value}
        if in_lists and name != "page":
            part, value = min(in_lists.items())
            fix = "Join its members with |" if re.search("^[^[]*[,;]", value) else f"Add {name} to `list_attributes`"
            text = _part_warning(name, part, value, "list", _owners(by_value, in_lists))
            yield Note(level="warning", text=f"{text} {fix}.", about_book=True)
        in_paths = {part: value for value in parts for part in _paths_above(value) if part in by_value}
        # A section's own page may well be all that was sold, but hardly all that an advertiser keeps off.
        harmless = {part for part in in_paths if part in parts and (name, part) not in kept_off}
        for urgent in (True, False):
            found = {part: value for part, value in in_paths.items() if (part not in harmless) == urgent}
            if found:
                part, value = min(found.items())
                text = _part_warning(name, part, value, "path", _owners(by_value, found))
                fix = f"To match all below it, write `{name}={part.rstrip('/')}{ALL_BELOW}`."
                yield Note(level="warning", text=f"{text} {fix}", urgent=urgent, about_book=True)


def _as_a_list(value: str) -> list[str]:
    return [part.strip() for member in members(value) for part in re.split("[,;]", member)]


def _paths_above(value: str) -> list[str]:
    paths = {term.removesuffix(ALL_BELOW) for term in terms_naming(value, False)} - {"", value}
    return [spelling for path in paths for spelling in (path, f"{path}/") if spelling != value]


def _owners(by_value: Mapping[str, list[str]], values: Iterable[str]) -> str:
    return some_of(sorted({owner for value in values for owner in by_value[value]}), _MOST_CONTRACTS)


def _part_warning(name: str, part: str, value: str, kind: str, owners: str) -> str:
    return (
        f"The targeting of {owners} names a part of a logged {name} that looks like a {kind}, and does not match it: "
        f"{part!r} is not {value!r}."
    )


def _pooled_parts(supply: Supply, rule: Targeting) -> Iterator[str]:
    """Pooling has kept apart only the members and paths that were targeted when the plan was made."""
    for clause in rule.clauses:
        parts = supply.clusters.parts.get(clause.name)
        if parts is None:
            continue
        new = sorted(each for each in clause.values - parts.terms if clause.is_list or each.endswith(ALL_BELOW))
        if not new:
            continue
        views = pd.Series(supply.views(supply.days[0])).groupby(supply.segments[clause.name].to_numpy()).sum()
        pooled = views[[is_stand_in(value, clause.is_list) for value in views.index]].sum()
        if pooled > _NEGLIGIBLE_SHARE * views.sum():
            yield (
                f"On {pooled / views.sum():.0%} of the views the {clause.name} is a low-traffic value, in which the "
                f"plan does not see {some_of(map(repr, new))}, so the true figures may be "
                f"{'lower' if clause.negated else 'higher'}. To count them, add the contract as `expected` "
                "and plan again."
            )
