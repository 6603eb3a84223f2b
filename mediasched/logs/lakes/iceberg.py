"""Iceberg tables, through the library pyiceberg. No catalog is asked: the folder's newest metadata file counts."""

import re
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow.parquet as pq
from pyarrow import fs

from mediasched.arrays import Ints
from mediasched.logs.lakes.base import DeletedRows, TableFile, TableFolder
from mediasched.secrets import redact

if TYPE_CHECKING:
    from pyiceberg.table import Table

_METADATA = re.compile(r"v?(\d+)(?:[-.].*)?\.metadata\.json")


def metadata_files(folder: TableFolder) -> dict[str, int]:
    """Each one's version, by its key. A folder without any is no Iceberg table."""
    matches = {info.path: _METADATA.fullmatch(info.base_name) for info in _metadata_infos(folder)}
    return {key: int(match[1]) for key, match in matches.items() if match}


def _metadata_infos(folder: TableFolder) -> list[fs.FileInfo]:
    listed = folder.store.get_file_info(fs.FileSelector(f"{folder.key}/metadata", allow_not_found=True))
    return [info for info in listed if _METADATA.fullmatch(info.base_name)]


def live_files(folder: TableFolder) -> Iterator[TableFile]:
    with folder.needing("iceberg"):
        from pyiceberg.exceptions import ValidationError
    try:
        table = _open(folder)
        tasks = list(table.scan().plan_files())
    except (ValueError, ValidationError, NotImplementedError, EOFError) as error:
        if "equality deletes" in str(error):
            raise folder.refusal("it has equality deletes. Apply them with Iceberg's rewrite_data_files.") from None
        raise folder.refusal(f"{redact(str(error)).rstrip('.')}. Repair its metadata, or export it.") from None
    columns: dict[str, str | int] = {field.name: field.field_id for field in table.schema().fields}
    names = {field.field_id: field.name for field in table.schema().fields}
    specs = table.specs()
    for task in tasks:
        file = task.file
        partitions = {
            names[field.source_id]: file.partition[position]
            for position, field in enumerate(specs[file.spec_id].fields)
            if str(field.transform) == "identity" and field.source_id in names
        }
        deletes = sorted(each.file_path for each in task.delete_files)
        if any(each.file_format.name != "PARQUET" for each in task.delete_files):
            raise folder.refusal("its deleted rows are not listed in Parquet. Apply them with rewrite_data_files.")
        deleted = DeletedRows(" ".join(deletes), partial(_deleted_positions, table, file.file_path, deletes))
        yield TableFile(
            _from_folder(file.file_path, table.location()), columns, partitions, deleted if deletes else None
        )


def _newest_metadata(folder: TableFolder) -> str:
    versions = metadata_files(folder)
    last = max(versions.values())
    newest = sorted(key for key, version in versions.items() if version == last)
    if len(newest) > 1:
        raise folder.refusal(
            f"both {newest[0]} and {newest[1]} claim to be its newest version. Remove the one that its catalog does "
            "not name, or try again after its next commit."
        )
    return newest[0]


def _open(folder: TableFolder) -> "Table":
    """Its files are read through the log's own store, and are found even if the folder has been moved."""
    from pyiceberg.catalog.noop import NoopCatalog
    from pyiceberg.io.pyarrow import PyArrowFile, PyArrowFileIO
    from pyiceberg.serializers import FromInputFile
    from pyiceberg.table import StaticTable

    newest = _newest_metadata(folder)
    last_written = max(_metadata_infos(folder), key=lambda info: (info.mtime_ns or 0, info.path)).path
    metadata, *others = (
        FromInputFile.table_metadata(PyArrowFile(key, key, folder.store))
        for key in dict.fromkeys([newest, last_written])
    )
    if any(other.table_uuid != metadata.table_uuid for other in others):
        raise folder.refusal(
            f"{newest} and {last_written} belong to two tables, as when one was dropped and made again. Remove the "
            "files of the old one."
        )

    class ThroughStore(PyArrowFileIO):
        def new_input(self, location: str) -> Any:
            path = _from_folder(location, metadata.location)
            is_inside = "://" not in path and not path.startswith("/")
            return PyArrowFile(location, f"{folder.key}/{path}" if is_inside else path.split("://")[-1], folder.store)

    return StaticTable(("log",), metadata, newest, ThroughStore(), NoopCatalog("log"))


def _from_folder(location: str, table_location: str) -> str:
    path = re.sub(r"^file:/*", "/", location)
    return path.removeprefix(re.sub(r"^file:/*", "/", table_location).rstrip("/") + "/")


def _deleted_positions(table: "Table", data_file: str, delete_files: list[str]) -> Ints:
    positions = []
    for location in delete_files:
        with table.io.new_input(location).open() as stream:
            rows = pq.read_table(stream, columns=["pos"], filters=[("file_path", "=", data_file)])
        positions.append(rows["pos"].to_numpy())
    return np.concatenate(positions)
