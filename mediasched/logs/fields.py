"""Which column of a file feeds which column of an event, decided before Spark starts."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from mediasched.errors import InputError
from mediasched.logs.columns import EVENT_ID
from mediasched.logs.files import LogFile, for_each
from mediasched.logs.formats import look_at
from mediasched.logs.layout import Field, Layout, bare_name
from mediasched.logs.listing import list_files
from mediasched.logs.presets import PRESETS
from mediasched.logs.presets.base import IN_DOUBT, FileColumns, Reading, Source
from mediasched.logs.sql import field_sql, fields_in
from mediasched.site.sections.logs import Expression, Log
from mediasched.site.settings import Site
from mediasched.tables.columns import UNKNOWN
from mediasched.wording import did_you_mean, some_of

Default = str | float | bool | None
KINDS: dict[str, dict[str, Default]] = {
    "views": {"views": 1.0, "page": "home"},
    "articles": {
        "article_id": None,
        "impressions": 1.0,
        "clicks": 0.0,
        "explore": False,
        "module": "featured",
        "position": UNKNOWN,
    },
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
WHERE = "where"
"""The name of a log's own condition, among those of its format and its preset."""


@dataclass(frozen=True)
class Batch:
    """Files of one log that Spark reads alike, and the source of each event column that they have."""

    layout: Layout
    sources: dict[str, Field | Expression]
    files: list[LogFile]
    conditions: dict[str, str]
    """The SQL that a row must meet, by what the others are called."""
    timezone: str
    """That of its times without an offset."""


@dataclass(frozen=True)
class _Alike:
    """Files with one layout and one reading."""

    layout: Layout
    reading: Reading
    files: list[LogFile]

    def source(self, name: str, given: Source | None = None) -> Field | Expression | None:
        """What feeds the event column `name`, if the files have it."""
        source = given or self.reading.columns.get(name, name)
        if isinstance(source, Expression):
            return source
        found = _fields_named(self.layout, source)
        if len(found) > 1:
            raise InputError(f"{self.files[0].path} has {len(found)} columns named {source!r}. Rename all but one.")
        return found[0] if found else None


def defaults(site: Site, log: Log) -> dict[str, Default]:
    """The columns of a log's events besides the time and the visitor's, with their defaults."""
    taken = {name.lower() for name in site.attributes}  # a site may have an attribute called position
    columns = {name: default for name, default in KINDS[log.kind].items() if name not in taken}
    columns |= dict.fromkeys(site.attributes, UNKNOWN)
    if log.kind == "views" and site.front_page:
        columns["page"] = site.front_page
    return columns


def batches(site: Site, log: Log, files: Sequence[LogFile], scanned: Collection[LogFile] = ()) -> list[Batch]:
    """Leaves out empty files. An optional column may be missing from some of a log's files, but not from all.

    The layouts come from the files' starts, and from the whole of those that are to be `scanned`.
    """
    known = ["time", *defaults(site, log), *VISITOR_COLUMNS]
    if unknown := log.columns.keys() - set(known):
        name = min(unknown)
        raise InputError(
            f"{site.file}: a {log.kind} log has no `{name}`.{did_you_mean(name, known)} Use {', '.join(known)}."
        )
    groups = _grouped(log, known, files, scanned)
    _check_columns(site, log, known, groups)
    merged = _merged(_with_wanted_fields(group, known) for group in groups)
    return [_as_batch(site, group, known) for group in merged]


def narrowed(found: list[Batch], files: Iterable[LogFile]) -> list[Batch]:
    """The batches with only these of their files."""
    wanted = set(files)
    kept = (replace(batch, files=[file for file in batch.files if file in wanted]) for batch in found)
    return [batch for batch in kept if batch.files]


def _as_batch(site: Site, group: _Alike, known: Sequence[str]) -> Batch:
    sources = {name: group.source(name) for name in known} | {EVENT_ID: _id_source(group)}
    present = {name: source for name, source in sources.items() if source}
    return Batch(group.layout, present, group.files, group.reading.conditions, group.reading.timezone or site.timezone)


def _grouped(log: Log, known: Sequence[str], files: Sequence[LogFile], scanned: Collection[LogFile]) -> list[_Alike]:
    filled = [file for file in files if file.size]
    found = []
    for file, look in zip(filled, for_each(filled, lambda file: look_at(file, log)), strict=True):
        if look.layout:
            layout = look.layout.format.scan(file, look.layout) if file in scanned else look.layout
            found.append(_Alike(layout, _reading(log, known, file, layout), [file]))
    return _merged(found)


def _merged(groups: Iterable[_Alike]) -> list[_Alike]:
    by_key = defaultdict(list)
    for group in groups:
        by_key[group.layout, repr(group.reading)].append(group)
    merged = []
    for (layout, _), alike in by_key.items():
        above = {line for group in alike for line in group.layout.above}
        files = [file for group in alike for file in group.files]
        merged.append(_Alike(replace(layout, above=tuple(sorted(above))), alike[0].reading, files))
    return merged


def _reading(log: Log, known: Sequence[str], file: LogFile, layout: Layout) -> Reading:
    """The section's own settings, on top of its preset's and its format's."""
    preset = PRESETS[log.preset] if log.preset else None
    given = preset.read(FileColumns(file, layout)) if preset else Reading()
    conditions = layout.format.conditions.copy()
    if preset and log.kind in preset.kinds:
        conditions |= given.conditions
    if log.where:
        conditions[WHERE] = log.where
    columns = {name: source for name, source in given.columns.items() if name in known} | log.columns
    if preset and given.id and log.kind not in preset.kinds:  # the ads of one view may share all else
        given.id += tuple(columns[name] for name in ("contract_id", "article_id") if name in columns)
    return Reading(
        columns=columns,
        conditions=conditions,
        id=given.id if log.id is None else log.id_columns,
        timezone=log.timezone or given.timezone or layout.format.timezone,
    )


def _id_source(group: _Alike) -> Expression | None:
    """A row has no id if the first of its parts is empty, whatever the others hold."""
    parts = []
    for given in group.reading.id:
        source = group.source("id", given)
        if source is None:
            return None
        parts.append(f"string({source.sql if isinstance(source, Expression) else field_sql(source)})")
    if not parts:
        return None
    return Expression(sql=f"if({parts[0]} NOT IN ('', '-'), xxhash64({', '.join(parts)}), NULL)")


def _check_columns(site: Site, log: Log, known: Sequence[str], groups: list[_Alike]) -> None:
    """Refuses a file that lacks a required column, and a log in which no file has a column that the settings name."""
    for group in groups:
        for name, source in group.reading.columns.items():
            if source == IN_DOUBT:
                raise InputError(
                    f"{site.file}: which column of {group.files[0].path} counts the {name}? It has "
                    f'{some_of(group.layout.columns, 30)}. Name it in its [[logs]] section, as in {name} = "...", or '
                    f'set {name} = {{ sql = "1" }} if each row is one.'
                )
    required = ["time", *(name for name, default in KINDS[log.kind].items() if default is None)]
    named = [(name, None) for name in dict.fromkeys([*required, *log.columns])]
    for name, given in (*named, *(("id", column) for column in log.id_columns)):
        lacking = [group for group in groups if not group.source(name, given)]
        for group in lacking:
            # Where a row may leave out any field, it is the row that is rejected, and not its file.
            if name in required and group.layout.format.has_fixed_columns:
                raise _missing_column(name, given, group)
        if lacking and len(lacking) == len(groups):
            seen = {file for group in groups for file in group.files}
            others = (_grouped(log, known, [file], ()) for file in list_files(site, log) if file not in seen)
            if not any(group.source(name, given) for found in others for group in found):
                raise _missing_column(name, given, lacking[0])


def _missing_column(name: str, given: str | None, group: _Alike) -> InputError:
    wanted = given or str(group.reading.columns.get(name, name))
    columns = group.layout.columns
    setting = 'id = "..."' if given else f'columns = {{ {name} = "..." }}'
    return InputError(
        f"{group.files[0].path} has no column {wanted!r}.{did_you_mean(wanted, columns)} It has "
        f"{some_of(columns, 30) or 'none'}. Name the right one in its [[logs]] section: {setting}."
    )


def _fields_named(layout: Layout, name: str) -> list[Field]:
    """Those with the name in any case. Failing that, those that differ from it only in spaces and punctuation."""
    for normalised in (str.lower, bare_name):
        wanted = normalised(name)
        found = [field for field in layout.all_fields if normalised(".".join(field)) == wanted]
        if wanted and found:
            return found
    return []


def _with_wanted_fields(group: _Alike, known: Sequence[str]) -> _Alike:
    """Where rows bring their own fields, those that the settings may refer to, be they in the first rows or not."""
    layout, reading = group.layout, group.reading
    if layout.format.has_fixed_columns:
        return group
    wanted: list[Field] = []
    sql = list(reading.conditions.values())
    for source in (*(reading.columns.get(name, name) for name in known), *reading.id):
        if isinstance(source, Expression):
            sql.append(source.sql)
        else:
            wanted += _fields_named(layout, source) or [tuple(source.split("."))]
    as_in_the_file = {_lower(field): field for field in layout.fields}
    wanted += [as_in_the_file.get(_lower(field), field) for field in fields_in(" , ".join(sql))]
    distinct: dict[Field, Field] = {}
    for field in wanted:
        distinct.setdefault(_lower(field), field)
    for name in layout.partitions:
        distinct.pop((name.lower(),), None)
    return replace(group, layout=replace(layout, fields=tuple(sorted(distinct.values()))))


def _lower(field: Field) -> Field:
    return tuple(name.lower() for name in field)
