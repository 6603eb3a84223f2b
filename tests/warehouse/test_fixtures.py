"""Every version opens the warehouses that earlier ones wrote. A released version's fixture never changes."""

import tarfile
from datetime import timedelta
from importlib.metadata import version

import pandas as pd
import pytest

from mediasched.pipeline.chain import run_day
from mediasched.planning.ads.inventory import ask
from mediasched.serving import Server
from mediasched.site.settings import load_site
from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.tables.allocation import GOALS
from mediasched.tables.forecast import PAGE_FORECAST
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse import Warehouse
from mediasched.warehouse.facts import BY_STAGE
from mediasched.warehouse.history import list_runs, roll_back
from mediasched.warehouse.lookup import look_up
from tests.report.plans import altered
from tests.runs import build
from tests.warehouse.make_fixture import DAY, FIXTURES


@pytest.fixture(params=sorted(FIXTURES.glob("*.tar.xz")), ids=lambda file: file.name)
def site(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return load_site(tmp_path)


def test_this_version_has_a_fixture():
    assert (FIXTURES / f"{version('mediasched')}.tar.xz").exists(), "run `python -m tests.warehouse.make_fixture`"


@pytest.mark.parametrize("revised", [False, True])
def test_every_stored_table_and_aggregate_is_read(site, revised):
    warehouse = Warehouse.of(site)
    plan = warehouse.plan(DAY, revised=revised)
    assert (plan.is_revision, plan.site.timezone) == (revised, site.timezone)
    assert SCHEDULE.name in plan.manifest.tables
    for name, stored in plan.manifest.tables.items():
        assert len(look_up(warehouse, name, DAY, revised=revised)) == stored.rows, name
    assert PAGE_MINUTE.name in plan.snapshot.parts
    for name, days in plan.snapshot.parts.items():
        for day in days:
            assert len(look_up(warehouse, name, day, revised=revised)), name


@pytest.mark.parametrize("revised", [False, True])
def test_every_stored_fact_is_read(site, revised):
    plan = Warehouse.of(site).plan(DAY, revised=revised)
    stored = {name: record.facts for name, record in plan.manifest.stages.items() if record.facts}
    found = {name: plan.find_facts(kind) for name, kind in BY_STAGE.items()}
    assert {"aggregate", "schedule", "serving"} <= stored.keys()
    for name, facts in stored.items():
        assert found[name].model_dump(mode="json", include=set(facts)) == facts, name


def test_its_inventory_is_counted(site):
    plan = Warehouse.of(site).current()
    views = plan.read(PAGE_FORECAST).query("day == @DAY").views.sum()
    assert ask(plan, "", DAY, DAY).inventory.matched == pytest.approx(views)


def test_its_catalog_and_its_forecast_give_the_goals_that_they_gave(site, tmp_path):
    """0.1.0 had no lead."""
    stored = Warehouse.of(site).plan(DAY, revised=False)
    run = altered(stored, tmp_path / "again")
    lead = stored.manifest.settings["allocation"].get("lead", 0)
    run.site = site.model_copy(update={"allocation": site.allocation.model_copy(update={"lead": lead})})
    build(run, "catalogs", "pacing")
    columns = ["contract_id", "state", "delivered", "remaining", "goal", "max_goal"]
    pd.testing.assert_frame_equal(run.read(GOALS)[columns], stored.read(GOALS)[columns], atol=0.05)


def test_its_plan_is_served(site):
    last = Warehouse.of(site).current().read(SCHEDULE).iloc[-1]
    with Server(site.file, poll_seconds=None, seed=0, clock=last.start.timestamp) as server:
        featured = pd.Series([server.featured().article_id for _ in range(20)])
        assert server.ads("home")
    assert featured.mode().item() == last.article_id


def test_the_next_day_is_planned_on_top_of_it(site, spark):
    warehouse, logs = Warehouse.of(site), site.file.parent / "logs/views"
    revision, views = warehouse.current().manifest, pd.concat(map(pd.read_parquet, logs.glob("*")))
    views.tail(7).assign(visitor="late").to_parquet(logs / "late.parquet", index=False)
    plan = run_day(site, DAY + timedelta(days=1))
    assert plan.history(PAGE_MINUTE).views.sum() == pytest.approx(len(views) + 7)
    assert [run.status for run in list_runs(warehouse)] == ["revised", "published", "current"]
    assert roll_back(warehouse).manifest == revision
