from datetime import date

import holidays
import numpy as np
import pytest

from mediasched.models.forecast.daily import DailyViews
from mediasched.models.forecast.week import Week
from mediasched.planning.supply.country import guess_country
from mediasched.site.calendar import days_between

YEAR = days_between(date(2025, 1, 6), date(2026, 1, 5))
DANISH = holidays.country_holidays("DK", years=[2025, 2026])


@pytest.mark.parametrize(
    ("days", "quiet", "timezone", "code"),
    [
        (YEAR, DANISH, "Europe/Copenhagen", "DK"),
        (YEAR, holidays.country_holidays("JP", years=[2025, 2026]), "UTC", "JP"),
        (days_between(date(2025, 6, 23), date(2025, 7, 13)), [date(2025, 7, 4)], "America/Chicago", "US"),
        (YEAR, DANISH, "America/Chicago", None),
        (YEAR, [], "Europe/Copenhagen", None),
        (YEAR, YEAR[17::31], "UTC", None),
    ],
)
def test_a_country_is_suggested_only_if_its_holidays_were_the_odd_days(days, quiet, timezone, code):
    usual = [(600 if day.weekday() > 4 else 1000) * (0.5 if day in quiet else 1) for day in days]
    totals = usual * np.random.default_rng(0).lognormal(0, 0.05, len(days))
    guess = guess_country(DailyViews.of(totals, Week(0)), days, timezone)
    assert (guess and guess.code) == code
