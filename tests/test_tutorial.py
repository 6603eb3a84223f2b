"""The tutorial's commands run, print what it quotes, and give the plan that it describes."""

import os
import re
import shlex
import subprocess
import sys
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

from tests.servers import ROOT


def test_the_tutorial(spark, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    page, printed = (ROOT / "docs/tutorial.md").read_text("utf-8"), ""
    for language, block in re.findall(r"^```(sh|text)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "text":
            assert [line for line in block.splitlines() if line not in printed] == []
            continue
        script, *commands = re.split(r"^mediasched ", block, flags=re.MULTILINE)
        subprocess.run(["sh", "-ec", script], check=True)
        for command in commands:  # in this process, which has Spark running
            done = cli(*shlex.split(command))
            assert done.status == 0, done.err
            printed = done.out

    def table(name, key):
        return pd.read_csv(StringIO(cli("show", "my-site", name, "--format", "csv").out), index_col=key)

    assert table("schedule", "article_id").start["derby"] >= "2026-06-08T18:00"
    shortfall = table("delivery", "contract_id").shortfall
    assert shortfall["bank"] < 1
    assert shortfall["boots"] == pytest.approx(9_000 - 7 * 1_000, abs=400)
