"""Airflow's own backfill under a real scheduler. Its tasks share one Spark Connect server."""

import sqlite3
from contextlib import ExitStack, closing
from datetime import timedelta

import pytest

from mediasched.site.calendar import Calendar
from mediasched.stages.chain import run_day
from mediasched.warehouse import Warehouse
from tests.airflows import airflow, airflow_environment
from tests.plans import assert_same_plan, copy_site
from tests.servers import BIN, background, free_port, wait_until

pytestmark = pytest.mark.deployment
DAG = "mediasched_daily_nightly"


def test_a_backfill_under_a_scheduler_gives_the_plans_that_run_gives(small_site, spark_environment, tmp_path):
    api_port, spark_port = free_port(), free_port()
    more = f'[spark]\nremote = "sc://127.0.0.1:{spark_port}"\n[airflow]\nretries = 0'
    site = copy_site(small_site.site_file, tmp_path / "daily", more=more)
    days = [small_site.day - timedelta(days=back) for back in (2, 1, 0)]
    env = airflow_environment(
        tmp_path / "home",
        site.file,
        AIRFLOW__CORE__EXECUTION_API_SERVER_URL=f"http://127.0.0.1:{api_port}/execution/",
        AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION="false",
        AIRFLOW__CORE__PARALLELISM="3",
        AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE="false",  # or today would be planned too
    )
    options = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": spark_port,
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": "false",
    }
    connect = ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    connect += [f"--conf={name}={value}" for name, value in options.items()]

    def finished_runs():
        with closing(sqlite3.connect(tmp_path / "home/airflow.db", timeout=60)) as database:
            states = [state for (state,) in database.execute("select state from dag_run")]
        return states if "failed" in states or states == ["success"] * len(days) else None

    with ExitStack() as running:
        running.enter_context(
            background(BIN / "spark-submit", *connect, log=tmp_path / "spark.log", env=spark_environment)
        )
        airflow(env, "db", "migrate")
        airflow(env, "dags", "reserialize")
        running.enter_context(
            background(
                BIN / "airflow", "api-server", "--port", api_port, log=tmp_path / "api.log", env=env, port=api_port
            )
        )
        running.enter_context(
            background(BIN / "airflow", "scheduler", "--skip-serve-logs", log=tmp_path / "scheduler.log", env=env)
        )
        calendar = Calendar(site.timezone)
        span = "--from-date", calendar.start(days[0]).isoformat(), "--to-date", calendar.end(days[-1]).isoformat()
        airflow(env, "backfill", "create", "--dag-id", DAG, "--max-active-runs", 3, *span)
        states = wait_until(finished_runs, "the backfill", seconds=1200, pause=2)
    assert "failed" not in states, f"see the task logs in {tmp_path / 'home/logs'}"

    warehouse, direct = Warehouse.of(site), copy_site(small_site.site_file, tmp_path / "direct", warehouse=True)
    assert list(warehouse.days()) == days
    for day in days:
        assert_same_plan(warehouse.plan(day), small_site.plan if day == small_site.day else run_day(direct, day))
