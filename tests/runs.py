"""Runs with given tables and aggregates, for testing one stage without the ones before it."""

import importlib
from datetime import UTC, datetime

import pyarrow as pa

from mediasched.site.settings import Site
from mediasched.stages.run import OpenRun
from mediasched.warehouse.aggregates import Snapshot, write_part
from mediasched.warehouse.facts import AggregateFacts
from mediasched.warehouse.manifest import Manifest
from mediasched.warehouse.store import Store


def make_run(
    folder,
    day,
    *,
    settings=None,
    tables=None,
    aggregates=None,
    revised_at=None,
    nightly=None,
    stage="test",
    run_id=None,
):
    """`tables` and `aggregates` map declarations to DataFrames. What the test then writes is filed under `stage`."""
    site = Site.model_validate({"timezone": "UTC", "file": folder / "site.toml"} | (settings or {}))
    manifest = Manifest(
        product_version="test",
        run_id=run_id or ("revision" if revised_at else "nightly"),
        day=day,
        created=datetime.now(UTC),
        revised_at=revised_at,
        base=nightly.manifest.run_id if nightly else None,
        settings=site.model_dump(mode="json"),
    )
    run = OpenRun(site, Store(site.locate(site.warehouse)), manifest, nightly)
    run.begin("aggregate")
    run.record(AggregateFacts(front_page=site.front_page or "home"))
    snapshot = Snapshot()
    for table, rows in (aggregates or {}).items():
        for each, part in rows.assign(source="test").groupby("day"):
            key = write_part(run.store, table, each, manifest.run_id, pa.Table.from_pandas(part), site.attributes)
            snapshot.parts.setdefault(table.name, {})[each] = key
    run.pin(snapshot)
    for table, rows in (tables or {}).items():
        run.write(table, rows)
    run.begin(stage)
    return run


def build(run, *stages):
    for stage in stages:
        run.begin(stage)
        importlib.import_module(f"mediasched.stages.{stage}").build(run)
    return run
