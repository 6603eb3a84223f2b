"""How many views of a page follow a click on one of its articles."""

import numpy as np

from mediasched.arrays import Flags, Floats
from mediasched.models.forecast.grid import ratio

_SITE_SPREAD = 1.0  # the standard deviation of a site's figure around 1, before any data
_PAGE_SPREAD = 0.3  # and that of a page's figure around its site's


def views_per_click(views: Floats, clicks: Floats, front: Floats, day_off: Flags, known: Flags) -> Floats:
    """[pages] The slope of `views` on `clicks`, both [pages, days, 24], over the hours that are `known` [days, 24].

    Each page's slope is shrunk toward the site's, and that toward 1. `front` is the front page's views [days, 24].
    """
    slope, precision = _slopes(views, clicks, front, day_off, known)
    # A page's slope strays from the site's by its own error and by the pages' spread, whose variances add.
    weight = precision / (1 + precision * _PAGE_SPREAD**2)
    site = (weight @ slope + 1 / _SITE_SPREAD**2) / (weight.sum() + 1 / _SITE_SPREAD**2)
    shrunk = (precision * slope + site / _PAGE_SPREAD**2) / (precision + 1 / _PAGE_SPREAD**2)
    all_views_per_click = ratio(views[:, known].sum(axis=1), clicks[:, known].sum(axis=1), np.inf)
    return np.clip(shrunk, 0, all_views_per_click)


def _slopes(views: Floats, clicks: Floats, front: Floats, day_off: Flags, known: Flags) -> tuple[Floats, Floats]:
    """Each page's slope, and the inverse of its variance.

    Clicks and views both rise in busy hours and on busy days, so only what these leave unexplained is compared.
    """
    day, hour = np.nonzero(known)
    usual = 1 + ratio((front * known).sum(axis=0), known.sum(axis=0).astype(float), 0)[hour]
    on_day = day[:, None] == np.arange(len(known))
    in_hour = (24 * day_off[day] + hour)[:, None] == np.arange(48)
    weight = usual[:, None] ** -0.5  # a count's variance grows with its mean
    causes = weight * np.column_stack([in_hour * usual[:, None], on_day * usual[:, None], front[known]])
    both = weight * np.concatenate([clicks[:, known], views[:, known]]).T
    effects, _, rank, _ = np.linalg.lstsq(causes, both)
    freedom = len(day) - rank - 1
    if freedom < 2:
        return np.ones(len(views)), np.zeros(len(views))

    extra_clicks, extra_views = np.split(both - causes @ effects, 2, axis=1)
    spread = (extra_clicks**2).sum(axis=0)
    spread[spread < 1e-12 * (both[:, : len(views)] ** 2).sum(axis=0)] = 0  # only rounding is left
    slope = ratio((extra_clicks * extra_views).sum(axis=0), spread, 1)
    errors = extra_views - slope * extra_clicks
    by_hours = spread * (errors**2).sum(axis=0) / freedom
    by_days = ((on_day.T @ (extra_clicks * errors)) ** 2).sum(axis=0)  # the hours of one day err together
    variance = ratio(np.maximum(by_hours, by_days), spread**2, np.inf)
    return slope, 1 / np.maximum(variance, 1e-12)
