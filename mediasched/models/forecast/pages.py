"""How traffic is shared among pages, and which of them have gone quiet."""

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.models.forecast.grid import mean, median, ratio

_QUIET_SHARE = 0.05
_MIN_MISSING_VIEWS = 20
_HALF_LIFE = 3  # days
_PRIOR_VIEWS = 20


def quiet_levels(daily: Floats, weekdays: Ints) -> Floats:
    """For each page that has gone quiet, the views that it still has in a day. NaN for the others.

    `daily` is [pages, days]. A page is quiet once its last days have a twentieth of what those weekdays used to have,
    both in views and as a share of the site. A page that is always idle on those weekdays is not.
    """
    levels = np.full(len(daily), np.nan)
    site = daily.sum(axis=0)
    for page, views in enumerate(daily):
        since = len(views) - int(np.argmax(views[::-1] >= _QUIET_SHARE * views.mean()))
        if since == len(views):
            continue
        same = weekdays[since:, None] == weekdays[:since]
        same |= ~same.any(axis=1, keepdims=True)  # a weekday that was not seen before is compared with all days
        usual = same @ views[:since] / same.sum(axis=1)
        usual_site = same @ site[:since] / same.sum(axis=1)
        expected = usual @ np.minimum(ratio(site[since:], usual_site, 0), 1)  # less, if the whole site is down
        if expected >= _MIN_MISSING_VIEWS and views[since:].sum() < _QUIET_SHARE * expected:
            levels[page] = views[since:].mean()
    return levels


def page_shares(views: Floats, weekdays: Ints, weekend: tuple[int, ...]) -> Floats:
    """[pages, 7, 24], summing to 1 over the pages that have any views. `views` is [pages, days, 24].

    A share is the page's recent level, times a lift for the weekday, times one for the hour on that type of day.
    """
    views = _without_spikes(views, weekdays)
    daily = views.sum(axis=2)
    off = np.isin(np.arange(7), weekend)
    alive = np.maximum.accumulate(daily > 0, axis=1)  # a new page is not judged by the days before it
    site = alive * daily.sum(axis=0)
    at_steady_share = site * ratio(daily.sum(axis=1), site.sum(axis=1), 0)[:, None]
    by_weekday = _lift(daily, at_steady_share, weekdays[:, None] == np.arange(7))

    recency = 0.5 ** (np.arange(len(weekdays))[::-1] / _HALF_LIFE)
    level = ratio(daily @ recency, (site * by_weekday[:, weekdays]) @ recency, 0)

    hourly = daily[:, :, None] * ratio(views.sum(axis=0), daily.sum(axis=0)[:, None], 0)
    by_hour = _lift(views.transpose(0, 2, 1), hourly.transpose(0, 2, 1), off[weekdays][:, None] == off)
    shares = level[:, None, None] * by_weekday[:, :, None] * by_hour.transpose(0, 2, 1)
    return ratio(shares, shares.sum(axis=0), 0)


def share_drift(daily: Floats) -> float:
    """The relative error of a page's share of the site, from how the last week's differs from the first week's.

    `daily` is [pages, days], and begins with the front page. What counting alone explains is left out.
    """
    days = min(7, daily.shape[1] // 2)
    early, late = daily[:, :days].sum(axis=1), daily[:, daily.shape[1] - days :].sum(axis=1)
    both = (early > 0) & (late > 0) & (np.arange(len(daily)) > 0)
    if not both.any():
        return 0.0
    change = np.log(late[both] / early[both] * early.sum() / late.sum())
    variance = np.minimum(change**2, 1) - 1 / early[both] - 1 / late[both]
    return float(np.sqrt(max(np.average(variance, weights=np.minimum(early, late)[both]), 0)))


def _lift(views: Floats, expected: Floats, alike: np.ndarray) -> Floats:
    """Views over expected views on the days that are `alike`, [days, 7], for each weekday. It is shrunk toward 1."""
    return (views @ alike + _PRIOR_VIEWS) / (expected @ alike + _PRIOR_VIEWS)


def _without_spikes(views: Floats, weekdays: Ints) -> Floats:
    """Scales a day back where it is far above both the week around it and the same weekday of other weeks."""
    daily = views.sum(axis=2)
    known = np.where(np.maximum.accumulate(daily > 0, axis=1), daily, np.nan)
    capped = daily.copy()
    days = np.arange(len(weekdays))
    for day in days:
        around = median(known[:, np.abs(days - day) <= 3], 1)
        other_weeks = mean(known[:, (weekdays == weekdays[day]) & (days != day)], 1)
        usual = np.fmax(around, other_weeks)
        limit = 2 * usual + 4 * np.sqrt(usual + 1)  # double, plus four standard deviations of a count
        capped[:, day] = np.where(daily[:, day] > limit, usual, daily[:, day])
    return views * ratio(capped, daily, 0)[:, :, None]
