from datetime import date

import pandas as pd
import pytest

from mediasched.tables.aggregates import PAGE_MINUTE, SEGMENT_VIEWS, TRAFFIC_MINUTE
from mediasched.warehouse import aggregates
from mediasched.warehouse.manifest import DamageError
from mediasched.warehouse.plan import Plan
from mediasched.warehouse.store import StorageError
from tests.runs import make_run

DAYS = [date(2026, 3, 1), date(2026, 3, 1), date(2026, 3, 1), date(2026, 3, 2)]
PAGES = ["sport", "home", "sport", "arts"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(aggregates, "_SLICE_ROWS", 2)
    rows = pd.DataFrame({"day": DAYS, "page": PAGES, "hour": [0, 1, 1, 0], "views": [1.0, 2, 4, 8]})
    rows["minute"] = pd.to_datetime(rows.day, utc=True) + pd.to_timedelta(rows.hour, "h")
    return make_run(tmp_path, date(2026, 3, 3), aggregates={SEGMENT_VIEWS: rows, PAGE_MINUTE: rows})


def test_totals_are_summed_over_slices_and_days(run):
    assert run.history(SEGMENT_VIEWS, by=["page"]).to_numpy().tolist() == [["arts", 8], ["home", 2], ["sport", 5]]
    assert list(run.history(SEGMENT_VIEWS, by=["day"]).views) == [7, 8]
    assert list(run.history(SEGMENT_VIEWS, by=["hour"]).views) == [9, 6]
    assert list(run.history(TRAFFIC_MINUTE).views) == [2]


def test_categories_sort_as_their_texts_do(run):
    pages = run.history(SEGMENT_VIEWS, categorical=True).page
    assert list(pages) == ["home", "sport", "sport", "arts"]
    assert list(pages.cat.categories) == ["arts", "home", "sport"]


def test_a_damaged_list_of_aggregates_is_named(run):
    run.store.write(f"{run.manifest.folder}/aggregates.json", b'{"parts": {')
    with pytest.raises(DamageError, match=r"aggregates\.json is damaged\. Plan 2026-03-03 again"):
        Plan(run.store, run.manifest).history(SEGMENT_VIEWS)


def test_a_damaged_or_missing_day_is_named(run):
    first, second = run.history_keys(SEGMENT_VIEWS)
    run.store.write(first, run.store.read(first)[:-20])
    run.store.delete(second)
    for day in DAYS[-2:]:
        with pytest.raises(StorageError, match=f"segment_views/{day}"):
            run.history(SEGMENT_VIEWS, day, day)
