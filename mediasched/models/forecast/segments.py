"""Bounds the number of segments, and shares each page's hour among them."""

from bisect import bisect_left

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.models.forecast.grid import ratio

_PRIOR_VIEWS = 50


def pooling_threshold(codes: Ints, sizes: list[Floats], most: int) -> float:
    """The least size that a value needs to stay apart, if at most `most` distinct rows may be left.

    `codes` is [rows, names], and `sizes[name][code]` is a value's views, or infinite if it must stay. Those that must
    stay may leave more rows than that.
    """

    def fits(threshold: float) -> bool:
        pooled = [np.where(size[code] >= threshold, code, -1) for size, code in zip(sizes, codes.T, strict=True)]
        row = np.zeros(len(codes), np.int64)
        for size, code in zip(sizes, pooled, strict=True):
            row = np.unique(row * (len(size) + 1) + code + 1, return_inverse=True)[1]
        return row.max(initial=-1) < most

    thresholds = np.unique(np.concatenate([*sizes, [np.inf]])).tolist()
    return thresholds[min(bisect_left(thresholds, True, key=fits), len(thresholds) - 1)]


def segment_shares(views: Floats, page: Ints) -> Floats:
    """Each audience's share of its page, [audiences, 2, 24] like `views`: on working days and days off, by hour.

    An hour's mix on one type of day is shrunk toward that hour's on any day, and that toward the page's overall mix.
    """

    def of_page(values: Floats) -> Floats:
        totals = np.zeros((page.max(initial=-1) + 1, *values.shape[1:]))
        np.add.at(totals, page, values)
        return totals[page]

    def shrunk(values: Floats, parent: Floats) -> Floats:
        return (values + _PRIOR_VIEWS * parent) / (of_page(values) + _PRIOR_VIEWS)

    totals = views.sum(axis=(1, 2), keepdims=True)
    overall = ratio(totals, of_page(totals), 1 / of_page(np.ones_like(totals)))
    return shrunk(views, shrunk(views.sum(axis=1, keepdims=True), overall))
