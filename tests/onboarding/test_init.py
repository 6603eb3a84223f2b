"""What `init` guesses, from files as servers and analytics tools write them."""

import gzip
import json
import random
import string
from pathlib import Path

import pandas as pd
import pytest

from mediasched.errors import InputError
from mediasched.logs.columns import EVENT_ID
from mediasched.logs.formats import look_at
from mediasched.logs.listing import find_files
from mediasched.logs.presets import PRESETS
from mediasched.logs.presets.base import FileColumns
from mediasched.onboarding.init import write_site
from mediasched.onboarding.sample import read_sample
from mediasched.site.settings import load_site
from tests.logs.sites import site_with

VIEWS = "ts,page\n2026-03-01 10:00:07,home\n2026-03-01 10:00:09,news\n"
BOOK = "contract_id,impressions,start,end,targeting\nc,10,2026-03-01,2026-03-09,cohort=a; hour=1; band=b\n"


@pytest.fixture
def init(tmp_path, monkeypatch):
    """Saves files by name, and returns the site that `init` makes of them."""
    monkeypatch.chdir(tmp_path)

    def write(files, folder="site", logs=("logs",), timezone=None):
        for name, content in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_bytes(gzip.compress(content.encode()) if name.endswith(".gz") else content.encode())
        file, write.warnings = write_site(Path(folder), logs, timezone)
        return load_site(file)

    return write


def request(url, status=200, method="GET"):
    return f'10.0.0.1 - - [01/Jul/2026:23:30:00 -0400] "{method} {url} HTTP/1.1" {status} 512 "-" "Mozilla/5.0"\n'


def lines(*rows):
    return "".join(f"{json.dumps(row)}\n" for row in rows)


def read(spark, site, kind, *columns):
    (log,) = [log for log in site.logs if log.kind == kind]
    sample = read_sample(spark, site, log)
    assert sample.rejects.empty
    return sample.events[list(columns)].to_numpy().tolist()


def test_an_access_log_counts_only_the_pages_that_were_served(init, spark):
    pages = [request(url) for url in ("/", "/index.html", "/?utm=x", "/sports/final.html?a=b.c", "/news")]
    others = [request("/a.PNG?v=1"), request("/talk.mp3"), request("/gone", 404), request("/login", method="POST")]
    error = "2026/07/01 10:00:00 [error] no such file\n" * 3
    site = init(
        {"logs/access.log": "".join(pages + others), "logs/access.log.2.gz": others[0], "logs/error.log": error}
    )
    assert (site.timezone, site.front_page, site.logs[0].path) == ("America/New_York", "home", "../logs/access.log*")
    assert sorted(read(spark, site, "views", "page")) == [["home"]] * 3 + [["news"], ["sports"]]
    assert "error.log" in init.warnings[0]


def test_one_stream_of_nested_events_feeds_every_kind(init, spark):
    common = {"sentTime": 1772359207000, "user": {"id": "u1"}, "context": {"geo": {"country": "DE"}}}
    events = [
        {"type": "Page View", "page": {"url": "https://example.com/sports/1"}},
        {"type": "impression", "item": {"id": "007"}},
        {"type": "click", "item": {"id": "007"}},
        {"type": "impression", "lineItemId": 9},
        {"type": "scroll", "item": {"id": "007"}},
    ]
    site = init({"logs/dt=2026-03-01/part-0.json": lines(*(common | each for each in events))})
    time = pd.Timestamp("2026-03-01 10:00:07Z")
    assert read(spark, site, "views", "time", "page", "user_id", "country") == [[time, "sports", "u1", "DE"]]
    assert read(spark, site, "articles", "article_id", "impressions", "clicks") == [["007", 1, 0], ["007", 0, 1]]
    assert read(spark, site, "ads", "contract_id", "impressions") == [["9", 1]]
    assert "Epoch milliseconds" in site.file.read_text()


@pytest.mark.parametrize(
    ("content", "views"),
    [
        ("Traffic\n\nTag;Hour;Seiten`aufrufe\n01.03.2026;9;12\n01.03.2026;10;14\n", 12),
        ("#Version: 1.0\n#Fields: date time cs-uri-stem sc-status\n2026-03-01\t09:00:00\t/\t200\n", 1),
        ("1772355600,7\n1772355660,8\n1772355720,8\n", 7),
        ('Date Hour,Seite,Aufrufe\n2026030109,a,"1,200"\n2026030109,b,5\n2026030110,a,9\n', 1200),
    ],
    ids=["hours", "w3c", "no header", "day and hour"],
)
def test_times_and_counts_are_found_by_their_values(init, spark, content, views):
    site = init({"logs/export.txt": content})
    assert read(spark, site, "views", "time", "views")[0] == [pd.Timestamp("2026-03-01 09:00Z"), views]


def test_a_long_id_is_no_time_and_a_campaign_is_no_ad(init):
    (log,) = init({"logs/a.csv": "user_id,phone,campaign_id,seen\n1772355600,1772355601,5,2026-03-01T10:00:01Z\n"}).logs
    assert (log.kind, log.columns) == ("views", {"time": "seen", "user_id": "user_id"})


def test_a_bad_cell_does_not_hide_its_column(init):
    (log,) = init({"logs/a.csv": "ts,hits\n2026-03-01 10:00:07,5\n2026-03-01 10:01:07,n/a\nTotal,1\u00a0200\n"}).logs
    assert log.columns == {"time": "ts", "views": "hits"}


def test_long_names_are_told_by_their_last_words(init):
    row = {"CacheResponseStatus": 404, "EdgeResponseStatus": 200, "StartTimestamp": 1772355600 * 10**9}
    row |= {"Referer": "/a", "ClientRequestURI": "/", "request": {"host": "example.com", "remote_ip": "10.0.0.1"}}
    (log,) = init({"logs/edge.log": lines(row)}).logs
    assert (log.columns["url"], log.columns["user_id"]) == ("ClientRequestURI", "request.remote_ip")
    assert "try_cast(EdgeResponseStatus AS int) IN (200, 304)" in log.where


def test_the_rules_hold_for_rows_that_were_not_sampled(init, spark):
    site = init({"logs/shown.csv": "ts,event,line_item\n" + "2026-03-01 10:00:07,Impression,9\n" * 3})
    later = ("impression", "viewable_impression", "ad_click")
    Path("logs/shown.csv").write_text("ts,event,line_item\n" + "".join(f"1772355607,{each},9\n" for each in later))
    assert read(spark, site, "ads", "impressions", "clicks") == [[1, 0], [0, 1]]


def test_the_sample_reaches_the_end_of_a_long_file(init, monkeypatch):
    monkeypatch.setattr("mediasched.onboarding.find_logs._SAMPLED_BYTES", 50_000)
    view = {"ts": 1772355607, "type": "page_view"}
    site = init({"logs/a.json": lines(*[view] * 5000, *[view | {"type": "impression", "ad": {"id": 9}}] * 500)})
    assert [log.kind for log in site.logs] == ["views", "ads"]
    assert site.logs[1].columns["contract_id"].sql == "ad.id"


@pytest.mark.parametrize(
    ("header", "kind", "count", "column"),
    [
        ("date,section,readers,opens", "views", "views", "?"),
        ("date,section,users,sessions", "views", "views", "?"),
        ("date,section,Views per user,Total page views", "views", "views", "Total page views"),
        ("date,line_item,Served impressions,Billed impressions", "ads", "impressions", "?"),
        ("date,line_item,Viewable impressions,Served impressions", "ads", "impressions", "Served impressions"),
        ("date,line_item,Delivered,clicks", "ads", "impressions", "Delivered"),
    ],
)
def test_a_count_that_is_in_doubt_is_asked_for(init, header, kind, count, column):
    site = init({"logs/a.csv": f"{header}\n2026-03-01,a,5,7\n2026-03-02,a,6,8\n"})
    assert next(log for log in site.logs if log.kind == kind).columns[count] == column
    assert ("Which column counts" in site.file.read_text()) == (column == "?")


def events_with(column, ids, day=1):
    return f"ts,{column}\n" + "".join(f"2026-03-0{day} 10:{row:02}:07,{each}\n" for row, each in enumerate(ids))


def daily_counts(first, views, region="eu"):
    return "date,region,views\n" + "".join(f"2026-03-{first + day:02},{region},{views + day}\n" for day in range(7))


@pytest.mark.parametrize(
    ("one", "other", "rule"),
    [
        (events_with("eventId", range(9)), events_with("eventId", range(9, 20), 2), {"id": "eventId"}),
        (events_with("event_id", range(9)), events_with("event_id", range(9), 2), {"id": ("event_id", "ts")}),
        (events_with("event_id", range(51, 60)), events_with("event_id", range(50, 59)), {"id": "event_id"}),
        (events_with("uuid", range(9)), events_with("uuid", range(5)), {"id": ("uuid", "ts")}),
        (events_with("id", [1, 2] * 9), events_with("id", [3], 2), {}),
        (daily_counts(1, 10), daily_counts(2, 50), {"replace_days": True}),
        (daily_counts(1, 10), daily_counts(1, 10), {"replace_days": True}),
        (daily_counts(1, 10), daily_counts(1, 50), {}),
        (daily_counts(1, 10), daily_counts(2, 10, "us"), {}),
        (daily_counts(1, 10), daily_counts(8, 10), {}),
    ],
    ids=["ids", "ids anew", "retries", "copies", "articles", "last 7 days", "a copy", "servers", "regions", "weeks"],
)
def test_a_rule_against_repeats_is_written_only_where_it_is_safe(init, one, other, rule):
    (log,) = init({"logs/v-1.csv": one, "logs/v-2.csv": other}).logs
    assert log.model_dump(include={"id", "replace_days"}, exclude_defaults=True) == rule


def ga4_report(days, views, pages="ab"):
    rows = (f"202603{day:02},/{page},{views + day}\n" for day in days for page in pages)
    return "date,pagePath,screenPageViews\n" + "".join(rows)


@pytest.mark.parametrize(
    ("one", "other", "replaces"),
    [
        (ga4_report(range(1, 8), 500), ga4_report(range(1, 9), 510), True),
        (ga4_report(range(1, 8), 500), ga4_report(range(1, 8), 90), False),
        (ga4_report(range(1, 11), 500), ga4_report(range(3, 12), 90), False),
        (ga4_report([1, 2], 5) + "20260303,/a,5\n", ga4_report([4, 5], 5) + "20260303,/b,5\n", False),
    ],
    ids=["revised", "two properties", "a site and its app", "two pages of one report"],
)
def test_a_vendors_reports_replace_each_other_only_if_they_count_the_same(init, one, other, replaces):
    (log,) = init({"logs/v-1.csv": one, "logs/v-2.csv": other}).logs
    assert (log.preset, log.replace_days) == ("ga4_report", replaces)


def test_ids_that_begin_anew_in_each_file_are_no_id_alone(init):
    (log,) = init({f"logs/v-{n}.csv": events_with("event_id", [1, *range(10 * n, 10 * n + 8)]) for n in (1, 2)}).logs
    assert log.id == ("event_id", "ts")


def test_events_that_are_no_page_views_do_not_count(init, spark):
    events = "".join(f"2026-03-01 10:00:07,{each},{each}\n" for each in ("visit", "heartbeat", "Scrolled", "shopping"))
    tracks = "timestamp,anonymous_id,event,event_text\n2026-03-01 10:00:07,a,shared,Shared\n"
    site = init({"logs/v.csv": f"time,type,page\n{events}", "logs/tracks.csv": tracks})
    assert read(spark, site, "views", "page") == [["visit"], ["shopping"]]
    assert "Segment's track calls" in init.warnings[0]


def test_the_ads_of_one_ga4_batch_are_no_repeats(init, spark):
    shown = (("page_view", ""), ("ad_impression", 1), ("ad_impression", 2))
    rows = "".join(f"1772355607000000,{event},u,https://a.example/,{ad}\n" for event, ad in shown)
    site = init({"logs/e.csv": f"event_timestamp,event_name,user_pseudo_id,page_location,line_item_id\n{rows}"})
    (one,), (other,) = read(spark, site, "ads", EVENT_ID)
    assert one != other


@pytest.mark.parametrize(
    ("name", "clicks", "counts"),
    [
        ("doubleclick_impressions_20260301.csv", "0", True),
        ("NetworkClicks/20260301.csv", "1", True),
        ("NetworkCodeServes/20260301.csv", "0", False),
        ("NetworkActiveViews-20260301.csv", "0", False),
    ],
)
def test_a_data_transfer_file_is_what_its_path_says(tmp_path, name, clicks, counts):
    site_with(tmp_path, {name: "Time,TimeUsec2,KeyPart,LineItemId\n2026-03-01-10:00:07,1772355607000000,k,5\n"})
    (file,) = find_files("logs", tmp_path)
    reading = PRESETS["ad_manager_transfer"].read(FileColumns(file, look_at(file).layout))
    assert (reading.columns["clicks"].sql, "false" not in reading.conditions.values()) == (clicks, counts)


def test_reports_in_folders_by_their_day_of_delivery_replace_each_other(init):
    (log,) = init({f"logs/dt=2026-03-1{day}/report.csv": daily_counts(day, 10) for day in (1, 2)}).logs
    assert log.replace_days


@pytest.mark.parametrize(("clients", "forwarded", "is_used"), [(2, 20, True), (20, 1, False)])
def test_a_forwarded_address_is_the_reader_only_if_it_tells_more_apart(init, clients, forwarded, is_used):
    line = request("/").replace("10.0.0.1", "198.51.100.{}").replace("\n", ' "192.0.2.{}"\n')
    (log,) = init({"logs/access.log": "".join(line.format(n % clients, n % forwarded) for n in range(40))}).logs
    assert ("user_id" in log.columns) == is_used


@pytest.mark.parametrize("letters", [string.hexdigits[:16], string.ascii_lowercase])
def test_files_with_a_hash_in_each_name_are_one_log(init, letters):
    rng = random.Random(0)
    names = [f"logs/E2X.2026-03-01-10.{''.join(rng.choices(letters, k=8))}.gz" for _ in range(600)]
    site = init(dict.fromkeys(names, VIEWS) | {"logs/README": "Our logs.\n"})
    assert [log.path for log in site.logs] == ["../logs/E*X.*.gz"]


def test_clicks_in_a_file_of_their_own_are_no_impressions(init):
    rows = "ts,ad_id\n2026-03-01 10:00:07,9\n"
    site = init({"logs/ad-clicks.csv": rows, "logs/ad-impressions.csv": rows + rows[9:]})
    by_path = {(log.kind, Path(log.path).name): log.model_dump()["columns"] for log in site.logs}
    assert by_path == {
        ("ads", "ad-clicks.csv"): {
            "time": "ts",
            "contract_id": "ad_id",
            "clicks": {"sql": "1"},
            "impressions": {"sql": "0"},
        },
        ("views", "ad-impressions.csv"): {"time": "ts"},
        ("ads", "ad-impressions.csv"): {"time": "ts", "contract_id": "ad_id"},
    }
    assert "No log of page views" in init.warnings[0]


@pytest.mark.parametrize(
    ("names", "folder", "logs", "paths"),
    [
        (["logs/2026/03/01.csv", "logs/2026/03/02.csv"], "site", "logs", ["../logs"]),
        (["logs/v-1.csv", "logs/w-1.csv"], ".", "logs/v-*", ["logs/v-*"]),
        (["v-2026-03-01.csv"], ".", ".", ["v-*.csv"]),
        (["a.csv", "b.csv"], ".", ".", ["a.csv", "b.csv"]),
        (["v.csv"], "site", ".", ["../v.csv"]),
        (["site2/v-1.csv", "site2/README", "site3/v-1.csv"], ".", "site2", ["site2/v-*.csv"]),
        (["logs [old]/v-1.csv", "logs [old]/README"], ".", "logs [old]", ["logs [[]old]/v-*.csv"]),
    ],
)
def test_the_path_takes_in_new_logs_and_nothing_else(init, names, folder, logs, paths):
    site = init({name: "Our logs.\n" if "README" in name else VIEWS for name in names}, folder, [logs])
    assert [log.path for log in site.logs] == paths


def test_catalogs_are_found_with_the_attributes_that_they_target(init):
    views = 'ts,Cohort,colour,"odd ""name""\\"\n2026-03-01 10:00:07,a,red,1\n'
    shown = "ts,article_id,clicks\n2026-03-01 10:00:07,a,0\n2026-03-01 10:00:08,a,1\n"
    site = init({"logs/v.csv": views, "logs/contracts.csv": BOOK, "logs/old.csv": BOOK, "logs/articles.csv": shown})
    assert (site.attributes, site.catalog.contracts, site.catalog.articles) == (
        ("cohort", "band"),
        "../logs/contracts.csv",
        None,
    )
    assert [(log.kind, log.path) for log in site.logs] == [
        ("views", "../logs/v.csv"),
        ("articles", "../logs/articles.csv"),
    ]


def test_an_existing_site_is_never_replaced(init, cli):
    before = init({"logs/v.csv": VIEWS}).file.read_bytes()
    done = cli("init", "site", "--logs", "logs", "--timezone", "Asia/Tokyo")
    assert (done.status, Path("site/site.toml").read_bytes()) == (2, before)
    assert "is there already" in done.err


@pytest.mark.parametrize(
    ("files", "timezone", "message"),
    [
        ({}, None, "There is no log at"),
        ({"logs/a.csv": "page,views\nhome,1\n"}, None, "has no column of times among page, views"),
        ({"logs/a.avro": "Obj\x01"}, None, "is Avro"),
        ({"logs/a.csv": VIEWS}, "Europe/Berlim", "Did you mean 'Europe/Berlin'"),
    ],
)
def test_nothing_is_left_behind_if_there_is_no_log(init, files, timezone, message):
    with pytest.raises(InputError, match=message):
        init(files, "new/site", timezone=timezone)
    assert not Path("new").exists()
