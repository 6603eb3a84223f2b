"""What a lake table's log says of each of its files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pyarrow import fs

from mediasched.arrays import Ints
from mediasched.errors import InputError
from mediasched.secrets import redact


@dataclass(frozen=True)
class TableFolder:
    store: fs.FileSystem
    key: str
    """Its path in the store."""
    address: str
    """An absolute path, or a URI with its credentials and options."""

    def refusal(self, why: str) -> InputError:
        return InputError(f"Cannot follow the table {redact(self.address)}: {why}")

    @contextmanager
    def needing(self, extra: str) -> Iterator[None]:
        try:
            yield
        except ImportError:
            raise self.refusal(f"the library that reads its log is missing. Install mediasched[{extra}].") from None


@dataclass(frozen=True)
class DeletedRows:
    """The rows of a file that the table has deleted without rewriting it."""

    version: str
    """It changes whenever the rows do."""
    positions: Callable[[], Ints]


@dataclass(frozen=True)
class TableFile:
    path: str
    """From the table's folder. A file that lies elsewhere has an absolute path or a URI."""
    columns: dict[str, str | int]
    """For each column of the table, the name or the field id under which its files store it."""
    partitions: dict[str, object]
    """The columns that have one value in the whole file, which need not store them."""
    deleted: DeletedRows | None = None
