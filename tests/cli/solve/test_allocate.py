import json

import pandas as pd
import pytest

from mediasched.cli.solve.allocate import allocate
from mediasched.cli.solve.inventory import inventory
from mediasched.errors import InputError


def write(folder, **tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text.replace(" ", "\n"))


@pytest.mark.parametrize(("method", "clicks"), [("lp", 630), ("smooth", 630), ("entropy", 630), ("greedy", 530)])
def test_the_papers_first_table(tmp_path, capsys, method, clicks):
    percent = [[2.2, 1.1, 1.0], [2.2, 2.1, 1.0], [2.2, 2.1, 2.0], [2.2, 2.1, 2.0]]
    ctr = " ".join(f"{s},{c},{value / 100}" for s, row in enumerate(percent) for c, value in enumerate(row))
    write(
        tmp_path,
        supply="segment_id,views 0,10000 1,10000 2,5000 3,5000",
        contracts="contract_id,impressions 0,10000 1,10000 2,10000",
        ctr=f"segment_id,contract_id,ctr {ctr}",
    )
    allocate(tmp_path, tmp_path / "out", method=method, as_json=True)
    assert json.loads(capsys.readouterr().out)["expected_clicks"] == pytest.approx(clicks, rel=1e-3)


def test_inventory_counts_indirect_contention(tmp_path, capsys):
    write(
        tmp_path,
        supply="segment_id,views,page,part a,6000,sports,am b,4000,sports,pm c,2000,other,pm "
        "d,4000,money,pm e,6000,money,am",
        contracts="contract_id,impressions,targeting 007,8000,page=sports late,6000,part=pm",
    )
    inventory(tmp_path, tmp_path / "out", "page=money", quantity=8500, as_json=True)
    assert json.loads(capsys.readouterr().out) == {
        "matched": 10000,
        "available": 8000,
        "can_sell": False,
        "unfilled": 0,
    }
    contending = pd.read_parquet(tmp_path / "out" / "contending.parquet")
    assert dict(zip(contending.contract_id, contending.direct, strict=True)) == {"007": False, "late": True}
    assert contending.would_lose.sum() == 500


def test_an_empty_book_gives_a_result_and_a_note(tmp_path, capsys):
    write(
        tmp_path, supply="segment_id,views a,10", contracts="contract_id,impressions", ctr="segment_id,contract_id,ctr"
    )
    allocate(tmp_path, tmp_path / "out")
    assert "no contracts" in capsys.readouterr().err


def test_rising_tiers_name_their_row(tmp_path):
    write(tmp_path, supply="segment_id,views a,10", contracts="contract_id,impressions,tiers a,5,1:2|3:4")
    with pytest.raises(InputError, match=r"contracts\.csv, row 2: The tiers"):
        allocate(tmp_path, tmp_path / "out")
