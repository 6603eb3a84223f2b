"""Which column of a file feeds which column of an event, decided without Spark."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mediasched.errors import InputError
from mediasched.logs.files import LogFile, list_files
from mediasched.logs.header import plain
from mediasched.logs.layout import Field, Layout, sniff
from mediasched.site.sections.logs import Expression, Log
from mediasched.site.settings import Site
from mediasched.tables.columns import UNKNOWN
from mediasched.wording import did_you_mean, some_of

Default = str | float | bool | None
KINDS: dict[str, dict[str, Default]] = {
    "views": {"views": 1.0, "page": "home"},
    "articles": {"article_id": None, "impressions": 1.0, "clicks": 0.0, "explore": False, "module": "featured"},
    "ads": {"contract_id": None, "impressions": 1.0, "clicks": 0.0, "explore": False, "page": UNKNOWN},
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
    front_page = {"page": site.front_page} if log.kind == "views" and site.front_page else {}
    return KINDS[log.kind] | front_page | dict.fromkeys(site.attributes, UNKNOWN)


def batches(site: Site, log: Log, files: Sequence[LogFile]) -> list[Batch]:
    """Leaves out empty files. An optional column may be missing from some of a log's files, but not from all."""
    known = ["time", *defaults(site, log), *VISITOR_COLUMNS]
    for name in sorted(log.columns.keys() - set(known)):
        raise InputError(
            f"{site.file}: a {log.kind} log has no `{name}`.{did_you_mean(name, known)} Use {', '.join(known)}."
        )
    layouts = {file: found.layout for file in files if (found := sniff(file, log, rows=0))}
    _check_names(site, log, layouts)
    groups = defaultdict(list)
    for file, layout in layouts.items():
        groups[_narrowed(layout, log, known) if layout.format == "jsonl" else layout].append(file)
    return [
        Batch(
            replace(layout, above=tuple(sorted({line for file in group for line in layouts[file].above}))),
            {name: source for name in known if (source := _source(layout, log, name, group[0]))},
            group,
        )
        for layout, group in groups.items()
    ]


def _check_names(site: Site, log: Log, layouts: dict[LogFile, Layout]) -> None:
    required = ["time", *(name for name, default in KINDS[log.kind].items() if default is None)]
    for name in dict.fromkeys([*required, *log.columns]):
        lacking = [file for file, layout in layouts.items() if not _source(layout, log, name, file)]
        # A JSON row may leave out any field, so it is the row that is rejected, and not its file.
        at_fault = [file for file in lacking if name in required and layouts[file].format != "jsonl"]
        if lacking and len(lacking) == len(layouts) and not at_fault:
            others = ((file, sniff(file, log, rows=0)) for file in list_files(site, log) if file not in layouts)
            at_fault = [] if any(found and _source(found.layout, log, name, f) for f, found in others) else lacking
        for file in at_fault:
            wanted, columns = str(log.columns.get(name, name)), layouts[file].columns
            raise InputError(
                f"{file.path} has no column {wanted!r}.{did_you_mean(wanted, columns)} It has "
                f"{some_of(columns, 30) or 'none'}. "
                f'Name the right one in its [[logs]] section: columns = {{ {name} = "..." }}.'
            )


def _source(layout: Layout, log: Log, name: str, file: LogFile) -> Field | Expression | None:
    source = log.columns.get(name, name)
    if isinstance(source, Expression):
        return source
    if len(found := _named(layout, source)) > 1:
        raise InputError(f"{file.path} has {len(found)} columns named {source!r}. Rename all but one.")
    return found[0] if found else None


def _named(layout: Layout, name: str) -> list[Field]:
    for spelling in (str.lower, plain):
        if found := [each for each in layout.all_fields if spelling(".".join(each)) == spelling(name) != ""]:
            return found
    return []


def _narrowed(layout: Layout, log: Log, known: Sequence[str]) -> Layout:
    """The JSON fields that the settings may refer to, whether or not the file's first lines have them."""
    sources = [log.columns.get(name, name) for name in known]
    sql = " ".join([log.where or "", *(each.sql for each in sources if isinstance(each, Expression))])
    names = [each for each in sources if isinstance(each, str)]
    fields = [found for name in names for found in _named(layout, name) or [tuple(name.split("."))]]
    spelt = {tuple(map(str.lower, each)): each for each in layout.fields}
    for reference in filter(None, _TEXT_OR_COLUMN.findall(sql)):
        field = tuple(part.strip("`") for part in re.findall(_NAME, reference))
        fields.append(spelt.get(tuple(map(str.lower, field)), field))
    folders = {(name.lower(),) for name in layout.partitions}
    distinct = {tuple(map(str.lower, each)): each for each in reversed(fields)}
    return replace(layout, fields=tuple(sorted(each for key, each in distinct.items() if key not in folders)))
