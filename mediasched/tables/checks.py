"""Checks rows against their table's declaration before they are stored."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.arrays import Ints
from mediasched.tables.spec import Column, Table


class TableError(Exception):
    """A stage produced rows that break their table's declaration."""


def conform(table: Table, rows: pd.DataFrame | pa.Table, attributes: Sequence[str] = ()) -> pa.Table:
    """The declared columns of `rows`, typed, checked and sorted by the key."""
    schema = table.schema(attributes)
    if not len(rows):
        return schema.empty_table()
    if isinstance(rows, pd.DataFrame):
        declared = rows[[name for name in schema.names if name in rows]]
        declared.attrs = {}  # or Arrow would try to store them
        rows = pa.Table.from_pandas(declared, preserve_index=False)
    missing = [name for name in schema.names if name not in rows.column_names]
    if missing:
        raise TableError(f"{table.name} lacks the columns {', '.join(missing)}")
    rows = rows.select(schema.names)
    key = table.key_names(attributes)
    if key:
        rank = key_ranks(rows, key)
        order = np.argsort(rank, kind="stable")
        if (np.diff(rank[order]) == 0).any():
            raise TableError(f"{table.name} has two rows with the same {', '.join(key)}")
        rows = rows.take(order)
    typed = rows.cast(schema).replace_schema_metadata()
    for column in table.columns(attributes):
        fault = _fault(column, typed[column.name])
        if fault:
            raise TableError(f"{table.name}.{column.name} {fault}")
    return typed


def key_ranks(rows: pa.Table, key: list[str]) -> Ints:
    """One number for each row, which sorts as its key does. Comparing millions of texts would take far longer."""
    rank = np.zeros(len(rows), np.int64)
    for name in key:
        column = pc.dictionary_encode(rows[name]).combine_chunks()
        ranks = np.r_[pc.rank(column.dictionary, tiebreaker="dense").to_numpy().astype(np.int64), 0]  # 0 for a null
        if rank.max() > 2**31:  # or the product could overflow
            rank = np.unique(rank, return_inverse=True)[1]
        rank = rank * len(ranks) + ranks[column.indices.cast(pa.int32()).fill_null(-1).to_numpy()]
    return rank


def _fault(column: Column, values: pa.ChunkedArray) -> str | None:
    if values.null_count and not column.nullable:
        return "has empty or NaN cells"
    if pa.types.is_floating(column.type) and pc.all(pc.is_finite(values)).as_py() is False:
        return "has cells that are not finite"
    if column.minimum is not None and pc.any(pc.less(values, column.minimum)).as_py():
        return f"falls to {pc.min(values)}, below {column.minimum}"
    if column.maximum is not None and pc.any(pc.greater(values, column.maximum)).as_py():
        return f"rises to {pc.max(values)}, above {column.maximum}"
    if column.choices:
        others = set(pc.unique(values).drop_null().to_pylist()) - set(column.choices)
        if others:
            return f"holds {sorted(others)}, not one of {', '.join(column.choices)}"
    return None
