"""Brings the aggregates in line with the log files, reading only those that are new or have changed."""

from collections import defaultdict
from collections.abc import Iterable

from mediasched.errors import InputError
from mediasched.logs.files import LogFile, for_each
from mediasched.logs.formats import look_at
from mediasched.logs.listing import list_files
from mediasched.logs.periods import MinuteGrid, joined, period_of
from mediasched.secrets import redact
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site
from mediasched.stages.aggregate import logrotate, overlaps, repeats
from mediasched.stages.aggregate.sources import Files
from mediasched.stages.aggregate.update import AggregateUpdate
from mediasched.stages.aggregate.visitor_sums import sum_visitors
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import BY_KIND
from mediasched.warehouse import ledger as ledgers
from mediasched.warehouse.ledger import Entry, Ledger, digest
from mediasched.wording import counted, some_of

LOG_AGGREGATES = [table for tables in BY_KIND.values() for table in tables]
_FEWEST_ROWS_OF_A_COPY = 100
"""Smaller files may well be equal by chance."""


def update_aggregates(run: OpenRun) -> tuple[Ledger, int]:
    """The ledger as this run sees it, and the number of files that it had to read."""
    ledger = ledgers.load(run.store, run.warn)
    update = AggregateUpdate(run, ledger)
    stored = ledger.model_dump_json()
    files, files_read = sum_logs(update)
    if not run.is_revision:  # a refresh has cut its files short
        sum_visitors(update, files)
        if ledger.model_dump_json() != stored:
            ledgers.save(run.store, ledger)
    return ledger, files_read


def sum_logs(update: AggregateUpdate) -> tuple[Files, int]:
    """Updates the aggregates that add up over files. Returns the logs' files, and how many had to be read."""
    site = update.run.site
    settings_digests = [_settings_digest(site, log) for log in site.logs]
    listed = [list_files(site, log) for log in site.logs]
    names = [{file.name for file in own} for own in listed]
    update.drop(logrotate.follow_logs(update.ledger.files, site, settings_digests, names))
    for number, own in enumerate(listed):
        if not own:
            _warn_or_stop_without_files(update, number, names)
    files: Files = {}
    files_read = 0
    for number, own in enumerate(listed):
        present, new = update_log(update, number, own)
        files |= present
        files_read += new
    update.merge(LOG_AGGREGATES)
    return files, files_read


def _warn_or_stop_without_files(update: AggregateUpdate, number: int, names: list[set[str]]) -> None:
    """Beside another log of its kind, one that has never had a file may be that of a server that is yet to start."""
    site = update.run.site
    log = site.logs[number]
    alike = [other for other, each in enumerate(site.logs) if each.kind == log.kind and names[other]]
    their_settings = {_settings_digest(site, site.logs[other]) for other in alike}

    def may_be_its_own(entry: Entry) -> bool:
        if entry.shape == _settings_digest(site, log):
            return True
        is_accounted_for = entry.shape in their_settings or entry.deleted or entry.name in names[entry.log]
        return entry.kind == log.kind and not is_accounted_for

    missing = f"no file matches the {log.kind} log {redact(log.path)}"
    if not alike or any(map(may_be_its_own, update.ledger.files.values())):
        raise InputError(f"{site.file}: {missing}. Fix its `path`.")
    update.run.warn(f"So far {missing}, so only the other {log.kind} logs count. If it has files, fix its `path`.")


def _settings_digest(site: Site, log: Log) -> str:
    """A digest of the settings that decide how a log is read. If it changes, the log's files are read again."""
    settings = site.model_dump_json(include={"timezone", "attributes", "front_page"})
    return digest(settings + log.model_dump_json(exclude={"forget"}, exclude_defaults=True))


def update_log(update: AggregateUpdate, number: int, files: list[LogFile]) -> tuple[Files, int]:
    """Takes the files that one log has now. Returns those with content by their keys, and how many had to be read."""
    run = update.run
    log = run.site.logs[number]
    settings_digest = _settings_digest(run.site, log)
    listed = {file.name: file for file in files}

    # Entries and files are paired off, first by name and then by content. What is left over is gone, or is new.
    gone = {source: entry for source, entry in update.ledger.files.items() if entry.log == number}
    unread = {name: file for name, file in listed.items() if file.size}
    unchecked = {entry.name for entry in gone.values() if entry.is_from_first_release} & unread.keys()
    for_each([unread[name] for name in unchecked], lambda file: look_at(file, log))  # at once, and not one by one below
    present: Files = {}
    for source, entry in list(gone.items()):
        if entry.name in unread and _is_up_to_date(run, entry, unread[entry.name], settings_digest):
            present[source] = unread.pop(entry.name)
            del gone[source]
    _drop_what_tables_dropped(update, gone, files)
    looks = for_each(list(unread.values()), lambda file: look_at(file, log))
    digests = {file: look.digest for file, look in zip(unread.values(), looks, strict=True)}
    recognised = logrotate.same_content(gone, digests)
    for source, file in recognised.items():
        entry = gone.pop(source)
        if _is_up_to_date(run, entry, file, settings_digest):
            entry.name = file.name
            present[source] = unread.pop(file.name)
    update.drop([source for source in recognised if source not in present])

    new = {
        file: Entry(
            log=number,
            name=name,
            fingerprint=file.fingerprint,
            kind=log.kind,
            shape=settings_digest,
            digest=digests[file],
            modified=file.modified,
            is_in_table=file.table is not None,
            is_from_first_release=False,
        )
        for name, file in unread.items()
    }
    if new:
        grid = _grid_of_log(update.ledger, present)
        present |= update.add(new, log.period_minutes or period_of(grid, grid))
        _warn_of_copies(run, log, [update.ledger.files[source] for source in present], set(unread))

    seen_before = set(recognised.values())
    never_seen = [entry for file, entry in new.items() if file not in seen_before]
    _keep_or_drop(update, log, gone, never_seen, present, set(listed))
    for entry in gone.values():
        if entry.shape != settings_digest:  # its stored rows may need other attributes
            update.days.update(entry.rows)
            entry.shape = settings_digest
    if not log.period_minutes:
        present = _correct_periods(update, present)
    present = _count_uncovered_repeats(update, number, present)
    return _replace_days(update, number, present), len(new)


def _drop_what_tables_dropped(update: AggregateUpdate, gone: dict[str, Entry], files: list[LogFile]) -> None:
    """The aggregates mirror a lake table. Release 0.1.0 took its files for those of a folder."""
    tables = tuple({file.table for file in files if file.table is not None})
    dropped = [source for source, entry in gone.items() if entry.is_in_table or entry.name.startswith(tables)]
    if kept_before := sorted(gone[source].name for source in dropped if gone[source].deleted):
        update.run.warn(f"The events of {some_of(kept_before, 3)} no longer count, as they are not in their table.")
    update.drop(dropped)
    for source in dropped:
        del gone[source]


def _is_up_to_date(run: OpenRun, entry: Entry, file: LogFile, settings_digest: str) -> bool:
    """Whether the aggregates hold the file as this run would read it."""
    if entry.deleted:
        return False
    if run.is_revision and run.day in entry.rows:  # a refresh must cut it short at its own start
        return False
    if entry.fingerprint != file.fingerprint or entry.shape != settings_digest:
        return False
    if entry.is_from_first_release:
        layout = look_at(file, run.site.logs[entry.log]).layout
        if entry.rejects_key or file.table is not None or (layout and layout.format.was_miscounted):
            return False
        entry.is_from_first_release = False
    return True


def _grid_of_log(ledger: Ledger, files: Files) -> MinuteGrid:
    return joined(MinuteGrid(*ledger.files[source].grid) for source in files)


def _keep_or_drop(
    update: AggregateUpdate, log: Log, gone: dict[str, Entry], new: list[Entry], present: Files, listed: set[str]
) -> None:
    """Keeps the events of the files that are gone, unless other files now hold them or the settings exclude them."""
    run = update.run
    entries = update.ledger.files
    hours_by_digest = {entries[source].digest: entries[source].hours for source in present}

    def is_unwanted(entry: Entry) -> bool:
        was_a_copy = not entry.deleted and hours_by_digest.get(entry.digest) == entry.hours
        return not entry.hours or logrotate.is_withdrawn(entry, run.site, listed) or was_a_copy

    kept = {source: entry for source, entry in gone.items() if not is_unwanted(entry)}
    superseded = [] if log.replace_days else logrotate.superseded(kept, new)  # that rule needs no guess
    replaced = [kept.pop(source) for source in superseded]
    update.drop([source for source in gone if source not in kept])
    others = sorted(entry.name for entry in replaced if entry.name not in listed)
    if others:
        run.warn(f"New files cover the hours of {some_of(others, 3)}, which are gone, and count in their place.")
    days_left = {day for source in present for day in entries[source].rows}
    emptied = sorted({day for entry in replaced for day in entry.rows} - days_left)
    if emptied:
        run.warn(f"Log files were rewritten without their rows for {some_of(emptied)}, which no longer count.")
    deleted = sorted(entry.name for entry in kept.values() if not entry.deleted)
    if deleted:
        run.note(
            f"The events of {counted(len(deleted), 'deleted log file')} still count: {some_of(deleted, 3)}. "
            "To take them out, list the files under `forget` in their [[logs]] section."
        )
    for entry in kept.values():
        entry.deleted = True
        entry.rejects_key = None


def _warn_of_copies(run: OpenRun, log: Log, entries: list[Entry], new: set[str]) -> None:
    names_by_digest = defaultdict(list)
    for entry in entries:
        if sum(entry.rows.values()) >= _FEWEST_ROWS_OF_A_COPY and not entry.ids_key and not log.replace_days:
            names_by_digest[entry.digest].append(entry.name)
    for alike in names_by_digest.values():
        if len(alike) > 1 and new.intersection(alike):
            run.warn(f"{some_of(sorted(alike))} begin alike, and each is counted. Delete any that is a copy.")


def _correct_periods(update: AggregateUpdate, present: Files) -> Files:
    """Reads those files again whose counts turn out to be for another period than was assumed."""
    entries = update.ledger.files
    log_grid = _grid_of_log(update.ledger, present)
    misread = defaultdict(list)
    for source in present:
        period = period_of(MinuteGrid(*entries[source].grid), log_grid)
        if entries[source].hours and period != entries[source].period_minutes:
            misread[period].append(source)
    for period, sources in misread.items():
        present = _read_again(update, present, sources, period)
    return present


def _count_uncovered_repeats(update: AggregateUpdate, number: int, present: Files) -> Files:
    """Reads those files again whose repeats may be the only copies that are left."""
    entries = _entries_of(update, number)
    dropped = [(source, entry) for source, entry in update.lost_ids if entry.log == number]
    uncovered = repeats.uncovered(update.run.store, dropped, entries)
    if lost := sorted(entries[source].name for source in uncovered if source not in present):
        update.run.warn(
            f"Some rows of {some_of(lost, 3)} were left out as repeats, and the rows that they repeated may be gone. "
            "They cannot be counted now, since the files have been deleted."
        )
    return _read_as_before(update, present, uncovered)


def _replace_days(update: AggregateUpdate, number: int, present: Files) -> Files:
    """Lets each day count from the newest file alone, if the log asks for that."""
    run = update.run
    if not run.site.logs[number].replace_days:
        return present
    entries = _entries_of(update, number)
    replaced = overlaps.replaced_days(entries, run.calendar)
    regained = [source for source, entry in entries.items() if set(entry.replaced_days) - set(replaced[source])]
    present = _read_as_before(update, present, regained)
    entries = _entries_of(update, number)
    for source, days in overlaps.replaced_days(entries, run.calendar).items():
        entry = entries[source]
        if lost := sorted(set(entry.replaced_days) - set(days)):
            run.warn(f"The report that replaced {entry.name} is gone, and so are the counts for {some_of(lost)}.")
            entry.rows = {day: rows for day, rows in entry.rows.items() if day not in lost}
        update.days.update(set(days) - set(entry.replaced_days))
        entry.replaced_days = days
    return present


def _entries_of(update: AggregateUpdate, number: int) -> dict[str, Entry]:
    return {source: entry for source, entry in update.ledger.files.items() if entry.log == number}


def _read_as_before(update: AggregateUpdate, present: Files, sources: Iterable[str]) -> Files:
    """Reads those of the files again that are still there, each with the period that it had."""
    by_period = defaultdict(list)
    for source in sources:
        if source in present:
            by_period[update.ledger.files[source].period_minutes].append(source)
    for period, alike in by_period.items():
        present = _read_again(update, present, alike, period)
    return present


def _read_again(update: AggregateUpdate, present: Files, sources: list[str], period: int) -> Files:
    to_read = {present[source]: update.ledger.files[source].unread() for source in sources}
    update.drop(sources)
    dropped = set(sources)
    return {source: file for source, file in present.items() if source not in dropped} | update.add(to_read, period)
