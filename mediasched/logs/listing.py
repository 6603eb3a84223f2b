"""Finds a log's files: those that its path matches, those inside its zips, and those that a lake table's log names."""

import glob
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

import pyarrow as pa
from pyarrow import fs

from mediasched.errors import InputError, is_temporary
from mediasched.logs import lakes
from mediasched.logs.files import CODECS, LogFile, LogStoreError, for_each, store_key
from mediasched.logs.lakes.base import TableFile, TableFolder
from mediasched.secrets import redact
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site

_IN_TABLES = re.compile(r"(\.parquet|\.orc|\.avro|\.metadata\.json|/bucket_\d+(_\d+)?)$")
"""Only the folders above such files can be lake tables."""
_INSIDE_ZIP = re.compile(r"(?i)(?P<archives>.*?\.zip)/(?P<members>.+?)(?P<options>\?\w+=[^*]*)?")


@dataclass(frozen=True)
class _Listing:
    files: list[LogFile]
    pattern: list[str]
    """The parts of the glob that the files' keys match."""
    exists: Callable[[str], bool]
    """Whether there is a file or a folder with a key, be it a hidden one."""
    address: Callable[[str], str] = str
    """A key with the store's credentials and options."""


def list_files(site: Site, log: Log) -> list[LogFile]:
    return find_files(log.path, site.file.parent)


def would_read(site: Site, log: Log, file: Path) -> bool:
    """Whether a log's path would match a file on the disk, which need not exist."""
    pattern = Path(glob.escape(str(site.file.parent.resolve())), Path(_as_glob(log.path)).expanduser())
    return "://" not in _as_glob(log.path) and _matches(file.parts, list(Path(os.path.realpath(pattern)).parts))


def _as_glob(pattern: str) -> str:
    pattern = re.sub(r"\{date:([^}]*)\}", lambda found: re.sub(r"(%-?.)+", "*", found[1]), pattern)
    return pattern.removeprefix("file://")


def find_files(pattern: str, root: Path) -> list[LogFile]:
    """The files of a path, folder, glob or URI, by name. Hidden files and markers such as _SUCCESS are left out."""
    pattern = _as_glob(pattern)
    inside = _INSIDE_ZIP.fullmatch(pattern)
    outer = inside["archives"] + (inside["options"] or "") if inside else pattern
    try:
        listing = _in_store(outer) if "://" in outer else _on_disk(str(Path(outer).expanduser()), root)
        files = {file.name: file for file in _with_members(_with_tables_followed(listing))}
    except (OSError, pa.ArrowException) as error:
        failure = f"Cannot list the log {redact(pattern)}: {redact(str(error)).rstrip('.')}."
        if is_temporary(error):
            raise LogStoreError(f"{failure} Try again.") from None
        raise InputError(f"{failure} Fix its `path`.") from None
    if inside:
        members = f"**/*.[zZ][iI][pP]/{inside['members']}".split("/")
        files = {name: file for name, file in files.items() if _matches(PurePosixPath(name).parts, members)}
    # While a file is being compressed, both forms of it are there.
    compressed_twins = {f"{name}{suffix}" for name in files for suffix in CODECS}
    return [files[name] for name in sorted(files.keys() - compressed_twins)]


def _on_disk(pattern: str, root: Path) -> _Listing:
    store = fs.LocalFileSystem()
    if (root / pattern).exists():
        pattern = glob.escape(pattern)
    files = []
    for match in glob.glob(pattern, root_dir=root, recursive=True):  # noqa: PTH207
        spelt_out = _parts_spelt_out(pattern, match)
        below = glob.glob("**", root_dir=root / match, recursive=True) if (root / match).is_dir() else [""]  # noqa: PTH207
        for each in below:
            name = Path(match, each)
            path = root / name
            if not _hidden((*name.parts[spelt_out:], name.name)) and path.is_file():
                stat = path.stat()
                files.append(LogFile(str(path.absolute()), name.as_posix(), stat.st_size, stat.st_mtime, store))
    return _Listing(files, list(Path(glob.escape(str(root.absolute())), pattern).parts), os.path.exists)


def _parts_spelt_out(pattern: str, match: str) -> int:
    """How many parts of a matched path come before any wildcard. A folder that the user names may be a hidden one."""
    if not glob.has_magic(pattern):
        return len(Path(match).parts)
    before_wildcard = re.split(r"[*?[]", pattern)[0]
    return len(Path(f"{before_wildcard}*").parent.parts)


def _in_store(uri: str) -> _Listing:
    address, options = re.fullmatch(r"(.*?)(\?\w+=[^*]*)?", uri).groups("")  # type: ignore[union-attr]
    scheme, pattern = address.rstrip("/").split("://", 1)
    before_wildcard = re.split(r"/[^/]*[*?[]", pattern)[0]
    patterns_below = pattern.removeprefix(before_wildcard).split("/")[1:]
    store, folder = fs.FileSystem.from_uri(f"{scheme.replace('s3a', 's3')}://{before_wildcard}{options}")
    found = [store.get_file_info(folder)]
    if not found[0].is_file:
        found = store.get_file_info(fs.FileSelector(folder, allow_not_found=True, recursive=True))
    files = []
    for info in found:
        below = PurePosixPath(info.path).relative_to(folder).parts
        if info.is_file and not _hidden(below) and _matches(below, patterns_below):
            address = f"{scheme}://{info.path}"
            files.append(LogFile(address, address, info.size, info.mtime_ns / 1e9, store))
    listed = {info.path for info in found} | {info.path.rpartition("/")[0] for info in found}

    def exists(key: str) -> bool:
        if key.startswith(f"{folder}/"):
            return key in listed
        try:
            return store.get_file_info(key).type != fs.FileType.NotFound
        except OSError as error:
            if "ACCESS_DENIED" in str(error):  # the right to read a log need not reach above its folder
                return False
            raise

    credentials = before_wildcard[: before_wildcard.rfind("@") + 1] if scheme.startswith("s3") else ""
    whole_pattern = [*PurePosixPath(glob.escape(folder)).parts, *patterns_below]
    return _Listing(files, whole_pattern, exists, lambda key: f"{scheme}://{credentials}{key}{options}")


def _with_tables_followed(listing: _Listing) -> list[LogFile]:
    """Puts the files that a table's log names in the place of those that lie in its folder."""
    by_folder = {file.path.rpartition("/")[0]: file for file in listing.files if _IN_TABLES.search(file.path)}
    candidates = {folder: file for file in by_folder.values() for folder in _folders_above(file, listing.pattern)}
    files = listing.files
    for key, example in sorted(candidates.items()):
        live = lakes.live_files(TableFolder(example.store, key, listing.address(key)), listing.exists)
        if live is not None:
            others = [file for file in files if not store_key(file.path).startswith(f"{key}/")]
            files = [*others, *_files_of_table(live, key, example, listing)]
    return files


def _folders_above(file: LogFile, pattern: list[str]) -> Iterator[str]:
    """Those that may be its table. Above the folder that the path names, only a table's own folders lead further."""
    named = next((depth for depth, part in enumerate(pattern) if "*" in part or "?" in part), len(pattern))
    for folder in PurePosixPath(store_key(file.path)).parents:
        yield str(folder)
        if len(folder.parts) <= named and "=" not in folder.name and folder.name != "data":
            return


def _files_of_table(live: list[TableFile], key: str, example: LogFile, listing: _Listing) -> Iterator[LogFile]:
    """Those that the log's path matches. `example` is any file that was listed in the table's folder."""
    below = store_key(example.path).removeprefix(f"{key}/")
    folder = example.path.removesuffix(below)
    table = example.name.removesuffix(below)
    listed = {file.path: file for file in listing.files}
    for each in live:
        if "://" in each.path or each.path.startswith("/"):
            path = each.path.removeprefix("file://")
            name = path
        elif _matches(PurePosixPath(key, each.path).parts, listing.pattern):
            path = folder + each.path
            name = table + each.path
        else:
            continue
        if path in listed:
            yield replace(listed[path], table=table, in_table=each)
            continue
        info = example.store.get_file_info(store_key(path))
        if not info.is_file:
            raise InputError(f"The table {folder} names the file {path}, which is missing. Repair the table.")
        yield LogFile(path, name, info.size, info.mtime_ns / 1e9, example.store, table=table, in_table=each)


def _with_members(files: list[LogFile]) -> list[LogFile]:
    """Puts the files in each zip in its place."""
    archives = [file for file in files if file.name.lower().endswith(".zip") and file.size]
    members = dict(zip(archives, for_each(archives, _members), strict=True))
    return [each for file in files for each in members.get(file, [file])]


def _members(archive: LogFile) -> list[LogFile]:
    with archive.open() as stream:
        try:
            listed = ZipFile(stream).infolist()
        except (BadZipFile, ValueError):  # it may still be being copied, which only whoever reads it should be told
            return [archive]
    return [
        replace(
            archive,
            path=f"{archive.path}/{member.filename}",
            name=f"{archive.name}/{member.filename}",
            size=member.file_size,
            archive=archive.path,
        )
        for member in listed
        if not member.is_dir() and not _hidden(PurePosixPath(member.filename).parts)
    ]


def _matches(parts: tuple[str, ...], patterns: list[str]) -> bool:
    """Whether a path, or a folder above it, matches a glob."""
    if not patterns or not parts:
        return not patterns
    if patterns[0] == "**":
        return _matches(parts, patterns[1:]) or _matches(parts[1:], patterns)
    return fnmatchcase(parts[0], patterns[0]) and _matches(parts[1:], patterns[1:])


def _hidden(parts: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "_", "~$")) or part.endswith((".crc", ".tmp", "._COPYING_")) for part in parts)
