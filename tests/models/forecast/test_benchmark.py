import numpy as np
import pandas as pd
import pytest

from benchmarks.forecast import MONDAY, by_quarters, compare, last_week, quarter_ahead, time_supply
from mediasched.models.forecast.special_days import DayTypes
from tests.models.forecast.sites import clockwork


def test_the_comparison_scores_each_method_on_days_that_it_has_not_seen():
    views = clockwork(9)
    peers = {"last week": last_week, "yesterday": lambda history: history[-1]}
    errors = compare(views, MONDAY, DayTypes(), peers)
    assert errors["last week"] == 0
    assert errors["ours"] < 0.1
    # Monday is forecast from Sunday, and Tuesday from a Monday that is just like it.
    monday_error = np.abs((views[7] - views[6]).reshape(96, 15).sum(axis=1)).sum()
    assert errors["yesterday"] == pytest.approx(monday_error / views[7:].sum())


def test_a_peer_gets_quarter_hours_without_gaps_and_its_forecast_is_in_minutes():
    views = np.repeat([[2.0], [4.0], [9.0]], 1440, axis=1)
    views[2, :60] = np.nan
    assert by_quarters(views, lambda series: series[-96:]).tolist() == [3] * 60 + [9] * 1380
    assert not by_quarters(views, lambda series: -series[-96:]).any()


def test_the_supply_case_has_the_segments_asked_for():
    assert time_supply(pages=3, regions=2, days=2)[0] == 3 * 2 * 24


def test_a_quarter_is_scored_on_days_that_no_method_has_seen():
    views = pd.Series(np.r_[np.full(400, 1000.0), np.full(90, 500.0)], pd.date_range(MONDAY, periods=490))
    scores = quarter_ahead(views)
    assert (scores["starts"], scores["low held"]) == (1, 0)
    assert [scores[name] for name in ("ours", "last 28 days", "last year, rescaled")] == pytest.approx([1] * 3, 0.01)
