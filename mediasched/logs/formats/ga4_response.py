"""A saved answer of the Google Analytics Data API's `runReport`, which names the columns apart from the rows."""

import json
import re
from collections.abc import Iterator

from mediasched.errors import IncompleteFileError
from mediasched.logs.files import IF_INCOMPLETE, LogFile
from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.json import JsonFormat
from mediasched.logs.formats.lines import open_text
from mediasched.logs.layout import Layout


class Ga4ResponseFormat(JsonFormat):
    variant_of = ("json", "jsonl")

    def detect(self, start: FileStart) -> bool:
        return bool(re.match(r'\s*\{[^\[]{0,200}"dimensionHeaders"', start.text))

    def records(self, file: LogFile, layout: Layout) -> Iterator[str]:
        with open_text(file, layout.encoding) as stream:
            text = stream.read().lstrip("\ufeff")
        try:
            report = json.loads(text)
            names = [header["name"] for header in (*report["dimensionHeaders"], *report["metricHeaders"])]
            for row in report.get("rows", ()):
                values = (cell.get("value") for cell in (*row["dimensionValues"], *row["metricValues"]))
                yield json.dumps(dict(zip(names, values, strict=True)))
        except (ValueError, LookupError, TypeError, AttributeError):
            raise IncompleteFileError(f"{file.path} is no whole answer of runReport. {IF_INCOMPLETE}") from None

    def describe(self, layout: Layout) -> str:
        return "an answer of the Google Analytics Data API"


FORMAT = Ga4ResponseFormat()
