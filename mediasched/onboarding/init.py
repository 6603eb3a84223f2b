"""Writes a first site.toml from a look at the logs and catalogs."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os.path import relpath
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from pydantic import ValidationError

from mediasched.errors import InputError
from mediasched.logs.formats import sniff
from mediasched.logs.listing import find_files
from mediasched.onboarding.find_logs import FoundLog, find_logs
from mediasched.onboarding.guess_columns import SampledColumns, read_time
from mediasched.onboarding.map_catalogs import MappedCatalog, mapping_lines
from mediasched.onboarding.site_toml import site_lines
from mediasched.readers.table import find_table
from mediasched.secrets import redact
from mediasched.site.settings import Site
from mediasched.tables.catalogs import ARTICLES, CATALOGS, PAGES
from mediasched.tables.spec import Table
from mediasched.wording import counted, did_you_mean, some_of

# Of the zones that fit a log's offsets, the first of these is the likeliest.
_ZONES = (
    "UTC Europe/London Europe/Berlin Europe/Athens Europe/Moscow America/New_York America/Chicago America/Denver "
    "America/Los_Angeles America/Sao_Paulo Africa/Lagos Africa/Johannesburg Asia/Dubai Asia/Karachi Asia/Kolkata "
    "Asia/Dhaka Asia/Jakarta Asia/Shanghai Asia/Tokyo Australia/Sydney Australia/Brisbane Pacific/Auckland"
)
_MOST_REASONS = 10
"""For how many files that are not logs the reason is given."""


def write_site(
    folder: Path, logs: Sequence[str], timezone: str | None = None, catalogs: Mapping[str, Path | None] | None = None
) -> tuple[Path, list[str]]:
    """The new site.toml, and what its owner should know of it. `catalogs` has the files that were named for some."""
    root = folder.resolve()
    file = folder / "site.toml"
    if file.exists():
        raise InputError(f"{file} is there already. Edit it and run `mediasched check`, or choose another folder.")
    if timezone and timezone not in available_timezones():
        hint = did_you_mean(timezone, available_timezones())
        raise InputError(f"--timezone {timezone!r} is no time zone.{hint} Give an IANA name.")
    new_folders = [place for place in (root, *root.parents) if not place.exists()]
    try:
        root.mkdir(parents=True, exist_ok=True)  # a path such as ../logs can be followed only once it exists
        text, warnings = _guess_site(root, logs, timezone, catalogs or {})
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Choose another folder.") from None
    finally:
        for place in new_folders:
            with suppress(OSError):  # it is empty only if nothing could be written
                place.rmdir()
    return file, warnings


def _guess_site(
    root: Path, paths: Sequence[str], timezone: str | None, named: Mapping[str, Path | None]
) -> tuple[str, list[str]]:
    """The text of a site.toml, and the warnings about it."""
    catalogs, mapped = _find_catalogs([root, *(Path(path) for path in paths if Path(path).is_dir())], named)
    targeted = sorted(filter(_may_be_an_attribute, {name for each in mapped.values() for name in each.targeted}))
    logs, left_out = _logs_at(paths, root, catalogs.values(), targeted)
    warnings = [f"Left out: {reason}" for reason in left_out[:_MOST_REASONS]]
    if len(left_out) > _MOST_REASONS:
        warnings.append(f"Left out: {counted(len(left_out) - _MOST_REASONS, 'more file')}.")
    views = [log.patterns[0] for log in logs if log.guesses[0].kind == "views"]
    if len(views) > 1:
        warnings.append(f"The views of {some_of(views)} are added up. Remove any that repeat others or are no views.")
    if not views:
        stand_in = max(logs, key=lambda log: (log.guesses[0].kind == "articles", log.size))
        stand_in.guesses.insert(0, stand_in.as_views)
        warnings.append(f"No log of page views was found, so impressions in {some_of(stand_in.patterns)} stand in.")
    if timezone is None:
        timezone = _likeliest_zone(logs)
        warnings.append(f"The time zone is a guess. Unless your days start at midnight in {timezone}, set `timezone`.")
    catalog_paths = {name: _seen_from(root, str(path)) for name, path in catalogs.items()}
    return "\n".join([*site_lines(logs, catalog_paths, targeted, timezone), *mapping_lines(mapped)]) + "\n", warnings


def _logs_at(
    paths: Sequence[str], root: Path, catalogs: Iterable[Path], targeted: list[str]
) -> tuple[list[FoundLog], list[str]]:
    """The logs at all paths, and why other files were left out. Each path must add a log."""
    logs: list[FoundLog] = []
    left_out: list[str] = []
    taken = set(catalogs)
    for path in dict.fromkeys(_seen_from(root, each) for each in paths):
        found, reasons = find_logs(path, root, skip=taken, targeted=targeted)
        if not found:
            no_file = "No further file" if logs else "No file"
            reasons = reasons[:_MOST_REASONS] or [f"{no_file} with content is there. Check --logs."]
            raise InputError("\n".join([f"There is no log at {redact(path)}, seen from {root}.", *reasons]))
        logs += found
        left_out += reasons
        taken.update(Path(file.path).resolve() for log in found for file in log.files)
    return logs, left_out


def _find_catalogs(
    folders: list[Path], named: Mapping[str, Path | None]
) -> tuple[dict[str, Path], dict[str, MappedCatalog]]:
    """The catalogs that were named or go by their usual names, and the columns of those that can be read."""
    catalogs = {}
    mapped = {}
    for table in CATALOGS:
        if path := named.get(table.name):
            mapped[table.name] = MappedCatalog.guess(table, path)
            catalogs[table.name] = path.resolve()
            continue
        for folder in folders:
            path = find_table(folder, table.name, required=False)
            if not path or (table in (ARTICLES, PAGES) and _is_a_log(table, path)):
                continue
            with suppress(InputError):  # `check` says what is wrong with it
                mapped[table.name] = MappedCatalog.guess(table, path)
            catalogs[table.name] = path.resolve()
            break
    return catalogs, mapped


def _is_a_log(table: Table, path: Path) -> bool:
    """A log has times, and its ids repeat."""
    with suppress(InputError):
        if MappedCatalog.guess(table, path).has_distinct_ids:
            return False
    return _has_times(path)


def _has_times(path: Path) -> bool:
    try:
        files = find_files(path.name, path.parent)
        found = sniff(files[0]) if files else None
    except InputError:
        return False
    if not found:
        return False
    return bool(SampledColumns(found.layout.columns, found.rows).with_role("time"))


def _may_be_an_attribute(name: str) -> bool:
    try:
        Site(timezone="UTC", attributes=(name,))
    except ValidationError:
        return False
    return True


def _seen_from(root: Path, path: str) -> str:
    """A path as site.toml gives it: relative where the site and its files are near enough to move together."""
    if "://" in path:
        return path
    absolute = Path(path).expanduser().resolve()
    if absolute.is_relative_to(root.parent):
        return Path(relpath(absolute, root)).as_posix()
    return str(absolute)


def _likeliest_zone(logs: list[FoundLog]) -> str:
    """The zone that agrees with most of the offsets in the sampled times."""
    texts = []
    for log in logs:
        if time_columns := log.columns.time_columns():
            texts += log.columns.values[time_columns[0]]
    times = [time for time in map(read_time, texts) if time and time.tzinfo]
    if not any(time.utcoffset() for time in times):
        return "UTC"

    def agreeing(zone: str) -> int:
        return sum(time.astimezone(ZoneInfo(zone)).utcoffset() == time.utcoffset() for time in times)

    return max(_ZONES.split(), key=agreeing)
