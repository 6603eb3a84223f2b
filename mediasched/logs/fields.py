"""Which column of a file feeds which column of an event, decided before Spark starts."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from mediasched.errors import InputError
from mediasched.logs.files import LogFile, list_files
from mediasched.logs.formats import sniff
from mediasched.logs.layout import Field, Layout, bare_name
from mediasched.site.sections.logs import Expression, Log
from mediasched.site.settings import Site
from mediasched.tables.columns import UNKNOWN
from mediasched.wording import did_you_mean, some_of

Default = str | float | bool | None
KINDS: dict[str, dict[str, Default]] = {
    "views": {"views": 1.0, "page": "home"},
    "articles": {"article_id": None, "impressions": 1.0, "clicks": 0.0, "explore": False, "module": "featured"},
    "ads": {
        "contract_id": None,
        "impressions": 1.0,
        "clicks": 0.0,
        "decisions": 0.0,
        "explore": False,
        "page": UNKNOWN,
    },
}
"""Each kind's columns besides `time`, with their defaults. None marks a required one."""
VISITOR_COLUMNS = ("user_id", "agent", "url")
"""Only the visitor models read these, and they reach no table."""
ASSET = r"(?i)\.(gif|jpe?g|png|webp|avif|svg|ico|xbm|bmp|css|m?js|map|woff2?|ttf|eot)([?#]|$)"

_NAME = r"(?:[^\W\d]\w*+|`[^`]+`)"
_TEXT_OR_COLUMN = re.compile(rf"""'[^']*'|"[^"]*"|(?<!\w)({_NAME}(?:\.{_NAME})*+)(?!\s*\()""")


@dataclass(frozen=True)
class Batch:
    """Files of one log that Spark reads alike, and the source of each event column that they have."""

    layout: Layout
    sources: dict[str, Field | Expression]
    files: list[LogFile]


def defaults(site: Site, log: Log) -> dict[str, Default]:
    """The columns of a log's events besides the time and the visitor's, with their defaults."""
    columns = KINDS[log.kind] | dict.fromkeys(site.attributes, UNKNOWN)
    if log.kind == "views" and site.front_page:
        columns["page"] = site.front_page
    return columns


def batches(site: Site, log: Log, files: Sequence[LogFile]) -> list[Batch]:
    """Leaves out empty files. An optional column may be missing from some of a log's files, but not from all."""
    known = ["time", *defaults(site, log), *VISITOR_COLUMNS]
    if unknown := log.columns.keys() - set(known):
        name = min(unknown)
        raise InputError(
            f"{site.file}: a {log.kind} log has no `{name}`.{did_you_mean(name, known)} Use {', '.join(known)}."
        )
    layouts = dict(_layouts(log, files))
    _check_columns(site, log, layouts)
    groups = defaultdict(list)
    for file, layout in layouts.items():
        shared = layout if layout.format.has_fixed_columns else _with_wanted_fields(layout, log, known)
        groups[shared].append(file)
    found = []
    for layout, group in groups.items():
        above = {line for file in group for line in layouts[file].above}
        sources = {name: _source(layout, log, name, group[0]) for name in known}
        present = {name: source for name, source in sources.items() if source}
        found.append(Batch(replace(layout, above=tuple(sorted(above))), present, group))
    return found


def _layouts(log: Log, files: Iterable[LogFile]) -> Iterator[tuple[LogFile, Layout]]:
    for file in files:
        if found := sniff(file, log, rows=0):
            yield file, found.layout


def _check_columns(site: Site, log: Log, layouts: dict[LogFile, Layout]) -> None:
    """Refuses a file that lacks a required column, and a log in which no file has a column that the settings name."""
    required = ["time", *(name for name, default in KINDS[log.kind].items() if default is None)]
    for name in dict.fromkeys([*required, *log.columns]):
        lacking = [file for file, layout in layouts.items() if not _source(layout, log, name, file)]
        for file in lacking:
            # Where a row may leave out any field, it is the row that is rejected, and not its file.
            if name in required and layouts[file].format.has_fixed_columns:
                raise _missing_column(log, name, file, layouts[file])
        if lacking and len(lacking) == len(layouts):
            others = (file for file in list_files(site, log) if file not in layouts)
            if not any(_source(layout, log, name, file) for file, layout in _layouts(log, others)):
                raise _missing_column(log, name, lacking[0], layouts[lacking[0]])


def _missing_column(log: Log, name: str, file: LogFile, layout: Layout) -> InputError:
    wanted = str(log.columns.get(name, name))
    return InputError(
        f"{file.path} has no column {wanted!r}.{did_you_mean(wanted, layout.columns)} It has "
        f"{some_of(layout.columns, 30) or 'none'}. "
        f'Name the right one in its [[logs]] section: columns = {{ {name} = "..." }}.'
    )


def _source(layout: Layout, log: Log, name: str, file: LogFile) -> Field | Expression | None:
    """What feeds the event column `name`, if the file has it."""
    source = log.columns.get(name, name)
    if isinstance(source, Expression):
        return source
    found = _fields_named(layout, source)
    if len(found) > 1:
        raise InputError(f"{file.path} has {len(found)} columns named {source!r}. Rename all but one.")
    return found[0] if found else None


def _fields_named(layout: Layout, name: str) -> list[Field]:
    """Those with the name in any case. Failing that, those that differ from it only in spaces and punctuation."""
    for normalised in (str.lower, bare_name):
        wanted = normalised(name)
        found = [field for field in layout.all_fields if normalised(".".join(field)) == wanted]
        if wanted and found:
            return found
    return []


def _with_wanted_fields(layout: Layout, log: Log, known: Sequence[str]) -> Layout:
    """A layout of just the fields that the settings may refer to, whether or not the file's first rows have them."""
    wanted: list[Field] = []
    sql = [log.where or ""]
    for name in known:
        source = log.columns.get(name, name)
        if isinstance(source, Expression):
            sql.append(source.sql)
        else:
            wanted += _fields_named(layout, source) or [tuple(source.split("."))]
    as_in_the_file = {_lower(field): field for field in layout.fields}
    wanted += [as_in_the_file.get(_lower(field), field) for field in _fields_in(" ".join(sql))]
    distinct: dict[Field, Field] = {}
    for field in wanted:
        distinct.setdefault(_lower(field), field)
    for name in layout.partitions:
        distinct.pop((name.lower(),), None)
    return replace(layout, fields=tuple(sorted(distinct.values())))


def _fields_in(sql: str) -> Iterator[Field]:
    """Every name outside quotes that is not a function's. Keywords come along, and are read as empty fields."""
    for reference in _TEXT_OR_COLUMN.findall(sql):
        if reference:
            yield tuple(part.strip("`") for part in re.findall(_NAME, reference))


def _lower(field: Field) -> Field:
    return tuple(name.lower() for name in field)
