"""The seller's page: an inventory question as a form, and its answer."""

import math
import re
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from pydantic import ValidationError
from starlette.datastructures import QueryParams

from mediasched.errors import InputError
from mediasched.service.messages import InventoryQuery
from mediasched.service.refusals import explain
from mediasched.site.parts import is_stand_in
from mediasched.site.targeting import members
from mediasched.tables.forecast import SEGMENT_VALUES
from mediasched.warehouse import Plan, Warehouse

_MOST_CHOICES = 500
_CLOCK_CHOICES = {"weekday": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], "hour": list(map(str, range(24)))}
_TARGETING_SIGNS = re.compile(r"[|;=]")


class SellerForm:
    """The form as it was sent. Its boxes are named `is.NAME`, and its other fields as in `/v1/inventory`."""

    def __init__(self, warehouse: Warehouse, sent: QueryParams, now: datetime) -> None:
        self._plan = warehouse.current()
        self._choices = _site_values(self._plan) | _CLOCK_CHOICES
        boxes = {f"is.{name}": name for name in self._choices}
        self._ticked = {name: sent.getlist(box) for box, name in boxes.items()}
        first = max(self._plan.day, self._plan.calendar.day_of(now))
        usual = {"from": str(first), "to": str(first + timedelta(6))}
        self._fields = {name: text for name, text in sent.items() if name not in boxes}
        self.is_sent = bool(sent)
        if not self.is_sent:
            self._fields = usual

    def query(self) -> InventoryQuery:
        fields = {name: text for name, text in self._fields.items() if text.strip()}
        try:
            return InventoryQuery.model_validate(fields | {"targeting": self._targeting()})
        except ValidationError as error:
            raise InputError(explain(error.errors())) from None

    def render(self, answer: dict[str, Any] | None = None, error: str = "") -> str:
        return (
            _environment()
            .get_template("seller.html")
            .render(
                plan=self._plan,
                choices=self._choices,
                most_choices=_MOST_CHOICES,
                ticked=self._ticked,
                fields=self._fields,
                targeting=self._targeting(),
                answer=answer,
                error=error,
            )
        )

    def _targeting(self) -> str:
        clauses = [f"{name}={'|'.join(values)}" for name, values in self._ticked.items() if values]
        return "; ".join(filter(None, [*clauses, self._fields.get("targeting", "").strip()]))


def _site_values(plan: Plan) -> dict[str, list[str]]:
    """The pages and the attributes' values that the forecast tells apart, and that a targeting can spell."""
    if not plan.has(SEGMENT_VALUES):
        return {}
    site = plan.site
    found: dict[str, set[str]] = {name: set() for name in ("page", *site.attributes)}
    for row in plan.read_arrow(SEGMENT_VALUES).to_pylist():
        found[row["name"]].update(_choices_in(row["value"], row["name"] in site.list_attributes))
    return {name: sorted(values, key=_by_words_and_numbers) for name, values in found.items() if values}


def _choices_in(value: str, is_list: bool) -> Iterator[str]:
    for part in members(value) if is_list else [value]:
        if not is_stand_in(part, is_list=False) and not _TARGETING_SIGNS.search(part):
            yield part


def _by_words_and_numbers(text: str) -> str:
    """`zone-2` comes before `zone-10`."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), text.casefold())


@cache
def _environment() -> Environment:
    """The page looks like the report, whose style sheet it includes."""
    loader = ChoiceLoader([PackageLoader("mediasched.service"), PackageLoader("mediasched.report")])
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters |= {
        "day": lambda day: f"{date.fromisoformat(str(day)):%a %-d %b %Y}",
        "sellable": lambda amount: f"{math.floor(amount + 1e-6):,}",  # rounded down, so that it can be sold
        "whole": lambda amount: f"{amount:,.0f}",
    }
    return environment
