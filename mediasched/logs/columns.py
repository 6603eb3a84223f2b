"""Names for columns in the Spark jobs."""

from collections.abc import Sequence


def working(name: str) -> str:
    """The name of a column that a job adds for its own use. No attribute can have it, as it is not a plain word."""
    return f"mediasched:{name}"


def quoted(field: Sequence[str]) -> str:
    """A field as Spark SQL refers to it, whatever characters its name holds."""
    return ".".join("`" + name.replace("`", "``") + "`" for name in field)


FILE_URI = working("file")
LINE = working("line")
"""The text of a row, in the formats that have lines."""
FAULT = working("fault")
"""Why a row cannot be split into columns, or null."""
EVENT_ID = working("id")
"""A hash of what the log's `id` names, or null."""
WRITTEN_TIME = working("written_time")
"""An event's time as the log spells it."""

LEFT_OUT = "left out: "
"""How the `reason` begins of a row that does not count although nothing is wrong with it."""
REPEATED = f"{LEFT_OUT}repeats"
