"""Sorts the files under a path into logs, and finds for each a pattern that will also match tomorrow's file."""

import glob
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from os.path import commonprefix, normpath
from pathlib import Path

from mediasched.errors import InputError
from mediasched.logs.files import LogFile, for_each
from mediasched.logs.formats import look_at, sniff
from mediasched.logs.formats.lines import spread
from mediasched.logs.layout import Layout
from mediasched.logs.listing import find_files
from mediasched.logs.presets import PRESETS
from mediasched.logs.presets.base import IN_DOUBT, FileColumns
from mediasched.logs.sql import field_sql
from mediasched.onboarding.guess_columns import Row, SampledColumns
from mediasched.onboarding.guess_repeats import guess_id, guess_replace_days
from mediasched.onboarding.guess_sections import Guess, Guesser, clues_in
from mediasched.onboarding.name_patterns import by_name_pattern
from mediasched.readers.text import encoding_of, find_header
from mediasched.site.sections.logs import Expression, Log
from mediasched.wording import some_of

_MOST_NAME_PATTERNS = 500
_SPREAD_FILES = 20
_LAST_FILES = 4
"""Only neighbours show whether reports overlap."""
_SAMPLED_ROWS = 6_000
_SAMPLED_BYTES = 32_000_000


@dataclass
class _FileGroup:
    """Files with the same columns, and one of them."""

    example: LogFile
    layout: Layout
    header: tuple[str, ...]
    """Made-up names for the columns, if the files have no header."""
    clues: frozenset[str]
    files: list[LogFile] = field(default_factory=list)


@dataclass
class FoundLog:
    """Files that are read alike, and the [[logs]] sections that are guessed for them."""

    files: list[LogFile]
    layout: Layout
    columns: SampledColumns
    guesses: list[Guess]
    as_views: Guess
    """How to count views from them, should there be no better log."""
    preset_id: Sequence[object] = ()
    patterns: list[str] = field(default_factory=list)
    """The values of `path` that together match the files."""

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    @property
    def has_header(self) -> bool:
        return not self.as_views.header


def find_logs(
    path: str, root: Path, *, skip: Collection[Path], targeted: Collection[str]
) -> tuple[list[FoundLog], list[str]]:
    """The logs under `path`, and why other files there were left out. Paths start at `root`, the site's folder."""
    listed = [file for file in find_files(path, root) if file.size]
    files = [file for file in listed if not skip or Path(file.path).resolve() not in skip]
    shared = _shared_start([f"{path}/", *(file.name for file in files)])
    base = shared[: shared.rfind("/") + 1]
    by_pattern = by_name_pattern(files, base)
    if len(by_pattern) > _MOST_NAME_PATTERNS:
        raise InputError(
            f"{path} holds over {_MOST_NAME_PATTERNS} kinds of file names. Give one of them, and widen it later."
        )
    groups, left_out = _group_by_columns(by_pattern)
    logs: list[FoundLog] = []
    for group in groups:
        try:
            log = _guess_log(group, targeted)
        except InputError as error:
            left_out.append(str(error))
            continue
        same = next((each for each in logs if each.guesses == log.guesses), None)
        if same:  # as when a column was added to later files
            same.files += log.files
            same.columns = SampledColumns(list(same.columns.values), *same.columns.by_file, *log.columns.by_file)
        else:
            logs.append(log)
    if any(log.has_header for log in logs):  # then those without one are files such as error.log
        left_out += [f"{log.files[0].path} has no header." for log in logs if not log.has_header]
        logs = [log for log in logs if log.has_header]
    for log in logs:
        _guess_what_all_files_tell(log)
        log.patterns = _patterns(log.files, root, path, base, {path: listed})
    return logs, left_out


def _group_by_columns(by_pattern: dict[str, list[LogFile]]) -> tuple[list[_FileGroup], list[str]]:
    """Joins files with the same columns, such as access.log and access.log.1, unless their names tell them apart.

    It also returns why the other files cannot be read.
    """
    groups: dict[object, _FileGroup] = {}
    left_out = []
    for pattern, files in by_pattern.items():
        errors = []
        for file in dict.fromkeys([files[-1], files[len(files) // 2], files[0]]):
            try:
                group = _group_like(file, clues_in(pattern))
            except InputError as error:  # `check` names a broken file among sound ones
                errors.append(str(error))
                continue
            groups.setdefault((frozenset(group.layout.columns), group.clues), group).files += files
            break
        else:
            left_out.append(errors[0])
    return list(groups.values()), left_out


def _group_like(file: LogFile, clues: frozenset[str]) -> _FileGroup:
    header: tuple[str, ...] = ()
    try:
        layout = look_at(file).layout
    except InputError:  # if a missing header is not the cause, the same error comes again
        header = _made_up_header(file)
        layout = look_at(file, Log(kind="views", path=file.name, header=header)).layout
    if not layout:
        raise InputError(f"{file.path} has no rows.")
    return _FileGroup(file, layout, header, clues)


def _made_up_header(file: LogFile) -> tuple[str, ...]:
    with file.open() as stream:
        start = stream.read(1 << 14)
    whole_lines = start.decode(encoding_of(start), "replace").splitlines()[:-1]
    width = len(find_header(whole_lines).names)
    return tuple(f"column_{number + 1}" for number in range(width))


def _sample(group: _FileGroup) -> tuple[Layout, list[list[Row]]]:
    """Rows from all over files from all over the log. In JSON, the layout has every field that they bring."""
    files = sorted(group.files, key=lambda file: file.name)
    chosen = list(dict.fromkeys([*spread(files, _SPREAD_FILES), *files[-_LAST_FILES:], group.example]))
    log = Log(kind="views", path="", header=group.header)

    def rows_of(file: LogFile) -> list[Row]:
        with suppress(InputError):  # `check` names it
            if found := sniff(file, log, _SAMPLED_ROWS // len(chosen), _SAMPLED_BYTES // len(chosen)):
                return list(found.rows)
        return []

    by_file = [rows for rows in for_each(chosen, rows_of) if rows]
    if not by_file:
        raise InputError(f"{group.example.path} has no rows.")
    layout = group.layout
    if layout.format.has_fixed_columns:
        return layout, by_file
    known = set(layout.columns)
    rare = dict.fromkeys(name for rows in by_file for row in rows for name in row if name not in known)
    return replace(layout, fields=(*layout.fields, *(tuple(name.split(".")) for name in rare))), by_file


def _guess_log(group: _FileGroup, targeted: Collection[str]) -> FoundLog:
    first = group.files[0]
    layout, by_file = _sample(group)
    columns = SampledColumns(layout.columns, *by_file)
    if columns.named("start", "available_from") and columns.named("end", "available_until"):
        raise InputError(f"{first.path} looks like a catalog. Name it under [catalog].")
    if columns.named("event_text") and columns.named("anonymous_id"):
        raise InputError(f"{first.path} holds Segment's track calls, which are no page views. Give its table `pages`.")
    guesser = Guesser(group.clues, layout, columns, targeted)
    file_columns = FileColumns(group.example, layout)
    preset = next((name for name, each in PRESETS.items() if each.recognises(file_columns)), None)
    if preset:
        found = _with_preset(group, preset, file_columns, columns, guesser)
    elif guesses := guesser.guesses():
        found = FoundLog(group.files, layout, columns, guesses, guesser.views())
        if shown := guesses[0].columns.get("impressions"):  # should they have to stand in for views
            found.as_views.columns["views"] = shown
            found.as_views.has_counts = guesses[0].has_counts
            found.as_views.reasons["views"] = guesses[0].reasons.get("impressions", "")
    else:
        among = "" if group.header else f" among {some_of(layout.columns, 12)}"
        raise InputError(f"{first.path} has no column of times{among}.")
    rare = {".".join(each): each for each in layout.fields if each not in group.layout.fields}
    for guess in (*found.guesses, found.as_views):
        guess.header = group.header
        for name, source in guess.columns.items():
            if source in rare:  # a run looks for a plain name in the files' first rows
                guess.columns[name] = Expression(sql=field_sql(rare[str(source)]))
    return found


def _with_preset(
    group: _FileGroup, name: str, file_columns: FileColumns, columns: SampledColumns, guesser: Guesser
) -> FoundLog:
    preset = PRESETS[name]
    reading = preset.read(file_columns)
    kind = preset.kinds[0]
    if kind == "ads" and "contract_id" not in reading.columns:
        raise InputError(f"{group.example.path} is {preset.title} without line items. Add their ids to it.")
    guesses = [guesser.from_preset(kind, name, preset.title, reading)]
    if kind == "views" and not reading.period_minutes:  # a stream of events may also tell of articles and ads
        for guess in guesser.of_items():
            if guess.conditions and IN_DOUBT not in guess.columns.values():
                guess.preset = name
                guess.reasons["preset"] = "It gives the time, the reader and the page."
                del guess.columns["time"]
                guesses.append(guess)
    as_views = guesser.from_preset("views", name, preset.title, reading)
    return FoundLog(group.files, file_columns.layout, columns, guesses, as_views, preset_id=reading.id)


def _guess_what_all_files_tell(log: FoundLog) -> None:
    for guess in (*log.guesses, log.as_views):
        guess.date_order = log.columns.date_order()
        guess.reasons["date_order"] = "Whether 03/04 has the day or the month first. The sampled dates fit only this."
        guess_id(guess, log.columns, log.preset_id)
        guess_replace_days(guess, log.columns)


def _patterns(files: list[LogFile], root: Path, given: str, base: str, matched: dict[str, list[LogFile]]) -> list[str]:
    """The first pattern that finds these files and no others. Failing that, such patterns for parts of them.

    `matched` keeps what each pattern has found.
    """
    names = {file.name for file in files}
    by_pattern = by_name_pattern(files, base)
    for pattern in _candidates(given, list(by_pattern)):
        if _matches_the_site(pattern, root):
            continue
        if pattern not in matched:
            matched[pattern] = [file for file in find_files(pattern, root) if file.size]
        if {file.name for file in matched[pattern]} == names:
            return [pattern]
    if len(by_pattern) == 1:
        return [glob.escape(name) for name in sorted(names)]
    return [pattern for part in by_pattern.values() for pattern in _patterns(part, root, "", base, matched)]


def _candidates(given: str, name_patterns: list[str]) -> list[str]:
    """The patterns to try for one log, the best first."""
    start = _shared_start(name_patterns).partition("*")[0]
    folder = start.rpartition("/")[0]
    candidates = [given, folder]
    if start.endswith(".log"):  # logrotate will rename access.log to access.log.1
        candidates.append(f"{start}*")
    if len(name_patterns) == 1:
        candidates += name_patterns
    candidates.append(f"{start}*")
    return [pattern for pattern in candidates if pattern]


def _shared_start(names: list[str]) -> str:
    return commonprefix(names)  # noqa: RUF071  (it may well end within a file's name)


def _matches_the_site(pattern: str, root: Path) -> bool:
    """Whether a pattern would also match site.toml or the warehouse, which the site's folder will soon hold."""
    absolute = normpath(root / pattern)
    places = (root / "site.toml", root / "warehouse", root, *root.parents)
    return any(fnmatchcase(str(place), absolute) for place in places)
