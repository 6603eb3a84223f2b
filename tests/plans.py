"""Copying test sites, and comparing their plans."""

import shutil

import pandas as pd
from redis import Redis

from mediasched.site.settings import load_site
from mediasched.stages.graph import BY_NAME

# On tiny data, Spark spends its time on planning, compiling and describing queries, and on clearing memory.
QUICK_SPARK = {
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.cache.maxEntries": "5000",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.ui.explainMode": "simple",
    "spark.buffer.pageSize": "1m",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
}
QUICK_SPARK_TOML = "[spark.options]\n" + "".join(f'"{name}" = "{value}"\n' for name, value in QUICK_SPARK.items())


def copy_site(site_file, folder, *, warehouse=False, more=""):
    """A copy of a site's files, with `more` appended to its site.toml."""
    ignored = None if warehouse else shutil.ignore_patterns("warehouse")
    shutil.copytree(site_file.parent, folder, ignore=ignored)
    (folder / "site.toml").write_text(f"{site_file.read_text()}\n{more}\n")
    return load_site(folder / "site.toml")


def tables_of(plan):
    return {name: plan.store.read_table([stored.key]).to_pandas() for name, stored in plan.manifest.tables.items()}


def assert_same_plan(plan, expected):
    """The scores of earlier plans are no part of a plan."""
    got, wanted = tables_of(plan), tables_of(expected)
    for table in BY_NAME["review"].writes:
        del got[table.name], wanted[table.name]
    assert plan.day == expected.day
    assert got.keys() == wanted.keys()
    for name, rows in wanted.items():
        pd.testing.assert_frame_equal(got[name], rows, rtol=1e-9, obj=name)


def exported_run(url):
    with Redis.from_url(url, decode_responses=True) as client:
        return client.get("mediasched:current")
