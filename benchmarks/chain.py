"""The whole chain on the simulated demo site: a backfill and a refresh beside one run, and a night as the site ages.

python -m benchmarks.chain [commands] [age]
"""

import shutil
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.demo import write_demo
from mediasched.logs.listing import list_files
from mediasched.pipeline import steps
from mediasched.site.calendar import ONE_DAY, days_between
from mediasched.site.settings import Site, load_site
from mediasched.tables.aggregates import ARTICLE_DAY, BY_KIND
from mediasched.tables.registry import all_tables
from mediasched.tables.spec import Aggregate
from mediasched.warehouse import Plan, Warehouse
from mediasched.warehouse import ledger as ledgers
from mediasched.warehouse.aggregates import write_part

DAY = date(2026, 3, 25)
BACKFILL_DAYS = 14


def command(*arguments: object) -> float:
    """The seconds that a command takes, with the start of Python and Spark."""
    began = time.perf_counter()
    done = subprocess.run([Path(sys.executable).with_name("mediasched"), *map(str, arguments)], capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - began


def slowest(*plans: Plan) -> str:
    seconds = pd.DataFrame({name: stage.seconds for name, stage in plan.manifest.stages.items()} for plan in plans)
    return ", ".join(f"{name} {each:.1f}" for name, each in seconds.median().nlargest(7).items())


def commands(folder: Path) -> None:
    """The run and the backfill each start from raw logs and an empty warehouse."""
    site = write_demo(folder, day=DAY).site_file
    warehouse = Warehouse.of(load_site(site))
    run = command("run", site, "--date", DAY)
    print(f"run: {run:.0f} s ({slowest(warehouse.current())})")
    refresh = command("refresh", site, "--at", f"{DAY}T12:00")
    print(f"refresh at noon: {refresh:.0f} s ({slowest(warehouse.current())})")
    shutil.rmtree(folder / "warehouse")
    backfill = command("backfill", site, "--from", DAY - timedelta(days=BACKFILL_DAYS - 1), "--to", DAY)
    daily = slowest(*map(warehouse.plan, warehouse.days()))
    print(f"backfill of {BACKFILL_DAYS} days: {backfill:.0f} s, {backfill / run:.1f} runs (a median day: {daily})")


def aged_site(folder: Path, days: int) -> Site:
    """A site that has read a file of each log on each day."""
    logs = [{"kind": kind, "path": f"logs/{kind}/*.csv"} for kind in BY_KIND]
    site = Site.model_validate({"file": folder / "site.toml", "timezone": "UTC", "logs": logs})
    store = Warehouse.of(site).store
    ledger = ledgers.Ledger()
    past = days_between(DAY - timedelta(days), DAY - ONE_DAY)
    for number, log in enumerate(site.logs):
        (folder / "logs" / log.kind).mkdir(parents=True)
        for day in past:
            (folder / "logs" / log.kind / f"{day}.csv").write_bytes(b"\0")
        for day, file in zip(past, list_files(site, log), strict=True):
            hour = (day - date(1970, 1, 1)).days * 24
            known = {"fingerprint": file.fingerprint, "kind": log.kind, "digest": file.name}
            counts = {"rows": {day: 24}, "rejected": {day: 0}, "hours": dict.fromkeys(range(hour, hour + 24), 1)}
            ledger.files[file.name] = ledgers.Entry(log=number, name=file.name, **known, **counts)
    for table in all_tables().values():
        if isinstance(table, Aggregate):
            ledger.snapshot.parts[table.name] = {day: f"aggregates/{table.name}/{day}/build.parquet" for day in past}
    for day in past:
        rows = pd.DataFrame({"article_id": [f"{day}-{number}" for number in range(100)], "module": "featured"})
        rows = rows.assign(day=day, explore=False, first_minute=pd.Timestamp(day, tz="UTC"), impressions=1, clicks=0)
        write_part(store, ARTICLE_DAY, day, "build", pa.Table.from_pandas(rows.assign(source="")), ())
        store.write(f"published/{day}.json", b"")
    ledgers.save(store, ledger)
    return site


def age(folder: Path) -> None:
    """The steps of a night that look at every day there has been. All others read a bounded stretch of history."""
    for days in (30, 3 * 365):
        site = aged_site(folder / str(days), days)
        run = steps.open_run(site, DAY)
        times = [time.perf_counter()]
        for log in site.logs:
            list_files(site, log)
        ledger = ledgers.load(run.store)
        ledgers.save(run.store, ledger)
        times.append(time.perf_counter())
        run.pin(ledger.snapshot)
        Warehouse.of(site).days()
        times.append(time.perf_counter())
        run.store.read_table(run.history_keys(ARTICLE_DAY, date.min), pc.field("module") == "featured")
        times.append(time.perf_counter())
        listing, snapshot, articles = np.diff(times)
        print(
            f"after {days:,} days: {times[-1] - times[0]:.2f} s (log files and ledger {listing:.2f}, "
            f"snapshot and published days {snapshot:.2f}, articles ever featured {articles:.2f})"
        )


if __name__ == "__main__":
    for benchmark in (commands, age):
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
