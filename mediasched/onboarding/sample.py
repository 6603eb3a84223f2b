"""A look at a log through the reader that a run uses, for `init` and `check`."""

from dataclasses import dataclass
from itertools import accumulate
from pathlib import PurePosixPath

import pandas as pd
from pyspark.sql import SparkSession

from mediasched.errors import InputError
from mediasched.logs.columns import LEFT_OUT, WRITTEN_TIME
from mediasched.logs.events import NO_DATE_ORDER, blamed_on, find_date_order, read_events
from mediasched.logs.fields import batches
from mediasched.logs.files import LogFile
from mediasched.logs.formats import look_at
from mediasched.logs.layout import Layout
from mediasched.logs.listing import list_files
from mediasched.logs.periods import grid_of, period_of
from mediasched.readers.dates import DateOrder
from mediasched.secrets import redact
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site

_SECONDS_OF_A_COPY = 3600


@dataclass(frozen=True)
class Sample:
    files: list[LogFile]
    layouts: list[Layout]
    events: pd.DataFrame
    rejects: pd.DataFrame
    period_minutes: int
    date_order: DateOrder | None


def read_sample(
    spark: SparkSession, site: Site, log: Log, rows: int = 1000, listed: list[LogFile] | None = None
) -> Sample:
    """The first rows of the log's first, middle and last file that is not blank. If all are, it has no `layouts`."""
    listed = list_files(site, log) if listed is None else listed
    if not listed:
        raise InputError(f"{site.file}: no file matches the {log.kind} log {redact(log.path)}. Fix its `path`.")
    files = [file for file in listed if file.size]
    from_three_places = (files, files[len(files) // 2 :], files[::-1])
    firsts = (next((file for file in some if look_at(file, log).layout), None) for some in from_three_places)
    chosen = dict.fromkeys(filter(None, firsts))
    found = [batch for file in chosen for batch in batches(site, log, [file])]
    if not found:
        return Sample(listed, [], pd.DataFrame(), pd.DataFrame(), period_minutes=1, date_order=None)
    with blamed_on(site, log):
        order = log.date_order
        read = read_events(spark, site, log, found, order, rows).toArrow().to_pandas()
        if (read.reason == NO_DATE_ORDER).any():
            order = find_date_order(spark, site, log)
            read = read_events(spark, site, log, found, order, rows).toArrow().to_pandas()
    events = read[read.reason.isna()].drop(columns=["source", "reason", "record", WRITTEN_TIME])
    rejects = read.loc[~read.reason.fillna(LEFT_OUT).str.startswith(LEFT_OUT), ["source", "reason", "record"]]
    grid = grid_of(events.time, log.timezone or site.timezone)
    file_names = rejects.source.map(lambda uri: PurePosixPath(uri).name)
    return Sample(
        files=files,
        layouts=list(dict.fromkeys(layout for file in chosen if (layout := look_at(file, log).layout))),
        events=events.reset_index(drop=True),
        rejects=rejects.assign(source=file_names).reset_index(drop=True),
        period_minutes=log.period_minutes or period_of(grid, grid),
        date_order=order,
    )


def newest_files(files: list[LogFile], most: int, most_bytes: int) -> list[LogFile]:
    """At least one. Files that were all copied at once go by their names."""
    times = [file.modified for file in files]
    were_copied = max(times) - min(times) < _SECONDS_OF_A_COPY
    in_order = files if were_copied else sorted(files, key=lambda file: file.modified)
    newest = in_order[::-1][:most]
    fitting = sum(size <= most_bytes for size in accumulate(file.size for file in newest))
    return newest[: max(fitting, 1)][::-1]
