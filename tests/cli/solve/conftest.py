import json

import pandas as pd
import pytest


@pytest.fixture
def solve(cli, tmp_path):
    """Runs `mediasched solve` on CSV tables whose rows are separated by spaces, and reads what it wrote."""

    def run(kind, *options, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text.replace(" ", "\n"))
        result = cli("solve", kind, tmp_path, "--out", tmp_path / "out", "--json", *options)
        result.summary = json.loads(result.out or "null")
        result.tables = {path.stem: pd.read_parquet(path) for path in tmp_path.glob("out/*.parquet")}
        return result

    return run
