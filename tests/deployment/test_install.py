"""The product away from its checkout: from a wheel with no extras, and from a git URL with Airflow."""

import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

from mediasched.tables.forecast import TRAFFIC_FORECAST
from tests.airflows import airflow_environment
from tests.plans import copy_site
from tests.servers import BIN, ROOT, command

pytestmark = pytest.mark.deployment


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the sources as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("repository") / "mediasched"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    command("git", "init", cwd=folder)
    command("git", "add", ".", cwd=folder)
    command("git", "-c", "user.name=Test", "-c", "user.email=test@example.org", "commit", "-m", "Test", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def from_wheel(repository, tmp_path_factory):
    """An install in `venv`, with the `files` that it has and a `demo` that was run in `folder`."""
    folder = tmp_path_factory.mktemp("wheel")
    venv = folder / "venv"
    command(BIN / "uv", "build", "--wheel", "--python", sys.executable, "--out-dir", folder, repository)
    command(BIN / "uv", "venv", "--python", sys.executable, venv)
    install(f"mediasched[java] @ {next(folder.glob('*.whl')).as_uri()}", venv)
    lend_compiled_solvers(venv)
    arguments = ["mediasched", "demo", "--days", "3", "--scale", "0.05", "--date", "2026-03-29"]
    demo = subprocess.run(arguments, env=inside(venv), cwd=folder, capture_output=True, text=True, timeout=900)
    return SimpleNamespace(venv=venv, files=shipped(venv), demo=demo, folder=folder)


@pytest.fixture(scope="module")
def from_git(repository, from_wheel):
    """It takes the wheel's place, and keeps the libraries that both need."""
    command(BIN / "uv", "pip", "uninstall", "--python", from_wheel.venv, "mediasched")
    assert not shipped(from_wheel.venv)
    install(f"mediasched[airflow,java] @ git+{repository.as_uri()}", from_wheel.venv)
    return from_wheel.venv


def install(requirement, venv):
    command(BIN / "uv", "pip", "install", "--python", venv, "--constraints", ROOT / "constraints.txt", requirement)


def packages_of(venv):
    return next(venv.glob("lib/*/site-packages"))


def lend_compiled_solvers(venv):
    """numba takes them only for the same source. The other kernels are compiled there, and take seconds."""
    for file in ROOT.glob("mediasched/solvers/**/__pycache__/*.nb[ci]"):
        copy = packages_of(venv) / file.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(file, copy)


def inside(venv, env=os.environ):
    """An environment in which nothing leads to the checkout."""
    kept = {name: value for name, value in env.items() if not name.startswith(("PYTHON", "PYSPARK", "SPARK_HOME"))}
    return kept | {"PATH": f"{venv / 'bin'}{os.pathsep}{os.defpath}"}


def shipped(venv):
    packages = packages_of(venv)
    files = (file for name in ("mediasched", "mediasched_deploy") for file in (packages / name).rglob("*.*"))
    return {file.relative_to(packages): file.read_bytes() for file in files if "__pycache__" not in file.parts}


def test_the_demo_runs_from_a_wheel_and_spark_stays_quiet(from_wheel):
    done = from_wheel.demo
    assert done.returncode == 0, done.stderr
    assert "Running order" in done.stdout
    assert list(from_wheel.folder.glob("demo/warehouse/runs/2026-03-29/*/report.html"))
    assert not [line for line in done.stderr.splitlines() if not line.startswith(("2026-03-29  ", "Warning: "))]


def test_a_git_url_installs_the_same_files(from_wheel, from_git):
    assert shipped(from_git) == from_wheel.files != {}


def test_the_deployed_dags_load_and_the_deployed_jobs_run_under_spark_submit(
    from_git, small_site, spark_environment, tmp_path
):
    site = copy_site(small_site.site_file, tmp_path / "daily", warehouse=True)
    env = inside(
        from_git, spark_environment | airflow_environment(tmp_path / "home", site.file, dags=tmp_path / "dags")
    )

    def run(*arguments):
        return command(*arguments, env=env, cwd=tmp_path)

    run("mediasched", "deploy", tmp_path)
    assert {job.name for job in tmp_path.glob("jobs/*")} == {job.name for job in ROOT.glob("jobs/*.py")}
    run("airflow", "db", "migrate")
    listed = json.loads(run("airflow", "dags", "list", "--local", "--output", "json").splitlines()[-1])
    assert {dag["dag_id"] for dag in listed} == {"mediasched_daily_nightly", "mediasched_daily_refresh"}

    options = "--master", "local[2]", "--conf", "spark.ui.enabled=false", "--conf", "spark.sql.shuffle.partitions=2"
    printed = run("spark-submit", *options, "jobs/forecast.py", site.file, "--date", small_site.day)
    files = dict(line.partition(" ")[::2] for line in printed.splitlines())
    pd.testing.assert_frame_equal(pd.read_parquet(files["traffic_forecast"]), small_site.plan.read(TRAFFIC_FORECAST))
