"""A contract's terms are stored in one form, however they were written."""

from datetime import date, datetime

import pandas as pd
import pytest

from mediasched.site.catalogs import read_catalogs
from mediasched.site.contracts import parse_frequency_caps
from mediasched.site.settings import Site
from mediasched.tables.catalogs import CONTRACTS, NO_END
from mediasched.tables.checks import conform
from tests.runs import make_run

PLAIN = {"impressions": 1000, "start": "2026-03-01", "end": "2026-03-05"}


def march(day):
    return date(2026, 3, day)


@pytest.fixture
def read(tmp_path):
    """Saves contracts that differ from a plain one, and returns them as they are stored, or else the problems."""

    def save_and_read(*terms, name="book.csv"):
        rows = pd.DataFrame([{"contract_id": f"c{n}"} | PLAIN | each for n, each in enumerate(terms)], dtype=object)
        save = rows.to_excel if name.endswith("xlsx") else rows.to_csv
        save(tmp_path / name, index=False)
        site = Site(file=tmp_path / "site.toml", timezone="Europe/Berlin", catalog={"contracts": name})
        catalogs, problems = read_catalogs(site)
        return "\n".join(problems) or conform(CONTRACTS, catalogs[CONTRACTS]).to_pylist()

    return save_and_read


@pytest.mark.parametrize(
    ("written", "stored"),
    [
        ({}, {"end": march(5), "end_time": None, "share": None, "frequency_cap": "", "goal_type": "impressions"}),
        ({"status": "Delivering"}, {"status": "booked"}),
        ({"status": "PAUSED"}, {"status": "paused"}),
        ({"status": "Canceled", "impressions": "", "end": "unlimited"}, {"status": "cancelled", "impressions": 0}),
        ({"pacing": "As fast as possible"}, {"pacing": "asap"}),
        ({"pacing": "AS_FAST_AS_POSSIBLE"}, {"pacing": "asap"}),
        ({"pacing": "Frontloaded"}, {"pacing": "front"}),
        ({"share": "50%", "impressions": "", "end": "Unlimited"}, {"share": 0.5, "impressions": 0, "end": NO_END}),
        ({"share": 0}, {"share": None}),
        ({"daily_cap": "2,000", "impressions": "", "end": "9999-12-31"}, {"daily_cap": 2000, "end": NO_END}),
        ({"daily_cap": 5, "end": "2999-01-01 12:00"}, {"end": NO_END, "end_time": None, "impressions": 1000}),
        ({"delivered": "40,000", "delivered_through": "3 Mar 2026"}, {"delivered": 4e4, "delivered_through": march(3)}),
        ({"exclusion": " Cars", "priority": 4}, {"exclusion": "cars", "priority": 4}),
        ({"goal_type": "Clicks", "frequency_cap": "3/day"}, {"goal_type": "clicks", "frequency_cap": "3/day"}),
        (
            {"start": "2026-03-04 18:00", "end": "2026-03-04 22:00"},
            {"start": march(4), "start_time": pd.Timestamp("2026-03-04 17:00Z")}
            | {"end": march(4), "end_time": pd.Timestamp("2026-03-04 21:00Z")},
        ),
        ({"start": "2026-03-01T23:30Z"}, {"start": march(2), "start_time": pd.Timestamp("2026-03-01 23:30Z")}),
    ],
)
def test_a_term_is_stored_in_one_form(read, written, stored):
    (row,) = read(written)
    assert {name: row[name] for name in stored} == stored


@pytest.mark.parametrize(
    ("ends", "last_days"),
    [
        (["2026-03-05 00:00", "2026-03-05"], [4, 5]),
        (["2026-03-05 00:00", "2026-03-05 22:00", "2026-03-05 11:59 PM"], [4, 5, 5]),
        (["2026-03-05 00:00:00", "2026-03-07 00:00:00"], [5, 7]),
        (["2026-03-05T00:00:00Z"], [5]),
        (["2026-03-05T23:59:59Z"], [5]),
        (["2026-03-05 24:00"], [5]),
    ],
)
def test_an_end_at_the_edge_of_a_day(read, ends, last_days):
    rows = read(*({"end": end} for end in ends))
    assert [row["end"] for row in rows] == list(map(march, last_days))
    assert [row["end_time"] is not None for row in rows] == ["22:00" in end for end in ends]


def test_a_workbook_s_days_stay_whole_beside_its_times(read):
    rows = read({"end": datetime(2026, 3, 5)}, {"end": datetime(2026, 3, 5, 22)}, name="book.xlsx")
    assert [(row["end"], row["end_time"]) for row in rows] == [
        (march(5), None),
        (march(5), pd.Timestamp("2026-03-05 21:00Z")),
    ]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({"end": "9999-12-31"}, "column end: c0 has no end. Give it one, a `share` or a `daily_cap`"),
        ({"impressions": "", "daily_cap": 5}, "column impressions: '' is empty"),
        ({"impressions": "", "share": "50"}, "column share: '50' is too large. Give at most 1, or add %"),
        ({"daily_cap": 0}, "column daily_cap: '0' is too small"),
        ({"goal_type": "clicks", "max_impressions": 10**6}, "column max_impressions: c0 counts clicks"),
        ({"status": "soon"}, "column status: 'soon' is unknown. Write one of booked, expected, paused"),
        ({"frequency_cap": "3"}, "column frequency_cap: '3' is no frequency cap"),
        ({"frequency_cap": "0/day"}, "is no frequency cap"),
        ({"frequency_cap": "3/2 days"}, "is no frequency cap"),
        ({"frequency_cap": "3/day|4/day"}, "two caps for one day"),
        ({"exclusion": "cars|banks"}, "column exclusion: 'cars|banks' holds several labels"),
        ({"delivered_through": "2026-03-03"}, "column delivered: '' is empty"),
        ({"start": "2026-03-04 22:00", "end": "2026-03-04 18:00"}, "does not end after it starts"),
        ({"start": "2026-03-04 22:00", "end": "2026-03-04 00:00"}, "has its start past its end"),
        ({"start": "unlimited"}, "column start: 'unlimited' is no day"),
    ],
)
def test_a_faulty_term_gets_one_message(read, written, message):
    (problem,) = read(written).splitlines()
    assert "book.csv, row 2" in problem
    assert message in problem


def test_frequency_caps():
    assert parse_frequency_caps("2/hour | 3 per Day|10/1 week") == {"hour": 2, "day": 3, "week": 10}
    assert parse_frequency_caps("") == {}


def test_a_table_stored_before_a_column_was_added_has_its_default(read, tmp_path):
    run = make_run(tmp_path, march(1), tables={CONTRACTS: pd.DataFrame(read({}))})
    whole = run.read_arrow(CONTRACTS)
    run.store.write_table(run.manifest.tables["contracts"].key, whole.drop_columns(["end_time", "share", "goal_type"]))
    assert run.read_arrow(CONTRACTS).equals(whole)
    assert run.read(CONTRACTS, ["goal_type"], categorical=True).goal_type.cat.categories.tolist() == ["impressions"]
