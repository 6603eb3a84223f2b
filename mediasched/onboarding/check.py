"""Reads a site's catalogs and a sample of its logs as a run would, and gathers all that is wrong with them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from mediasched.errors import InputError
from mediasched.logs.fields import batches
from mediasched.logs.files import LogFile
from mediasched.logs.formats.lines import spread
from mediasched.logs.listing import list_files
from mediasched.logs.requests import ADDRESS
from mediasched.onboarding.find_repeats import repeats_warning
from mediasched.onboarding.sample import Sample, newest_files, read_sample
from mediasched.planning.catalog_notes import reading_notes
from mediasched.planning.supply.traffic import read_day_types
from mediasched.planning.supply.unseen import unseen_values
from mediasched.readers.text import normalise, plain_id
from mediasched.secrets import redact
from mediasched.site.calendar import Calendar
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
_MOST_FILES = 1_000
_MOST_BYTES = 200_000_000
_ENOUGH_VIEWS = 50
_MOST_PROXIES = 5


@dataclass(frozen=True)
class ReadLog:
    number: int
    """Its position among the site's logs."""
    log: Log
    sample: Sample

    @property
    def files_to_try(self) -> list[LogFile]:
        """All of them, unless that would take long."""
        files = self.sample.files
        if len(files) <= _MOST_FILES and sum(file.size for file in files) <= _MOST_BYTES:
            return files
        return newest_files(files, _MOST_FILES // 4, _MOST_BYTES // 2)


@dataclass
class Checkup:
    """What `check` has read, and what it has found wrong."""

    catalogs: dict[Table, pd.DataFrame]
    problems: list[str]
    """What would stop a run."""
    warnings: list[str] = field(default_factory=list)
    logs: list[ReadLog] = field(default_factory=list)

    def events(self, kind: str) -> pd.DataFrame:
        found = [each.sample.events for each in self.logs if each.log.kind == kind and len(each.sample.events)]
        return pd.concat(found) if found else pd.DataFrame()

    @contextmanager
    def noting_problems(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += str(error).split("\n")


def check_site(site: Site, *, every_header: bool = True) -> Checkup:
    """Without `every_header`, only some files of a log with very many are opened."""
    catalogs, problems = read_catalogs(site)
    checkup = Checkup(catalogs, problems)
    for rows in catalogs.values():
        checkup.warnings += [f"{fault} A run sets the row aside." for fault in rows.attrs["set_aside"].faults]
    checkup.warnings += [note.text for note in reading_notes(site, catalogs) if note.level == "warning" and note.urgent]
    today = Calendar(site.timezone).today()
    with checkup.noting_problems():
        read_day_types(site, SPECIAL_DAYS.schema().empty_table().to_pandas(), today, today)
    for number, log in enumerate(site.logs):
        with checkup.noting_problems(), explained_failures():
            files = list_files(site, log)
            batches(site, log, files if every_header or len(files) <= _MOST_FILES else spread(files, _MOST_FILES // 4))
            spark = spark_session(site.spark)
            read = ReadLog(number, log, read_sample(spark, site, log, _SAMPLED_ROWS, files))
            repeats = repeats_warning(spark, site, log, read.sample)
            checkup.logs.append(read)
            checkup.warnings += filter(None, [repeats, *_behind_a_proxy(read)])
    checkup.warnings += [*_unknown_values(site, checkup), *_unknown_ids(checkup)]
    return checkup


def _behind_a_proxy(read: ReadLog) -> Iterator[str]:
    if read.sample.events.empty:
        return
    ids = read.sample.events.user_id.dropna()
    if len(ids) >= _ENOUGH_VIEWS and ids.nunique() <= _MOST_PROXIES and ids.str.fullmatch(ADDRESS).all():
        yield (
            f"All sampled rows of {redact(read.log.path)} come from {counted(ids.nunique(), 'address', 'addresses')}, "
            "most likely your proxy's, so the visitor models would be wrong. Log X-Forwarded-For, or a cookie, and "
            "name it as `user_id`."
        )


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
