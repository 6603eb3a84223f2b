"""Random requests, and the files that each format and each vendor would hold them in."""

import csv
import gzip
import io
import json
import random
import zipfile
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import pyarrow as pa
from pyarrow import orc

from tests.logs.sites import parquet

ZONE = "America/New_York"
AGENT = "Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0"
PAGES = {"/": "home", "/index.html?a=b.png": "home", "/news/a?from=search.com": "news", "/sport/web-2.0": "sport"}
OTHERS = [("/logo.PNG?v=2", 200, "GET"), ("/f.woff2", 200, "GET"), ("/v/1.mp4", 200, "GET"), ("/", 301, "GET")]
OTHERS += [("/news/gone", 404, "GET"), ("/login", 200, "POST")]


class Request(NamedTuple):
    number: str
    time: datetime
    reader: str
    url: str
    status: int
    method: str

    @property
    def page(self):
        """None if it is no page view."""
        return PAGES.get(self.url) if (self.status, self.method) == (200, "GET") else None

    @property
    def path(self):
        return self.url.partition("?")[0]

    @property
    def iso(self):
        return f"{self.time:%Y-%m-%dT%H:%M:%SZ}"

    @property
    def local(self):
        return self.time.astimezone(ZoneInfo(ZONE))

    @property
    def micros(self):
        return int(self.time.timestamp()) * 10**6


def random_requests(seed, count=120):
    """Those of the June day with the seed's number, from 22:00 in New York on."""
    rng = random.Random(seed)
    start = datetime(2026, 6, seed, 2, tzinfo=UTC)
    requests = []
    for number, second in enumerate(sorted(rng.sample(range(5 * 3600), count))):
        asked = (rng.choice(list(PAGES)), 200, "GET") if rng.random() < 0.6 else rng.choice(OTHERS)
        requests.append(
            Request(f"{seed}x{number}", start + timedelta(seconds=second), f"192.0.2.{rng.randrange(9)}", *asked)
        )
    return requests


def views(requests):
    return [each for each in requests if each.page]


def text(lines):
    return "".join(f"{line}\n" for line in lines)


def table(header, rows, separator=","):
    sink = io.StringIO()
    csv.writer(sink, delimiter=separator).writerows([header, *rows])
    return sink.getvalue()


def zipped(**members):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return sink.getvalue()


def objects(requests):
    return [{"time": r.iso, "page": r.page, "user_id": r.reader, "note": 'a }{ "b" }{'} for r in views(requests)]


def plain(requests, separator=",", note="", time=lambda r: r.iso):
    rows = ([time(r), r.page, r.reader, note] for r in views(requests))
    return table(["time", "page", "user_id", "note"], rows, separator)


def as_orc(requests, zone):
    times = [r.time if zone else r.local.replace(tzinfo=None) for r in views(requests)]
    rows = pa.Table.from_pylist(objects(requests)).set_column(0, "time", pa.array(times, pa.timestamp("us", zone)))
    sink = pa.BufferOutputStream()
    orc.write_table(rows, sink)
    return sink.getvalue().to_pybytes()


def access_line(r, front=None, tail=""):
    request = f'[{r.local:%d/%b/%Y:%H:%M:%S %z}] "{r.method} {r.url} HTTP/1.1" {r.status} 512'
    return f'{front or r.reader} - - {request} "-" "{AGENT}"{tail}'


def w3c(requests, names, separator):
    def cells(r):
        known = {"date": f"{r.time:%Y-%m-%d}", "time": f"{r.time:%H:%M:%S}", "c-ip": r.reader, "cs-uri-stem": r.path}
        return known | {"sc-status": str(r.status), "cs-method": r.method, "x-edge-request-id": r.number}

    rows = (separator.join(cells(r).get(name, "-") for name in names.split()) for r in requests)
    return text(["#Version: 1.0", f"#Date: {requests[0].time:%Y-%m-%d %H:%M:%S}", f"#Fields: {names}", *rows])


def iis(requests):
    """It restarts, and is then told to log other fields."""
    first = "date time s-ip cs-method cs-uri-stem c-ip sc-status"
    second = "date time c-ip cs-uri-stem cs-method sc-status time-taken cs(User-Agent)"
    return w3c(requests[:9], first, " ") + w3c(requests[9:50], first, " ") + w3c(requests[50:], second, " ")


def alb_line(r):
    request = f'"{r.method} https://news.example:443{r.url} HTTP/2.0" "{AGENT}" - - arn:a "Root={r.number}" "-" "-" 0'
    return f"h2 {r.iso} app/news/1 {r.reader}:4711 10.0.0.1:80 0.001 0.002 0.000 {r.status} 200 34 366 {request}"


def snowplow_line(r):
    cells = {2: "2026-06-30 02:00:00.000", 3: f"{r.time:%Y-%m-%d %H:%M:%S}.000", 6: r.number, 15: r.reader}
    cells |= {5: "page_view" if r.page else "page_ping", 29: f"https://news.example{r.url}", 30: '"An open quote'}
    return "\t".join(cells.get(position, "") for position in range(131))


def segment_call(r):
    call = {"type": "page" if r.page else "track", "event": None if r.page else "Page Viewed", "timestamp": r.iso}
    return call | {"messageId": r.number, "anonymousId": r.reader, "context": {"page": {"path": r.path}}}


def ga4_event(r):
    parameters = {"page_referrer": "https://search.example/", "page_location": f"https://news.example{r.url}"}
    return {
        "event_timestamp": r.micros,
        "event_name": "page_view" if r.page else "scroll",
        "event_params": [{"key": key, "value": {"string_value": value}} for key, value in parameters.items()],
        "user_pseudo_id": r.reader,
    }


def ga4_rows(requests, time):
    counts = Counter((f"{r.local:{time}}", r.path) for r in views(requests))
    return [[*key, 1, count] for key, count in counts.items()]


def ga4_response(requests):
    rows = [[{"value": str(cell)} for cell in row] for row in ga4_rows(requests, "%Y%m%d%H")]
    report = {
        "dimensionHeaders": [{"name": "dateHour"}, {"name": "pagePath"}],
        "metricHeaders": [{"name": "activeUsers"}, {"name": "screenPageViews"}],
        "rows": [{"dimensionValues": row[:2], "metricValues": row[2:]} for row in rows],
    }
    return json.dumps(report, indent=2)


def ga4_download(requests):
    rule = "# " + "-" * 40
    rows = table(
        ["Date + hour (YYYYMMDDHH)", "Page path and screen class", "Active users", "Views"],
        ga4_rows(requests, "%Y%m%d%H"),
    )
    remarks = "# Start date: 20260601\n# End date: 20260630\n"
    return f"{rule}\n# Pages\n{rule}\n\n{remarks}Nth day,Users\n0000,7\n\n{remarks}{rows},,9,999,Grand total\n"


def cloudflare_row(r, source="eyeball"):
    row = {"EdgeStartTimestamp": r.micros * 1000, "ClientIP": r.reader, "ClientRequestURI": r.url, "RayID": "one"}
    return row | {"ClientRequestMethod": r.method, "EdgeResponseStatus": r.status, "ClientRequestSource": source}


def fastly_row(r, is_edge):
    row = {"timestamp": f"{r.time:%Y-%m-%dT%H:%M:%S%z}", "client_ip": r.reader, "url": r.url}
    return row | {"request_method": r.method, "response_status": r.status, "fastly_is_edge": is_edge}


def caddy_row(r, logger="http.log.access.log0"):
    headers = {"User-Agent": [AGENT], "X-Forwarded-For": [f"{r.reader}, 10.0.0.3"]}
    request = {"remote_ip": "10.0.0.2", "method": r.method, "uri": r.url, "headers": headers}
    return {"ts": r.time.timestamp(), "logger": logger, "request": request, "status": r.status}


def nginx_row(r):
    row = {"time_iso8601": r.local.isoformat(), "remote_addr": "198.51.100.1", "http_x_forwarded_for": r.reader}
    return row | {"request": f"{r.method} {r.url} HTTP/1.1", "status": str(r.status)}


def json_lines(rows):
    return text(map(json.dumps, rows))


def columns_of(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


VIEW_LOGS = {
    # By the ending of a file's name: its preset, and its content from some requests.
    "commas.csv": (None, lambda requests: plain(requests, note='Two\r\n\r\n"lines", or three')),
    "carets.csv.gz": (
        None,
        lambda requests: gzip.compress(plain(requests, "^", time=lambda r: f"{r.local:%Y-%m-%d-%H:%M:%S}").encode()),
    ),
    "export.zip": (
        None,
        lambda requests: zipped(
            **{"v.csv": plain(requests, time=lambda r: f"{r.local:%Y%m%d%H%M%S}123"), "README": "Ours"}
        ),
    ),
    "firehose": (None, lambda requests: "".join(map(json.dumps, objects(requests)))),
    "array.json": (None, lambda requests: json.dumps(objects(requests), indent=1)),
    "instants.orc": (None, lambda requests: as_orc(requests, "UTC")),
    "clock.orc": (None, lambda requests: as_orc(requests, None)),
    "balanced.log": (
        "nginx",
        lambda requests: text(
            access_line(r, "news.example 10.0.0.2", f' 0.1 "{r.reader}, 10.1.1.1"') for r in requests
        ),
    ),
    "syslog.log": ("nginx", lambda requests: text(f"<134>{r.iso} cache-1 s3[7]: {access_line(r)}" for r in requests)),
    "nginx.json": ("nginx", lambda requests: json_lines(map(nginx_row, requests))),
    "iis.log": ("iis", iis),
    "cloudfront": (
        "cloudfront",
        lambda requests: w3c(
            requests, "date time x-edge-location c-ip cs-method cs-uri-stem sc-status x-edge-request-id", "\t"
        ),
    ),
    "alb.log": ("alb", lambda requests: text(map(alb_line, requests))),
    "cloudflare.log": (
        "cloudflare",
        lambda requests: json_lines(cloudflare_row(r, source) for r in requests for source in ("eyeball", "purge")),
    ),
    "fastly.log": (
        "fastly",
        lambda requests: text(
            f"<134>1 {r.iso} cache-1 - 7 - - {json.dumps(fastly_row(r, edge))}"
            for r in requests
            for edge in (True, False)
        ),
    ),
    "caddy.log": (
        "caddy",
        lambda requests: json_lines(row for r in requests for row in (caddy_row(r), caddy_row(r, "http.log.error"))),
    ),
    "snowplow": ("snowplow", lambda requests: text(map(snowplow_line, requests))),
    "segment": ("segment", lambda requests: json_lines(map(segment_call, requests))),
    "ga4.json": ("ga4_bigquery", lambda requests: json_lines(map(ga4_event, requests))),
    "ga4.parquet": ("ga4_bigquery", lambda requests: parquet(**columns_of([ga4_event(r) for r in requests]))),
    "api.csv": (
        "ga4_report",
        lambda requests: table(
            ["dateHourMinute", "pagePath", "activeUsers", "screenPageViews"], ga4_rows(requests, "%Y%m%d%H%M")
        ),
    ),
    "response.json": ("ga4_report", ga4_response),
    "download.csv": ("ga4_report", ga4_download),
}


def ad_report(requests, header):
    """A request is an impression of the line item with its status, and a POST is also a click."""
    shown = Counter((f"{r.local.month}/{r.local.day}/26", r.local.hour, r.status) for r in requests)
    clicked = Counter(
        (f"{r.local.month}/{r.local.day}/26", r.local.hour, r.status) for r in requests if r.method == "POST"
    )
    rows = [[*key, 1, f"{count:,}", clicked[key]] for key, count in shown.items()]
    return table(header, [*rows, ["Total", "", "", 1, len(requests), clicked.total()]])


def data_transfer(requests):
    rows = ([f"{r.local:%Y-%m-%d-%H:%M:%S}", r.status, 7, r.micros, r.number] for r in requests)
    return table(["Time", "LineItemId", "AdUnitId", "TimeUsec2", "KeyPart"], rows, "^")


WEB_NAMES = "Date,Hour,Line item ID,Ad server Active View viewable impressions,Ad server impressions,Ad server clicks"
API_NAMES = "Dimension.DATE,Dimension.HOUR,Dimension.LINE_ITEM_ID,"
API_NAMES += "Column.CODE_SERVED_COUNT,Column.AD_SERVER_IMPRESSIONS,Column.AD_SERVER_CLICKS"
AD_LOGS = {
    "web": (
        "ad_manager_report",
        lambda requests: {"report": "Report,Ours\n\n" + ad_report(requests, WEB_NAMES.split(","))},
    ),
    "api": ("ad_manager_report", lambda requests: {"report": ad_report(requests, API_NAMES.split(","))}),
    "transfer": (
        "ad_manager_transfer",
        lambda requests: {
            "NetworkImpressions": data_transfer(requests),
            "NetworkCodeServes": data_transfer(requests),
            "NetworkClicks": data_transfer([r for r in requests if r.method == "POST"]),
        },
    ),
}
