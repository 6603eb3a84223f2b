"""Reading one plan: its tables, its figures, and the aggregates that it was made from."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import TypeVar

import pandas as pd
import pyarrow as pa
from pydantic import ValidationError

from mediasched.errors import InputError
from mediasched.site.calendar import ONE_DAY, Calendar
from mediasched.site.settings import Site
from mediasched.tables.aggregates import PAGE_MINUTE, TRAFFIC_MINUTE
from mediasched.tables.spec import TEXT, Aggregate, Table
from mediasched.warehouse.aggregates import SampleDay, Snapshot, read_parts
from mediasched.warehouse.facts import AggregateFacts, Facts
from mediasched.warehouse.manifest import DamageError, FormatError, Manifest, Note
from mediasched.warehouse.store import Store

SNAPSHOT_FILE = "aggregates.json"
F = TypeVar("F", bound=Facts)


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

    @cached_property
    def front_page(self) -> str:
        return self.facts(AggregateFacts).front_page

    @property
    def notes(self) -> list[Note]:
        return [note for record in self.manifest.stages.values() for note in record.notes]

    def facts(self, kind: type[F]) -> F:
        """The figures of a stage that has run."""
        facts = self.find_facts(kind)
        if facts is None:
            raise self._missing(f"figures of the stage {kind.stage}")
        return facts

    def find_facts(self, kind: type[F]) -> F | None:
        """Like `facts`, but None if the stage was skipped."""
        record = self.manifest.stages.get(kind.stage)
        if record is None or not record.facts:
            return None
        try:
            return kind.model_validate(record.facts)
        except ValidationError:
            raise FormatError(f"Run {self.manifest.run_id} has a damaged manifest. Plan {self.day} again.") from None

    def has(self, table: Table) -> bool:
        return table.name in self.manifest.tables

    def read(self, table: Table, columns: Sequence[str] | None = None, *, categorical: bool = False) -> pd.DataFrame:
        """`categorical` holds each distinct text once, which is much quicker for a long table."""
        texts = [column.name for column in table.columns(self.site.attributes) if column.type == TEXT]
        return self.read_arrow(table, columns, texts if categorical else ()).to_pandas()

    def read_arrow(self, table: Table, columns: Sequence[str] | None = None, encoded: Sequence[str] = ()) -> pa.Table:
        """A column that was added since the plan was stored has its default."""
        if not self.has(table):
            raise self._missing(f"table {table.name}")
        key = self.manifest.tables[table.name].key
        declared = table.columns(self.site.attributes)
        wanted = [column for column in declared if columns is None or column.name in columns]
        optional = [column for column in wanted if column.nullable or column.default is not None]
        # Only a whole read tells which columns the file has.
        rows = self.store.read_table([key], columns=None if optional else columns, encoded=encoded)
        for column in optional:
            if column.name not in rows.column_names:
                cells = pa.repeat(pa.scalar(column.default, column.type), len(rows))
                place = min(declared.index(column), rows.num_columns)
                rows = rows.add_column(
                    place, column.name, cells.dictionary_encode() if column.name in encoded else cells
                )
        return rows if columns is None else rows.select(list(columns))

    @cached_property
    def snapshot(self) -> Snapshot:
        key = f"{self.manifest.folder}/{SNAPSHOT_FILE}"
        content = self.store.read(key)
        if content is None:
            raise FormatError(f"{self.store.address(key)} is missing. Plan {self.day} again.")
        try:
            return Snapshot.model_validate_json(content)
        except ValidationError:
            raise DamageError(f"{self.store.address(key)} is damaged. Plan {self.day} again.") from None

    def history(
        self,
        table: Aggregate,
        first: date | None = None,
        last: date = date.max,
        *,
        by: Sequence[str] | None = None,
        categorical: bool = False,
        sample: SampleDay | None = None,
    ) -> pd.DataFrame:
        """An aggregate from `first` (by default, as far back as the models look) to `last` or the plan's start.

        With `by`, it has only the totals by those columns of its key. `categorical` is as in `read`. A `sample`
        chooses among each day's rows before the next day is read.
        """
        attributes = self.site.attributes
        columns = {column.name: column for column in table.columns(attributes)}
        key = tuple(columns[name] for name in by or table.key_names(attributes))
        wanted = Table(table.name, table.description, key, table.values)
        if table is TRAFFIC_MINUTE:
            rows = read_parts(self.store, wanted, self.history_keys(PAGE_MINUTE, first, last), page=self.front_page)
        else:
            rows = read_parts(self.store, wanted, self.history_keys(table, first, last), sample=sample)
        if not categorical:
            return rows.to_pandas()
        frame = rows.to_pandas(strings_to_categorical=True)
        for name, texts in frame.select_dtypes("category").items():
            frame[name] = texts.cat.reorder_categories(sorted(texts.cat.categories))  # so that they sort as texts do
        return frame

    def history_keys(self, table: Aggregate, first: date | None = None, last: date = date.max) -> list[str]:
        return self.snapshot.keys(table, first or self.day - timedelta(days=self.site.history_days), last)

    def _missing(self, what: str) -> InputError:
        skipped = [f"{name} {stage.skipped}" for name, stage in self.manifest.stages.items() if stage.skipped]
        return InputError(" ".join([f"The plan for {self.day} has no {what}.", *skipped]))
