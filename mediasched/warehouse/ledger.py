"""Which log files the aggregates hold. Every version of the ledger is consistent, so the last writer may win."""

import hashlib
from collections.abc import Callable
from datetime import date
from typing import Literal

from pydantic import BaseModel, ValidationError

from mediasched.warehouse.aggregates import Snapshot
from mediasched.warehouse.manifest import DamageError
from mediasched.warehouse.store import Store

_KEY = "aggregates/ledger.json"
_COPY_KEY = "aggregates/ledger.copy.json"
"""Only the ledger knows of the log files that have been deleted, so it is kept twice."""


class Entry(BaseModel):
    """One file as one log read it. `untimed` rows are the rejected ones that belong to no day."""

    log: int
    name: str
    fingerprint: str
    rows: dict[date, int] = {}
    rejected: dict[date, int] = {}
    untimed: int = 0
    rejects_key: str | None = None
    kind: str = "views"
    shape: str = ""
    """A digest of the settings that the file was read with."""
    digest: str = ""
    """A digest of its content, which renaming and compressing leave as it is."""
    hours: dict[int, int] = {}
    """Its rows in each hour since 1970."""
    grid: tuple[int, int, int] = (0, 0, 0)
    """Its first minute, the step that divides the gaps between its minutes, and their number."""
    period_minutes: int = 1
    date_order: Literal["dmy", "mdy"] | None = None
    deleted: bool = False
    """The file is gone, and its events stay."""
    modified: float = 0
    is_in_table: bool = False
    """It belongs to a lake table, and its events go when the table's log drops it."""
    is_scanned: bool = False
    """Its start does not tell how to read all of it."""
    left_out: dict[str, int] = {}
    """Its sound rows that are no events, by why. They are not among its `rows`."""
    repeated: int = 0
    """How many of its `rows` do not count, because others with the same id do."""
    ids_key: str | None = None
    replaced_days: list[date] = []
    """The days on which a newer file counts in its place."""
    is_from_first_release: bool = True
    """Release 0.1.0 has read it, and miscounted some formats."""

    def unread(self) -> "Entry":
        """The same file, without what reading it has counted."""
        kept = {"log", "name", "fingerprint", "kind", "shape", "digest", "modified", "is_in_table", "is_scanned"}
        return Entry(**self.model_dump(include=kept), is_from_first_release=False)


class Ledger(BaseModel):
    """`shape` is a digest of the settings that shaped the visitor sums."""

    shape: str = ""
    files: dict[str, Entry] = {}
    snapshot: Snapshot = Snapshot()


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def load(store: Store, warn: Callable[[str], None] = lambda _: None) -> Ledger:
    """The ledger. One that is lost or damaged is put back from its copy."""
    ledger = _read(store, _KEY)
    if ledger:
        return ledger
    ledger = _read(store, _COPY_KEY)
    if ledger:
        store.write(_KEY, ledger.model_dump_json().encode())
        warn(f"{store.address(_KEY)} was missing or damaged, and has been put back from its copy.")
        return ledger
    _require_none(store)
    if store.modified("published"):
        warn(
            f"{store.address(_KEY)} and its copy are gone, so the aggregates are built again. The events of log files "
            "that have been deleted no longer count."
        )
    return Ledger()


def save(store: Store, ledger: Ledger) -> None:
    """The copy comes first, so that it is never the older of the two."""
    content = ledger.model_dump_json().encode()
    store.write(_COPY_KEY, content)
    store.write(_KEY, content)


def referenced_keys(store: Store) -> set[str]:
    """The files that the ledger or its copy needs."""
    ledgers = [ledger for key in (_KEY, _COPY_KEY) if (ledger := _read(store, key))]
    if not ledgers:
        _require_none(store)
    keys = set()
    for ledger in ledgers:
        keys |= ledger.snapshot.all_keys()
        keys |= {key for entry in ledger.files.values() for key in (entry.rejects_key, entry.ids_key) if key}
    return keys


def _read(store: Store, key: str) -> Ledger | None:
    """None if the file is missing or damaged. An empty one is damaged."""
    try:
        return Ledger.model_validate_json(store.read(key) or b"")
    except ValidationError:
        return None


def _require_none(store: Store) -> None:
    """Where no ledger could be read, tells a warehouse that has none from one whose ledger is damaged."""
    for key in (_KEY, _COPY_KEY):
        if store.exists(key) and not _read(store, key):  # another run may have written it meanwhile
            raise DamageError(
                f"{store.address(key)} is damaged, and there is no whole copy. Restore it from a backup, or delete it "
                "to build the aggregates again from the log files that still exist."
            )
