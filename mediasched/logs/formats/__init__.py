"""The formats of log files, one module each, and the choice among them.

`FormatName` in the settings lists the modules, so that site.toml accepts exactly the formats that can be read.
"""

from dataclasses import replace
from importlib import import_module
from typing import NamedTuple, get_args

from mediasched.errors import InputError
from mediasched.logs.files import LogFile
from mediasched.logs.formats.base import FileStart, LogFormat
from mediasched.logs.layout import Layout, Sniffed
from mediasched.site.sections.logs import FormatName, Log

FORMATS: dict[str, LogFormat] = {name: import_module(f"{__name__}.{name}").FORMAT for name in get_args(FormatName)}
"""In the order in which they are tried on a file."""

_MOST_FIELDS = 10_000


class Look(NamedTuple):
    """What opening a file once tells of it."""

    digest: str
    layout: Layout | None
    """None if it is blank."""


def look_at(file: LogFile, log: Log | None = None) -> Look:
    """It does not start Spark."""
    log = log or Log(kind="views", path="")
    settings = (log.format, log.header, log.encoding, log.columns.get("time"))
    if settings not in file.looks:
        with file.open() as stream:
            start = FileStart(file, stream, log.encoding)
            layout = _format_of(start, log).sniff(start, log) if start.first_bytes else None
            digest = start.digest()
        if layout and len(layout.fields) > _MOST_FIELDS:
            raise InputError(
                f"{file.path} has more than {_MOST_FIELDS:,} columns. Export the ones that the plan needs."
            )
        file.looks[settings] = Look(digest, layout and _with_partitions(layout, file))
    return file.looks[settings]


def sniff(file: LogFile, log: Log | None = None, rows: int = 200, most_bytes: int = 1 << 20) -> Sniffed | None:
    """A file's layout and about so many rows from all over it, or None if it is blank.

    Of a compressed text, only the first `most_bytes` are drawn from.
    """
    layout = look_at(file, log).layout
    if layout is None:
        return None
    partitions = {name: file.partitions[name] for name in layout.partitions}
    return Sniffed(layout, [row | partitions for row in layout.format.sample(file, layout, rows, most_bytes)])


def _format_of(start: FileStart, log: Log) -> LogFormat:
    formats = [each for each in FORMATS.values() if not (log.header and each.yields_to_header)]
    if not log.format:
        return next(each for each in formats if each.detect(start))
    stated = FORMATS[log.format]
    overruling = (each for each in formats if each.is_unmistakable or log.format in each.variant_of)
    return next((each for each in overruling if each.detect(start)), stated)


def _with_partitions(layout: Layout, file: LogFile) -> Layout:
    """Adds the columns in the names of the file's Hive folders, unless the file has them itself."""
    own = {name.lower() for name in layout.columns}
    partitions = [name for name in file.partitions if name.lower() not in own]
    if file.in_table:  # Iceberg also names folders after the day or the hash of a column
        partitions = [name for name in partitions if name in file.in_table.partitions]
    if not partitions:
        return layout
    return replace(layout, partitions=tuple(partitions), base=file.base)
