"""The warehouse on an S3-compatible server."""

from datetime import timedelta

import pytest

from mediasched.pipeline.chain import run_day
from mediasched.site.settings import Catalogs
from mediasched.tables.aggregates import TRAFFIC_MINUTE
from mediasched.warehouse import Warehouse
from mediasched.warehouse.history import list_runs, roll_back
from mediasched.warehouse.retention import find_surplus, remove
from tests.plans import assert_same_plan

pytestmark = pytest.mark.usefixtures("blank_reports")


def test_runs_rollbacks_and_pruning_work_as_in_a_folder(small_site, bucket):
    site = small_site.site.model_copy(update={"warehouse": bucket.uri("site")})
    without_ads = site.model_copy(update={"catalog": Catalogs(articles=site.catalog.articles)})  # far fewer requests
    earlier = run_day(without_ads, small_site.day - timedelta(days=1))
    plan = run_day(site, small_site.day)
    warehouse = Warehouse.of(site)
    assert_same_plan(warehouse.current(), small_site.plan)
    assert b"hunter2" not in plan.manifest.to_bytes()
    assert roll_back(warehouse).manifest == earlier.manifest
    warehouse.restore(plan.manifest)
    remove(warehouse, find_surplus(warehouse, 1, timedelta()))
    assert [run.run_id for run in list_runs(warehouse)] == [plan.manifest.run_id]
    assert warehouse.current().history(TRAFFIC_MINUTE).equals(small_site.plan.history(TRAFFIC_MINUTE))
