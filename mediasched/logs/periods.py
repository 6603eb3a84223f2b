"""Tells from a log's times whether a row counts one minute or a longer period."""

from collections.abc import Iterable
from math import gcd
from typing import NamedTuple

import numpy as np
import pandas as pd

_DAY = 1440
_SHORTEST = 5  # minutes
_TELLING = 6
"""So many minutes of a sparse log fall on one five-minute grid by chance once in 3,000 times."""


class Grid(NamedTuple):
    """Some minutes: one of them, the longest step that divides all gaps between them, and their number."""

    first: int = 0
    step: int = 0
    minutes: int = 0


def grid_of(times: pd.Series, zone: str) -> Grid:
    """On the log's own clock, where daily counts stay a day apart when summer time begins."""
    if times.empty:
        return Grid()
    grids = []
    for clock in (times.dt.tz_convert(zone), times):
        minutes = np.unique(clock.dt.tz_localize(None).to_numpy("datetime64[m]").astype(int))
        grids.append(Grid(int(minutes[0]), gcd(_DAY, *np.diff(minutes).tolist()), len(minutes)))
    return max(grids, key=lambda grid: grid.step)


def joined(grids: Iterable[Grid]) -> Grid:
    """The grid of a whole log. Its `minutes` are a lower bound, since files may share some."""
    found = [grid for grid in grids if grid.minutes]
    if not found:
        return Grid()
    step = gcd(*(grid.step for grid in found), *(grid.first - found[0].first for grid in found))
    return Grid(found[0].first, step, max(len({grid.first for grid in found}), *(grid.minutes for grid in found)))


def period_of(file: Grid, log: Grid) -> int:
    """A file with enough times decides for itself, and any other goes with its log."""
    grid = file if file.minutes >= _TELLING else log
    return grid.step if grid.step >= _SHORTEST and grid.minutes >= _TELLING else 1
