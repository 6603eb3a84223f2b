"""Airflow's own backfill under a real scheduler. Its tasks share one Spark Connect server. Another run is stuck."""

import json
from datetime import timedelta

import pytest

from mediasched.pipeline.chain import run_day
from mediasched.pipeline.report import has_report
from mediasched.site.calendar import Calendar
from mediasched.stages.graph import STAGES
from mediasched.warehouse import Warehouse
from tests.airflows import airflow, airflow_environment, query
from tests.mail import NOTIFY_BY_MAIL, mailbox
from tests.plans import QUICK_SPARK, assert_same_plan, copy_site, exported_run
from tests.servers import BIN, background, free_port, listens, redis_server, wait_until

pytestmark = pytest.mark.deployment

# Each task is a fork of the scheduler. What that has imported, fifty tasks need not import again.
PRELOAD = (
    "pyarrow.dataset",
    "pyspark.sql.connect.session",
    "mediasched.orchestration.tasks",
    "mediasched.report.page",
    *(stage.module for stage in STAGES),
)
STUCK_SITE = f"""
timezone = "UTC"
logs = [{{ kind = "views", path = "logs" }}]
[airflow]
deadline = 00:00:00
timeout_minutes = 0.1
{NOTIFY_BY_MAIL}
"""


@pytest.fixture
def spark_connect(spark_environment, tmp_path):
    port = free_port()
    options = QUICK_SPARK | {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.ui.enabled": "false",
    }
    arguments = ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    arguments += [f"--conf={name}={value}" for name, value in options.items()]
    with background(BIN / "spark-submit", *arguments, log=tmp_path / "spark.log", env=spark_environment):
        yield port


@pytest.fixture
def site(small_site, spark_connect, tmp_path):
    with redis_server(tmp_path, "hunter2") as url:
        more = f'[spark]\nremote = "sc://127.0.0.1:{spark_connect}"\n[serving]\nredis = "{url}"\n'
        more += f"[airflow]\nretries = 0{NOTIFY_BY_MAIL}"
        yield copy_site(small_site.site_file, tmp_path / "daily", more=more)


@pytest.fixture
def box():
    with mailbox() as box:
        yield box


@pytest.fixture
def scheduler(site, spark_connect, box, tmp_path):
    """The environment of a running Airflow."""
    port, home = free_port(), tmp_path / "home"
    (home / "plugins").mkdir(parents=True)
    (home / "plugins/preload.py").write_text(f"import {', '.join(PRELOAD)}")
    (stuck := tmp_path / "stuck").mkdir()
    (stuck / "site.toml").write_text(STUCK_SITE)
    env = airflow_environment(
        home,
        site.file,
        stuck,
        **box.env,
        AIRFLOW__CORE__EXECUTION_API_SERVER_URL=f"http://127.0.0.1:{port}/execution/",
        AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION="false",
        AIRFLOW__CORE__PARALLELISM="3",
        AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL="1",  # a callback may wait for its file's next turn
        AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE="false",  # or today would be planned too
    )
    airflow(env, "db", "migrate")
    with background(BIN / "airflow", "api-server", "--port", port, log=tmp_path / "api.log", env=env):
        airflow(env, "dags", "reserialize")
        with background(BIN / "airflow", "scheduler", "--skip-serve-logs", log=tmp_path / "scheduler.log", env=env):
            wait_until(lambda: listens(port) and listens(spark_connect), "the API server and Spark")
            yield env


def test_a_backfill_under_a_scheduler_gives_the_plans_that_run_gives(small_site, site, scheduler, box, tmp_path):
    days, calendar = [small_site.day - timedelta(days=1), small_site.day], Calendar(site.timezone)
    span = "--from-date", calendar.start(days[0]).isoformat(), "--to-date", calendar.end(days[-1]).isoformat()
    options = "--dag-id", "mediasched_daily_nightly", "--max-active-runs", 2, "--reprocess-behavior", "failed"
    airflow(scheduler, "backfill", "create", *options, *span)
    airflow(scheduler, "dags", "trigger", "mediasched_stuck_nightly", "--logical-date", "2099-01-01T00:00+00:00")

    def is_done():
        failed = query(scheduler, "select task_id from task_instance where state = 'failed'")
        assert not failed, f"see the logs in {tmp_path / 'home/logs'}"
        return query(scheduler, "select state from dag_run order by dag_id") == [*[("success",)] * 2, ("failed",)]

    wait_until(is_done, "the backfill", seconds=900, pause=2)
    warehouse, direct = Warehouse.of(site), copy_site(small_site.site_file, tmp_path / "direct", warehouse=True)
    assert list(warehouse.days()) == days
    for day in days:
        assert_same_plan(warehouse.plan(day), small_site.plan if day == small_site.day else run_day(direct, day))
    assert all(has_report(warehouse.plan(day)) for day in days)
    announced = [json.loads(extra) for (extra,) in query(scheduler, "select extra from asset_event")]
    assert {event["day"]: event["run_id"] for event in announced} == {
        str(day): warehouse.plan(day).manifest.run_id for day in days
    }
    assert exported_run(site.serving.redis) == warehouse.current().manifest.run_id
    assert "set to fall short" in dict(box.mails)[f"daily: the plan for {small_site.day} needs attention"]

    with background(BIN / "airflow", "dag-processor", log=tmp_path / "processor.log", env=scheduler):  # it calls back
        text = wait_until(lambda: dict(box.mails).get("stuck: the nightly run failed"), "word of the timeout")
    assert "ran out of time" in text
