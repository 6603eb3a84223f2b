"""Reads a site's catalogs and a sample of its logs as a run would, and gathers all that is wrong with them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from mediasched.errors import InputError
from mediasched.logs.fields import batches
from mediasched.logs.files import list_files
from mediasched.onboarding.sample import Sample, last_day, read_sample
from mediasched.planning.catalog_notes import reading_notes
from mediasched.planning.supply.traffic import read_day_types
from mediasched.planning.supply.unseen import unseen_values
from mediasched.readers.text import normalise, plain_id
from mediasched.secrets import redact
from mediasched.site.calendar import ONE_DAY, Calendar
from mediasched.site.catalogs import read_catalogs
from mediasched.site.sections.logs import Log
from mediasched.site.settings import Site
from mediasched.site.targeting import Targeting
from mediasched.spark.session import explained_failures, spark_session
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, SPECIAL_DAYS, STORIES
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.spec import Table
from mediasched.wording import counted, did_you_mean, some_of

_SAMPLED_ROWS = 5_000  # of each sampled file


@dataclass(frozen=True)
class ReadLog:
    log: Log
    sample: Sample
    last_day: date | None


@dataclass
class Checkup:
    """What `check` has read, and what it has found wrong."""

    catalogs: dict[Table, pd.DataFrame]
    problems: list[str]
    """What would stop a run."""
    warnings: list[str] = field(default_factory=list)
    logs: list[ReadLog] = field(default_factory=list)

    @property
    def day(self) -> date | None:
        """The day after the last view."""
        days = [each.last_day for each in self.logs if each.log.kind == "views" and each.last_day]
        return max(days) + ONE_DAY if days else None

    def events(self, kind: str) -> pd.DataFrame:
        found = [each.sample.events for each in self.logs if each.log.kind == kind and len(each.sample.events)]
        return pd.concat(found) if found else pd.DataFrame()

    @contextmanager
    def noting_problems(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += str(error).split("\n")


def check_site(site: Site) -> Checkup:
    catalogs, problems = read_catalogs(site)
    checkup = Checkup(catalogs, problems)
    for rows in catalogs.values():
        checkup.warnings += [f"{fault} A run sets the row aside." for fault in rows.attrs["set_aside"].faults]
    checkup.warnings += [note.text for note in reading_notes(site, catalogs) if note.level == "warning" and note.urgent]
    today = Calendar(site.timezone).today()
    with checkup.noting_problems():
        read_day_types(site, SPECIAL_DAYS.schema().empty_table().to_pandas(), today, today)
    for log in site.logs:
        with checkup.noting_problems(), explained_failures():
            batches(site, log, list_files(site, log))  # every file's header, and not only the sampled ones
            spark = spark_session(site.spark)
            read = ReadLog(log, read_sample(spark, site, log, _SAMPLED_ROWS), last_day(spark, site, log))
            checkup.logs.append(read)
            _check_rows(site, read, checkup)
    checkup.warnings += [*_unknown_values(site, checkup), *_unknown_ids(checkup)]
    checkup.problems = list(dict.fromkeys(checkup.problems))  # one file may feed several kinds
    return checkup


def _check_rows(site: Site, read: ReadLog, checkup: Checkup) -> None:
    """Reports a log with unreadable rows, or with none that count."""
    rejects = read.sample.rejects
    sampled = len(read.sample.events) + len(rejects)
    name = f"the {read.log.kind} log {redact(read.log.path)}"
    if len(rejects):
        example = rejects[rejects.reason == rejects.reason.mode()[0]].iloc[0]
        message = (
            f"{len(rejects):,} of {counted(sampled, 'sampled row')} of {name} cannot be read, and "
            f"a run accepts {site.rejects.max_share:.1%}. In {example.source}, {example.reason}: "
            f"{example.record[:200]}. Fix the log or its `columns`."
        )
        # A run applies the share to one whole day. A few faults among the sampled rows do not show that it would fail.
        stops_a_run = len(rejects) > max(site.rejects.max_share, 0.5) * sampled
    elif read.last_day is None and not sampled:
        settings = "`path` and `where`" if read.log.where else "`path`"
        message = f"No row of {name} counts. Check its {settings}."
        stops_a_run = read.log.kind == "views"
    else:
        return
    if stops_a_run:
        checkup.problems.append(message)
    else:
        checkup.warnings.append(message)


def _unknown_values(site: Site, checkup: Checkup) -> Iterator[str]:
    """Warns of pages and attribute values that the settings or the catalogs name, and no sampled view has."""
    views = checkup.events("views")
    if views.empty:
        return
    seen = {name: views[name].unique() for name in ("page", *site.attributes)}
    if site.front_page and normalise(site.front_page) not in map(normalise, seen["page"]):
        yield f"No sampled view has the `front_page` {site.front_page!r}.{did_you_mean(site.front_page, seen['page'])}"
    for name in site.attributes:
        if list(seen[name]) == [UNKNOWN]:
            yield f"No sampled view has a {name}. If the log calls it otherwise, name it under `columns`."
    rules = {
        owner: Targeting.parse(text, site.attributes, site.list_attributes)
        for table in (CONTRACTS, STORIES)
        if table in checkup.catalogs
        for owner, text in checkup.catalogs[table][[*table.key_names(), "targeting"]].itertuples(index=False)
    }
    yield from (f"In the sample: {warning}" for warning in unseen_values(rules, seen))


def _unknown_ids(checkup: Checkup) -> Iterator[str]:
    """Warns of a log that shares no id with its catalog, as when a spreadsheet has turned 007 into 7."""
    for kind, table in (("articles", ARTICLES), ("ads", CONTRACTS)):
        events = checkup.events(kind)
        listed = checkup.catalogs.get(table, pd.DataFrame())
        (key,) = table.key_names()
        spelled = plain_id if table is CONTRACTS else str
        if len(events) and len(listed) and not events[key].map(spelled).isin(listed[key].map(spelled)).any():
            yield (
                f"No sampled {key} of the {kind} log ({some_of(events[key].unique(), 3)}) is in the {table.name} "
                f"catalog ({some_of(listed[key], 3)}). Unless these are all new, spell them alike."
            )
