"""JSON that is not one object a line: an array of objects, or objects that are spread over lines."""

import json
import re
from collections.abc import Iterator
from itertools import islice

from mediasched.errors import IncompleteFileError
from mediasched.logs.files import IF_INCOMPLETE, LogFile
from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.jsonl import JsonLinesFormat, fields_of
from mediasched.logs.formats.lines import open_text
from mediasched.logs.layout import Layout
from mediasched.readers.limits import LONGEST_LINE
from mediasched.site.sections.logs import Log

_BETWEEN = re.compile(r"[\s,\[\]\ufeff]*")
_DECODER = json.JSONDecoder(strict=False)


class JsonFormat(JsonLinesFormat):
    variant_of: tuple[str, ...] = ("jsonl",)

    def detect(self, start: FileStart) -> bool:
        text = start.text.lstrip()
        if re.match(r"\[\s*[{\]]|\{ *[\r\n]", text):
            return True
        if not text.startswith("{"):
            return False
        try:
            _, end = _DECODER.raw_decode(text)
        except (ValueError, RecursionError):
            return False
        return "\n" in text[:end] or bool(re.match(r" *, *\{", text[end : end + 20]))

    def sniff(self, start: FileStart, log: Log) -> Layout | None:
        layout = Layout(self, (), start.encoding, is_unpacked=True)
        fields = fields_of(islice(self.records(start.file, layout), 1000))
        return Layout(self, fields, start.encoding, is_unpacked=True) if fields else None

    def records(self, file: LogFile, layout: Layout) -> Iterator[str]:
        """It holds only a few objects at a time, however long the array is."""
        open_arrays = 0
        with open_text(file, layout.encoding) as stream:
            text = ""
            position = 0
            goes_on = True
            while goes_on or position < len(text):
                if goes_on and len(text) - position < 2 * LONGEST_LINE:
                    more = stream.read(4 * LONGEST_LINE)
                    goes_on = bool(more)
                    text = text[position:] + more
                    position = 0
                between = _BETWEEN.match(text, position)[0]  # type: ignore[index]
                open_arrays += between.count("[") - between.count("]")
                position += len(between)
                if position < len(text):
                    end = _end_of_value(file, text, position)
                    yield text[position:end].replace("\n", " ")
                    position = end
        if open_arrays:
            raise IncompleteFileError(f"{file.path} ends before its JSON array does. {IF_INCOMPLETE}")

    def describe(self, layout: Layout) -> str:
        return f"JSON in {layout.encoding}"


def _end_of_value(file: LogFile, text: str, position: int) -> int:
    try:
        return _DECODER.raw_decode(text, position)[1]
    except (ValueError, RecursionError) as error:
        why = getattr(error, "msg", "it is nested too deeply")
        raise IncompleteFileError(
            f"{file.path} has broken JSON ({why}), or an object of over {LONGEST_LINE:,} bytes. {IF_INCOMPLETE}"
        ) from None


FORMAT = JsonFormat()
