"""Lake tables. Their folders also hold files that no longer count, so a table's own log says which ones to read."""

from collections.abc import Callable

from mediasched.logs.lakes import delta, iceberg
from mediasched.logs.lakes.base import TableFile, TableFolder

_NOT_FOLLOWED = {".hoodie": "a Hudi", "_orc_acid_version": "a transactional Hive", "snapshot/LATEST": "a Paimon"}
"""By what marks their folders."""


def live_files(folder: TableFolder, exists: Callable[[str], bool]) -> list[TableFile] | None:
    """The files of the table's present version, or None if the folder is no table. `exists` takes a key."""
    if exists(f"{folder.key}/_delta_log"):
        return list(delta.live_files(folder))
    if exists(f"{folder.key}/metadata") and iceberg.metadata_files(folder):
        return list(iceberg.live_files(folder))
    for mark, kind in _NOT_FOLLOWED.items():
        if exists(f"{folder.key}/{mark}"):
            raise folder.refusal(f"it is {kind} table, and only Delta and Iceberg are followed. Export it to Parquet.")
    return None
