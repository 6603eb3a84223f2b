"""From a log's files to events with standard columns. A row that cannot be read keeps its `reason`."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, LongType, StringType, TimestampNTZType, TimestampType

from mediasched.errors import InputError
from mediasched.logs.files import Layout, LogFile, layout_of
from mediasched.logs.session import literal_path
from mediasched.site.sections.logs import Expression, Log
from mediasched.site.settings import Site
from mediasched.tables.columns import UNKNOWN
from mediasched.wording import did_you_mean

DEFAULT_FRONT_PAGE = "home"
_BROKEN = "_corrupt_record"
# Each kind's columns with their defaults. None marks a required one.
_COLUMNS: dict[str, dict[str, str | float | bool | None]] = {
    "views": {"views": 1.0, "page": UNKNOWN},
    "articles": {"article_id": None, "impressions": 1.0, "clicks": 0.0, "explore": False, "module": "featured"},
    "ads": {"contract_id": None, "impressions": 1.0, "clicks": 0.0, "explore": False, "page": UNKNOWN},
}


def read_events(spark: SparkSession, site: Site, log: Log, files: Sequence[LogFile]) -> DataFrame:
    """Has `source` (the file's URI), `time`, `reason`, `record`, `user_id`, the kind's columns and the attributes."""
    spark.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
    spark.conf.set("spark.sql.csv.parser.columnPruning.enabled", "false")  # or a short row would pass unnoticed
    groups = defaultdict(list)
    for file in files:
        layout = layout_of(file, log)
        groups[layout, _parquet_columns(file) if layout.format == "parquet" else ""].append(file)
    frames = [_standard(_read(spark, layout, group), site, log, group[0]) for (layout, _), group in groups.items()]
    return reduce(lambda one, other: one.unionByName(other), frames)


def has_user_ids(log: Log, files: Sequence[LogFile]) -> bool:
    """Spares the visitor job a log that has none, where that can be told without reading it."""
    if "user_id" in log.columns:
        return True
    layouts = [(layout_of(file, log), file) for file in files]
    return any(
        layout.format == "jsonl" or "user_id" in str(layout.header or _parquet_columns(file)).lower()
        for layout, file in layouts
    )


def _parquet_columns(file: LogFile) -> str:
    try:
        return str(pq.read_schema(file.path).remove_metadata())
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"Cannot read {file.path}: {error} Replace it with a whole file, or remove it.") from None


def _read(spark: SparkSession, layout: Layout, files: Sequence[LogFile]) -> DataFrame:
    paths, reader = [literal_path(str(file.path)) for file in files], spark.read
    if layout.format == "parquet":
        rows = reader.parquet(*paths)
        for field in pq.read_schema(files[0].path):  # Spark has no nanoseconds, and reads them as plain numbers
            if pa.types.is_timestamp(field.type) and isinstance(rows.schema[field.name].dataType, LongType):
                time = F.expr(f"timestamp_micros({_quoted(field.name)} div 1000)")
                rows = rows.withColumn(field.name, time if field.type.tz else time.cast("timestamp_ntz"))
        return rows
    if layout.format == "jsonl":
        return reader.json(paths, primitivesAsString=True)
    schema = ", ".join(f"{_quoted(name)} string" for name in (*layout.header, _BROKEN))
    return reader.csv(paths, schema, sep=layout.separator, header=True, escape='"')


def _standard(raw: DataFrame, site: Site, log: Log, file: LogFile) -> DataFrame:
    wanted = {"time": None} | _COLUMNS[log.kind] | dict.fromkeys(site.attributes, UNKNOWN)
    if log.kind == "views":
        wanted["page"] = site.front_page or DEFAULT_FRONT_PAGE
    known = [*wanted, "user_id", "agent"]
    for name in log.columns.keys() - set(known):
        raise InputError(
            f"{site.file}: a {log.kind} log has no `{name}`.{did_you_mean(name, known)} Use {', '.join(known)}."
        )
    present = {name: _source(raw, name, log, file, required=wanted.get(name, "") is None) for name in known}
    found = {name: column for name, column in present.items() if column is not None}
    broken = F.col(_BROKEN).isNotNull() if _BROKEN in raw.columns else F.lit(False)
    kept = raw.where(F.expr(log.where) | broken) if log.where else raw
    named = kept.select(
        F.col("_metadata.file_path").alias("source"),
        broken.alias(_BROKEN),
        *(column.alias(name) for name, column in found.items()),
    )
    values, faults = {}, [F.when(F.col(_BROKEN), "the line is malformed")]
    for name, default in wanted.items():
        if name not in found:
            values[name] = F.lit(default)
        elif name == "time":
            values[name] = _instant(F.col(name), named.schema[name].dataType, log.timezone or site.timezone)
            faults.append(F.when(values[name].isNull(), "time is not a time"))
        else:
            values[name], fault = _value(name, default, named.schema[name].dataType)
            faults.append(fault)
    return named.select(
        "source",
        F.coalesce(*faults).alias("reason"),
        F.to_json(F.struct(*(name for name in found if name in wanted))).alias("record"),  # never the user's id
        *(column.alias(name) for name, column in values.items()),
        *((_text(name) if name in found else F.lit(None).cast("string")).alias(name) for name in ("user_id", "agent")),
    )


def _source(raw: DataFrame, name: str, log: Log, file: LogFile, *, required: bool) -> Column | None:
    source = log.columns.get(name, name)
    if isinstance(source, Expression):
        return F.expr(source.sql)
    columns = [column.lower() for column in raw.columns if column != _BROKEN]
    if source.lower() in columns:
        return F.col(_quoted(source))
    if required or name in log.columns:
        raise InputError(
            f"{file.path} has no column {source!r}.{did_you_mean(source, columns)} It has {', '.join(columns)}. "
            f'Name the right one in its [[logs]] section: columns = {{ {name} = "..." }}.'
        )
    return None


def _value(name: str, default: str | float | bool | None, kind: DataType) -> tuple[Column, Column]:
    """A column in its type with its default, and the fault of a cell that does not fit."""
    given = _text(name) if isinstance(kind, StringType) else F.col(name)
    if isinstance(default, bool):
        value, problem = given.try_cast("boolean"), "is not true or false"
    elif isinstance(default, float):
        flag = F.when(given.cast("string").isin("true", "True"), 1.0).when(
            given.cast("string").isin("false", "False"), 0.0
        )
        number = F.coalesce(given.try_cast("double"), flag)
        value, problem = F.when(number.between(0, 1e15), number), "is not a count"
    elif name == "module":
        value, problem = (
            F.when(F.lower(given).isin("featured", "personal"), F.lower(given)),
            "is not featured or personal",
        )
    else:
        value = F.coalesce(_text(name), F.lit(default))
        return value, F.when(value.isNull(), f"{name} is empty")
    return F.coalesce(value, F.lit(default)), F.when(given.isNotNull() & value.isNull(), f"{name} {problem}")


def _instant(time: Column, kind: DataType, zone: str) -> Column:
    """An epoch's unit follows from its size. A time without an offset is on the clock of `zone`."""
    if isinstance(kind, TimestampType):
        instant = time
    elif isinstance(kind, TimestampNTZType):
        instant = F.to_utc_timestamp(time.cast("timestamp"), zone)
    else:
        text = F.trim(time.cast("string"))
        number, iso = text.try_cast("double"), F.when(text.rlike(r"^\d{4}-\d\d?-\d\d?"), text.try_cast("timestamp"))
        to_micros = F.when(number < 1e11, 1e6).when(number < 1e14, 1e3).when(number < 1e17, 1.0).otherwise(1e-3)
        instant = (
            F.when(number.between(1e8, 1e19), F.timestamp_micros((number * to_micros).cast("long")))
            .when(text.rlike(r":\d\d(\.\d+)? ?([A-Za-z]|[+-]\d)"), iso)
            .otherwise(F.to_utc_timestamp(iso, zone))
        )
    return F.when(F.year(instant).between(1971, 2200), instant)


def _text(name: str) -> Column:
    return F.nullif(F.trim(F.col(name).cast("string")), F.lit(""))


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"
