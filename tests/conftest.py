import fcntl
import gc
import os
from datetime import UTC, date, datetime
from itertools import count
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from mediasched.cli.app import main
from mediasched.site.sections.operations import SparkSettings
from mediasched.site.settings import Site, load_site
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import REJECTS
from mediasched.warehouse import Warehouse
from mediasched.warehouse.aggregates import Snapshot
from mediasched.warehouse.manifest import Manifest
from tests.plans import QUICK_SPARK

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

# Test data is tiny, so starting fast matters more than running fast. Every Java that a test starts reads this
# variable. It leaves out its optimising compiler, which would spend more time than it saves, and loads Spark's
# classes without verifying them.
os.environ["JAVA_TOOL_OPTIONS"] = (
    "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:MetaspaceSize=256m "
    "-XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
)
# The workers inherit this. Each has one core, on which further threads for linear algebra would only spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# The two workers take whole files in turn. The long ones come first and those without Spark last, so that both end
# together. In either set, the second file runs without `small_site` while the first worker plans that.
FIRST = (
    "tests/deployment/test_scheduler.py",
    "tests/serving/test_closed_loop.py",
    "tests/deployment/test_cluster.py",
    "tests/deployment/test_install.py",
    "tests/warehouse/test_object_store.py",
    "tests/test_tutorial.py",
    "tests/orchestration/test_dags.py",
    "tests/service/test_demo_site.py",
)
LAST = ("tests/solvers/", "tests/models/", "tests/readers/", "tests/site/")


def pytest_collection_modifyitems(items):
    places = {path: place for place, path in enumerate(FIRST, -len(FIRST))}
    places |= {path: place for place, path in enumerate(LAST, 1)}
    items.sort(key=lambda item: next((place for path, place in places.items() if item.nodeid.startswith(path)), 0))


def pytest_collection_finish():
    """All that has been imported stays to the end, so the garbage collector need not walk through it again."""
    gc.freeze()


@pytest.fixture(scope="session")
def spark():
    """The one Spark session of this process. Stages that run in it find the session too."""
    from mediasched.spark.session import spark_session

    return spark_session(SparkSettings(master="local[1]", options=QUICK_SPARK))


@pytest.fixture
def cli(capsys):
    """Runs the `mediasched` command in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exited:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=exited.value.code or 0, out=printed.out, err=printed.err)

    return run


@pytest.fixture(scope="session")
def small_site(spark, tmp_path_factory, worker_id):
    """A small demo site with its `site_file`, `site`, `day` and published `plan`. Copy it before changing anything."""
    from mediasched.demo import write_demo
    from mediasched.pipeline.chain import run_day

    run_folder = tmp_path_factory.getbasetemp()
    if worker_id != "master":
        run_folder = run_folder.parent
    site_file = run_folder / "small/site/site.toml"
    day = date(2026, 3, 29)
    with (run_folder / "small.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the first worker to get here plans the site for all
        if not site_file.exists():
            write_demo(site_file.parent, days=8, scale=0.05, day=day)
        site = load_site(site_file)
        plan = Warehouse.of(site).find(day) or run_day(site, day)
    return SimpleNamespace(site_file=site_file, site=site, day=day, plan=plan)


@pytest.fixture
def blank_reports(monkeypatch):
    """Runs save an empty page as their report. This is for tests that never read it: the charts take seconds."""
    monkeypatch.setattr("mediasched.report.page.render", lambda plan: "<html></html>")


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(tmp_path / "warehouse")


@pytest.fixture
def publish(warehouse):
    """Publishes a run of one table for a day of March, or a revision of the run `base`, and returns its id."""
    numbers = count()

    def publish(day, *, base=None, snapshot=None, finish=True):
        day, now, site = date(2026, 3, day), datetime.now(UTC), Site(timezone="UTC")
        replaced = warehouse.find(day)
        manifest = Manifest(
            product_version="test",
            run_id=f"run{next(numbers)}",
            day=day,
            created=now,
            revised_at=now if base else None,
            base=base,
            replaces=replaced.manifest.run_id if replaced else None,
            settings=site.model_dump(mode="json"),
        )
        run = OpenRun(site, warehouse.store, manifest)
        run.begin("aggregate")
        run.pin(snapshot or Snapshot())
        run.write(REJECTS, pd.DataFrame({"source": [manifest.run_id], "reason": "", "record": ""}))
        if finish:
            warehouse.publish(manifest)
        return manifest.run_id

    return publish
