import pytest

from mediasched.readers.table import read_table
from mediasched.readers.typos import is_near_miss
from mediasched.site.contracts import WRITTEN_CONTRACTS
from mediasched.tables.catalogs import ARTICLES, CATALOGS

NAMES = {name for table in CATALOGS for name in table.schema().names}
EXTRAS = (
    "title2,title_en,notes,advertiser,start_time,impression_goal,cpa,cpv,eCPM,ecpc,min_impressions,day_impressions,"
    "max_daily_impressions,retargeting,spacing,age,page_id,Status ID,(old),#"
)


@pytest.mark.parametrize(
    ("cell", "name"),
    [
        ("targetting", "targeting"),
        ("Target", "targeting"),
        ("Titel", "title"),
        ("keyword", "keywords"),
        ("pages", "page"),
        ("CPM (net)", "cpm"),
        ("CPM €", "cpm"),
        ("cpc_usd", "cpc"),
        ("available_to", "available_until"),
        ("Availible untill", "available_until"),
        ("maxminute", "max_minutes"),
        ("Maximum Impressions", "max_impressions"),
    ],
)
def test_a_near_miss_is_of_one_column_alone(cell, name):
    assert [each for each in NAMES if is_near_miss(cell, each)] == [name]


@pytest.mark.parametrize(
    ("table", "header", "row"),
    [
        (ARTICLES, "article_id", "007"),
        (WRITTEN_CONTRACTS, "contract_id,impressions,start,end,keywords,keyword", "007,5,2026-03-01,2026-03-02,cars,x"),
    ],
)
def test_ordinary_extra_columns_are_passed_over(tmp_path, table, header, row):
    extras = EXTRAS.split(",")
    (path := tmp_path / "book.csv").write_text(f"{header},{EXTRAS}\n{row}{',x' * len(extras)}\n")
    rows = read_table(path, table)
    assert (rows.iloc[0, 0], rows.attrs["ignored"][-len(extras) :]) == ("007", extras)
