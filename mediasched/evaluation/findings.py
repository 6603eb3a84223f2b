"""What an evaluation reports."""

from dataclasses import dataclass, field
from datetime import date

import pandas as pd


@dataclass(frozen=True)
class Finding:
    """A small table for people, with a note on how to read it and how far to trust it.

    `formats` gives a format specification, such as `+.1%` or `,.0f`, for each column of numbers.
    """

    title: str
    table: pd.DataFrame
    note: str
    formats: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Evaluation:
    """The findings over some past days."""

    days: list[date]
    findings: list[Finding]
