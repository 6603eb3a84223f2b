"""JSON Lines: one object a line, or several with nothing between them, as Firehose writes them."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.lines import CORRUPT_RECORD, LineFormat, with_fields
from mediasched.logs.layout import Field, Layout, flatten
from mediasched.site.sections.logs import Log

_BETWEEN_OBJECTS = r'\}\s*+(?=\{\s*+"[^\s,:\]}])'
"""A text may end in `}{`, but its closing quote is then followed by one of these marks and not by a name."""
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str)


class JsonLinesFormat(LineFormat):
    has_fixed_columns = False
    was_miscounted = True

    def detect(self, start: FileStart) -> bool:
        lines = start.messages[:20]
        if lines and lines[0].lstrip().startswith("{"):
            return True
        return sum(line.startswith("{") for line in lines) > len(lines) / 2

    def sniff_lines(self, start: FileStart, log: Log) -> Layout:
        records = [record for line in start.messages for record in self.split(line)]
        return Layout(self, fields_of(records[:1000]), start.encoding, has_prefix=start.has_prefix)

    def split(self, line: str) -> Iterable[str]:
        return re.sub(_BETWEEN_OBJECTS, "}\n", line).split("\n")

    def split_in_spark(self, line: Column) -> Column:
        return F.split(F.regexp_replace(line, _BETWEEN_OBJECTS, "}\n"), "\n")

    def cells(self, record: str, layout: Layout) -> dict[str, Any] | None:
        return {".".join(field): value for field, value in flatten(_parsed(record))}

    def parse_lines(self, lines: DataFrame, line: Column, layout: Layout) -> DataFrame:
        return with_fields(lines, F.from_json(line, _text_schema([*layout.fields, (CORRUPT_RECORD,)])))

    def describe(self, layout: Layout) -> str:
        return f"JSON Lines in {layout.encoding}"


def fields_of(records: Iterable[str]) -> tuple[Field, ...]:
    return tuple(dict.fromkeys(field for record in records for field, _ in flatten(_parsed(record))))


def _parsed(record: str) -> dict[str, Any]:
    """Empty for a record that Spark will reject."""
    try:
        parsed = _DECODER.decode(record)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}


def _text_schema(fields: Sequence[Field]) -> StructType:
    """Every value is read as text, so that the id 007 and the id 7 stay what they are."""
    spellings = {field[0].lower(): field[0] for field in fields}
    columns = []
    for lower, name in spellings.items():
        nested = [field[1:] for field in fields if field[0].lower() == lower and len(field) > 1]
        columns.append(StructField(name, _text_schema(nested) if nested else StringType()))
    return StructType(columns)


FORMAT = JsonLinesFormat()
