"""The access logs of Apache and nginx, in the combined format or the common one, which lacks the last two fields."""

import re
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.lines import LineFormat, matched_groups, with_cells
from mediasched.logs.layout import Layout
from mediasched.logs.requests import ADDRESS, PRIVATE_ADDRESS, reader_sql
from mediasched.site.sections.logs import Log

_GROUPS = ("host", "client", "time", "method", "url", "status", "bytes", "referer", "agent", "forwarded_for")
_NUMBERS = ("status", "bytes")
_QUOTED = r'"((?:[^"\\]++|\\.)*+)"'
_ADDRESSES = rf"(?:unknown, ?)?{ADDRESS}(?:, ?(?:{ADDRESS}|unknown))*+"
_PUBLIC_ADDRESS = f"(?!{PRIVATE_ADDRESS}){ADDRESS}"
_REQUEST = (
    rf"^(?:([^ :,]++:\d++|(?!{_PUBLIC_ADDRESS} )[^ ,]++(?= {ADDRESS}[ ,])) )?"  # a virtual host or a proxy in front
    r"([^ ,]++)(?:, ?[^ ,]++)*+ \S++ [^\[]++"  # the client or a list that starts with it, its identity and its login
    r"\[([^\]]++)\] "  # the time
    r'"([^ "]*+) ?((?:[^ "\\]++|\\.)*+)(?:[^"\\]++|\\.)*+" '  # the method, the URL and the protocol
    r"(\d\d\d) (\d++|-)"  # the status and the bytes
    rf"(?: {_QUOTED} {_QUOTED})??"  # the referer and the agent
    rf'(?:(?<=")(?: .*?)??(?: "?| (?i:[\w-]*(?:xff|forwarded)[\w-]*)="?)({_ADDRESSES})(?![^" ]).*|(?<=") .*)?$'
)
"""A line with a group for each of `_GROUPS`, in the syntax that Python and Java share.

Of any further fields, X-Forwarded-For is the first that is named so, or that holds only addresses.
"""


class CombinedFormat(LineFormat):
    conditions = {"requests without a path": "url IS NULL OR contains(url, '/')"}  # "-" and "OPTIONS *"

    def detect(self, start: FileStart) -> bool:
        return any(re.match(_REQUEST, line) for line in start.messages[:20] if "] " in line)

    def sniff_lines(self, start: FileStart, log: Log) -> Layout:
        fields = tuple((name,) for name in ("user_id", *_GROUPS))
        return Layout(self, fields, start.encoding, has_prefix=start.has_prefix)

    def cells(self, record: str, layout: Layout) -> dict[str, Any] | None:
        match = re.match(_REQUEST, record)
        if not match:
            return None
        row = dict(zip(_GROUPS, match.groups(), strict=True))
        forwarded = re.search(ADDRESS, row["forwarded_for"] or "")
        is_proxied = re.match(PRIVATE_ADDRESS, row["client"])
        return row | {"user_id": forwarded[0] if forwarded and is_proxied else row["client"]}

    def parse_lines(self, lines: DataFrame, line: Column, layout: Layout) -> DataFrame:
        rows = with_cells(lines, matched_groups(line, _REQUEST), _GROUPS)
        numbers = {name: F.col(name).try_cast("long") for name in _NUMBERS}
        return rows.withColumns(numbers | {"user_id": F.expr(reader_sql("client", "forwarded_for"))})

    def describe(self, layout: Layout) -> str:
        return f"an access log in {layout.encoding}"


FORMAT = CombinedFormat()
