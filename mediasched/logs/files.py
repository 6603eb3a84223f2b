"""Opens a log's file, on a disk, in an object store or in a zip, without Spark."""

import hashlib
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any, TypeVar
from urllib.parse import unquote
from zipfile import BadZipFile, ZipFile

import pyarrow as pa
from pyarrow import fs

from mediasched.errors import IncompleteFileError, InputError, MediaschedError, is_temporary
from mediasched.logs.lakes.base import TableFile
from mediasched.secrets import redact

PARQUET_MARK = b"PAR1"
CODECS = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}
DIGESTED = 1 << 16  # bytes
IF_INCOMPLETE = "Replace it with a whole file or, if it is still being copied, try again later."
_REQUEST_BYTES = 1 << 18
_REQUESTS_AT_ONCE = 16
_HIVE_PATH = re.compile(r".*?/(?P<partitions>(?:[^/=]+=[^/]*/)+)(?:[^/=]+/)*[^/]+")

T = TypeVar("T")


class LogStoreError(MediaschedError):
    """The disk or the object store that holds a log did not answer. Trying again may help."""


@dataclass(frozen=True)
class LogFile:
    path: str
    """An absolute path, or a URI without its options. A zip counts as a folder."""
    name: str
    """The path from the site's folder, so that a site can move."""
    size: int
    modified: float
    store: fs.FileSystem = field(compare=False, repr=False)
    archive: str | None = None
    """The path of the zip that holds it."""
    table: str | None = None
    """If it belongs to a lake table, how the names in that table's folder begin."""
    in_table: TableFile | None = field(default=None, compare=False, repr=False)
    looks: dict[object, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """What `formats.look_at` has found, so that a run asks the store only once."""

    @property
    def fingerprint(self) -> str:
        if self.in_table and self.in_table.deleted:
            return f"{self.size}:{self.modified}:{_short_hash(self.in_table.deleted.version.encode())}"
        return f"{self.size}:{self.modified}"

    @property
    def partitions(self) -> dict[str, str]:
        """The columns in the names of its Hive folders, such as `region=eu`."""
        found = _HIVE_PATH.fullmatch(f"/{self.name}")
        if not found:
            return {}
        pairs = (folder.split("=", 1) for folder in found["partitions"].split("/")[:-1])
        return {unquote(name): unquote(value) for name, value in pairs}

    @property
    def base(self) -> str:
        """The folder above its Hive folders, if it has any."""
        found = _HIVE_PATH.fullmatch(f"/{self.name}")
        if not found:
            return ""
        below_base = found.string[found.start("partitions") :]
        return self.path.removesuffix(below_base)

    @property
    def codec(self) -> str | None:
        """Like Spark, this takes the compression from the name."""
        return CODECS.get(PurePosixPath(self.name).suffix)

    @property
    def can_seek(self) -> bool:
        return not self.codec and not self.archive

    @contextmanager
    def open(self) -> Iterator[pa.NativeFile]:
        """The content, decompressed."""
        try:
            with ExitStack() as opened:
                yield opened.enter_context(self._stream(opened))
        except (OSError, pa.ArrowInvalid, BadZipFile, zlib.error, EOFError) as error:
            failure = f"Cannot read {self.path}: {redact(str(error)).rstrip('.')}."
            if is_temporary(error):
                raise LogStoreError(f"{failure} Try again.") from None
            if isinstance(error, PermissionError) or "ACCESS_DENIED" in str(error):
                raise InputError(f"{failure} Allow this user to read it.") from None
            raise IncompleteFileError(f"{failure} {IF_INCOMPLETE}") from None

    def _stream(self, opened: ExitStack) -> pa.NativeFile:
        if not self.archive and self.codec:
            return self.store.open_input_stream(store_key(self.path), self.codec, _REQUEST_BYTES)
        if not self.archive:
            return self.store.open_input_file(store_key(self.path))
        archive = ZipFile(opened.enter_context(self.store.open_input_file(store_key(self.archive))))
        try:
            member = pa.PythonFile(archive.open(self.path.removeprefix(f"{self.archive}/")), "r")
        except (RuntimeError, KeyError) as error:  # a password, a rare compression, or a zip that has been replaced
            raise InputError(f"Cannot read {self.path}: {error}. Unpack the zip.") from None
        return pa.CompressedInputStream(member, self.codec) if self.codec else member

    def digest(self) -> str:
        """Identifies the content. It stays the same if the file is renamed or compressed, or a long one grows."""
        with self.open() as stream:
            return FileEnds(self, stream, DIGESTED).digest()

    def is_replaced(self, digest: str) -> bool:
        """Whether its name no longer holds the content with that digest. A short file may only have grown."""
        if self.size < DIGESTED or self.in_table:  # a table never changes a file
            return False
        try:
            return self.digest() != digest
        except InputError:
            return True

    def has_grown_from(self, fingerprint: str, digest: str) -> bool:
        """Whether it begins with all of a file that was too short to keep its digest as it grew."""
        size = size_in(fingerprint)
        if not self.can_seek or size >= min(self.size, DIGESTED):
            return False
        with self.open() as stream:
            return _short_hash(stream.read(size)) == digest

    def ends_within_a_line(self) -> bool:
        """A compressed file is taken to be finished. The zeros are those of UTF-16's line breaks."""
        if not self.can_seek:
            return False
        with self.open() as stream:
            return not stream.read_at(4, max(self.size - 4, 0)).rstrip(b"\0").endswith((b"\n", b"\r"))


class FileEnds:
    """The first bytes of an open file and, if they are asked for, the last. Each costs one request at most."""

    def __init__(self, file: LogFile, stream: pa.NativeFile, first: int = _REQUEST_BYTES) -> None:
        self.file = file
        self.stream = stream
        self.first_bytes: bytes = stream.read(first)
        self.is_whole = len(self.first_bytes) < first
        self._last_bytes = self.first_bytes[-DIGESTED:] if self.is_whole else b""

    def last_bytes(self) -> bytes:
        if not self._last_bytes:
            self._last_bytes = self.stream.read_at(DIGESTED, max(0, self.file.size - DIGESTED))
        return self._last_bytes

    def digest(self) -> str:
        if self.first_bytes.startswith(PARQUET_MARK) and self.file.can_seek:  # two Parquet files may begin alike
            return _short_hash(self.last_bytes())
        return _short_hash(self.first_bytes[:DIGESTED])


def size_in(fingerprint: str) -> int:
    return int(fingerprint.partition(":")[0])


def store_key(path: str) -> str:
    """A path or a URI as pyarrow's file systems take it."""
    return path.split("://", 1)[-1]


def for_each(files: Sequence[LogFile], ask: Callable[[LogFile], T]) -> list[T]:
    """An object store is slow to answer, so it is asked of several files at once."""
    if not any("://" in file.path for file in files):
        return [ask(file) for file in files]
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        return list(pool.map(ask, files))
    finally:
        pool.shutdown(cancel_futures=True)


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
