"""A number in an option is read as in a catalog."""

import json

import pytest


@pytest.fixture
def sell(tmp_path, cli):
    (tmp_path / "supply.csv").write_text("segment_id,views\nall,1000\n")
    (tmp_path / "contracts.csv").write_text("contract_id,impressions,daily_cap\na,0,5\n")
    command = "solve", "inventory", tmp_path, "--out", tmp_path / "out", "--targeting", "", "--json"
    return lambda quantity: cli(*command, "--quantity", quantity)


@pytest.mark.parametrize("quantity", ["50000", "50,000", "50 000", "5e4", "50.000,0"])
def test_fifty_thousand(sell, quantity):
    done = sell(quantity)
    assert json.loads(done.out)["unfilled"] == 49_000
    assert "not used: daily_cap" in done.err


@pytest.mark.parametrize(
    ("quantity", "message"),
    [("50.000", "may be 50000 or 50"), ("2.5", "no count"), ("-1", "no count"), ("x", "no number")],
)
def test_a_doubtful_quantity_is_refused(sell, quantity, message):
    done = sell(quantity)
    assert done.status == 2
    assert message in done.err
