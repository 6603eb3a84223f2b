"""The forecast of far days, on simulated daily totals whose truth is known."""

from datetime import date, timedelta

import numpy as np
import pytest

from mediasched.models.forecast.daily import DailyViews, observed_days
from mediasched.models.forecast.long_range import SEASON_RULES, LongRange
from mediasched.models.forecast.margins import Margins
from mediasched.models.forecast.pages import share_drift
from mediasched.models.forecast.special_days import DayTypes
from mediasched.models.forecast.traffic import TrafficModel
from mediasched.models.forecast.week import Week

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MONDAY = date(2023, 1, 2)
PAST = 1100
DAYS = np.arange(PAST + 365)
WEEK = np.where(DAYS % 7 > 4, 7_000.0, 10_000.0)
SEASON = np.exp(0.3 * np.sin(2 * np.pi * DAYS / 365.25))


def noisy(views, seed=0):
    return views * np.random.default_rng(seed).lognormal(0, 0.05, len(views))


def fit(totals):
    return LongRange(DailyViews.of(totals, Week(0)))


def forecast(totals, days, *, long=True):
    minutes = np.repeat(totals[-10:, None] / 1440, 1440, axis=1)
    end = MONDAY + timedelta(len(totals))
    model = TrafficModel(minutes, end - timedelta(len(minutes)), DayTypes(), daily=totals if long else None)
    return model.minutes([end + timedelta(day) for day in range(days)]).sum(axis=1)


def quarter_error(totals):
    return Margins.measured(fit(totals)).of(0, 91).error


@pytest.mark.parametrize("course", [SEASON, np.exp(0.001 * DAYS), SEASON * np.exp(-0.0005 * DAYS)])
def test_each_quarter_of_the_next_year_follows_a_season_and_growth_and_tomorrow_stays(course):
    truth = WEEK * course
    totals = noisy(truth)[:PAST]
    made, short = forecast(totals, 364), forecast(totals, 364, long=False)
    quarters = truth[PAST : PAST + 364].reshape(4, -1).sum(axis=1)
    assert made.reshape(4, -1).sum(axis=1) == pytest.approx(quarters, rel=0.06)
    assert short.reshape(4, -1).sum(axis=1) != pytest.approx(quarters, rel=0.2)
    assert made[0] == short[0]


@pytest.mark.parametrize("days", [7, 28, 400, PAST])
def test_a_steady_site_keeps_the_forecast_of_the_next_days(days):
    totals = noisy(WEEK)[:days]
    assert (forecast(totals, 100) == forecast(totals, 100, long=False)).all()


def test_a_random_walk_is_seldom_taken_for_a_season_and_its_low_figure_holds():
    seasons, held, kept = [], [], []
    for seed in range(30):
        totals = noisy(WEEK * np.exp(np.random.default_rng([1, seed]).normal(0, 0.02, len(DAYS)).cumsum()), seed)
        model = fit(totals[:PAST])
        level = np.full(91, totals[PAST - 7 : PAST].mean())
        kept.append(Margins.measured(model).of(0, 91).low(0.8))
        held.append(kept[-1] * level @ model.factors(np.arange(91), level) <= totals[PAST : PAST + 91].sum())
        seasons.append(any(model.quarter_weights[rule] for rule in SEASON_RULES))
    assert np.mean(seasons) <= 0.15
    assert 0.7 <= np.mean(held) < 1
    # The mean of 91 steps of 2% has a standard deviation of 11%, and the 20% point is 0.84 of those.
    assert np.mean(kept) == pytest.approx(np.exp(-0.84 * 0.11), abs=0.025)


@pytest.mark.parametrize(("days_ago", "factor"), [(6, 0.5), (20, 2), (300, 0.5)])
def test_a_change_of_level_is_followed_and_not_taken_for_part_of_the_season(days_ago, factor):
    truth = WEEK * SEASON * np.where(PAST - days_ago <= DAYS, factor, 1)
    totals = noisy(truth)[:PAST]
    ((day, found),) = fit(totals).daily.changes
    assert (day, found) == (PAST - days_ago, pytest.approx(factor, rel=0.1))
    assert forecast(totals, 182).sum() == pytest.approx(truth[PAST : PAST + 182].sum(), rel=0.1)
    assert quarter_error(totals) > (2 if days_ago < 28 else 1) * quarter_error(noisy(WEEK * SEASON)[:PAST])


def test_the_low_figure_does_not_count_on_a_rush_of_news():
    totals = noisy(WEEK)[:PAST]
    totals[-5:] *= 4
    low = forecast(totals, 91).sum() * Margins.measured(fit(totals)).of(0, 91).low(0.8)
    assert low < 1.1 * WEEK[PAST : PAST + 91].sum()


def test_a_backtest_does_not_know_that_an_odd_day_will_come_again():
    once = noisy(WEEK)[:700]
    once[300:305] *= 8
    twice = once.copy()
    twice[665:670] *= 8
    made = [fit(totals)._rules.forecast(np.array([650]), np.arange(14, 21)) for totals in (once, twice)]
    assert made[1] == pytest.approx(made[0], abs=0.02, nan_ok=True)


def test_a_summer_break_is_a_season_and_no_change_of_level():
    truth = WEEK * np.where((DAYS - 40) % 365 < 60, 0.6, 1)
    totals = noisy(truth)[:PAST]
    assert fit(totals).daily.changes == []
    assert forecast(totals, 91).sum() == pytest.approx(truth[PAST : PAST + 91].sum(), rel=0.05)


@pytest.mark.parametrize(
    ("days", "factor"),
    [(slice(-1, None), 20), (slice(-330, -329), 20), (slice(-350, -230), np.nan), (slice(-130, -10), np.nan)],
)
def test_a_viral_day_or_a_gap_of_months_leaves_the_figure_sound_and_widens_its_margin(days, factor):
    clean = noisy(WEEK * SEASON)[:PAST]
    totals = clean.copy()
    totals[days] *= factor
    assert forecast(totals, 91)[7:].sum() == pytest.approx((WEEK * SEASON)[PAST + 7 : PAST + 91].sum(), rel=0.08)
    assert quarter_error(totals) > quarter_error(clean)


@pytest.mark.parametrize("totals", [[np.nan], [np.nan] * 30, [0.0] * 500, [5.0], noisy(WEEK)[:7]])
def test_without_a_history_to_speak_of_the_margin_is_the_wide_one_that_is_assumed(totals):
    model = fit(np.array(totals))
    margin = Margins.measured(model).of(182, 182)
    assert model.quarter_weights["last days"] == 1
    assert margin.trials < 1
    assert 0.6 < margin.low(0.8) < 0.8
    assert margin.chance_below(margin.low(0.8)) == pytest.approx(0.2)


def test_strays_silent_weeks_and_outages_are_not_observed_but_a_closed_sunday_is():
    hours = np.where(np.arange(140)[:, None] % 7 == 6, 0.0, np.full(24, 100.0))
    hours[:10] = 0
    hours[0, 3] = 1
    hours[49:62] = 0
    hours[55, 9] = 1
    hours[100, 8:14] = 0
    assert np.flatnonzero(~observed_days(hours)).tolist() == [*range(10), *range(48, 63), 100]


def test_the_drift_of_the_pages_shares_leaves_out_what_counting_explains():
    rng = np.random.default_rng(0)
    steady = np.full((200, 28), 10.0)
    drifted = 100 * steady * np.where(np.arange(28) < 14, 1, rng.lognormal(0, 0.2, (200, 1)))
    assert share_drift(rng.poisson(steady).astype(float)) < 0.08
    assert share_drift(drifted) == pytest.approx(0.2, rel=0.15)
