"""New log files are read a chunk at a time. A chunk's sums wait in the warehouse until they are merged into the days.

No ledger names these files, so they change no plan, and `prune` removes them. Until it does, a run that follows a
killed one finds them and goes on from there.
"""

import uuid
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from mediasched.logs.files import LogFile
from mediasched.site.sections.operations import SparkSettings
from mediasched.warehouse.ledger import Entry
from mediasched.warehouse.store import StorageError, Store

SMALL_CHUNK = 2_000_000
"""Files with fewer bytes than this seldom give many rows of sums."""
_FOLDER = "aggregates/chunks"
_FIRST_MEGABYTES = 16.0
_ROWS_OF_SUMS = 2_900_000
"""About what a chunk should add up to."""
_IDS_A_ROW_OF_SUMS = 5
"""So many ids take as much of the driver's memory as a row of sums."""
_CONTENTS = pa.schema([("name", pa.string()), ("day", pa.date32()), ("key", pa.string())])

_Slot = tuple[str, date | None]
"""A table's name, and one of its days if it is kept by day."""


class FileQueue:
    """The oldest files come first, so those that arrive after a killed run leave its finished chunks as they were.

    Spark slows down severalfold when a job's sums outgrow its memory, and a file's size says little about those. So
    each chunk is sized by the sums that the one before gave. The first is small, unless `sums_a_byte` is known.
    """

    def __init__(self, files: Iterable[LogFile], settings: SparkSettings, sums_a_byte: float | None = None) -> None:
        self._files = deque(sorted(files, key=lambda file: (file.modified, file.name)))
        self._settings = settings
        self._sums_a_byte = sums_a_byte

    def __len__(self) -> int:
        return len(self._files)

    def take(self) -> list[LogFile]:
        megabytes = _ROWS_OF_SUMS / self._sums_a_byte / 1e6 if self._sums_a_byte else _FIRST_MEGABYTES
        most_megabytes = min(megabytes, self._settings.chunk_megabytes)
        chunk = [self._files.popleft()]
        while self._files and len(chunk) < self._settings.chunk_files:
            if _size([*chunk, self._files[0]]) / 1e6 > most_megabytes:
                break
            chunk.append(self._files.popleft())
        return chunk

    def learn(self, chunk: list[LogFile], rows_of_sums: int) -> None:
        self._sums_a_byte = max(rows_of_sums, 1) / _size(chunk)

    def has_few_sums(self, chunk: list[LogFile]) -> bool:
        """Whether they will most likely come to the driver in one piece."""
        if _size(chunk) < SMALL_CHUNK:
            return True
        return self._sums_a_byte is not None and self._sums_a_byte * _size(chunk) < self._settings.driver_rows / 2


def weight_of_ids(entries: Iterable[Entry]) -> int:
    """The rows of sums that would take as much memory as the ids of these files."""
    return sum(sum(entry.rows.values()) for entry in entries if entry.ids_key) // _IDS_A_ROW_OF_SUMS


def _size(files: list[LogFile]) -> int:
    return sum(file.size for file in files)


class ChunkSums:
    """The tables that one chunk of files adds up to. They stay in memory only while they have `most_rows` or fewer."""

    def __init__(self, store: Store, identity: str, most_rows: int) -> None:
        """`identity` is a digest of the files and of all that decides how they are read."""
        self.identity = identity
        self._store = store
        self._prefix = f"{_FOLDER}/{identity}"
        self._most_rows = most_rows
        self.rows = 0
        """Of all tables."""
        self._held: dict[_Slot, list[pa.Table]] = defaultdict(list)
        self._stored: dict[_Slot, list[str]] = defaultdict(list)

    def resume(self) -> bool:
        """Takes over what an earlier run has saved, if all of it can still be read."""
        if not self._store.exists(f"{self._prefix}.parquet"):
            return False
        try:
            pieces = self._store.read_table([f"{self._prefix}.parquet"]).to_pylist()
            self.rows = sum(len(self._store.read_table([piece["key"]])) for piece in pieces)
        except StorageError:
            return False
        for piece in pieces:
            self._stored[piece["name"], piece["day"]].append(piece["key"])
        return True

    def add(self, name: str, rows: pa.Table, day: date | None = None) -> None:
        self._held[name, day].append(rows)
        self.rows += len(rows)
        if sum(len(piece) for pieces in self._held.values() for piece in pieces) > self._most_rows:
            self._write_held()

    def add_by_day(self, name: str, rows: pa.Table) -> None:
        for day in pc.unique(rows["day"]).to_pylist():
            self.add(name, rows.filter(pc.field("day") == day), day)

    def save(self) -> None:
        """Frees the memory. The list of the pieces is written last, so only a whole chunk is ever resumed."""
        self._write_held()
        pieces = [{"name": name, "day": day, "key": key} for (name, day), keys in self._stored.items() for key in keys]
        self._store.write_table(f"{self._prefix}.parquet", pa.Table.from_pylist(pieces, _CONTENTS))

    @property
    def is_in_memory(self) -> bool:
        return not self._stored

    def pieces(self, name: str, day: date | None = None) -> Iterator[pa.Table]:
        for key in self._stored.get((name, day), ()):
            yield self._store.read_table([key])
        yield from self._held.get((name, day), ())

    def whole(self, name: str) -> pa.Table:
        """A table that is not kept by day."""
        return pa.concat_tables(self.pieces(name))

    def _write_held(self) -> None:
        for slot, pieces in self._held.items():
            key = f"{self._prefix}-{uuid.uuid4().hex}.parquet"
            self._store.write_table(key, pa.concat_tables(pieces))
            self._stored[slot].append(key)
        self._held.clear()
