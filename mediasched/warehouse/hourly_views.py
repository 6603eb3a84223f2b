"""The site's views in each hour of all its days, without reading all its days every night.

A day's aggregate never changes under its key, so its sums are kept in one small file. That file is only a cache: a plan
is the same without it, and any run may replace it.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.arrays import Floats
from mediasched.readers.text import normalise
from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.warehouse.aggregates import read_slices
from mediasched.warehouse.plan import Plan
from mediasched.warehouse.store import StorageError, Store

CACHE_KEY = "aggregates/hourly_views.parquet"
_READERS = 4


def hourly_views(plan: Plan, first: date, last: date) -> Floats:
    """[2, days, 24] The views of the front page, and of all other pages, by the wall clock from `first` to `last`."""
    front_page = normalise(plan.front_page)
    parts = {day: key for day, key in plan.snapshot.parts[PAGE_MINUTE.name].items() if first <= day <= last}
    labels = {day: f"{key} {plan.site.timezone} {front_page}" for day, key in parts.items()}
    known = _load(plan.store)
    missing = [day for day in parts if day not in known or known[day][0] != labels[day]]
    if missing:
        is_front = cache(lambda page: normalise(page) == front_page)
        with ThreadPoolExecutor(_READERS) as readers:
            sums = readers.map(partial(_sum, plan, is_front), [parts[day] for day in missing])
            known |= {day: (labels[day], each) for day, each in zip(missing, sums, strict=True)}
        _save(plan.store, known)
    views = np.zeros((2, (last - first).days + 1, 24))
    for day in parts:
        views[:, (day - first).days] = known[day][1].reshape(2, 24)
    return views


def _sum(plan: Plan, is_front: Callable[[str], bool], key: str) -> Floats:
    sums = np.zeros(48)
    for rows in read_slices(plan.store, key, ["minute", "page", "views"]):
        pages = pc.dictionary_encode(rows["page"]).combine_chunks()
        is_other = ~np.array([is_front(page) for page in pages.dictionary.to_pylist()], bool)
        hour = rows["minute"].to_pandas().dt.tz_convert(plan.site.timezone).dt.hour.to_numpy()
        sums += np.bincount(24 * is_other[pages.indices.to_numpy()] + hour, rows["views"].to_numpy(), 48)
    return sums


def _load(store: Store) -> dict[date, tuple[str, Floats]]:
    """By day, what was summed and its sums. A file that is missing or damaged holds none."""
    try:
        rows = store.read_table([CACHE_KEY])
    except StorageError:
        return {}
    sums = pc.list_flatten(rows["views"]).to_numpy().reshape(-1, 48)
    return dict(zip(rows["day"].to_pylist(), zip(rows["label"].to_pylist(), sums, strict=True), strict=True))


def _save(store: Store, known: dict[date, tuple[str, Floats]]) -> None:
    labels, sums = zip(*known.values(), strict=True)
    store.write_table(CACHE_KEY, pa.table({"day": list(known), "label": labels, "views": sums}))
