"""The part of a plan that a server needs: a header and a few tables. It is the same in the warehouse and in Redis."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, Self

import pyarrow as pa
from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from mediasched.tables.serving import SERVED_TABLES
from mediasched.tables.spec import Table
from mediasched.warehouse.manifest import FormatError
from mediasched.warehouse.plan import Plan

FORMAT = 1


class Header(BaseModel, allow_inf_nan=False):
    """docs/reference/cache.md describes each field."""

    format: int = FORMAT
    run_id: str
    day: date
    start: AwareDatetime
    timezone: str
    attributes: list[str]
    policy: Literal["allocation", "assignment", "shaping"]
    sampling: Literal["systematic", "queue"]
    explore_share: float = Field(ge=0, le=1)
    test_share: float = Field(ge=0, le=1)
    bare_pages: frozenset[str]
    dials: dict[str, float]

    @classmethod
    def parse(cls, fields: dict[str, Any], place: str) -> Self:
        if isinstance(version := fields.get("format"), int) and version > FORMAT:
            raise FormatError(f"{place} has format {version}, and this mediasched serves up to {FORMAT}. Upgrade it.")
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise damaged(place, f"its header has no valid {error.errors()[0]['loc'][0]}") from None


@dataclass(frozen=True)
class Bundle:
    header: Header
    tables: dict[str, pa.Table]

    @classmethod
    def of(cls, plan: Plan) -> Self:
        run_id = plan.manifest.run_id
        header = Header.parse(plan.facts("serving") | {"run_id": run_id}, f"Plan {run_id}")
        return cls(header, {table.name: plan.read_arrow(table) for table in SERVED_TABLES if plan.has(table)})

    def __getitem__(self, table: Table) -> pa.Table:
        """A table that the plan lacks has no rows."""
        return self.tables[table.name] if table.name in self.tables else table.schema().empty_table()


def damaged(place: str, fault: str) -> FormatError:
    return FormatError(f"{place} is damaged: {fault}. Plan its day again, or export it again.")
