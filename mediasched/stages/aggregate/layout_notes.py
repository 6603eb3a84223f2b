"""Tells what had to be assumed about the columns and the encoding of new files."""

from mediasched.logs.columns import EVENT_ID
from mediasched.logs.fields import Batch
from mediasched.site.sections.logs import Log
from mediasched.stages.run import OpenRun
from mediasched.wording import some_of


def warn_of_missing_columns(run: OpenRun, log: Log, found: list[Batch]) -> None:
    """Of those that the settings name, or that other files of the log have."""
    fixed = [batch for batch in found if batch.layout.format.has_fixed_columns]
    expected = set(log.columns).union(*(batch.sources for batch in fixed))
    for name in sorted(expected - {"agent", "url", EVENT_ID}):
        lacking = [file.name for batch in fixed if name not in batch.sources for file in batch.files]
        if lacking:
            run.warn(f"There is no column for `{name}` in {some_of(lacking, 3)}, so it takes its default.")
    without_id = [file.name for batch in found if EVENT_ID not in batch.sources for file in batch.files]
    if log.id and without_id:
        run.warn(f"There is no column for `id` in {some_of(without_id, 3)}, so every row there counts.")


def note_guessed_encoding(run: OpenRun, log: Log, found: list[Batch]) -> None:
    legacy = [file.name for batch in found if batch.layout.encoding == "Windows-1252" for file in batch.files]
    if legacy and not log.encoding:
        run.note(f"The text of {some_of(legacy, 3)} is not Unicode. Without `encoding` it is read as Windows-1252.")
