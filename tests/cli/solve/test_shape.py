import json

import pandas as pd
import pytest

from mediasched.cli.solve.shape import shape
from mediasched.errors import InputError

EDGES = "user_id,article_id,slot,contract_id\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "users.csv").write_text("user_id,views\n007,10000\ndirect,10\n")
    (tmp_path / "articles.csv").write_text("user_id,article_id,ctr\ndirect,golf,1\n007,news,0.04\n007,golf,0.03\n")
    (tmp_path / "edges.csv").write_text(EDGES + "007,golf,top,clubs\ndirect,golf,side,clubs\n")
    (tmp_path / "contracts.csv").write_text("contract_id,impressions\nclubs,100\n")
    return tmp_path


def test_the_duals_alone_rebuild_the_plan(folder, capsys):
    shape(folder, folder / "solved", as_json=True)
    summary = json.loads(capsys.readouterr().out)
    shape(folder, folder / "rebuilt", duals=folder / "solved/duals.parquet")

    shares, ads = (pd.read_parquet(folder / f"solved/{name}.parquet") for name in ("shares", "ads"))
    assert shares.share.tolist() == pytest.approx([0.3, 0.7, 1], abs=0.002)
    assert ads[["user_id", "slot"]].to_numpy().tolist() == [["007", "top"], ["direct", "side"]]
    assert summary["shortfall"] <= 0.1
    assert pd.read_parquet(folder / "rebuilt/shares.parquet").equals(shares)


def test_a_contract_that_the_cache_lacks_is_not_shown(folder, capsys):
    shape(folder, folder / "solved")
    (folder / "contracts.csv").write_text("contract_id,impressions\nclubs,100\nhats,50\n")
    (folder / "edges.csv").write_text(EDGES + "007,news,top,hats\n")

    shape(folder, folder / "out", duals=folder / "solved/duals.parquet")

    assert pd.read_parquet(folder / "out/shares.parquet").article_id.tolist() == ["news", "golf"]
    assert pd.read_parquet(folder / "out/ads.parquet").empty
    assert "has no price for hats" in capsys.readouterr().err


def test_what_has_no_effect_is_named(folder, capsys):
    (folder / "contracts.csv").write_text("contract_id,impressions,priority\nclubs,100,2\nhats,50,1\n")

    shape(folder, folder / "out")

    assert capsys.readouterr().err.splitlines() == [
        "Warning: These columns of contracts are not used: priority.",
        "Warning: No edge leads to hats.",
    ]


def test_no_contracts_leave_the_best_articles(folder):
    (folder / "edges.csv").write_text(EDGES)
    (folder / "contracts.csv").write_text("contract_id,impressions\n")

    shape(folder, folder / "out")

    assert pd.read_parquet(folder / "out/shares.parquet").article_id.tolist() == ["news", "golf"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("edges", EDGES + "007,golf,top,hats\n", "row 2: contract_id 'hats' is not in contracts"),
        ("edges", EDGES + "direct,news,top,clubs\n", "does not offer 'news' to 'direct'"),
        ("articles", "user_id,article_id,ctr,max_share\ndirect,golf,1,\n007,golf,0.03,0.5\n", "0.5 for user '007'"),
    ],
)
def test_bad_input_is_named(folder, name, text, message):
    (folder / f"{name}.csv").write_text(text)

    with pytest.raises(InputError, match=message):
        shape(folder, folder / "out")
