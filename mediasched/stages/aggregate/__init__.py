"""Updates the daily aggregates, pins the versions that the plan reads, and accounts for unreadable rows."""

from collections import Counter, defaultdict
from datetime import date, timedelta

import pandas as pd

from mediasched.errors import InputError, MediaschedError
from mediasched.readers.text import normalise
from mediasched.secrets import redact
from mediasched.site.calendar import ONE_DAY, days_between
from mediasched.site.sections.logs import Log
from mediasched.stages.aggregate import overlaps
from mediasched.stages.aggregate.changed_files import update_aggregates
from mediasched.stages.aggregate.half_lines import without_half_lines
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import PAGE_MINUTE, REJECTS, SEGMENT_VIEWS
from mediasched.warehouse.facts import AggregateFacts, LogFigures
from mediasched.warehouse.ledger import Entry, Ledger
from mediasched.wording import counted, did_you_mean, some_of

_MOST_REPEATS = 0.6
"""A log that was delivered twice has a smaller share of repeats."""
_MOST_REJECTS = 200_000
"""No further file's rows are added to a table of rejects that has so many."""


def build(run: OpenRun) -> None:
    ledger, files_read = update_aggregates(run)
    run.pin(ledger.snapshot)
    if not files_read:
        run.note("There was nothing new to read in the logs.")
    logs = [check_log(run, ledger, number) for number in range(len(run.site.logs))]
    read = [entry for entry in _entries_in_history(run, ledger) if not entry.deleted]
    _write_rejects(run, read)
    inputs = {entry.name: entry.fingerprint for entry in read}
    run.record(AggregateFacts(front_page=_front_page(run, ledger), files_read=files_read, inputs=inputs, logs=logs))


def _days_of_history(run: OpenRun) -> list[date]:
    return days_between(run.day - timedelta(days=run.site.history_days), run.last_read_day)


def _entries_in_history(run: OpenRun, ledger: Ledger) -> list[Entry]:
    days = _days_of_history(run)
    return [entry for _, entry in sorted(ledger.files.items()) if not entry.rows or entry.rows.keys() & days]


def check_log(run: OpenRun, ledger: Ledger, number: int) -> LogFigures:
    """Returns the log's figures. Too many unreadable rows stop the run if they are yesterday's, and otherwise warn."""
    log = run.site.logs[number]
    entries = [entry for entry in _entries_in_history(run, ledger) if entry.log == number]
    days = _days_of_history(run)
    path = redact(log.path)
    yesterday = run.day - ONE_DAY
    rows, rejected = _rows_by_day(entries, yesterday)
    if any(rejected[day] > run.site.rejects.max_share * rows[day] for day in days):
        _check_rejects(run, log, without_half_lines(run, log, entries))
    first = min((day for day in days if rows[day]), default=yesterday)
    missing = [day for day in days if first < day < yesterday and not rows[day]]
    if missing:
        run.warn(f"{path} has no rows for {some_of(missing)}.")
    _report_repeats(run, log, entries)
    _warn_of_overlaps(run, ledger, number, entries)
    period = max((entry.period_minutes for entry in entries), default=1)
    if period > 1 and not log.period_minutes:
        run.note(f"The times in {path} are {period} minutes apart, so each count is spread over its {period} minutes.")
    return LogFigures(
        kind=log.kind,
        path=path,
        files=len(entries),
        rows=round(sum(rows[day] for day in days)),
        rejected=round(sum(rejected[day] for day in days)),
        period_minutes=period,
        missing_days=missing,
    )


def _check_rejects(run: OpenRun, log: Log, entries: list[Entry]) -> None:
    path = redact(log.path)
    yesterday = run.day - ONE_DAY
    rows, rejected = _rows_by_day(entries, yesterday)
    bad_days = [day for day in _days_of_history(run) if rejected[day] > run.site.rejects.max_share * rows[day]]
    if yesterday in bad_days:
        faulty = (entry for entry in entries if entry.rejects_key)
        worst = max(faulty, key=lambda entry: entry.untimed + entry.rejected.get(yesterday, 0), default=None)
        if worst is None:
            raise MediaschedError(f"The files of {path} changed while they were being read. Run again.")
        example = run.store.read_table([str(worst.rejects_key)]).to_pylist()[0]
        raise InputError(
            f"{rejected[yesterday] / rows[yesterday]:.1%} of the rows of {path} on {yesterday} cannot be read. "
            f"In {worst.name}, {example['reason']}: {example['record'][:200]}. "
            "Fix the log or its `columns`, or raise `max_share` under [rejects]."
        )
    if bad_days:
        run.warn(f"Many rows of {path} cannot be read on {some_of(bad_days)}.")


def _report_repeats(run: OpenRun, log: Log, entries: list[Entry]) -> None:
    path = redact(log.path)
    repeated = sum(entry.repeated for entry in entries)
    said = f"{counted(repeated, 'row')} of {path} had come before, going by the `id`, and did not count again."
    if repeated > _MOST_REPEATS * sum(sum(entry.rows.values()) for entry in entries):
        run.warn(f"{said} That is most of them. If different events share an id, add columns to it.")
    elif repeated:
        run.note(said)
    if replaced := [entry.name for entry in entries if entry.replaced_days]:
        run.note(f"By `replace_days`, newer reports count in place of some days of {some_of(replaced[::-1], 3)}.")


def _warn_of_overlaps(run: OpenRun, ledger: Ledger, number: int, entries: list[Entry]) -> None:
    log = run.site.logs[number]
    if log.replace_days or log.id:
        return
    pair = overlaps.sliding(entries) or overlaps.with_equal_day(run.store, ledger, number, _days_of_history(run))
    if pair:
        run.warn(
            f"{pair[0].name} and {pair[1].name} have counts for the same days, which are added up. If one repeats "
            "the other, set replace_days = true in their [[logs]] section."
        )


def _rows_by_day(entries: list[Entry], yesterday: date) -> tuple[defaultdict[date, float], defaultdict[date, float]]:
    """Each day's rows, and the unreadable ones among them.

    A row without a time is shared among its file's days, in proportion to their rows.
    """
    rows = defaultdict[date, float](float)
    rejected = defaultdict[date, float](float)
    for entry in entries:
        for day, count in entry.rows.items():
            if day in entry.replaced_days:
                continue
            untimed = entry.untimed * count / sum(entry.rows.values())
            rows[day] += count + untimed
            if not entry.deleted:
                rejected[day] += entry.rejected.get(day, 0) + untimed
    if yesterday not in rows:  # a file without one readable time is then most likely yesterday's
        rejected[yesterday] = sum(entry.untimed for entry in entries if not entry.rows)
        rows[yesterday] = rejected[yesterday]
    return rows, rejected


def _write_rejects(run: OpenRun, entries: list[Entry]) -> None:
    rows: list[dict[str, object]] = []
    for entry in sorted(entries, key=lambda entry: max(entry.rows, default=date.max), reverse=True):
        if not entry.rejects_key:
            continue
        if len(rows) >= _MOST_REJECTS:
            run.note(f"The table `rejects` has only the {len(rows):,} unreadable rows of the newest files.")
            break
        stored = run.store.read_table([entry.rejects_key]).to_pylist()
        rows += [row | {"source": entry.name} for row in stored if not row["day"] or row["day"] <= run.last_read_day]
    names = REJECTS.schema().names
    run.write(REJECTS, pd.DataFrame(rows, columns=names).sort_values(names))
    total = 0
    for entry in entries:
        timed = sum(count for day, count in entry.rejected.items() if day <= run.last_read_day)
        total += entry.untimed + timed
    if total:
        run.warn(f"{counted(total, 'log row')} could not be read. See the table `rejects`.")


def _front_page(run: OpenRun, ledger: Ledger) -> str:
    """The front page as the logs most often spell it. Unless the site names one, it is the busiest page."""
    views = run.history(SEGMENT_VIEWS, by=["page"]).set_index("page").views
    if not views.sum():
        logged_days = busy_days(ledger)
        if logged_days:
            hint = f"They run from {logged_days[0]} to {logged_days[-1]}: try --date {logged_days[-1] + ONE_DAY}."
        else:
            hint = "Check their `path`, `where` and `columns`."
        raise InputError(
            f"The logs of {run.site.file} hold no views in the {run.site.history_days} days before {run.day}. {hint}"
        )
    wanted = run.site.front_page
    if wanted is None:
        return views.idxmax()
    spellings = views[views.index.map(normalise) == normalise(wanted)]
    if spellings.empty:
        raise InputError(
            f"{run.site.file}: no view has the page {wanted!r}.{did_you_mean(wanted, views.index)} Fix `front_page`."
        )
    return spellings.idxmax()


def busy_days(ledger: Ledger) -> list[date]:
    """The days with at least 1% of the busiest day's rows of views. That leaves out rows with a mistaken date."""
    rows = Counter[date]()
    for entry in ledger.files.values():
        if entry.kind == "views":
            rows.update(entry.rows)
    least = max(rows.values(), default=0) / 100
    return [day for day in ledger.snapshot.days(PAGE_MINUTE) if rows[day] >= least]
