"""Decides which pages and attribute values get segments of their own, and what share each segment has."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.models.forecast.segments import pooling_threshold, segment_shares
from mediasched.planning.supply.segments import Clusters, distinct_rows
from mediasched.readers.text import normalise
from mediasched.site.parts import Parts
from mediasched.site.sections.forecast import ForecastSettings
from mediasched.site.targeting import Targeting
from mediasched.tables.forecast import POOLED


def named_values(rules: Iterable[Targeting], pages: Iterable[str], attributes: Sequence[str]) -> set[str]:
    """Every value that a catalog names, normalised. To keep one apart under another attribute as well does no harm."""
    clauses = [clause for rule in rules for clause in rule.clauses]
    targeted = {value for clause in clauses if clause.name in ("page", *attributes) for value in clause.values}
    return targeted | {normalise(page) for page in pages}


def stand_ins(values: Iterable[str], parts: Parts) -> dict[str, str]:
    """For each logged value that has a targeted part, what it is pooled into if it is pooled."""
    pairs = ((value, parts.stand_in(value)) for value in values)
    return {value: stand_in for value, stand_in in pairs if stand_in != POOLED}


def cluster(
    values: pd.DataFrame,
    audiences: pd.DataFrame,
    named: Collection[str],
    limits: ForecastSettings,
    pooled_into: Mapping[str, Mapping[str, str]],
    list_attributes: Collection[str],
) -> pd.DataFrame:
    """The rows of `SEGMENT_VALUES`. `values` has `name`, `value` and `views`; the busiest spelling stands for all.

    `pooled_into` has the `stand_ins` by name, which are all kept.
    """
    as_list = Parts(is_list=True).spelling
    pairs = zip(values.name, values.value, strict=True)
    values = values.assign(value=[as_list(value) if name in list_attributes else value for name, value in pairs])
    merged = _candidates(values, named, limits.thin_views)
    pools = [(name, each, each, np.inf) for name, into in pooled_into.items() for each in sorted(set(into.values()))]
    if pools:
        merged = pd.concat([merged, pd.DataFrame(pools, columns=["name", "folded", "value", "views"])])
        merged = merged.drop_duplicates(["name", "folded"], ignore_index=True)
    by_name = dict(list(merged.groupby("name")))
    clustered = Clusters(merged, list_attributes).frame(audiences[list(by_name)])
    codes = np.column_stack([pd.Index(rows.value).get_indexer(clustered[name]) for name, rows in by_name.items()])
    sizes = [rows.views.to_numpy() for rows in by_name.values()]
    threshold = pooling_threshold(codes, sizes, limits.max_segments // 24)
    return merged[(merged.views >= threshold) | (merged.value == POOLED)]


def summed_audiences(rows: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, Floats]:
    """The distinct audiences of some rows, and their views."""
    audience, first = distinct_rows(rows[list(names)])
    views = np.bincount(audience, rows.views, len(first)).astype(np.float64)
    return rows[list(names)].iloc[first].reset_index(drop=True), views


def hourly_audiences(mix: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, Floats]:
    """The distinct audiences of `TrafficSums.mix`, and their views [audience, day type, hour]."""
    audience, first = distinct_rows(mix[list(names)])
    views = np.zeros((len(first), 2, 24))
    np.add.at(views, (audience, mix.day_off.astype(int), mix.hour), mix.views)
    return mix[list(names)].iloc[first].reset_index(drop=True), views


def share_rows(audiences: pd.DataFrame, views: Floats) -> pd.DataFrame:
    """The rows of `SEGMENT_SHARES`, from the views [audience, day type, hour]. Each audience has all 24 hours."""
    shares = np.minimum(segment_shares(views, pd.factorize(audiences.page)[0]), 1)
    return audiences.loc[audiences.index.repeat(24)].assign(
        hour=np.tile(np.arange(24), len(audiences)), share=shares[:, 0].ravel(), day_off_share=shares[:, 1].ravel()
    )


def _candidates(values: pd.DataFrame, named: Collection[str], thin_views: float) -> pd.DataFrame:
    """The normalised values that may stay apart. Those that must have infinite views."""
    busiest_first = values.sort_values(["views", "value"], ascending=[False, True])
    spellings = busiest_first.assign(folded=busiest_first.value.map(normalise)).groupby(["name", "folded"])
    merged = spellings.agg(value=("value", "first"), views=("views", "sum")).reset_index()
    merged["views"] = np.where(merged.folded.isin(named), np.inf, merged.views)
    merged = merged[(merged.views >= thin_views) & (merged.folded != POOLED)]
    # Every name has its cluster, even with nothing in it yet, for the values that have not been seen.
    pooled = pd.DataFrame({"name": values.name.unique(), "folded": POOLED, "value": POOLED, "views": 0.0})
    return pd.concat([merged, pooled], ignore_index=True)
