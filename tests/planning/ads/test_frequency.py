"""The views that frequency caps leave of a sample of visitors, beside a plain count."""

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.frequency import _VisitorSample
from mediasched.tables.catalogs import CONTRACTS, PAGES
from tests.stages.booked import catalog, contract, day

BOOK = [  # the caps for an hour, a day and a week, the days of the flight, and the targeting
    ((2, None, None), 30, ""),
    ((None, 3, None), 30, "page=sport"),
    ((None, None, 9), 30, ""),
    ((None, None, 9), 3, "page=home"),
    ((2, 4, 11), 5, ""),
    ((None, None, 4), 30, "weekday=wed|thu"),
]


def plain_views(rows, sampled_days, caps, flight_days, targeting):
    """[row] One contract's views. Days are counted from a Monday."""
    matches = rows.page == targeting.removeprefix("page=") if targeting.startswith("page") else True
    on_weekday = (rows.offset % 7).isin([2, 3]) if targeting.startswith("weekday") else True
    views = rows.views * matches * on_weekday
    window = min(flight_days, 7)
    stretch = rows.offset // 7 * 7 + rows.offset % 7 // window
    days_of_stretch = pd.Series(sampled_days // 7 * 7 + sampled_days % 7 // window).value_counts()
    periods = rows.offset * 24 + rows.hour, rows.offset, stretch
    parts = 1, 1, stretch.map(days_of_stretch) / window
    for cap, period, part in zip(caps, periods, parts, strict=True):
        if cap:
            total = views.groupby([rows.visitor_number, period]).transform("sum")
            views = views * np.minimum(cap * part / total, 1)
    return views.to_numpy()


@pytest.mark.parametrize("sampled_days", [range(14), range(2, 10), [1, 2, 5, 16]])
def test_each_visitor_keeps_each_cap_in_each_hour_day_and_week(sampled_days):
    rng = np.random.default_rng(0)
    size = 600
    rows = pd.DataFrame(
        {
            "offset": rng.choice(sampled_days, size),
            "visitor_number": rng.geometric(0.05, size),
            "page": rng.choice(["home", "sport"], size),
            "hour": rng.choice([0, 9, 23], size),
            "views": rng.geometric(0.6, size).astype(float),
            "sample_one_in": 1,
            "sample_kept_to": 1,
        }
    )
    contracts = []
    for number, (caps, flight_days, targeting) in enumerate(BOOK):
        text = "|".join(f"{cap}/{period}" for cap, period in zip(caps, ("hour", "day", "week"), strict=True) if cap)
        contracts.append(contract(f"c{number}", 100, 0, flight_days - 1, frequency_cap=text, targeting=targeting))
    book = Book.of(catalog(CONTRACTS, contracts), catalog(PAGES, [{"page": "home"}]), [])

    sample = _VisitorSample(rows.assign(day=[day(each) for each in rows.offset]).drop(columns="offset"), book)

    allowed = np.zeros((size, len(BOOK)))
    allowed[sample._market.segment, sample._market.contract] = sample._allowed
    expected = np.column_stack([plain_views(rows, np.array(sampled_days), *each) for each in BOOK])
    assert allowed == pytest.approx(expected)
