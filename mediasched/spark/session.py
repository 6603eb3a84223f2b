"""The one Spark session of a process: local, on a cluster, or through Spark Connect."""

import logging
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.java_gateway import launch_gateway
from pyspark.logger import PySparkLogger
from pyspark.sql import SparkSession

from mediasched.errors import InputError, MediaschedError
from mediasched.secrets import redact
from mediasched.site.sections.operations import SparkSettings
from mediasched.spark.java import ensure_java

# What the jobs rely on. A session that somebody else started gets these too.
_SQL_OPTIONS = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.ansi.enabled": "true",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
}
# A night's queries are long and its sums are few, so building and planning them takes about as long as running them.
_QUICK_PLANNING = {
    # With these two, each operation on a column records its place in the code, at the cost of several calls to Java.
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    "spark.sql.dataFrameQueryContext.enabled": "false",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.codegen.cache.maxEntries": "1000",  # one night compiles about as many classes as the default holds
}
_MORE_MEMORY = "Raise `spark.driver.memory` or `spark.executor.memory` under [spark.options]"
_SMALLER_JOBS = "lower `chunk_megabytes` and `driver_rows` under [spark]"
_OUT_OF_MEMORY = f"Spark ran out of memory. {_MORE_MEMORY}, or {_SMALLER_JOBS}."
_STOPPED = (
    "Spark stopped in the middle of a job, most likely for lack of memory. If the machine has memory to spare, raise "
    f"`spark.driver.memory` under [spark.options]. If it has not, lower that, and {_SMALLER_JOBS}."
)
# For failures of the machines rather than of the jobs, by a pattern in Spark's message. The first that matches counts.
_ADVICE = {
    "No space left on device": (
        "Spark's scratch disk is full. Free some space, or set `spark.local.dir` under [spark.options]."
    ),
    r"spark\.driver\.maxResultSize": (
        "A result is too large for Spark's driver. Lower `driver_rows` under [spark], or raise "
        "`spark.driver.maxResultSize` and `spark.driver.memory` under [spark.options]."
    ),
    "OutOfMemoryError|UNABLE_TO_ACQUIRE_MEMORY|OOMKilled|exceeding (physical )?memory limits": _OUT_OF_MEMORY,
    "Master removed our application": (
        "Spark's master gave the run up. Look at its workers, and at `spark.cores.max` under [spark.options]."
    ),
    "ExecutorLostFailure": f"Spark lost an executor, most likely for lack of memory. {_MORE_MEMORY}.",
    "SparkContext (was|has been) shut ?down|stopped SparkContext": _STOPPED,
}
# Java optimises a method only after several times the usual number of calls. Spark's inner loops still get there at
# once, but the code that plans a query does not, which leaves the cores of a small machine to the jobs.
_LATER_OPTIMISING = (
    "-XX:Tier4InvocationThreshold=50000 -XX:Tier4MinInvocationThreshold=6000 -XX:Tier4CompileThreshold=150000 "
    "-XX:Tier4BackEdgeThreshold=200000 -XX:MetaspaceSize=256m"
)
# Spark parses a row of text in one method, which Java would only interpret if it has over 8,000 bytes.
_ALL_METHODS = "-XX:-DontCompileHugeMethods"
_JAVA_EXIT_SECONDS = 2
"""How long Java may take to end after its connections have closed."""


class SparkError(MediaschedError):
    """Spark could not do its work. Trying again may help."""


def spark_session(settings: SparkSettings) -> SparkSession:
    """Starts Spark on the first call and returns the same session afterwards."""
    chosen = {name: _as_text(value) for name, value in settings.options.items()}
    builder = SparkSession.builder.appName("mediasched").config(map={**_SQL_OPTIONS, **chosen})
    if settings.remote:
        return _connect(builder, settings.remote)
    with suppress(PySparkException):
        running = SparkSession.active()
        for name, value in _SQL_OPTIONS.items():
            running.conf.set(name, chosen.get(name, value))
        return running
    chosen = _QUICK_PLANNING | chosen
    if "PYSPARK_GATEWAY_PORT" not in os.environ:  # otherwise spark-submit has started Java and chosen a master
        ensure_java()
        defaults = _launch_options(settings.master or "local[*]", quiet="spark.log.level" not in chosen)
        _launch(defaults | chosen)
    return builder.config(map={**chosen}).getOrCreate()


@contextmanager
def explained_failures() -> Iterator[None]:
    """Replaces Spark's stack trace with one line of advice, for the failures that an operator can fix."""
    logging.root.addFilter(_is_not_from_py4j)
    try:
        yield
    except (PySparkException, Py4JError, ConnectionError, EOFError) as error:
        advice = _advice(error)
        if advice is None:
            raise
        raise SparkError(advice) from error
    finally:
        logging.root.removeFilter(_is_not_from_py4j)


@contextmanager
def without_query_logs() -> Iterator[None]:
    """PySpark logs a query's error with its stack trace before it raises it."""
    loggers = [PySparkLogger.getLogger(name) for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger")]
    were_disabled = [logger.disabled for logger in loggers]
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        for logger, was_disabled in zip(loggers, were_disabled, strict=True):
            logger.disabled = was_disabled


def is_local(spark: SparkSession) -> bool:
    """Whether its tasks can read this machine's disk. A session of Spark Connect has no context."""
    return hasattr(spark, "sparkContext") and str(spark.sparkContext.master).split("[")[0] == "local"


def literal_path(path: str) -> str:
    """Spark reads every path as a glob. This one matches only itself."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", path)


def _is_not_from_py4j(record: logging.LogRecord) -> bool:
    """When Java ends, py4j logs a traceback to the root logger, and raises an error as well."""
    return Path(record.pathname).parent.name != "py4j"


def _advice(error: BaseException) -> str | None:
    """Cleaning up after a failure may fail as well, so the errors that came before this one count too."""
    messages = []
    earlier: BaseException | None = error
    while earlier:
        with suppress(Py4JError, ConnectionError):  # the text of Java's error is asked of Java, which may be gone
            messages.append(str(earlier))
        earlier = earlier.__context__
    for symptom, advice in _ADVICE.items():
        if re.search(symptom, "\n".join(messages)):
            return advice
    return _STOPPED if _java_has_ended() else None


def _java_has_ended() -> bool:
    """Whether the Java that this process has started is gone."""
    java = getattr(SparkContext._gateway, "proc", None)
    if java is None:
        return False
    with suppress(subprocess.TimeoutExpired):
        java.wait(_JAVA_EXIT_SECONDS)
    return java.returncode is not None


def _as_text(option: object) -> str:
    return str(option).lower() if isinstance(option, bool) else str(option)


def _connect(builder: SparkSession.Builder, url: str) -> SparkSession:
    try:
        return builder.remote(url).getOrCreate()
    except ImportError:
        raise InputError(
            "`remote` under [spark] needs the Spark Connect client. Install mediasched[connect]."
        ) from None


def _launch(options: dict[str, str]) -> None:
    """Starts Java. It prints notices whatever the log level, so its output is shown only if the start fails."""
    conf = SparkConf().setAll(list(options.items()))
    with tempfile.TemporaryFile("a+", errors="replace") as output:
        try:
            quiet = {"stdout": output, "stderr": output} if options["spark.log.level"] == "OFF" else {}
            SparkContext(conf=conf, gateway=SparkContext._gateway or launch_gateway(conf, quiet))
        except (PySparkException, Py4JError) as error:
            output.seek(0)
            lines = f"{output.read()}\n{error}".splitlines()
            causes = [line.strip(": ") for line in lines if re.search(r"Exception|Error|Invalid", line)]
            raise SparkError(
                f"Spark did not start on {options['spark.master']}: {redact(' '.join(causes[:2]) or str(error))}\n"
                'Check the [spark] settings. "spark.log.level" = "INFO" under [spark.options] shows its log.'
            ) from error


def _launch_options(master: str, *, quiet: bool) -> dict[str, str]:
    java_options = f"-Duser.timezone=UTC -Duser.language=en -XX:+UseParallelGC {_LATER_OPTIMISING} {_ALL_METHODS}"
    if quiet:
        java_options += f" -Dlog4j2.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}"
    options = {
        "spark.app.name": "mediasched",
        "spark.master": master,
        "spark.log.level": "OFF",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.memory": "3g",  # with what Java needs besides its heap, the process stays below 4 GB
        "spark.driver.extraJavaOptions": java_options,
        # What is cached is read once or twice, which does not repay packing it.
        "spark.sql.inMemoryColumnarStorage.compressed": "false",
        # Above this many paths Spark lists them in a job with a task for each, which takes longer than reading them.
        "spark.sql.sources.parallelPartitionDiscovery.threshold": "100000",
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
