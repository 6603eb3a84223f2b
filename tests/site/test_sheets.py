from datetime import date

import pandas as pd
import pytest

from mediasched.site.sheets import read_sheet
from mediasched.tables.catalogs import ARTICLES, CONTRACTS

HEADER = "contract_id,impressions,start,end,targeting\n"
CLEAN = f"{HEADER}007,1200,2026-03-01,2026-03-31,page=café\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        f"The book\n\n{CLEAN}\n".replace(",", ";").replace("\n", "\r\n").replace("start", "Start").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (path := tmp_path / "contracts.csv").write_bytes(content)
    (row,) = read_sheet(path, CONTRACTS).itertuples(index=False)
    assert (*row[:5], row.pacing) == ("007", 1200, date(2026, 3, 1), date(2026, 3, 31), "page=café", "even")


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_times_without_an_offset_are_local(tmp_path, ending):
    rows, path = (
        pd.DataFrame({"article_id": ["007"], "available_from": [pd.Timestamp("2026-07-01 12:00")]}),
        tmp_path / f"a.{ending}",
    )
    (rows.to_excel if ending == "xlsx" else rows.to_parquet)(path, index=False)
    (row,) = read_sheet(path, ARTICLES, timezone="Europe/Berlin").itertuples()
    assert (row.article_id, row.available_from) == ("007", pd.Timestamp("2026-07-01 10:00Z"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,-1,2026-03-01,2026-03-02,", "row 4, column impressions: '-1' is too small"),
        ("b,1,03/04/2026,2026-03-02,", "row 4, column start"),
        ("b,,2026-03-01,2026-03-02,", "row 4, column impressions: '' is empty"),
        ("007,1,2026-03-01,2026-03-02,", "row 4: contract_id 007 is a duplicate"),
        ("b,1,2026-03-03,2026-03-02,", "row 4: b has its start past its end"),
        ("b,1,2026-03-01,2026-03-02,colour=red", "row 4: The targeting 'colour=red'"),
    ],
)
def test_a_bad_row_is_named(tmp_path, cli, row, message):
    (tmp_path / "book.csv").write_text(f"{CLEAN}\n{row}\n", encoding="utf-8")
    (tmp_path / "site.toml").write_text(
        'timezone = "UTC"\ncatalog.contracts = "book.csv"\nlogs = [{kind = "views", path = "v.csv"}]'
    )
    done = cli("run", tmp_path)
    assert done.status == 2
    assert f"book.csv, {message}" in done.err
