"""How far a plan's supply may be off, for any days and any part of the site."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mediasched.models.forecast.margins import LEADS, LENGTHS, Margin, Margins
from mediasched.planning.supply.segments import Supply
from mediasched.tables.forecast import SUPPLY_ERRORS
from mediasched.warehouse.facts import ForecastFacts
from mediasched.warehouse.plan import Plan


def error_rows(margins: Margins, stale: int) -> pd.DataFrame:
    """The rows of `SUPPLY_ERRORS`, for a plan that begins `stale` days after its history ends."""
    lead, days = (each.ravel() for each in np.meshgrid(LEADS, LENGTHS, indexing="ij"))
    margin = margins.of(lead + stale, days)
    return pd.DataFrame({"lead": lead, "days": days, "error": margin.error, "backtests": margin.trials})


@dataclass(frozen=True)
class SupplyMargins:
    margins: Margins
    page_drift: float
    supply: Supply

    @classmethod
    def read(cls, plan: Plan, supply: Supply) -> Self:
        """A plan that was stored without its errors has those that are assumed of any site."""
        facts = plan.find_facts(ForecastFacts)
        margins = Margins.assumed()
        if plan.has(SUPPLY_ERRORS):
            rows = plan.read(SUPPLY_ERRORS)
            margins = Margins(*(rows[name].to_numpy().reshape(len(LEADS), -1) for name in ("error", "backtests")))
        return cls(margins, facts.page_drift if facts else 0, supply)

    def of(self, start: ArrayLike, end: ArrayLike, matched: ArrayLike) -> Margin:
        """For so many `matched` views, from one position among the supply's days to before another.

        A part of the site errs with the whole. Its share drifts too, and a small count varies by chance.
        """
        start, end = np.asarray(start), np.asarray(end)
        site = self.margins.of(start, end - start)
        views_before = np.r_[0, self.supply.page_views.sum(axis=(1, 2)).cumsum()]
        matched = np.maximum(matched, 1)
        rest = 1 - matched / np.maximum(views_before[end] - views_before[start], matched)
        return Margin(np.sqrt(site.error**2 + rest * (self.page_drift**2 + 1 / matched)), site.trials)
