"""The part of a plan that a server needs: a header and a few tables. It is the same in the warehouse and in Redis."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import ValidationError

from mediasched.arrays import Floats, Ints
from mediasched.tables.serving import SERVED_TABLES, SERVED_TERMS
from mediasched.tables.spec import Table
from mediasched.warehouse.facts import ServingFacts
from mediasched.warehouse.manifest import FormatError
from mediasched.warehouse.plan import Plan

FORMAT = 2
"""The newest that is understood."""


class PlanHeader(ServingFacts):
    """The numbers of a policy that is not served keep their defaults."""

    format: int = 1
    run_id: str

    @classmethod
    def parse(cls, fields: dict[str, Any], place: str) -> Self:
        version = fields.get("format")
        if isinstance(version, int) and version > FORMAT:
            raise FormatError(f"{place} has format {version}, and this mediasched serves up to {FORMAT}. Upgrade it.")
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            field = error.errors()[0]["loc"][0]
            raise damaged(place, f"its header has no valid `{field}`") from None


@dataclass(frozen=True)
class Bundle:
    header: PlanHeader
    tables: dict[str, pa.Table]

    @classmethod
    def of(cls, plan: Plan) -> Self:
        run_id = plan.manifest.run_id
        header = PlanHeader.parse(plan.manifest.stages["serving"].facts | {"run_id": run_id}, f"Plan {run_id}")
        return cls(header, {table.name: plan.read_arrow(table) for table in SERVED_TABLES if plan.has(table)})

    def __getitem__(self, table: Table) -> pa.Table:
        """A table that the plan lacks has no rows, and an optional column that it lacks has its default."""
        rows = self.tables.get(table.name, table.schema(self.header.attributes).empty_table())
        for column in table.values:
            if column.name not in rows.column_names and (column.nullable or column.default is not None):
                rows = rows.append_column(column.name, pa.repeat(pa.scalar(column.default, column.type), len(rows)))
        return rows


def format_for(contracts: pa.Table, clauses: pa.Table) -> int:
    """The oldest format that holds a `serving_contracts` and a `serving_clauses`, so that older clients can go on."""
    is_plain = all(set(pc.unique(contracts[term.name]).to_pylist()) <= {term.default} for term in SERVED_TERMS)
    return 1 if is_plain and not len(clauses) else FORMAT


def damaged(place: str, fault: str) -> FormatError:
    return FormatError(f"{place} is damaged: {fault}. Plan its day again, or export it again.")


def rows_by_key(table: pa.Table, *names: str) -> Iterator[tuple[tuple, slice]]:
    """Each distinct key of a sorted table, as text, with its rows."""
    if not len(table):
        return
    columns = [pc.dictionary_encode(table[name]).combine_chunks() for name in names]
    changes = [np.diff(column.indices.to_numpy(), prepend=-1) != 0 for column in columns]
    starts = np.flatnonzero(np.any(changes, axis=0))
    keys = zip(*(_texts_at(column, starts) for column in columns), strict=True)
    rows = starmap(slice, pairwise([*starts.tolist(), len(table)]))
    yield from zip(keys, rows, strict=True)


def _texts_at(column: pa.DictionaryArray, rows: Ints) -> np.ndarray:
    """Equal values share one string: a plan with 100,000 segments has only a few hundred distinct ones."""
    distinct = np.array([str(value) for value in column.dictionary.to_pylist()], object)
    return distinct[column.indices.to_numpy()[rows]]


def texts(column: pa.ChunkedArray) -> list[str]:
    """Ten times as fast as `to_pylist`, which would keep requests waiting while a new plan loads."""
    return column.to_numpy().tolist()


def seconds(times: pa.ChunkedArray, missing: float) -> Floats:
    """Since the epoch."""
    microseconds = times.cast(pa.int64()).fill_null(0).to_numpy()
    return np.where(times.is_null(), missing, microseconds / 1e6)


def positions(column: pa.ChunkedArray, count: int) -> Ints:
    """A column that indexes `count` things. It is checked here, as the compiled kernels check nothing."""
    numbers = np.array(column, np.int64)
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < count:
        raise IndexError(f"a row refers to something outside the {count} that there are")
    return numbers
