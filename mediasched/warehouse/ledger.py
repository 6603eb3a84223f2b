"""Which log files the aggregates hold. Any version of the ledger is whole, so the last writer may win."""

from datetime import date

from pydantic import BaseModel, ValidationError

from mediasched.warehouse.aggregates import Snapshot
from mediasched.warehouse.store import Store

_KEY = "aggregates/ledger.json"


class Entry(BaseModel):
    """One file as one log read it. `untimed` rows are the rejected ones that belong to no day."""

    log: int
    name: str
    fingerprint: str
    rows: dict[date, int] = {}
    rejected: dict[date, int] = {}
    untimed: int = 0
    rejects_key: str | None = None


class Ledger(BaseModel):
    """`shape` is a digest of the settings that shaped the aggregates."""

    shape: str = ""
    files: dict[str, Entry] = {}
    snapshot: Snapshot = Snapshot()


def load(store: Store) -> Ledger:
    """A ledger that is missing or damaged only means that the logs are read again."""
    try:
        return Ledger.model_validate_json(store.read(_KEY) or b"{}")
    except ValidationError:
        return Ledger()


def save(store: Store, ledger: Ledger) -> None:
    store.write(_KEY, ledger.model_dump_json().encode())


def referenced_keys(store: Store) -> set[str]:
    ledger = load(store)
    parts = {key for days in ledger.snapshot.parts.values() for key in days.values()}
    return parts | {entry.rejects_key for entry in ledger.files.values() if entry.rejects_key}
