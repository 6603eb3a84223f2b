"""The access logs of AWS's Application Load Balancer, and of its Classic one, which lacks the first field."""

import re
from typing import Any

from pyspark.sql import Column, DataFrame

from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.lines import LineFormat, matched_groups, with_cells
from mediasched.logs.layout import Layout
from mediasched.site.sections.logs import Log

_COLUMNS = ("time", "elb", "client", "elb_status_code", "target_status_code", "method", "url", "user_agent", "trace_id")
_ENTRY = (
    r"^(?:[a-z][a-z\d]*+ )?(\d{4}-\d\d-\d\dT\S++) (\S++) "  # the type, the time and the load balancer
    r"(\S+):\d++ (?:\S++ ){4}"  # the client, the target and three durations
    r"(\d++|-) (\d++|-) \d++ \d++ "  # the two statuses and the bytes
    r'"([^ "]*+) (\S++) [^"]*+" '  # the method, the URL and the protocol
    r'"(.*?)" \S++ \S++'  # the agent, the cipher and its protocol
    r'(?: \S++ "([^"]*+)".*)?$'  # the target group, the trace and the fields that have been added since
)
"""A line with a group for each of `_COLUMNS`, in the syntax that Python and Java share."""


class AlbFormat(LineFormat):
    yields_to_header = True

    def detect(self, start: FileStart) -> bool:
        has_header = not re.search(r"\d", "".join(start.lines[:1]))
        return not has_header and any(re.match(_ENTRY, line) for line in start.messages[:5])

    def sniff_lines(self, start: FileStart, log: Log) -> Layout:
        return Layout(self, tuple((name,) for name in _COLUMNS), start.encoding, has_prefix=start.has_prefix)

    def cells(self, record: str, layout: Layout) -> dict[str, Any] | None:
        match = re.match(_ENTRY, record)
        return dict(zip(_COLUMNS, match.groups(), strict=True)) if match else None

    def parse_lines(self, lines: DataFrame, line: Column, layout: Layout) -> DataFrame:
        return with_cells(lines, matched_groups(line, _ENTRY), _COLUMNS)

    def describe(self, layout: Layout) -> str:
        return "the access log of an AWS load balancer"


FORMAT = AlbFormat()
