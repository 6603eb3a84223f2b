"""The part of the forecast stage that measures the errors of far days, and says what the long history shows."""

from datetime import date, timedelta

import numpy as np

from mediasched.arrays import Floats
from mediasched.models.forecast.daily import DAYS_FOR_A_SEASON, RECENT_DAYS, YEAR, DailyViews
from mediasched.models.forecast.long_range import LongRange
from mediasched.models.forecast.margins import Margins
from mediasched.models.forecast.special_days import DayTypes
from mediasched.planning.supply.country import guess_country
from mediasched.planning.supply.long_history import LongHistory
from mediasched.planning.supply.margins import error_rows
from mediasched.planning.supply.traffic import read_day_types
from mediasched.stages.run import OpenRun
from mediasched.tables.catalogs import SPECIAL_DAYS
from mediasched.tables.forecast import SUPPLY_ERRORS
from mediasched.wording import counted, some_of

_LONG_GAP = 28  # days
_SOON = timedelta(7)


def write_errors(run: OpenRun, history: LongHistory, day_types: DayTypes, average_day: Floats) -> None:
    """Writes `SUPPLY_ERRORS`, from the backtests of the whole site's views and from its `average_day` ahead."""
    days = history.days
    daily = DailyViews.of(history.totals(day_types).sum(axis=0), day_types.week(history.first))
    stale = (run.day - history.end).days
    run.write(SUPPLY_ERRORS, error_rows(Margins.measured(LongRange(daily)).with_jump(*average_day), stale))
    _note_missing_days(run, history)
    _note_odd_traffic(run, daily, days)
    if run.site.country is None:
        _suggest_country(run, daily, days)


def _note_missing_days(run: OpenRun, history: LongHistory) -> None:
    since_it_began = history.observed[np.argmax(history.observed) :]
    if len(since_it_began) < DAYS_FOR_A_SEASON:
        run.note(
            f"The views log covers {counted(len(since_it_began), 'day')}, too few to show a yearly season, so supply "
            "months ahead has a wide margin. Older logs would narrow it, even as daily totals."
        )
    lacking = (~since_it_began[-2 * YEAR :]).sum()
    if lacking >= _LONG_GAP:
        run.note(
            f"The views log has gaps of {counted(lacking, 'day')} in the last two years. Supply months ahead is "
            "forecast from the other days, with a wider margin."
        )


def _note_odd_traffic(run: OpenRun, daily: DailyViews, days: list[date]) -> None:
    for day, factor in daily.changes:
        if day >= len(days) - RECENT_DAYS:
            run.note(
                f"Traffic changed its level on {days[day]}, to {factor:.0%} of what it was. Supply is forecast from "
                "the new level, with a wider margin while that is young."
            )
    viral = np.flatnonzero(daily.far_off & (daily.off > np.log(2)))
    viral = viral[viral >= len(days) - run.site.history_days]
    if len(viral):
        run.note(
            f"Traffic was over twice the usual on {some_of(days[day] for day in viral)}. Supply weeks ahead does not "
            "count on that again, unless it comes every year."
        )


def _suggest_country(run: OpenRun, daily: DailyViews, days: list[date]) -> None:
    """A warning if one of its holidays is near, and else a note."""
    guess = guess_country(daily, days, run.site.timezone)
    if guess is None:
        return
    odd = some_of((f"{day} ({name})" for day, name in reversed(guess.odd_holidays.items())), 3)
    text = (
        f"Traffic was odd on public holidays of {guess.code}: {odd}. Holidays are forecast as ordinary days until "
        f'you set `country = "{guess.code}"` in {run.site.file.name}.'
    )
    there = run.site.model_copy(update={"country": guess.code})
    special = read_day_types(there, run.read(SPECIAL_DAYS), run.day, run.day + _SOON).special_days
    if any(each.public and run.day <= day <= run.day + _SOON for day, each in special.items()):
        run.warn(text)
    else:
        run.note(text)
