"""Looks for repeats in a log that has no rule against them, for `check`."""

from collections import Counter

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from mediasched.logs.columns import EVENT_ID
from mediasched.logs.events import blamed_on, read_events
from mediasched.logs.fields import batches
from mediasched.logs.formats import look_at
from mediasched.logs.layout import bare_name
from mediasched.onboarding.guess_repeats import event_id_among
from mediasched.onboarding.sample import Sample, newest_files
from mediasched.secrets import redact
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site
from mediasched.wording import counted

_MOST_FILES = 50
_MOST_BYTES = 50_000_000
_IN_TWO_FILES = 0.01
"""Above this share, equal rows in different files are hardly chance."""
_IN_ONE_FILE = 0.2
"""A reader who reloads a page makes equal rows too."""


def repeats_warning(spark: SparkSession, site: Site, log: Log, sample: Sample) -> str | None:
    """It compares the newest files by a column that is named like an event's id, or else by their whole rows."""
    if log.replace_days or EVENT_ID in sample.events or sample.events.empty:
        return None
    files = newest_files(sample.files, _MOST_FILES, _MOST_BYTES)
    layout = look_at(files[-1], log).layout or sample.layouts[-1]
    named = event_id_among(layout.columns)
    has_visitors = sample.events.user_id.notna().any()
    if not named and len(files) == 1 and not has_visitors:
        return None
    spellings = Counter(map(bare_name, layout.columns))
    every_column = [name for name in layout.columns if bare_name(name) and spellings[bare_name(name)] == 1]
    compared = log.model_copy(update={"id": (named,) if named else tuple(every_column)})
    with blamed_on(site, log):
        events = read_events(spark, site, compared, batches(site, compared, files), sample.date_order)
        if EVENT_ID not in events.columns:
            return None
        by_file = (
            events.where(F.isnull("reason") & F.isnotnull(EVENT_ID)).groupBy(EVENT_ID, F.xxhash64("source")).count()
        )
        rows, in_a_file, distinct = by_file.agg(F.sum("count"), F.count("*"), F.count_distinct(EVENT_ID)).collect()[0]
    if not rows or rows == distinct:
        return None
    place = f"of {counted(rows, 'row')} in the newest files of {redact(log.path)}"
    if named:
        return f'{rows - distinct:,} {place} repeat an earlier {named}. To count each once, set id = "{named}".'
    if in_a_file - distinct > _IN_TWO_FILES * rows or (has_visitors and rows - distinct > _IN_ONE_FILE * rows):
        return (
            f"{rows - distinct:,} {place} are the same as others, and count again. If they were delivered twice, set "
            "`id` to the columns that tell events apart or, for reports, set replace_days = true."
        )
    return None
