"""The chain on a standalone Spark master with two workers."""

import json
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.request import urlopen

import pytest

from mediasched.warehouse import Warehouse
from tests.plans import assert_same_plan, copy_site
from tests.servers import BIN, background, free_port, kill, wait_until

pytestmark = pytest.mark.deployment

SETTINGS = """
[spark]
master = "{master}"
[spark.options]
"spark.cores.max" = 2
"spark.scheduler.minRegisteredResourcesRatio" = 1
"spark.sql.shuffle.partitions" = 2
"spark.sql.codegen.wholeStage" = false
"spark.sql.codegen.cache.maxEntries" = 5000
"spark.buffer.pageSize" = "1m"
"spark.pyspark.python" = "executors-need-no-python"
"spark.eventLog.enabled" = true
"spark.eventLog.compress" = false
"spark.eventLog.buffer.kb" = "1k"
"spark.eventLog.dir" = "{events}"
"""


@pytest.fixture
def cluster(spark_environment, tmp_path):
    port, web_port = free_port(), free_port()
    master = f"spark://127.0.0.1:{port}"

    def daemon(role, name, *arguments, port=None):
        launcher = (BIN / "spark-class", f"org.apache.spark.deploy.{role}", "--host", "127.0.0.1")
        return background(*launcher, *arguments, log=tmp_path / f"{name}.log", env=spark_environment, port=port)

    def worker(name):
        size = "--cores", 1, "--memory", "2g"
        return daemon("worker.Worker", name, *size, "--webui-port", free_port(), "--work-dir", tmp_path / name, master)

    def live_workers():
        with urlopen(f"http://127.0.0.1:{web_port}/json/") as page:
            return json.load(page)["aliveworkers"]

    with daemon("master.Master", "master", "--port", port, "--webui-port", web_port, port=web_port), ExitStack() as up:
        workers = [up.enter_context(worker(name)) for name in ("one", "two")]
        wait_until(lambda: live_workers() == 2, "both workers")
        yield SimpleNamespace(master=master, workers=workers)


def test_a_cluster_gives_the_same_plan_although_it_loses_a_worker(small_site, cluster, spark_environment, tmp_path):
    (events := tmp_path / "events").mkdir()
    more = SETTINGS.format(master=cluster.master, events=events.as_uri())
    site, log = copy_site(small_site.site_file, tmp_path / "site", more=more), tmp_path / "run.log"

    def logged(event):
        lines = (line for file in events.rglob("events*") for line in file.read_text().split("\n")[:-1])
        return [json.loads(line) for line in lines if f'"SparkListener{event}"' in line[:60]]

    def both_have_worked():
        assert run.poll() is None, log.read_text()
        return len({task["Task Info"]["Executor ID"] for task in logged("TaskEnd")}) == 2

    with background(
        BIN / "mediasched", "run", site.file, "--date", small_site.day, log=log, env=spark_environment
    ) as run:
        wait_until(both_have_worked, "tasks on both workers")
        kill(cluster.workers[0])
        assert run.wait(600) == 0, log.read_text()
    assert logged("ExecutorRemoved")
    assert_same_plan(Warehouse.of(site).current(), small_site.plan)
