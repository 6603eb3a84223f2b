"""Finds a log's files and tells their formats, without Spark."""

import csv
import glob
import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from mediasched.errors import InputError
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site

_FORMATS = {
    ".parquet": "parquet",
    ".csv": "csv",
    ".tsv": "csv",
    ".jsonl": "jsonl",
    ".json": "jsonl",
    ".ndjson": "jsonl",
}


@dataclass(frozen=True)
class LogFile:
    path: Path
    name: str
    """The path from the site's folder, so that a site can move."""
    size: int
    modified: float


@dataclass(frozen=True)
class Layout:
    """Files with one layout are read together."""

    format: str
    separator: str = ""
    header: tuple[str, ...] = ()


def list_files(site: Site, log: Log) -> list[LogFile]:
    """Empty files, and markers such as _SUCCESS, are left out."""
    if "://" in log.path:
        raise InputError(f"{site.file}: the {log.kind} log is at a URI. Mount it, and give its path.")
    pattern = re.sub(r"\{date:([^}]*)\}", lambda found: re.sub(r"(%.)+", "*", found[1]), log.path)
    root = site.file.parent
    matches = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207
    paths = {path for match in matches for path in (_below(match) if match.is_dir() else [match])}
    stats = {path: path.stat() for path in sorted(paths) if not path.name.startswith((".", "_"))}
    return [
        LogFile(path, str(path).removeprefix(f"{root}/"), stat.st_size, stat.st_mtime)
        for path, stat in stats.items()
        if stat.st_size
    ]


def _below(folder: Path) -> list[Path]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return [path for path in files if not any(part[0] in "._" for part in path.relative_to(folder).parts)]


def layout_of(file: LogFile, log: Log) -> Layout:
    form = log.format or _FORMATS.get(Path(file.name.lower().removesuffix(".gz")).suffix)
    if form is None:
        raise InputError(f"The format of {file.path} does not follow from its name. Set `format` for its log.")
    if form != "csv":
        return Layout(form)
    try:
        with (gzip.open if file.path.suffix == ".gz" else open)(file.path, "rb") as stream:
            line = stream.readline(1 << 20).decode("utf-8-sig")
        separator = max(",\t;", key=line.count)
        return Layout(form, separator, tuple(name.strip() for name in next(csv.reader([line], delimiter=separator))))
    except (OSError, EOFError, UnicodeDecodeError, zlib.error, csv.Error) as error:
        raise InputError(f"Cannot read the header of {file.path}: {error}. Give a whole file in UTF-8.") from None
