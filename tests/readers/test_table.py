"""A file gives the same rows however it was saved, or a message that names every fault."""

import errno
import gzip
from datetime import date
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mediasched.errors import InputError, MediaschedError
from mediasched.readers import grid as grids
from mediasched.readers import table as reader
from mediasched.readers.table import find_table, place, read_table
from mediasched.site.catalogs import read_catalogs
from mediasched.site.settings import Site
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES

HEADER = "contract_id,impressions,start,end,targeting\n"
ROW = "007,1200,2026-03-01,2026-03-31,page=café\n"
CLEAN = HEADER + ROW


@pytest.fixture
def save(tmp_path):
    def write(content):
        (path := tmp_path / "book.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", " ", "|", ", ", "   ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n,,,,\n \n")),
        f'The "spring, book\nExported,2026-03-01\n\n{CLEAN}',
        f"sep=;\n{CLEAN.replace(',', ';')}",
        f"Contract ID,IMPRESSIONS, Start ,End,Targeting\n{ROW}",
        f"contractId,impressions,start,end,targeting,cpm\n{ROW}",
        HEADER + ROW.replace("\n", ",\n"),
        CLEAN + HEADER,
        "contract_id impressions cpm start end targeting\n007 1200  2026-03-01 2026-03-31 page=café\n",
        'note,targeting,end,start,impressions,contract_id\n"a ""b"",\nc",page=café,2026-03-31,2026-03-01,1200,007',
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(save, content):
    (row,) = read_table(save(content), CONTRACTS).itertuples(index=False)
    assert (*row[:5], row.pacing) == ("007", 1200, date(2026, 3, 1), date(2026, 3, 31), "page=café", "even")


def test_a_header_alone_has_no_rows(save):
    rows = read_table(save(HEADER), CONTRACTS)
    assert (len(rows), list(rows)) == (0, CONTRACTS.schema().names)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty. Start it with a row of contract_id, impressions, start, end"),
        (ROW, "has no header that it should have, but '007'"),
        (CLEAN.replace("impressions", "impresions"), "no column 'impressions'. Did you mean 'impresions'"),
        (CLEAN.replace("targeting", "targetting"), "'targetting', which would be ignored"),
        (CLEAN.replace("targeting", "CPM ($)"), "Rename it to 'cpm'"),
        (CLEAN.replace("targeting", "End"), "two columns named 'end'"),
        (f"{CLEAN}b,12,345,2026-03-01,2026-03-31,\n", "row 3: it has more cells than the header"),
        (f'{CLEAN}b,1,2026-03-01,2026-03-31,"page=a\n{ROW}', "row 3: a quote is not closed"),
        ("contract_id  impressions  start  end  cpm  cpc\nb  1  2026-03-01  2026-03-31   2\n", "it has fewer cells"),
        (f"{CLEAN}Exported by Ana\n", "row 3: 'Exported by Ana' stands alone"),
        (f"{CLEAN}Total,1200,2026-03-01,2026-03-31,\n", "row 3: it holds the totals"),
        (CLEAN.replace("café", "новости").encode("cp1251"), "line 2: the encoding is neither"),
        (CLEAN.encode() + ROW.encode("cp1252"), "the encoding is neither"),
        (CLEAN.encode("utf-16")[:-1], "Cannot read"),
        (gzip.compress(CLEAN.encode(), mtime=0), "is compressed"),
        (b"PAR1 and no more", "Cannot read"),
        (b"PK\x03\x04 and no more", "as a workbook"),
        pytest.param(CLEAN + "x" * 20_000_001, "line 3 is over 20,000,000 characters", id="long line"),
        pytest.param(CLEAN.replace("café", "x" * 100_000), "100,000 characters", id="long cell"),
        pytest.param(CLEAN.replace("café", "x" * 200_000), "100,000 characters", id="longer cell"),
        pytest.param(CLEAN.replace("targeting", "," * 1_000), "over 1,000 columns", id="wide"),
        pytest.param(HEADER + "a,1\n" * 2_000_100, "over 2,000,000 rows", id="long"),
    ],
)
def test_a_file_that_cannot_be_trusted_says_why(save, content, message):
    with pytest.raises(InputError, match=rf"book\.csv.*{message}|{message}.*book\.csv"):
        read_table(save(content), CONTRACTS)


def test_articles_may_come_with_their_bodies(save):
    body = "A line.\n" * 60
    rows = [f'{number},"{body}",news' for number in range(35_000)]
    rows[7] = f'7,"{"x" * 1_500_000}",sport'
    read = read_table(save("\n".join(["article_id,body,page", *rows])), ARTICLES)
    assert (len(read), read.page[7]) == (35_000, "sport")


def test_an_advertiser_may_be_called_total(save):
    rows = read_table(save(f"{CLEAN}Total,500,2026-03-01,2026-03-31,\n"), CONTRACTS)
    assert list(rows.contract_id) == ["007", "Total"]


def test_sizes_are_limited_before_reading(save, tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "MOST_TEXT_BYTES", len(HEADER))
    with pytest.raises(InputError, match="Save it as Parquet"):
        read_table(save(CLEAN), CONTRACTS)
    monkeypatch.setattr(reader, "MOST_ROWS", 2)
    pq.write_table(pa.table({"page": ["a", "b", "c"]}), path := tmp_path / "pages.parquet")
    with pytest.raises(InputError, match="over 2 rows"):
        read_table(path, PAGES)


def test_a_run_reports_every_fault_of_every_catalog_at_once(save, tmp_path, cli):
    faults = {
        "b,-1,2026-03-01,2026-03-02,": "row 4, column impressions: '-1' is too small",
        "c,1,03/04/2026,2026-03-02,": "row 5, column start: '03/04/2026' may be",
        "d,,2026-03-01,2026-03-02,": "row 6, column impressions: '' is empty",
        "007,1,2026-03-01,2026-03-02,": "row 7: contract_id 007 is a duplicate",
        "e,1,2026-03-03,2026-03-02,": "row 8: e has its start past its end",
        "f,1,2026-03-01,2026-03-02,colour=red": "row 9, column targeting: The targeting 'colour=red' names an unknown",
    }
    save("\n".join([CLEAN, *faults]))
    (tmp_path / "pages.csv").write_text('page,keywords\nhome,"cars, travel"\n')
    (tmp_path / "site.toml").write_text(
        'timezone = "UTC"\ncatalog = {contracts = "book.csv", pages = "pages.csv", stories = "lost.csv"}\n'
        'logs = [{kind = "views", path = "v.csv"}]'
    )
    done = cli("run", tmp_path)
    expected = [
        *(f"book.csv, {each}" for each in faults.values()),
        "pages.csv, row 2, column keywords: The keywords",
        "lost.csv",
    ]
    lines = done.err.partition("Error: ")[2].splitlines()
    assert (done.status, len(lines)) == (2, len(expected))
    assert [line for line, message in zip(lines, expected, strict=True) if message not in line] == []


def test_a_fault_in_every_row_does_not_hide_a_rare_one(save):
    rows = [f"c{number},many,2026-03-01,2026-03-02,\n" for number in range(500)]
    with pytest.raises(InputError, match=r"(?s)row 502, column end.*490 more faults"):
        read_table(save("".join([HEADER, *rows, "z,1,2026-03-01,soon,"])), CONTRACTS)


def test_a_row_is_placed_as_a_spreadsheet_counts(save):
    rows = read_table(path := save("Pages\n\npage,slots\na,1\n\n\nb,2\n"), PAGES)
    assert [place(path, rows, position) for position in (0, 1)] == [f"{path}, row 4", f"{path}, row 7"]


def test_parquet_in_any_types(tmp_path):
    noon = pd.Timestamp("2026-07-01 12:00:00.000000001")
    columns = {
        "Article ID": pa.array([2**60 + 1, 7]),
        "page": pa.array([2**60 + 3, None]),
        "title": pa.array([b"Hello", None]),
        "value": pa.array([Decimal("4.125"), None]),
        "initial_ctr": pa.array(["2,5 %", "-"]),
        "available_from": pa.array([noon, None], pa.timestamp("ns")),
        "available_until": pa.array([noon.tz_localize("UTC"), None], pa.timestamp("ns", "Asia/Tokyo")),
        "tags": pa.array([["a"], []]),
    }
    pq.write_table(pa.table(columns), path := tmp_path / "articles.parquet")
    one, other = read_table(path, ARTICLES, timezone="Europe/Berlin").itertuples()
    assert (one.article_id, one.page, one.title) == (str(2**60 + 1), str(2**60 + 3), "Hello")
    assert (one.value, one.initial_ctr, other.value, other.page) == (4.125, 0.025, 1, None)
    assert (one.available_from, one.available_until) == tuple(pd.Timestamp(f"2026-07-01 {h}:00Z") for h in (10, 12))


def test_a_folder_of_parquet_parts_gives_each_id_once(tmp_path):
    (folder := tmp_path / "Pages.PARQUET").mkdir()
    (folder / "_SUCCESS").touch()
    for part, pages in enumerate((["b", "a "], ["c"])):
        ids = pd.Categorical(pages, [*pages, "unused"])
        pd.DataFrame({"page": ids, "keywords": ["x", " x"][: len(pages)]}).to_parquet(folder / f"{part}.parquet")
    rows = read_table(find_table(tmp_path, "pages"), PAGES, categorical=True)
    assert list(rows.page) == list(rows.page.cat.categories) == ["b", "a", "c"]
    assert list(rows.keywords.cat.categories) == ["x"]


def test_a_site_may_state_the_order_of_day_and_month(save, tmp_path):
    save(f"{HEADER}a,1,03/04/2026,05/06/2026,\n")
    site = Site(timezone="UTC", file=tmp_path / "site.toml", catalog={"contracts": "book.csv", "date_order": "mdy"})
    catalogs, problems = read_catalogs(site)
    assert (catalogs[CONTRACTS].start[0], problems) == (date(2026, 3, 4), [])


def test_a_mount_that_does_not_answer_is_no_bad_input(tmp_path, monkeypatch):
    def stale(path):
        raise OSError(errno.ESTALE, "Stale file handle")

    monkeypatch.setattr(grids, "_start", stale)
    (tmp_path / "c.csv").write_text(CLEAN)
    with pytest.raises(MediaschedError, match=r"c\.csv: Stale file handle") as raised:
        read_catalogs(Site(file=tmp_path / "site.toml", timezone="UTC", catalog={"contracts": "c.csv"}))
    assert not isinstance(raised.value, InputError)
