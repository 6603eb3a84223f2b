"""Random events, written in every format and as every vendor does, read back the same by what `init` makes of them."""

from collections import Counter
from typing import get_args

import pytest

from mediasched.errors import InputError
from mediasched.logs.columns import EVENT_ID, LEFT_OUT
from mediasched.logs.events import read_events
from mediasched.logs.fields import batches
from mediasched.logs.formats import FORMATS, look_at
from mediasched.logs.listing import list_files
from mediasched.onboarding.init import write_site
from mediasched.site.sections.logs import PresetName
from mediasched.site.settings import load_site
from tests.logs.sites import site_with
from tests.logs.vendors import AD_LOGS, VIEW_LOGS, ZONE, random_requests, views

REQUESTS = {seed: random_requests(seed) for seed in (3, 5, 8)}
ALL_REQUESTS = [each for requests in REQUESTS.values() for each in requests]


def read_back(spark, folder, files, kind):
    site_with(folder, files)
    site = load_site(write_site(folder / "site", [str(folder / "logs")], ZONE)[0])
    (log,) = (each for each in site.logs if each.kind == kind)
    found = batches(site, log, list_files(site, log))
    events = read_events(spark, site, log, found, log.date_order).toArrow().to_pandas()
    assert set(events.reason.dropna()) <= {f"{LEFT_OUT}totals"}
    events = events[events.reason.isna()]
    assert EVENT_ID not in events or (events[EVENT_ID].is_unique and events[EVENT_ID].notna().all())
    return log, events.assign(hour=events.time.dt.floor("h"))


def hour_of(request):
    return request.time.replace(minute=0, second=0)


@pytest.mark.parametrize("name", VIEW_LOGS)
def test_views(spark, tmp_path, name):
    preset, write = VIEW_LOGS[name]
    log, events = read_back(
        spark, tmp_path, {f"{seed}-{name}": write(each) for seed, each in REQUESTS.items()}, "views"
    )
    assert log.preset == preset
    expected = views(ALL_REQUESTS)
    assert events.groupby(["hour", "page"]).views.sum().to_dict() == Counter((hour_of(r), r.page) for r in expected)
    if preset != "ga4_report":
        assert Counter(zip(events.time, events.user_id, strict=True)) == Counter((r.time, r.reader) for r in expected)


@pytest.mark.parametrize("name", AD_LOGS)
def test_impressions_and_clicks(spark, tmp_path, name):
    preset, write = AD_LOGS[name]
    files = {f"{start}_{seed}": content for seed, each in REQUESTS.items() for start, content in write(each).items()}
    log, events = read_back(spark, tmp_path, files, "ads")
    assert log.preset == preset
    sums = events.groupby(["hour", "contract_id"])[["impressions", "clicks"]].sum()
    assert sums.impressions.to_dict() == Counter((hour_of(r), str(r.status)) for r in ALL_REQUESTS)
    clicks = Counter((hour_of(r), str(r.status)) for r in ALL_REQUESTS if r.method == "POST")
    assert sums.clicks[sums.clicks > 0].to_dict() == clicks


def test_no_format_and_no_preset_is_left_out_above(tmp_path):
    site = site_with(tmp_path, {name: write(REQUESTS[3]) for name, (_, write) in VIEW_LOGS.items()}, path="logs/*")
    files = [file for file in list_files(site, site.logs[0]) if "README" not in file.name]
    assert {look_at(file).layout.format for file in files} == set(FORMATS.values())
    assert {preset for preset, _ in (*VIEW_LOGS.values(), *AD_LOGS.values())} == {None, *get_args(PresetName)}


def test_a_section_overrules_its_presets_columns_and_adds_to_its_filter(spark, tmp_path):
    files = {"a": VIEW_LOGS["segment"][1](REQUESTS[3])}
    settings = {"where": "anonymousId != '192.0.2.1'", "columns": {"page": "context.page.path"}, "id": []}
    site = site_with(tmp_path, files, preset="segment", **settings)
    log = site.logs[0]
    events = read_events(spark, site, log, batches(site, log, list_files(site, log)), None).toArrow()
    assert events["page"].to_pylist() == [r.path for r in views(REQUESTS[3]) if r.reader != "192.0.2.1"]
    assert EVENT_ID not in events.column_names


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "ga4_report"}, "which column of .*a.csv counts the views"),
        ({"preset": "cloudfront"}, "has no column 'time', which its preset needs"),
        ({"columns": {"time": "date"}, "id": "activeUser"}, "no column 'activeUser'. Did you mean 'activeUsers'"),
    ],
)
def test_a_file_that_does_not_fit_its_section_is_refused(tmp_path, settings, message):
    site = site_with(tmp_path, {"a.csv": "date,activeUsers\n20260601,4\n"}, **settings)
    with pytest.raises(InputError, match=message):
        batches(site, site.logs[0], list_files(site, site.logs[0]))
