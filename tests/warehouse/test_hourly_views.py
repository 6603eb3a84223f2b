from datetime import date

import pandas as pd

from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.warehouse.hourly_views import CACHE_KEY, hourly_views
from tests.runs import make_run

FIRST, LAST = date(2026, 3, 28), date(2026, 3, 30)


def run_with(folder, views, run_id, **settings):
    """Views at 10:00 in UTC, on the days before and after the clocks change."""
    rows = pd.DataFrame({"day": [FIRST, FIRST, LAST], "page": ["Home", "sport", "home"], "views": views})
    rows["minute"] = pd.to_datetime(rows.day, utc=True) + pd.Timedelta(hours=10)
    settings["timezone"] = "Europe/Berlin"
    return make_run(folder, date(2026, 3, 31), settings=settings, aggregates={PAGE_MINUTE: rows}, run_id=run_id)


def cells(run):
    views = hourly_views(run, FIRST, LAST)
    return {cell: views[cell] for cell in zip(*views.nonzero(), strict=True)}


def test_a_day_is_read_once_and_again_when_it_or_the_front_page_changes(tmp_path):
    run = run_with(tmp_path, [1.0, 2, 3], "first")
    assert cells(run) == {(0, 0, 11): 1, (1, 0, 11): 2, (0, 2, 12): 3}
    for key in run.snapshot.all_keys():
        run.store.delete(key)
    assert cells(run) == {(0, 0, 11): 1, (1, 0, 11): 2, (0, 2, 12): 3}
    assert cells(run_with(tmp_path, [4.0, 5, 6], "second")) == {(0, 0, 11): 4, (1, 0, 11): 5, (0, 2, 12): 6}
    run = run_with(tmp_path, [4.0, 5, 6], "second", front_page="sport")
    assert cells(run) == {(1, 0, 11): 4, (0, 0, 11): 5, (1, 2, 12): 6}


def test_a_damaged_cache_is_made_again(tmp_path):
    run = run_with(tmp_path, [1.0, 2, 3], "first")
    run.store.write(CACHE_KEY, b"garbled")
    assert sum(cells(run).values()) == 6
    assert len(run.store.read_table([CACHE_KEY])) == 2
