"""A run obeys its catalogs, refuses them, or says what it has passed over."""

from datetime import date

import pandas as pd
import pytest

from mediasched.errors import InputError
from mediasched.planning.articles.pool import is_available, known_articles
from mediasched.site.settings import load_site
from mediasched.tables.catalogs import ARTICLES, CONTRACTS
from mediasched.warehouse import Warehouse
from tests.runs import build, make_run

HEADER = "contract_id,impressions,start,end,status,targeting\n"
FLIGHT = "2026-03-01,2026-03-31"
GOOD = f"{HEADER}a,100,{FLIGHT},,\nb,200,{FLIGHT},,\n"
POSTS = """ID,post_status,embargo_until,body
1,publish,0000-00-00 00:00:00,x
2,Draft,,x
3,trash,,x
4,future,2026-03-04 22:00,x
5,future,,x
6,pitched,,x
"""


@pytest.fixture
def night(tmp_path):
    """Saves some catalogs, and reads and publishes them as the plan for a day of March."""

    def read(day=4, rows="fail", catalog=None, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content)
        catalog = {name: f"{name}.csv" for name in files} | (catalog or {})
        settings = {"attributes": ["device"], "catalog": catalog, "audits": {"catalog_rows": rows}}
        run = make_run(tmp_path, date(2026, 3, day), settings=settings)
        run.manifest.run_id = f"run-{len(list(tmp_path.glob('warehouse/runs/*/*/manifest.json')))}"
        return Warehouse.of(run.site).publish(build(run, "catalogs").manifest)

    return read


def quantities(plan):
    return plan.read(CONTRACTS).set_index("contract_id").impressions.to_dict()


def test_unread_columns_are_named_until_they_are_mapped_or_ignored(night):
    book = f"contract_id,impressions,start,end,is_active,Device type,Sold by,caption\na,1,{FLIGHT},FALSE,pc,Ana,x\n"
    rules, others = night(contracts=book).notes
    assert "not read: is_active, Device type. " in rules.text
    assert '`status = "is_active"`' in rules.text
    assert "not read: Sold by, caption. " in others.text
    assert [(note.level, note.urgent, note.about_book) for note in (rules, others)] == [
        ("warning", True, True),
        ("warning", False, False),
    ]
    ignore = {"contracts": ["device type", "Sold by", "caption"]}
    plan = night(contracts=book, catalog={"columns": {"contracts": {"status": "is_active"}}, "ignore": ignore})
    assert (plan.notes, list(plan.read(CONTRACTS).status)) == ([], ["paused"])


def test_a_mapped_header_wins_and_an_ignored_one_is_not_read(night):
    book = f"Report\nLine item ID,Goal,Impressions,start,end,priority,Shares\n7,1000,40,{FLIGHT},high,3\n"
    columns = {"contract_id": "Line item ID", "impressions": "goal", "delivered": "Impressions"}
    catalog = {"columns": {"contracts": columns}, "ignore": {"contracts": ["priority", "shares"]}}
    (row,) = night(contracts=book, catalog=catalog).read(CONTRACTS).itertuples()
    assert (row.contract_id, row.impressions, row.delivered, pd.isna(row.priority)) == ("7", 1000, 40, True)
    with pytest.raises(InputError, match="row 3, column goal: 'lots' is no number"):
        night(contracts=book.replace("1000", "lots"), catalog=catalog)
    with pytest.raises(InputError, match=r"no column 'goal'.*Fix `impressions` under \[catalog.columns.contracts\]"):
        night(contracts=book.replace("Goal", "Aim"), catalog=catalog)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[catalog.columns.contract]\nend = "To"', "'contract' is no catalog. Did you mean 'contracts'"),
        ('[catalog.columns.contracts]\nTo = "end"', "'To' is no column of the contracts catalog"),
        ('[catalog.columns.contracts]\nstart = "Day"\nend = "day"', "the same header"),
        ('attributes = ["audience"]\nlist_attributes = ["audiences"]', "Did you mean 'audience'"),
    ],
)
def test_a_setting_that_names_nothing_is_refused(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(f'timezone = "UTC"\n{text}\n')
    with pytest.raises(InputError, match=message):
        load_site(tmp_path)


def test_drafts_are_never_shown_and_an_embargo_holds(night):
    columns = {"article_id": "ID", "status": "post_status", "available_from": "embargo_until"}
    unmapped = night(articles=POSTS, catalog={"columns": {"articles": {"article_id": "ID"}}})
    assert "look like a rule or a state, but are not read: post_status, embargo_until" in unmapped.notes[0].text
    plan = night(articles=POSTS, catalog={"columns": {"articles": columns}, "ignore": {"articles": ["body"]}})
    articles = known_articles(plan)
    assert list(articles.article_id) == ["1", "4"]
    times = pd.to_datetime(["2026-03-04 13:27Z", "2026-03-04 22:00Z"])
    assert [list(is_available(articles, time)) for time in times] == [[True, False], [True, True]]
    (note,) = plan.notes
    assert "(future, pitched)" in note.text
    assert ": 5, 6." in note.text


@pytest.mark.parametrize("header", ["Line item type", "Devices", "Dayparting", "Pages", "Goal", "shared", "exclusions"])
def test_a_column_that_may_hold_a_term_needs_attention(night, header):
    (note,) = night(contracts=f"contract_id,impressions,start,end,{header}\na,1,{FLIGHT},x\n").notes
    assert note.urgent
    assert f"not read: {header}. " in note.text


def test_impressions_are_not_taken_for_delivered_clicks(night):
    book = f"contract_id,Goal,start,end,goal_type,Impressions\na,2000,{FLIGHT},clicks,150000\n"
    columns = {"contracts": {"impressions": "Goal", "delivered": "Impressions"}}
    with pytest.raises(InputError, match="a counts clicks, but this counts impressions"):
        night(contracts=book, catalog={"columns": columns})


def test_an_archive_expires_as_the_site_says(night):
    archive = "article_id,available_from,available_until,pinned_from\na,2026-01-01,,\nb,2026-01-01,2026-04-01,\n"
    plan = night(articles=f"{archive}c,2026-01-01,,2026-03-04\nd,,,\n", catalog={"expire_after_days": 2})
    assert list(plan.read(ARTICLES).available_until.dt.strftime("%m-%d").fillna("")) == ["01-03", "04-01", "", ""]
    assert "never expire: d." in plan.notes[0].text


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (f"b,many,{FLIGHT},,", {"b": 200}),
        (f"b,300,{FLIGHT},,colour=red", {"b": 200}),
        (f"b,3,000,{FLIGHT},,page=home", {"b": 200}),
        (f"b,300,{FLIGHT},,\nb,400,{FLIGHT},,", {"b": 200}),
        (f"b,300,{FLIGHT},,\nb,300,{FLIGHT},,", {"b": 300}),
        (f"new,many,{FLIGHT},,", {}),
    ],
)
def test_a_faulty_contract_keeps_its_last_good_row(night, rows, expected):
    night(3, contracts=GOOD)
    book = f"{HEADER}a,150,{FLIGHT},,\n{rows}\n"
    with pytest.raises(InputError, match=r"contracts\.csv, row"):
        night(contracts=book)
    plan = night(rows="warn", contracts=book)
    assert quantities(plan) == {"a": 150} | expected
    assert "of contracts.csv" in plan.notes[0].text
    assert "set aside" in plan.notes[0].text
    assert ("last good ones: b." in plan.notes[-1].text) == (expected == {"b": 200})


def test_the_last_good_row_never_comes_from_a_later_day_and_a_faulty_one_can_pause_it(night):
    faulty = GOOD.replace("200", "many")
    night(3, contracts=GOOD)
    night(6, contracts=GOOD.replace("200", "900"))
    assert [quantities(night(day, "warn", contracts=faulty)).get("b") for day in (2, 4, 5, 4, 7)] == [
        None,
        *[200] * 3,
        900,
    ]
    paused = night(8, "warn", contracts=f"{HEADER}b,many,{FLIGHT},Paused,\n")
    assert paused.read(CONTRACTS)[["impressions", "status"]].to_numpy().tolist() == [[900, "paused"]]


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (f'{GOOD}c,1,{FLIGHT},,"page=a\nd,1,{FLIGHT},,\n', "a quote is not closed"),
        (GOOD.replace("impressions", "units"), "no column 'impressions'"),
        (GOOD + "".join(f"c{n},many,{FLIGHT},,\n" for n in range(11)), "too many to set aside"),
    ],
)
def test_a_fault_of_the_whole_file_still_stops_the_run(night, book, message):
    with pytest.raises(InputError, match=message):
        night(rows="warn", contracts=book)


def test_pins_that_cannot_be_kept_are_set_aside(night):
    pins = {"first": (9, 11, ""), "clashes": (10, 12, ""), "next": (11, 12, ""), "long": (12, 13, 900)}
    rows = [f"{name},2026-03-04 {start}:00,2026-03-04 {end}:00,{least}," for name, (start, end, least) in pins.items()]
    rows += ["embargoed,2026-03-04 2:00,2026-03-04 3:00,,2026-03-04 5:00", "faulty,soon,,,"]
    plan = night(
        rows="warn", articles="\n".join(["article_id,pinned_from,pinned_until,min_minutes,available_from", *rows])
    )
    articles = plan.read(ARTICLES)
    assert (len(articles), list(articles.dropna(subset="pinned_from").article_id)) == (5, ["first", "next"])
    faulty, clash = (note.text for note in plan.notes)
    assert "1 faulty row of articles.csv is set aside (faulty)" in faulty
    assert "embargoed, clashes, long." in clash
    assert "'first' and 'clashes' overlap by 60 minutes" in clash
