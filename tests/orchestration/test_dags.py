import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from mediasched.stages.graph import STAGES
from mediasched.warehouse import Warehouse
from tests.airflows import airflow, airflow_environment
from tests.plans import assert_same_plan, copy_site
from tests.servers import BIN, ROOT, command

DESCRIBE_DAGS = """
import json, runpy, sys
from airflow.sdk import DAG
dags, enter = [], DAG.__enter__
DAG.__enter__ = lambda dag: dags.append(dag) or enter(dag)
for file in sys.argv[1:]:
    runpy.run_path(file)
described = {
    dag.dag_id: {
        "cron": dag.timetable.expression,
        "zone": str(dag.timetable.timezone),
        "upstream": {task.task_id: sorted(task.upstream_task_ids) for task in dag.tasks},
    }
    for dag in dags
}
print(json.dumps({"dags": described, "modules": list(sys.modules)}))
"""


@pytest.fixture(scope="module")
def deployment(small_site, tmp_path_factory):
    """Two sites in one Airflow, one of them with broken settings."""
    folder = tmp_path_factory.mktemp("deployment")
    site = copy_site(small_site.site_file, folder / "sites/daily")
    (folder / "sites/broken").mkdir()
    (folder / "sites/broken/site.toml").write_text('timezone = "Europe/Berlim"')
    env = airflow_environment(folder / "home", folder / "sites")
    airflow(env, "db", "migrate")
    return site, env


def query(env, sql):
    with closing(sqlite3.connect(f"{env['AIRFLOW_HOME']}/airflow.db")) as database:
        return database.execute(sql).fetchall()


def test_the_dags_mirror_the_stage_graph_and_parse_without_spark_or_numba(deployment):
    site, env = deployment
    parsed = json.loads(command(sys.executable, "-c", DESCRIBE_DAGS, *ROOT.glob("dags/*.py"), env=env).splitlines()[-1])
    assert not {"pyspark", "numba"} & set(parsed["modules"])
    assert set(parsed["dags"]) == {
        f"mediasched_{name}_{kind}" for name in ("daily", "broken") for kind in ("nightly", "refresh")
    }
    nightly, refresh = (parsed["dags"][f"mediasched_daily_{kind}"] for kind in ("nightly", "refresh"))
    assert (nightly["cron"], nightly["zone"], refresh["cron"]) == ("15 0 * * *", site.timezone, "0,15,30,45 * * * *")
    for stage in STAGES:
        assert nightly["upstream"][stage.name] == sorted({"open_run", *stage.upstream})
        assert (stage.name in refresh["upstream"]) == stage.refreshed


def test_the_nightly_dag_publishes_the_plan_that_run_does(deployment, small_site):
    site, env = deployment
    airflow(env, "dags", "test", "mediasched_daily_nightly", "--conf", json.dumps({"date": str(small_site.day)}))
    plan = Warehouse.of(site).current()
    assert_same_plan(plan, small_site.plan)
    assert [json.loads(extra)["run_id"] for (extra,) in query(env, "select extra from asset_event")] == [
        plan.manifest.run_id
    ]


def test_bad_settings_fail_at_once_with_their_message(deployment):
    _, env = deployment
    done = subprocess.run(
        [BIN / "airflow", "dags", "test", "mediasched_broken_nightly"],
        env=env,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert "Europe/Berlim" in done.stdout + done.stderr
    tries = "select task_id, state, try_number from task_instance where dag_id like '%broken%' and try_number > 0"
    assert query(env, tries) == [("wait_for_logs", "failed", 1)]
