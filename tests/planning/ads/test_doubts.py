"""Where a book and its logs do not fit together, the run and `inventory` say so."""

import pandas as pd
import pytest

from mediasched.planning.ads.inventory import ask
from mediasched.planning.ads.logged import with_catalog_ids
from mediasched.tables.aggregates import AD_DAY, SEGMENT_VIEWS
from mediasched.tables.allocation import GOALS
from tests.stages.booked import booked_run, build, by_contract, contract, day, said

VIEWS = {"home": [4000, 4000]}


def logged(**impressions):
    rows = pd.DataFrame({"contract_id": list(impressions), "impressions": list(impressions.values())})
    return {AD_DAY: rows.assign(day=day(-1), clicks=0.0)}


def test_ids_match_whatever_their_case_or_decimal_point_if_that_is_unambiguous(tmp_path):
    book = [contract(name, 500, -1, 1) for name in ("Birch", "7001", "8.0", "oak", "OAK", "007", "spring-sale")]
    counts = {"birch": 10, "Birch": 1, "7001.0": 20, "8": 30, "oak": 40, "Oak": 50, "7": 60, "spring_sale": 70, "x": 1}
    run = build(booked_run(tmp_path, book, VIEWS, aggregates=logged(**counts)), "pacing")
    delivered = {name: count for name, count in by_contract(run, GOALS, "delivered").items() if count}
    assert delivered == {"Birch": 11, "7001": 20, "8.0": 30, "oak": 40}
    warning, _assumed_margin = ask(run, "").warnings
    assert "181 impressions under ids that no contract has: 'spring_sale' (the nearest is 'spring-sale')" in warning
    assert "'7' (the nearest is '007')" in warning
    assert warning in said(run)
    encoded = with_catalog_ids(run, pd.DataFrame({"contract_id": pd.Categorical(["x", "birch", "Birch"])})).contract_id
    assert (list(encoded), list(encoded.cat.categories)) == (["x", "Birch", "Birch"], ["Birch", "x"])


def test_a_flight_that_began_before_the_ads_log_is_named_unless_its_count_is_given(tmp_path):
    book = [
        contract("early", 500, -9, 1),
        contract("counted", 500, -9, 1, delivered=100, delivered_through=day(-2)),
        contract("stale", 500, -9, 1, delivered=100, delivered_through=day(-3)),
        contract("logged", 500, -1, 1),
        contract("ended", 500, -9, -1),
    ]
    misdated = logged(logged=1)[AD_DAY].assign(day=day(-900))
    ads = pd.concat([misdated, logged(logged=400)[AD_DAY]])
    run = build(booked_run(tmp_path, book, VIEWS, aggregates={AD_DAY: ads}), "pacing")
    early, stale, _assumed_margin = ask(run, "").warnings
    assert f"began before the ads log, which starts on {day(-1)}: early. " in early
    assert ": stale. " in stale


def test_a_percentage_that_passes_for_a_quantity_is_named(tmp_path):
    book = [contract("sponsor", 100, 0, 1, delivered=90_000), contract("full", 100, 0, 1, delivered=104)]
    warning, _assumed_margin = ask(build(booked_run(tmp_path, book, VIEWS), "pacing"), "").warnings
    assert "over twice their quantity: sponsor. " in warning


@pytest.mark.parametrize(
    ("targeting", "page", "device", "warning", "urgent"),
    [
        ("device!=mobile", "home", "Mobile|tv", "'mobile' is not 'mobile|tv'. Add device to `list_attributes`", True),
        ("device=mobile", "home", '["mobile"]', "Add device to `list_attributes`", True),
        ("device=mobile", "home", "tv, mobile", "Join its members with |", True),
        (
            "page=sport",
            "sport/golf",
            "tv",
            "'sport' is not 'sport/golf'. To match all below it, write `page=sport/*`",
            True,
        ),
        ("page=home", "home/live", "tv", "write `page=home/*`", False),
        ("page!=home", "home/live", "tv", "write `page=home/*`", True),
        ("page=home/*; device=mobile", "home/live", "tv|watch", None, None),
    ],
)
def test_targeting_on_a_part_of_a_logged_value_is_named(tmp_path, targeting, page, device, warning, urgent):
    views = pd.DataFrame([{"day": day(-1), "page": page, "hour": 9, "device": device, "views": 1.0}])
    run = booked_run(tmp_path, [contract("a", 10, targeting=targeting)], VIEWS, aggregates={SEGMENT_VIEWS: views})
    notes = [note for note in build(run, "pacing").notes if "The targeting of a names a part" in note.text]
    assert [(warning in note.text, note.urgent) for note in notes] == ([(True, urgent)] if warning else [])
