"""The one Spark session of a process: local, on a cluster, or through Spark Connect."""

import os
import re
import sys
from pathlib import Path

from pyspark.sql import SparkSession

from mediasched.logs.java import ensure_java
from mediasched.site.sections.operations import SparkSettings

# What the jobs rely on. A session that somebody else started gets these too.
_SQL_OPTIONS = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.ansi.enabled": "true",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
}


def spark_session(settings: SparkSettings) -> SparkSession:
    """Starts Spark on the first call and returns the same session afterwards."""
    chosen = {
        name: str(value).lower() if isinstance(value, bool) else str(value) for name, value in settings.options.items()
    }
    builder = SparkSession.builder.appName("mediasched")
    if settings.remote:
        return builder.remote(settings.remote).config(map={**_SQL_OPTIONS, **chosen}).getOrCreate()
    if running := SparkSession.getActiveSession():
        return running
    defaults: dict[str, str] = {}
    if "PYSPARK_GATEWAY_PORT" not in os.environ:  # otherwise spark-submit has started Java and chosen a master
        ensure_java()
        defaults = _launch_options(settings.master or "local[*]")
    return builder.config(map={**defaults, **_SQL_OPTIONS, **chosen}).getOrCreate()


def literal_path(path: str) -> str:
    """Spark reads every path as a glob. This one matches only itself."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", path)


def _launch_options(master: str) -> dict[str, str]:
    logging = Path(__file__).with_name("log4j2.properties").as_uri()
    java_options = f"-Dlog4j2.configurationFile={logging} -Duser.timezone=UTC -Duser.language=en"
    options = {
        "spark.master": master,
        "spark.log.level": "OFF",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.memory": "4g",
        "spark.driver.extraJavaOptions": f"{java_options} -XX:+UseParallelGC",
    }
    if not master.startswith("local"):
        return options
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    return options | {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.sql.shuffle.partitions": str(os.cpu_count() or 1),
    }
