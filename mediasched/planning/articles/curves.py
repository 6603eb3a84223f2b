"""A plan's click curves, for whoever needs an article's CTR at some age and time."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.models.clicks.ageing import Drift, Staleness
from mediasched.models.clicks.levels import log_spread
from mediasched.models.clicks.shape import Shape
from mediasched.tables.clicks import CTR_LEVELS, CTR_SHAPES, FIRST_FEATURED
from mediasched.warehouse.facts import CurvesFacts
from mediasched.warehouse.plan import Plan

_UNKNOWN_SPREAD = 0.5


def minutes_from(start: datetime, times: pd.Series) -> Floats:
    """NaN where there is no time."""
    return ((pd.to_datetime(times, utc=True) - start) / pd.Timedelta(minutes=1)).to_numpy(float)


@dataclass(frozen=True)
class Curves:
    model: str
    """The name of the chosen model."""
    decay: float
    """The exponential fit's λ per minute, whichever model was chosen."""
    shape: Shape
    levels: pd.DataFrame
    """The columns of `ctr_levels` by id, for the articles in the catalog or in the recent logs."""
    typical_ctr: float
    """The initial CTR of any other article."""
    first_featured: pd.Series
    """By id, the minute in which an article was first featured outside the test bucket."""
    start: datetime
    """The time up to which the logs were read."""
    age_pauses: bool = False
    staleness: Staleness | None = None
    drift: Drift | None = None

    @classmethod
    def read(cls, plan: Plan) -> Self:
        corners = plan.read(CTR_SHAPES)
        facts = plan.facts(CurvesFacts)
        chosen = corners[corners["model"] == facts.model]
        return cls(
            model=facts.model,
            decay=facts.decay,
            shape=Shape(chosen["age"].to_numpy(), np.log(chosen["height"].to_numpy()), facts.model == "universal"),
            levels=plan.read(CTR_LEVELS).set_index("article_id"),
            typical_ctr=facts.typical_ctr,
            first_featured=plan.read(FIRST_FEATURED).set_index("article_id")["minute"],
            start=plan.start,
            age_pauses=facts.age_pauses,
            staleness=Staleness(facts.stale_half_life, facts.stale_floor) if facts.stale_half_life else None,
            drift=Drift(facts.drift_spread, facts.drift_half_life) if facts.drift_half_life else None,
        )

    def ctr(self, article_ids: Iterable[str], ages: int) -> Floats:
        """The CTRs [articles, ages] in each article's first `ages` minutes, if it goes up new and does not drift."""
        return self.at_ages(article_ids, np.arange(ages, dtype=float))

    def at_ages(self, article_ids: Iterable[str], ages: Floats) -> Floats:
        """The same at any ages, which may have a row for each article."""
        return self.shape.ctr(self._column("initial_ctr", article_ids, self.typical_ctr), ages)

    def mean_ctr(self, article_ids: Iterable[str]) -> Floats:
        """Each article's mean CTR over its first day, sampled in the middle of every quarter hour."""
        return self.at_ages(article_ids, np.arange(7, 1440, 15.0)).mean(axis=1)

    def typical(self, ages: Floats) -> Floats:
        """A typical article's CTR at these ages, in minutes."""
        return self.shape.ctr(np.array([self.typical_ctr]), ages)[0]

    def lifts(self, article_ids: list[str], ahead: Floats) -> Floats:
        """What drift multiplies the CTRs [articles, times] by, so many minutes after `start`."""
        if self.drift is None:
            return np.ones((len(article_ids), len(ahead)))
        return self._column("lift", article_ids, 1.0)[:, None] ** self.drift.kept(ahead)

    def published(self, article_ids: list[str]) -> Floats:
        """The minutes after `start` from which the articles go stale. NaN where they do not, or it is not known."""
        if self.staleness is None:
            return np.full(len(article_ids), np.nan)
        return minutes_from(self.start, self.levels["published"].reindex(article_ids))

    def minutes_down(self, article_ids: list[str]) -> Floats:
        """For how long each was down between its first minute in the slot and `start`."""
        return self._column("down", article_ids, 0.0)

    def spreads(self, article_ids: list[str], minutes: Floats | float) -> Floats:
        """The standard deviation of the logarithm of each article's mean CTR over a run of so many minutes."""
        low, high = (self._column(end, article_ids, np.nan) for end in ("low", "high"))
        lasting = np.nan_to_num(log_spread(low, high), nan=_UNKNOWN_SPREAD)
        return np.hypot(lasting, self.drift.spread_over(minutes)) if self.drift else lasting

    def _column(self, name: str, article_ids: Iterable[str], default: float) -> Floats:
        return self.levels[name].reindex(list(article_ids), fill_value=default).to_numpy(float)
