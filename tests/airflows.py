"""An Airflow home of its own for a test."""

import os
import sqlite3
from contextlib import closing

from tests.servers import BIN, ROOT, command, environment


def airflow_environment(home, *sites, dags=ROOT / "dags", **more):
    return environment(
        AIRFLOW_HOME=str(home),
        AIRFLOW__CORE__DAGS_FOLDER=str(dags),
        AIRFLOW__CORE__LOAD_EXAMPLES="false",
        AIRFLOW__API__HOST="127.0.0.1",
        MEDIASCHED_SITES=os.pathsep.join(map(str, sites)),
        **more,
    )


def airflow(env, *arguments):
    return command(BIN / "airflow", *arguments, env=env)


def query(env, sql, *parameters):
    with closing(sqlite3.connect(f"{env['AIRFLOW_HOME']}/airflow.db", timeout=60)) as database:
        return database.execute(sql, parameters).fetchall()
