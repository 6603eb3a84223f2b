"""Impressions and clicks by age, and how likely they are under a curve."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import kl_div

from mediasched.arrays import Flags, Floats, Ints
from mediasched.models.clicks.arrays import sum_by
from mediasched.models.clicks.shape import Shape

_MOST_SHOWINGS = 1000


@dataclass(frozen=True)
class ByShowing:
    """Rows that are sorted by article, and then by whether they are from the test bucket."""

    article: Ints
    explore: Flags

    def __len__(self) -> int:
        return len(self.article)

    def where(self, kept: Flags | Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[kept] for field in fields(self)))

    @cached_property
    def opens(self) -> Flags:
        """Whether a row is the first of its showing."""
        return np.diff(2 * self.article + self.explore, prepend=-1) != 0

    @cached_property
    def showing(self) -> Ints:
        return np.cumsum(self.opens) - 1


@dataclass(frozen=True)
class Counts(ByShowing):
    """Impressions and clicks, with one entry for each cell: an article, in or out of the test bucket, at one age.

    Cells are sorted in that order. Those of one article in the bucket, or of one out of it, are a "showing".
    """

    age: Floats
    impressions: Floats
    clicks: Floats

    def paced(self, pace: float) -> Self:
        """The same counts, if a minute in the test bucket ages an article by `pace` minutes."""
        return replace(self, age=np.where(self.explore, pace * self.age, self.age))

    def by_showing(self, values: Floats) -> Floats:
        return sum_by(self.showing, values)

    def binned(self) -> Self:
        """Merges ages into cells that widen by a tenth each, at the mean age of their impressions.

        Clicks that were logged after the last impression before them join that impression's cell.
        """
        bins = age_bins(self.age)
        shown = self.impressions > 0
        last_shown = np.maximum.accumulate(np.where(shown | self.opens, np.arange(len(self)), 0))
        opens = self.opens | (np.diff(bins[last_shown], prepend=-1) != 0)
        cell = np.cumsum(opens) - 1
        impressions = sum_by(cell, self.impressions)
        age = sum_by(cell, self.impressions * self.age) / np.where(impressions > 0, impressions, 1)
        merged = type(self)(self.article[opens], self.explore[opens], age, impressions, sum_by(cell, self.clicks))
        return merged.where(impressions > 0)

    def informative(self) -> Flags:
        """The showings that say most about the shape. One without a click, or with one cell, says nothing."""
        clicks = np.where(np.bincount(self.showing) > 1, self.by_showing(self.clicks), 0)
        best = np.argsort(-clicks, kind="stable")[:_MOST_SHOWINGS]
        return np.isin(self.showing, best[clicks[best] > 0])

    def most_informative(self) -> Self:
        return self.where(self.informative())

    def fitted_clicks(self, shape: Shape) -> Floats:
        """The clicks of each cell on a curve, with each showing at the level that gives it its total."""
        total = self.by_showing(self.clicks)
        if shape.universal:
            level = self._universal_levels(shape, np.maximum(total, 1e-9))
            weights = self.impressions * np.exp(shape.log_ctr(level, self.age, self.showing))
        else:
            weights = self.impressions * np.exp(shape.log_ctr(np.zeros(1), self.age))
        return weights * (total / self.by_showing(weights))[self.showing]

    def deviance(self, shape: Shape) -> Floats:
        return deviance(self.clicks, self.fitted_clicks(shape))

    def _universal_levels(self, shape: Shape, total: Floats) -> Floats:
        """On a universal curve the level also sets how fast an article falls, so it takes a few secant steps."""

        def excess(level: Floats) -> Floats:
            ctr = np.exp(shape.log_ctr(level, self.age, self.showing))
            return np.log(self.by_showing(self.impressions * ctr) / total)

        level = np.log(total / self.by_showing(self.impressions))
        miss = excess(level)
        slope = np.ones(len(total))
        for _ in range(4):
            step = np.clip(-miss / slope, -3, 3)
            level = level + step
            before = miss
            miss = excess(level)
            slope = np.clip(np.divide(miss - before, step, out=slope, where=np.abs(step) > 1e-9), 0.05, 20)
        return level


def age_bins(age: Floats) -> Floats:
    """Numbers stretches of age that widen by a tenth each."""
    return np.floor(10 * np.log1p(age / 20))


def deviance(clicks: Floats, fitted: Floats) -> Floats:
    """Each cell's Poisson deviance: twice the log-likelihood that is lost against a perfect fit."""
    return 2 * np.maximum(kl_div(clicks, fitted), 0)
