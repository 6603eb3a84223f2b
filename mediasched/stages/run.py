"""A plan in the making: what a stage reads from and writes to."""

import json
from collections.abc import Callable, Iterable
from datetime import date
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.site.settings import Site
from mediasched.tables.checks import conform
from mediasched.tables.spec import Aggregate, Table
from mediasched.warehouse.aggregates import Snapshot, by_source
from mediasched.warehouse.facts import Facts
from mediasched.warehouse.manifest import Manifest, Note, StageRecord, StoredTable
from mediasched.warehouse.plan import SNAPSHOT_FILE, Plan
from mediasched.warehouse.store import StorageError, Store

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class Skip(Exception):
    """A stage lacks an input. The message continues its name: "needs an ads log"."""


class OpenRun(Plan):
    """Reads like a plan, and files what the current stage writes and says under that stage."""

    def __init__(
        self, site: Site, store: Store, manifest: Manifest, nightly: Plan | None = None, previous: Plan | None = None
    ) -> None:
        super().__init__(store, manifest)
        self.site = site
        self.nightly = nightly
        """The plan that this run revises, if it is a refresh."""
        self.previous = previous or nightly
        """The plan that was in service until this refresh: the last revision, or the nightly plan."""
        self.progress: Callable[[str], None] = lambda _: None
        """Tells whoever waits what a long step is doing."""
        self.is_rehearsal = False
        """Whether its warehouse is a scratch folder, which a cluster's machines cannot see."""
        self._record = StageRecord()

    def begin(self, stage: str) -> StageRecord:
        self._record = self.manifest.stages[stage] = StageRecord()
        return self._record

    def write(self, table: Table, rows: pd.DataFrame | pa.Table) -> None:
        key = f"{self.manifest.folder}/{table.name}.parquet"
        self.store.write_table(key, conform(table, rows, self.site.attributes))
        self._record.tables[table.name] = StoredTable(key=key, rows=len(rows))

    def pin(self, snapshot: Snapshot) -> None:
        """Fixes the aggregates that this run reads. Days after its start are left out, so it cannot look ahead."""
        self.snapshot = snapshot.until(self.last_read_day)
        self.store.write(f"{self.manifest.folder}/{SNAPSHOT_FILE}", self.snapshot.model_dump_json().encode())

    def record(self, facts: Facts) -> None:
        """Keeps a stage's figures in the manifest."""
        self.manifest.stages.setdefault(facts.stage, StageRecord()).facts = json.loads(facts.model_dump_json())

    def give_up(self, stage: str, reason: str) -> None:
        """Leaves out what a policy that is not served has made, with a warning."""
        text = f"The {stage} policy is left out of this plan, which serves {self.site.policy}. {reason}"
        self.manifest.stages[stage] = StageRecord(
            skipped="failed, and is not the policy that is served.", notes=[Note(level="warning", text=text)]
        )

    def note(self, text: str) -> None:
        self._record.notes.append(Note(level="info", text=text))

    def warn(self, text: str) -> None:
        self._record.notes.append(Note(level="warning", text=text))

    def tell(self, notes: Iterable[Note]) -> None:
        self._record.notes += notes

    @cached_property
    def spark(self) -> "SparkSession":
        from mediasched.spark.session import spark_session

        return spark_session(self.site.spark)

    def history_in_spark(self, table: Aggregate, first: date | None = None, last: date = date.max) -> "DataFrame":
        """Like `history`, but a key has a row for each log file, which the job sums."""
        from pyspark.sql.pandas.types import from_arrow_schema

        from mediasched.spark.session import literal_path

        keys = self.history_keys(table, first, last)
        is_on_a_shared_disk = self.store.is_local and not self.is_rehearsal
        if not keys or not (is_on_a_shared_disk or self._spark_is_local):
            return self._hand_to_spark(table, keys)
        schema = from_arrow_schema(by_source(table).schema(self.site.attributes))
        # Without a scheme, Spark would look in the cluster's default file system, such as HDFS.
        uris = [literal_path(f"file://{self._path(key)}") for key in keys]
        return self.spark.read.schema(schema).parquet(*uris)

    def all_history_in_spark(self, table: Aggregate, where: pc.Expression) -> "DataFrame":
        """A few rows of every day there has been. Spark is slow to open so many small files, so Arrow does."""
        return self._hand_to_spark(table, self.history_keys(table, date.min), where)

    @cached_property
    def _spark_is_local(self) -> bool:
        from mediasched.spark.session import is_local

        return is_local(self.spark)

    @cached_property
    def _downloads(self) -> TemporaryDirectory:
        return TemporaryDirectory(prefix="mediasched-")

    def _path(self, key: str) -> str:
        """A file of an object store is fetched to the disk, so that a history is never in memory at once."""
        if self.store.is_local:
            return self.store.address(key)
        file = Path(self._downloads.name, key)
        if not file.exists():
            content = self.store.read(key)
            if content is None:
                raise StorageError(f"Cannot read {self.store.address(key)}: it is missing.")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        return str(file)

    def _hand_to_spark(self, table: Aggregate, keys: list[str], where: pc.Expression | None = None) -> "DataFrame":
        if not keys:
            return self.spark.createDataFrame(by_source(table).schema(self.site.attributes).empty_table())
        # Spark can take an empty batch for the table's end, and each file without rows leaves one.
        return self.spark.createDataFrame(self.store.read_table(keys, where).combine_chunks())
