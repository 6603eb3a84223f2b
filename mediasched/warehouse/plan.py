"""Reading one plan: its tables, its figures, and the aggregates that it was made from."""

from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.errors import InputError
from mediasched.site.calendar import ONE_DAY, Calendar
from mediasched.site.settings import Site
from mediasched.tables.aggregates import PAGE_MINUTE, TRAFFIC_MINUTE
from mediasched.tables.spec import Aggregate, Table
from mediasched.warehouse.aggregates import Snapshot, read_parts
from mediasched.warehouse.manifest import FormatError, Manifest, Note
from mediasched.warehouse.store import Store

SNAPSHOT_FILE = "aggregates.json"


class Plan:
    """The tables of one run. Times are in UTC and days are `datetime.date` objects."""

    def __init__(self, store: Store, manifest: Manifest) -> None:
        self.store, self.manifest = store, manifest

    @cached_property
    def site(self) -> Site:
        """The settings that the plan was made with."""
        return Site.model_validate(self.manifest.settings, extra="ignore")

    @property
    def day(self) -> date:
        return self.manifest.day

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.site.timezone)

    @property
    def is_revision(self) -> bool:
        return self.manifest.revised_at is not None

    @property
    def start(self) -> datetime:
        """The first minute that is planned. No event from then on was read."""
        return self.manifest.revised_at or self.calendar.start(self.day)

    @property
    def last_read_day(self) -> date:
        return self.day if self.is_revision else self.day - ONE_DAY

    @property
    def front_page(self) -> str:
        return self.facts("aggregate")["front_page"]

    @property
    def notes(self) -> list[Note]:
        return [note for record in self.manifest.stages.values() for note in record.notes]

    def facts(self, stage: str) -> dict[str, Any]:
        """The figures that a stage recorded: none if it was skipped."""
        return self.manifest.stages[stage].facts if stage in self.manifest.stages else {}

    def has(self, table: Table) -> bool:
        return table.name in self.manifest.tables

    def read(self, table: Table) -> pd.DataFrame:
        return self.read_arrow(table).to_pandas()

    def read_arrow(self, table: Table) -> pa.Table:
        if not self.has(table):
            skipped = [f"{name} {stage.skipped}" for name, stage in self.manifest.stages.items() if stage.skipped]
            raise InputError(" ".join([f"The plan for {self.day} has no table {table.name}.", *skipped]))
        return self.store.read_table([self.manifest.tables[table.name].key])

    @cached_property
    def snapshot(self) -> Snapshot:
        key = f"{self.manifest.folder}/{SNAPSHOT_FILE}"
        if (content := self.store.read(key)) is None:
            raise FormatError(f"{self.store.address(key)} is missing. Plan {self.day} again.")
        return Snapshot.model_validate_json(content)

    def history(self, table: Aggregate, first: date | None = None, last: date = date.max) -> pd.DataFrame:
        """An aggregate from `first` (by default, as far back as the models look) to `last` or the plan's start."""
        stored = PAGE_MINUTE if table is TRAFFIC_MINUTE else table
        rows = read_parts(self.store, stored, self.history_keys(stored, first, last), self.site.attributes)
        if table is TRAFFIC_MINUTE:
            rows = rows.filter(pc.field("page") == self.front_page).drop_columns("page")
        return rows.to_pandas()

    def history_keys(self, table: Aggregate, first: date | None = None, last: date = date.max) -> list[str]:
        return self.snapshot.keys(table, first or self.day - timedelta(days=self.site.history_days), last)
