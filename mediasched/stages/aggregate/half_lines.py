"""A file that a server is writing, or was writing when it died, may end in half a line."""

from mediasched.logs.formats.lines import MALFORMED, OPEN_QUOTE
from mediasched.logs.listing import list_files
from mediasched.site.sections.logs import Log
from mediasched.stages.run import OpenRun
from mediasched.warehouse.ledger import Entry


def without_half_lines(run: OpenRun, log: Log, entries: list[Entry]) -> list[Entry]:
    """The entries, less each reject that is only its file's unfinished last line."""
    if not any(map(_has_a_lone_reject, entries)):
        return entries
    files = {file.name: file for file in list_files(run.site, log)}

    def has_half_a_line(entry: Entry) -> bool:
        if not _has_a_lone_reject(entry) or entry.deleted or entry.name not in files:
            return False
        file = files[entry.name]
        has_changed = file.fingerprint != entry.fingerprint
        return (has_changed or file.ends_within_a_line()) and _lone_reasons(run, entry) <= {MALFORMED, OPEN_QUOTE}

    def excused(entry: Entry) -> Entry:
        return entry.model_copy(update={"untimed": 0} if entry.untimed else {"rejected": {}})

    return [excused(entry) if has_half_a_line(entry) else entry for entry in entries]


def _has_a_lone_reject(entry: Entry) -> bool:
    """Its only one without a time, or its only one of all. A line of CSV that is cut after its time keeps that."""
    return (entry.untimed or sum(entry.rejected.values())) == 1


def _lone_reasons(run: OpenRun, entry: Entry) -> set[str]:
    """None are stored of a line that was whole by the time that the rejects were fetched."""
    rejects = run.store.read_table([entry.rejects_key]).to_pylist() if entry.rejects_key else []
    return {row["reason"] for row in rejects if not (entry.untimed and row["day"])}
