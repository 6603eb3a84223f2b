import pytest

ADS = {
    "pages": "page,slots,keywords,rotation home,1,generic,2 sport,top|side,Football,",
    "contracts": "contract_id,keywords 007,football|cars bank,finance soap,generic",
    "ctr": "page,contract_id,ctr home,007,0.05 home,bank,0.001 home,soap,0.02 sport,007,0.03 sport,soap,0.01 "
    "sport,bank,0.9",
}


def test_every_ad_gets_a_page_that_shares_a_keyword(solve):
    result = solve("assign", **ADS)
    pairs = result.tables["assignment"][["page", "contract_id"]].to_numpy().tolist()
    assert pairs == [["home", "007"], ["home", "bank"], ["sport", "007"], ["sport", "soap"]]
    assert result.summary == pytest.approx({"total_ctr": 0.091, "upper_bound": 0.091, "unplaced": 0})
    assert not result.err


@pytest.mark.parametrize(
    ("tables", "unplaced", "note"),
    [
        ({"pages": "page,slots,keywords home,2,generic"}, 1, "There is no room for bank."),
        ({"pages": "page,slots,keywords sport,2,football"}, 1, "No page shares a keyword with bank."),
        ({"pages": "page,slots,keywords,rotation home,0,generic,3"}, 3, "There is no room for 007, bank, soap."),
        ({"pages": "page,slots,keywords"}, 3, "There are no pages."),
        ({"contracts": "contract_id,keywords"}, 0, "There are no contracts."),
        ({"contracts": "contract_id,targeting 007,page=home"}, 0, "columns of contracts are not used: targeting."),
        ({"ctr": "page,contract_id,ctr hmoe,007,0.1"}, 0, "there is no page 'hmoe'. Did you mean 'home'?"),
    ],
)
def test_an_odd_book_gives_a_result_and_a_note(solve, tables, unplaced, note):
    result = solve("assign", **ADS | tables)
    assert result.summary["unplaced"] == unplaced
    assert note in result.err


@pytest.mark.parametrize(
    ("table", "text"),
    [("pages", "page,slots home,-1"), ("pages", "page,rotation home,-1"), ("ctr", "page,contract_id,ctr home,007,2")],
)
def test_bad_input_exits_with_2_and_names_the_row(solve, table, text):
    result = solve("assign", **ADS | {table: text})
    assert result.status == 2
    assert f"{table}.csv, row 2" in result.err
