"""A report that was downloaded from Google Analytics 4: CSV tables, each under remarks that give its days."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from mediasched.logs.files import LogFile
from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.csv import CsvFormat, split_cells
from mediasched.logs.formats.lines import text_lines
from mediasched.logs.layout import Layout, bare_name
from mediasched.site.sections.logs import Log

_DAY_NUMBER = "Nth day"
_DAY = "Date"


@dataclass
class _DownloadedTable:
    """One table of the file."""

    names: list[str]
    days: list[date]
    """The first and the last, as far as the remarks give them."""
    lines: list[str]

    @property
    def has_times(self) -> bool:
        return any(bare_name(name).startswith("date") for name in self.names)

    @property
    def columns(self) -> list[str]:
        """A table that numbers its days, or is of a single day, is given its dates."""
        is_one_day = len(self.days) == 2 and self.days[0] == self.days[1]
        can_be_dated = self.days and (self.names[0] == _DAY_NUMBER or is_one_day)
        return [_DAY, *self.names] if can_be_dated and not self.has_times else self.names

    def records(self) -> Iterator[str]:
        for line in self.lines:
            number = line.partition(",")[0] if self.names[0] == _DAY_NUMBER else "0"
            if len(self.columns) == len(self.names):
                yield line
            elif re.fullmatch(r"[0-9]{1,5}", number):
                yield f"{self.days[0] + timedelta(int(number))},{line}"
            else:
                yield f",{line}"


class Ga4DownloadFormat(CsvFormat):
    variant_of = ("csv",)
    yields_to_header = True
    was_miscounted = True

    def detect(self, start: FileStart) -> bool:
        return bool(re.match(r"# -{20,}\r?\n(#.*\n)+?# -{20,}\r?\n", start.text))

    def sniff_lines(self, start: FileStart, log: Log) -> Layout:
        """Of several tables, it takes the first that has both days and views."""
        time = log.columns.get("time")

        def merits(block: _DownloadedTable) -> tuple[bool, ...]:
            has_days = block.has_times or _DAY in block.columns
            return time in block.columns, has_days, "Views" in block.names, len(block.names) > 2

        blocks = _blocks(start.file, start.encoding)
        names = max(blocks, key=merits).columns if blocks else []
        return Layout(self, tuple((name,) for name in names), start.encoding, ",", is_unpacked=True)

    def records(self, file: LogFile, layout: Layout) -> Iterator[str]:
        """A further table with the same columns counts if it is of other days. If not, it is of a part of the users."""
        taken = []
        for block in _blocks(file, layout.encoding):
            if block.columns == [name for (name,) in layout.fields] and block.days not in taken:
                taken.append(block.days)
                yield from block.records()

    def describe(self, layout: Layout) -> str:
        return "a download from Google Analytics"


def _blocks(file: LogFile, encoding: str) -> list[_DownloadedTable]:
    blocks: list[_DownloadedTable] = []
    days: list[date] = []
    is_in_table = False
    for line in text_lines(file, encoding):
        if line.startswith("#") or not line:
            if is_in_table and line:
                days = []
                is_in_table = False
            days += _days_in(line)
        elif is_in_table:
            blocks[-1].lines.append(line)
        else:
            blocks.append(_DownloadedTable(split_cells(line, ","), days.copy(), []))
            is_in_table = True
    return blocks


def _days_in(remark: str) -> list[date]:
    """Such as `# Start date: 20260601` or `# 20260601-20260607`."""
    day = r"20\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
    found = re.fullmatch(rf"# (?:[^:]+: )?({day})(?:-({day}))?", remark)
    try:
        return [date.fromisoformat(each) for each in found.groups() if each] if found else []
    except ValueError:
        return []


FORMAT = Ga4DownloadFormat()
