"""The files of JSON lines that the next run reads as the site's ads and articles logs."""

import logging
import os
import secrets
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from mediasched.errors import InputError, MediaschedError
from mediasched.serving import AdDecision, Context, log_row

_log = logging.getLogger("mediasched.serving")
_EVENTS_REMEMBERED = 50_000
Row = dict[str, Any]


class EventLogError(MediaschedError):
    """The disk under the event log is full, or refuses to be written."""


def prepare_folder(folder: Path, attributes: Iterable[str]) -> None:
    """Leaves an empty file in it, so that a run before the first event finds its log."""
    (own_columns,) = sum_rows({0: Counter(["any"])}, (), "")
    for name in attributes:
        if name.lower() in own_columns:
            raise InputError(
                f"The event log has a column `{name}` of its own, so it cannot hold that attribute. Give the attribute "
                "another name in site.toml, map it in each log's `columns`, and plan again."
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another --log.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write in {folder}. Allow this user to, or choose another --log.")
    with suppress(OSError):  # a disk that is only full does not stop the start, as decisions need none
        (folder / "empty.jsonl").touch()


class EventLog:
    """One worker's files, one for each hour in UTC. Threads may share it."""

    def __init__(self, folder: Path, clock: Callable[[], float]) -> None:
        self._folder = folder
        self._clock = clock
        self._worker = secrets.token_hex(4)
        self._last_file: Path | None = None
        self._lock = threading.Lock()
        self._recent: OrderedDict[str, None] = OrderedDict()
        self.error: str | None = None
        """Why the last write failed."""

    def add(self, row: Row) -> bool:
        """Says whether the event is new. A repeat that this worker does not know of is left to the log's `id`."""
        with self._lock:
            if row["event_id"] in self._recent:
                return False
            self._append([row])
            self._recent[row["event_id"]] = None
            if len(self._recent) > _EVENTS_REMEMBERED:
                self._recent.popitem(last=False)
            return True

    def add_sums(self, rows: Sequence[Row]) -> None:
        """On a full disk they are dropped. Beside lost impressions they would pass for ads that were not rendered."""
        with self._lock, suppress(EventLogError):
            if rows:
                self._append(rows)

    def _append(self, rows: Sequence[Row]) -> None:
        try:
            file = self._file()
            _append_whole(file, b"".join(to_json(row) + b"\n" for row in rows))
        except OSError as error:
            message = f"Cannot write the event log in {self._folder}: {error.strerror}. Events are being lost."
            if message != self.error:
                _log.error("%s", message)
            self.error = message
            raise EventLogError(f"The event log cannot be written: {error.strerror}. Send it again later.") from None
        self._last_file = file
        self.error = None

    def _file(self) -> Path:
        """One that has been deleted is not made again, since a run would let the new one replace its events."""
        now = datetime.fromtimestamp(self._clock(), UTC)
        if self._last_file and not self._last_file.exists():
            self._worker = secrets.token_hex(4)
            self._last_file = None
        return self._folder / f"{now:%Y-%m-%d/%H}-{self._worker}.jsonl"


def _append_whole(file: Path, lines: bytes) -> None:
    """A disk that fills up takes a part of a line, which would spoil the next one too. That part is taken back."""
    if not file.parent.is_dir():
        file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("ab", buffering=0) as stream:
        size = stream.tell()
        try:
            while lines:
                lines = lines[stream.write(lines) :]
        except OSError:
            if stream.tell() > size:
                stream.truncate(size)
            raise


class DecidedAds:
    """Sums the ads that were decided on. From them a run learns what share is rendered, and raises the goals."""

    def __init__(self) -> None:
        self._by_minute: dict[int, Counter[str]] = {}

    def count(self, contract_ids: Iterable[str], time: float) -> None:
        minute = int(time // 60)
        if minute not in self._by_minute:
            self._by_minute[minute] = Counter()
        self._by_minute[minute].update(contract_ids)

    def take(self) -> dict[int, Counter[str]]:
        """The sums so far. Call it from the thread that counts."""
        taken, self._by_minute = self._by_minute, {}
        return taken


def sum_rows(by_minute: dict[int, Counter[str]], attributes: Iterable[str], run_id: str) -> list[Row]:
    """They have the columns of an event's row, but neither a page nor a visitor."""
    nobody = dict.fromkeys(("user_id", *attributes))
    rows = []
    for minute, counts in by_minute.items():
        context = Context(60.0 * minute, nobody, run_id, stale=False)
        for contract_id, count in counts.items():
            row = log_row(AdDecision(contract_id, "", "", False, 1.0, context), impressions=0, decisions=count)
            rows.append({"event_id": secrets.token_hex(16), **(row or {})})
    return rows
