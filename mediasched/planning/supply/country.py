"""Guesses a site's country from the days on which its traffic was odd."""

import warnings
from datetime import date
from importlib.resources import files
from typing import NamedTuple

import holidays
import numpy as np
from scipy.special import bdtrc

from mediasched.models.forecast.daily import YEAR, DailyViews

_LEAST_OFF = 0.15
_LEAST_ODD_SHARE = 1 / 3  # of a country's holidays, since not all of them move traffic
_BY_CHANCE = 0.15  # that the odd days meet so many holidays of the time zone's own country
_BY_CHANCE_ANYWHERE = 1e-4  # the same for one of some 250 countries
_ENOUGH_FOR_ANYWHERE = 3


class CountryGuess(NamedTuple):
    code: str
    odd_holidays: dict[date, str]


def guess_country(daily: DailyViews, days: list[date], timezone: str) -> CountryGuess | None:
    """The country whose holidays best explain the last year's odd weekdays, if chance does not."""
    is_odd = np.abs(daily.off) > max(_LEAST_OFF, 3 * daily.noise)
    last_year = zip(days[-YEAR:], daily.off[-YEAR:], is_odd[-YEAR:], strict=True)
    weekdays = {day: odd for day, off, odd in last_year if day.weekday() < 5 and np.isfinite(off)}
    odd_days = sum(weekdays.values())
    own = _country_of(timezone)
    if odd_days < (1 if own else _ENOUGH_FOR_ANYWHERE):
        return None
    best, least = None, _BY_CHANCE if own else _BY_CHANCE_ANYWHERE
    years = {day.year for day in weekdays}
    for code in [own] if own else sorted(holidays.list_supported_countries(include_aliases=False)):
        named = {day: name for day, name in sorted(_holidays(code, years).items()) if day in weekdays}
        odd = {day: name for day, name in named.items() if weekdays[day]}
        if odd and len(odd) >= _LEAST_ODD_SHARE * len(named):
            by_chance = bdtrc(len(odd) - 1, len(named), odd_days / len(weekdays))
            if by_chance < least:
                best, least = CountryGuess(code, odd), by_chance
    return best


def _country_of(timezone: str) -> str | None:
    """None for a zone such as UTC."""
    lines = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8").splitlines()
    rows = [line.split("\t") for line in lines if not line.startswith("#")]
    return next((code for code, _, zone, *_ in rows if zone == timezone), None)


def _holidays(code: str, years: set[int]) -> dict[date, str]:
    with warnings.catch_warnings(action="ignore"):  # of years that a calendar does not cover
        try:
            return dict(holidays.country_holidays(code, years=years))
        except NotImplementedError:
            return {}
