"""The chain on a standalone Spark master with two workers."""

import json
from contextlib import ExitStack
from urllib.request import urlopen

import pytest

from mediasched.warehouse import Warehouse
from tests.plans import assert_same_plan, copy_site
from tests.servers import BIN, background, free_port, kill, wait_until

pytestmark = pytest.mark.deployment


def test_a_cluster_gives_the_same_plan_although_it_loses_a_worker(small_site, spark_environment, tmp_path):
    port, web_port, events = free_port(), free_port(), tmp_path / "events"
    events.mkdir()
    master = f"spark://127.0.0.1:{port}"
    settings = f"""
        [spark]
        master = "{master}"
        [spark.options]
        "spark.driver.host" = "127.0.0.1"
        "spark.sql.shuffle.partitions" = 2
        "spark.scheduler.minRegisteredResourcesRatio" = 1
        "spark.cores.max" = 2
        "spark.eventLog.enabled" = true
        "spark.eventLog.compress" = false
        "spark.eventLog.buffer.kb" = "1k"
        "spark.eventLog.dir" = "{events.as_uri()}"
    """
    site = copy_site(small_site.site_file, tmp_path / "site", more=settings)
    env = spark_environment | {"SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"}

    def daemon(role, log, *arguments, port=None):
        launcher = (BIN / "spark-class", f"org.apache.spark.deploy.{role}", "--host", "127.0.0.1")
        return background(*launcher, *arguments, log=tmp_path / log, env=env, port=port)

    def live_workers():
        with urlopen(f"http://127.0.0.1:{web_port}/json/") as page:
            return json.load(page)["aliveworkers"]

    def logged(event):
        lines = (line for file in events.rglob("events*") for line in file.read_text().split("\n")[:-1])
        return [json.loads(line) for line in lines if f'"SparkListener{event}"' in line[:60]]

    with ExitStack() as running:
        running.enter_context(
            daemon("master.Master", "master.log", "--port", port, "--webui-port", web_port, port=web_port)
        )
        workers = [
            running.enter_context(
                daemon(
                    "worker.Worker",
                    f"{name}.log",
                    "--cores",
                    1,
                    "--memory",
                    "2g",
                    "--webui-port",
                    free_port(),
                    "--work-dir",
                    tmp_path / name,
                    master,
                )
            )
            for name in ("one", "two")
        ]
        wait_until(lambda: live_workers() == 2, "both workers")
        log = tmp_path / "run.log"
        run = running.enter_context(
            background(BIN / "mediasched", "run", site.file, "--date", small_site.day, log=log, env=env)
        )
        wait_until(
            lambda: (
                run.poll() is not None or len({task["Task Info"]["Executor ID"] for task in logged("TaskEnd")}) == 2
            ),
            "tasks on both workers",
        )
        kill(workers[0])
        assert run.wait(600) == 0, log.read_text()
    assert logged("ExecutorRemoved")
    assert_same_plan(Warehouse.of(site).current(), small_site.plan)
