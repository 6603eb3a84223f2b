"""A seller's question and its answer, as the command and the service give it."""

import math
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Self

import numpy as np
import pandas as pd

from mediasched.planning.ads.inventory import Answer, ask
from mediasched.planning.ads.low_inventory import CONFIDENCE
from mediasched.warehouse import Warehouse
from mediasched.wording import counted

_SOLVER_NOISE = 1e-3


@dataclass(frozen=True)
class Sale:
    plan_day: date
    answer: Answer
    quantity: int
    by_low: bool
    """Whether the low figures decide `can_sell`."""

    @classmethod
    def asked_of(
        cls, warehouse: Warehouse, *, day: date | None, now: datetime, confidence: float | None, **question: Any
    ) -> Self:
        """Asks the current plan as of `now`, or that of a `day` as of its start. The `question` is that of `ask`."""
        plan = warehouse.plan(day)
        of_low_figures = CONFIDENCE if confidence is None else confidence
        answer = ask(plan, now=None if day else now, confidence=of_low_figures, **question)
        return cls(plan.day, answer, question["quantity"], by_low=confidence is not None)

    @property
    def figures(self) -> dict[str, float | bool]:
        return self.answer.figures(self.quantity, by_low=self.by_low)

    def as_json(self) -> dict[str, Any]:
        answer = self.answer
        days = {"plan": str(self.plan_day), "from": str(answer.first), "to": str(answer.last)}
        caveats = {"diluted": float(answer.inventory.diluted.sum()), "warnings": answer.warnings}
        return days | self.figures | caveats | {"contending": answer.contending.to_dict("records")}

    def losers(self) -> pd.DataFrame:
        """The contending contracts that the quantity would cost something, in whole impressions and the most first."""
        rows = self.answer.contending
        rows = rows[rows.would_lose > _SOLVER_NOISE].sort_values("would_lose", ascending=False)
        return rows.assign(would_lose=np.ceil(rows.would_lose - _SOLVER_NOISE).astype(np.int64))

    def verdict(self) -> str:
        """A sentence on the quantity, or nothing without one."""
        if not self.quantity:
            return ""
        return f"{counted(self.quantity, 'impression')} {self._verdict(self.quantity, bool(self.figures['can_sell']))}."

    def offer(self) -> str:
        """A sentence on the low figure."""
        if not self._low:
            return "Nothing can be sold safely."
        return f"Up to {counted(self._low, 'impression')} {self._verdict(self._low, can_sell=True)}."

    @property
    def _low(self) -> int:
        return math.floor(self.answer.low.available + 1e-6)

    def _verdict(self, quantity: int, can_sell: bool) -> str:
        """Only a low figure whose margin was measured is called safe."""
        answer = self.answer
        diluted = answer.inventory.diluted.sum()
        if not can_sell:
            fits = quantity <= answer.inventory.available
            return f"cannot be sold safely: the low figure is {self._low:,}" if fits else "cannot be sold safely"
        if answer.is_safe(quantity) and not answer.low.doubt and diluted < 1:
            return f"can be sold safely, with {100 * answer.low.confidence:g}% confidence"
        if not answer.is_safe(quantity):
            verdict = f"can be sold if the forecast comes true, but the low figure is {self._low:,}"
        else:
            verdict = "can be sold by the low figure" + (", whose margin is assumed" if answer.low.doubt else "")
        if diluted >= 1:
            verdict += f". Its turns in exploration would cost others about {diluted:,.0f}"
        return verdict
