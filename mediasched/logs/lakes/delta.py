"""Delta Lake tables, through the library deltalake."""

import json
import re
from collections.abc import Iterator
from functools import cache, partial
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
import pyarrow as pa

from mediasched.arrays import Ints
from mediasched.logs.lakes.base import DeletedRows, TableFile, TableFolder
from mediasched.secrets import redact

_STORED_NAME = "delta.columnMapping.physicalName"


def live_files(folder: TableFolder) -> Iterator[TableFile]:
    with folder.needing("delta"):
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    uri, options = _uri_and_options(folder.address)
    try:
        table = DeltaTable(uri, storage_options=options)
        actions = pa.table(table.get_add_actions())
    except DeltaError as error:
        raise folder.refusal(f"{redact(str(error)).rstrip('.')}. Repair its _delta_log, or export it.") from None
    columns = _stored_names(folder, json.loads(table.schema().to_json())["fields"])

    @cache
    def kept_rows() -> dict[str, pa.ListScalar]:
        vectors = pa.table(table.deletion_vectors().read_all())
        return dict(zip(map(unquote, vectors["filepath"].to_pylist()), vectors["selection_vector"], strict=True))

    def deleted_positions(path: str) -> Ints:
        (kept,) = (rows for file, rows in kept_rows().items() if file.endswith(path))
        return np.flatnonzero(~kept.values.to_numpy(zero_copy_only=False))

    wanted = [name for name in ("path", "partition", "deletion_vector") if name in actions.column_names]
    for action in actions.select(wanted).to_pylist():
        path = unquote(action["path"])
        vector = action.get("deletion_vector")
        deleted = DeletedRows(repr(vector), partial(deleted_positions, path)) if vector else None
        yield TableFile(path, columns, action.get("partition") or {}, deleted)


def _stored_names(folder: TableFolder, fields: list[dict[str, Any]]) -> dict[str, str | int]:
    for field in fields:
        if _STORED_NAME in json.dumps(field["type"]):
            raise folder.refusal(
                f"column mapping hides the names of the fields inside `{field['name']}`. Export the table to Parquet."
            )
    return {field["name"]: field["metadata"].get(_STORED_NAME, field["name"]) for field in fields}


def _uri_and_options(address: str) -> tuple[str, dict[str, str]]:
    """What pyarrow takes from an S3 URI, deltalake takes as options."""
    if not re.match("s3a?://", address):
        return address, {}
    parts = urlsplit(address)
    given = dict(parse_qsl(parts.query))
    options = {
        "AWS_ACCESS_KEY_ID": unquote(parts.username or ""),
        "AWS_SECRET_ACCESS_KEY": unquote(parts.password or ""),
        "AWS_REGION": given.get("region", ""),
    }
    if "endpoint_override" in given:
        scheme = given.get("scheme", "https")
        endpoint = given["endpoint_override"]
        options["AWS_ENDPOINT_URL"] = endpoint if "://" in endpoint else f"{scheme}://{endpoint}"
        options["AWS_ALLOW_HTTP"] = str(options["AWS_ENDPOINT_URL"].startswith("http://")).lower()
    return f"s3://{parts.hostname}{parts.path}", {name: value for name, value in options.items() if value}
