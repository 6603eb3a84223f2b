"""From a log's rows to events with standard columns. A row that cannot be read keeps its `reason`."""

import operator
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType, DataType, DoubleType, FloatType, NumericType, StringType

from mediasched.errors import IncompleteFileError, InputError
from mediasched.logs import times
from mediasched.logs.columns import EVENT_ID, FAULT, FILE_URI, LEFT_OUT, LINE, WRITTEN_TIME, quoted, working
from mediasched.logs.fields import VISITOR_COLUMNS, WHERE, Batch, Default, batches, defaults
from mediasched.logs.files import IF_INCOMPLETE
from mediasched.logs.listing import list_files
from mediasched.logs.sql import conjuncts
from mediasched.readers.dates import DateOrder
from mediasched.secrets import redact
from mediasched.site.sections.logs import Expression, Log
from mediasched.site.settings import Site
from mediasched.spark.session import without_query_logs

NO_DATE_ORDER = "time may have the day or the month first"
_INPUT_FAULT = re.compile(
    r"\[(FAILED_READ|UNRESOLVED|PARSE|CAST|DATATYPE|INVALID|COLUMN|FIELD|DIVIDE|AMBIG|WRONG)[A-Z_.]*\] (.*)"
)
_OTHER_SQL_FAULT = re.compile(r"(?:\[([A-Z_.]+)\] (?=.*SQLSTATE: (?:22|42))|PatternSyntaxException: )(.*)")
_TOTAL = (
    r'(?iu)(?:^|[,;|^\t])[ "]*+(?:(?:grand |sub-?|reserved_)?total[es]?|sum|summe|gesamt(?:summe)?|totaal|totalt|итого)'
    r'[ ":]*+(?:$|[,;|^\t])'
)
"""A line with a cell that calls it a total."""
_NO_DRIVER = re.compile(r"No FileSystem for scheme|FileSystem not found")
_NO_ZSTANDARD = "native zStandard library not available"
_TIME_OR_WORD = r"(\d[\d/.-]{7,9}[T ]\d\d?:\d\d[\d:]*|\d\d/\w{3}/[\d:]{13})|[\p{L}\p{N}]+"
_PARSED_TIME = working("time")


def read_events(
    spark: SparkSession,
    site: Site,
    log: Log,
    found: Sequence[Batch],
    order: DateOrder | None,
    most: int | None = None,
    *,
    with_filtered: bool = False,
) -> DataFrame:
    """The events in at `most` so many rows of each batch.

    They have `source` (the file's URI), `time` and `WRITTEN_TIME`, `reason` and `record` for the rejects, the kind's
    columns, the attributes, the visitor's columns and any `EVENT_ID`. `with_filtered`, the rows that fail a condition
    stay, with a `reason` that names it.
    """
    frames = []
    for batch in found:
        rows = batch.layout.format.parse(spark, batch.files, batch.layout)
        if most:
            rows = rows.limit(most)
        rows = _with_filtered(rows, batch) if with_filtered else _filtered(rows, batch)
        frames.append(_as_events(_renamed(rows, batch), site, log, batch, order))
    return reduce(lambda one, other: one.unionByName(other, allowMissingColumns=True), frames)


def find_date_order(spark: SparkSession, site: Site, log: Log) -> DateOrder:
    """The order of day and month in nine of ten dates that can be read only one way, over all of the log's files."""
    events = read_events(spark, site, log, batches(site, log, list_files(site, log)), None)
    dates = events.select("reason", F.col(WRITTEN_TIME).alias("written"))
    votes = times.date_orders(dates)
    for order, count in votes.items():
        if count > 0.9 * sum(votes.values()):
            return order
    example = dates.where(F.col("reason") == NO_DATE_ORDER).take(1)[0].written
    raise InputError(
        f"{site.file}: the dates of {log.path}, such as {example}, do not tell whether the day or the month comes "
        'first. Set date_order = "dmy" or date_order = "mdy" in its [[logs]] section.'
    )


@contextmanager
def blamed_on(site: Site, log: Log) -> Iterator[None]:
    """Turns those of Spark's failures that a log or its settings cause into bad input."""
    try:
        with without_query_logs():
            yield
    except (PySparkException, Py4JJavaError) as error:  # a failure inside toArrow comes wrapped
        place = f"{site.file}, log {redact(log.path)}"
        if _NO_DRIVER.search(str(error)):
            raise InputError(
                f"{place}: Spark has no driver for this store. Add one, such as hadoop-aws for S3, with "
                "`spark.jars.packages` under [spark.options], or mount the store."
            ) from None
        if _NO_ZSTANDARD in str(error):
            raise InputError(
                f"{place}: this Spark cannot read .zst files. Use Spark 4.1 or later, or Hadoop's native library, or "
                "compress the files with gzip."
            ) from None
        found = _INPUT_FAULT.search(str(error)) or _OTHER_SQL_FAULT.search(str(error))
        if "PATH_NOT_FOUND" in str(error):
            raise IncompleteFileError(f"{place}: a file went away while it was being read. Run again.") from None
        if not found and isinstance(error, AnalysisException):
            found = re.match(r"()\s*(.*)", str(error))
        if not found or "OutOfMemoryError" in str(error):  # the file that Spark was reading is not at fault
            raise
        error_class, message = found.groups()
        message = re.sub(rf", `{working('')}\w+`", "", message)  # among the columns that Spark suggests
        failure = f"{place}: {message.split(' SQLSTATE')[0].strip()}"
        if error_class == "FAILED_READ":  # Spark says this of a store that does not answer, too
            raise IncompleteFileError(f"{failure} {IF_INCOMPLETE}") from None
        raise InputError(f"{failure} Fix `where` or `columns`.") from None


def _as_events(given: DataFrame, site: Site, log: Log, batch: Batch, order: DateOrder | None) -> DataFrame:
    types = {field.name: field.dataType for field in given.schema}
    wanted = defaults(site, log)
    parsed = times.instant(F.col("time"), types["time"], batch.timezone, order)
    time = F.when(times.plausible(F.col(_PARSED_TIME)), F.col(_PARSED_TIME))
    values = {"time": time, WRITTEN_TIME: _text("time", types["time"])}
    faults = [F.col(FAULT), F.when(time.isNull(), _why_no_time(types["time"], order))]
    if batch.layout.separator:
        faults.insert(0, F.when(F.isnull(_PARSED_TIME) & F.col(LINE).rlike(_TOTAL), f"{LEFT_OUT}totals"))
    if EVENT_ID in batch.sources:
        values[EVENT_ID] = F.col(EVENT_ID)
    for name, default in wanted.items():
        if name in batch.sources:
            values[name], fault = _value(name, default, types[name], batch.layout.separator)
            faults.append(fault)
        else:
            values[name] = F.lit(default)
    for name in VISITOR_COLUMNS:
        values[name] = _text(name, types[name]) if name in batch.sources else F.lit(None).cast("string")
    return given.withColumn(_PARSED_TIME, parsed).select(
        F.col(FILE_URI).alias("source"),
        F.coalesce(*faults).alias("reason"),
        _record(batch).alias("record"),
        *(column.alias(name) for name, column in values.items()),
    )


def _filtered(rows: DataFrame, batch: Batch) -> DataFrame:
    """The log's SQL never sees a malformed row, which stays so as to be rejected."""
    if not batch.conditions:
        return rows
    counts = reduce(operator.and_, map(F.expr, batch.conditions.values()))
    return rows.where(F.when(F.isnull(FAULT), counts).otherwise(True))


def _with_filtered(rows: DataFrame, batch: Batch) -> DataFrame:
    """Gives each row that `_filtered` drops the first condition that it fails as its `FAULT`."""
    _filtered(rows, batch).schema  # noqa: B018  (a column may hold what a filter may not, such as a window function)
    conditions = {name: sql for name, sql in batch.conditions.items() if name != WHERE}
    if WHERE in batch.conditions:
        conditions |= {f"not {sql}": sql for sql in conjuncts(batch.conditions[WHERE])}
    failed = (F.when(F.expr(sql), None).otherwise(LEFT_OUT + name) for name, sql in conditions.items())
    return rows.withColumn(FAULT, F.coalesce(F.col(FAULT), *failed))


def _renamed(rows: DataFrame, batch: Batch) -> DataFrame:
    """Applies the log's `columns`. A row that is left out has no time."""
    columns = []
    for name, source in batch.sources.items():
        if isinstance(source, Expression):
            column = F.when(F.isnull(FAULT), F.expr(source.sql))
        elif name == "time" and batch.conditions:
            column = F.when(F.isnull(FAULT) | ~F.col(FAULT).startswith(LEFT_OUT), F.col(quoted(source)))
        else:
            column = F.col(quoted(source))
        columns.append(column.alias(name))
    return rows.select(FILE_URI, LINE, FAULT, *columns)


def _why_no_time(kind: DataType, order: DateOrder | None) -> Column:
    no_time = F.lit("time is not a time")
    if order or not isinstance(kind, StringType):
        return no_time
    return F.when(_text("time", kind).rlike(times.DAY_OR_MONTH_FIRST), NO_DATE_ORDER).otherwise(no_time)


def _record(batch: Batch) -> Column:
    """What the table of rejects shows of a row. No user's id may reach it."""
    cells = F.to_json(F.struct(*(name for name in batch.sources if name not in (*VISITOR_COLUMNS, EVENT_ID))))
    line = F.substring(LINE, 1, 300)
    if "user_id" in batch.sources:  # in a malformed line it may stand anywhere, so only times are left
        line = F.regexp_replace(line, _TIME_OR_WORD, "$1…")
    return F.when(F.col(FAULT).isNull(), F.substring(cells, 1, 1000)).otherwise(line)


def _value(name: str, default: Default, kind: DataType, separator: str) -> tuple[Column, Column]:
    """A column in its type with its default, and the fault of a cell that does not fit."""
    is_typed = isinstance(kind, NumericType | BooleanType)
    given = F.col(name) if is_typed else _text(name, kind)
    if isinstance(default, bool):
        value = given.try_cast("boolean")
        problem = "is not true or false"
    elif isinstance(default, float):
        number = given.cast("double") if is_typed else _number(given, separator)
        value = F.when(number.between(0, 1e15), number)
        problem = "is not a count"
    elif name == "module":
        module = F.lower(_text(name, kind))
        value = F.when(module.isin("featured", "personal"), module)
        problem = "is not featured or personal"
    else:
        value = F.coalesce(_text(name, kind), F.lit(default))
        return value, F.when(value.isNull(), f"{name} is empty")
    return F.coalesce(value, F.lit(default)), F.when(given.isNotNull() & value.isNull(), f"{name} {problem}")


def _number(text: Column, separator: str) -> Column:
    """Reads 1,234 as thousands and 2,5 as a decimal. Between semicolons 1,234 and 1.234 may be either, and are null."""
    has_thousands = text.rlike(r"^[1-9]\d{0,2}([,.'’\h])\d{3}(?:\1\d{3})+$|^[1-9]\d{0,2}[,'’\h]\d{3}$")
    digits = F.regexp_replace(text, r"\D", "")
    with_decimal_point = F.replace(text, F.lit(","), F.lit("."))
    number = F.coalesce(
        text.try_cast("double"),
        F.when(has_thousands, digits).otherwise(with_decimal_point).try_cast("double"),
        text.try_cast("boolean").cast("double"),
    )
    if separator == ";":
        return F.when(~text.rlike(r"^[1-9]\d{0,2}[.,]\d{3}$"), number)
    return number


def _text(name: str, kind: DataType) -> Column:
    """A column as trimmed text, and null where it is empty."""
    column = F.col(name)
    text = F.trim(column.cast("string"))
    if isinstance(kind, DoubleType | FloatType):  # pandas stores whole ids as floats once one of them is missing
        return F.when(column % 1 == 0, column.try_cast("long").cast("string")).when(~F.isnan(column), text)
    return F.nullif(text, F.lit(""))
