"""Follows log files through renaming, compression and deletion, so that each event counts once, and for good."""

import glob
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase

import numpy as np

from mediasched.errors import MediaschedError
from mediasched.logs.files import LogFile, for_each
from mediasched.logs.listing import find_files
from mediasched.secrets import redact
from mediasched.site.settings import Site
from mediasched.warehouse.ledger import Entry


def follow_logs(
    entries: dict[str, Entry], site: Site, settings_digests: Sequence[str], listed: Sequence[Collection[str]]
) -> list[str]:
    """Gives each entry the present number of its log, and returns those for which no log is left.

    Each log has a digest of its settings, and the names of its files. It takes only one entry for each of them, since
    a second would pass for that of a deleted file, and count for good.
    """

    def surest_first(source: str) -> tuple[bool, bool]:
        entry = entries[source]
        is_still_listed = entry.log < len(listed) and entry.name in listed[entry.log]
        return entry.shape not in settings_digests, not is_still_listed

    orphans = []
    taken: set[tuple[int, str]] = set()
    for source in sorted(entries, key=surest_first):
        entry = entries[source]
        alike = [number for number, settings_digest in enumerate(settings_digests) if settings_digest == entry.shape]
        if not alike:
            of_its_kind = [number for number, log in enumerate(site.logs) if log.kind == entry.kind]
            free = [number for number in of_its_kind if entry.deleted or (number, entry.name) not in taken]
            with_files = [number for number in free if listed[number]]
            alike = [number for number in with_files if entry.name in listed[number]] or with_files or free
        if not alike:
            orphans.append(source)
            continue
        if entry.log not in alike:
            entry.log = alike[0]
        if not entry.deleted and entry.name in listed[entry.log]:
            taken.add((entry.log, entry.name))
    return orphans


def same_content(gone: dict[str, Entry], digests: dict[LogFile, str]) -> dict[str, LogFile]:
    """Pairs entries whose file is gone or has changed with unread files that begin as it did."""
    unpaired = defaultdict(list)
    for file, digest in digests.items():
        unpaired[digest].append(file)
    pairs = {}
    for source, entry in gone.items():
        if unpaired[entry.digest]:
            pairs[source] = unpaired[entry.digest].pop(0)
    by_name = {file.name: file for files in unpaired.values() for file in files}
    for source, entry in gone.items():
        namesake = None if source in pairs or entry.deleted else by_name.get(entry.name)
        if namesake and namesake.has_grown_from(entry.fingerprint, entry.digest):
            pairs[source] = by_name.pop(entry.name)
    return pairs


def superseded(gone: dict[str, Entry], new: Sequence[Entry]) -> list[str]:
    """The entries whose events have come again in other files: rewritten, merged or converted.

    An entry with ids gives way only to its own rewritten file. What any other file repeats of it is left out there.
    """
    gone_rows = _rows_by_hour(gone.values())
    new_rows = _rows_by_hour(new)
    new_by_name = {entry.name: entry for entry in new}

    def is_covered(entry: Entry) -> bool:
        """Whether half of its rows are back. In each hour, all files that are gone get back the same share."""
        rows_back = sum(rows * min(1, new_rows[hour] / gone_rows[hour]) for hour, rows in entry.hours.items())
        return rows_back >= sum(entry.hours.values()) / 2

    def is_rewritten(entry: Entry) -> bool:
        """Whether a new file has its name, other than one from logrotate that goes on where it ended."""
        if entry.deleted or entry.name not in new_by_name:
            return False
        namesake = new_by_name[entry.name]
        return not namesake.hours or _hour_quantile(namesake, 0.5) <= _hour_quantile(entry, 0.9)

    return [
        source for source, entry in gone.items() if is_rewritten(entry) or (not entry.ids_key and is_covered(entry))
    ]


def is_withdrawn(entry: Entry, site: Site, listed: set[str]) -> bool:
    """Whether the settings exclude the file: by `forget`, or by a `path` that no longer matches it."""
    if any(fnmatchcase(entry.name, pattern) for pattern in site.logs[entry.log].forget):
        return True
    if entry.deleted or entry.name in listed or "://" in entry.name:
        return False
    return bool(find_files(glob.escape(entry.name), site.file.parent))


def check_not_replaced(read: Iterable[tuple[Entry, LogFile]]) -> None:
    """Spark opens a file by its name, which logrotate may have given to another since the files were listed."""
    digests = {file: entry.digest for entry, file in read}
    files = list(digests)
    for file, is_replaced in zip(files, for_each(files, lambda file: file.is_replaced(digests[file])), strict=True):
        if is_replaced:
            raise MediaschedError(f"{redact(file.name)} was rotated or rewritten while it was being read. Run again.")


def _rows_by_hour(entries: Iterable[Entry]) -> Counter[int]:
    hours: Counter[int] = Counter()
    for entry in entries:
        hours.update(entry.hours)
    return hours


def _hour_quantile(entry: Entry, share: float) -> float:
    """The hour by which a file has this share of its rows."""
    return np.quantile(list(entry.hours), share, weights=list(entry.hours.values()), method="inverted_cdf")
