"""Each finding of the ad stages' audits, from a sound plan in which one stored table has been spoiled."""

import importlib

import numpy as np
import pandas as pd
import pytest

from mediasched.stages import inventory, pacing
from mediasched.tables.aggregates import AD_DAY
from mediasched.tables.allocation import ALLOCATION, ALLOCATION_DUALS, AVAILABILITY, DELIVERY, GOALS
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.tables.catalogs import CONTRACTS, PAGES
from mediasched.warehouse.facts import InventoryFacts
from tests.planning.wide import wide_run
from tests.stages.booked import booked_run, build, contract, day, random_book

VIEWS = {"sport": [1000] * 3, "money": [1000] * 3}
BOOK = [
    contract("boots", 1200, targeting="page=sport"),
    contract("loans", 1200, end=1, targeting="page=money"),
    contract("phones", 6000, end=2, targeting="device=mobile", penalty=0.5),
]


def setting(**cells):
    return lambda rows: rows.assign(**cells)


def scaling(column, factor):
    return lambda rows: rows.assign(**{column: rows[column] * factor})


SPOILED = [
    ("pacing", CONTRACTS, setting(start=day(1)), "although they are not running"),
    ("pacing", GOALS, setting(delivered=1), "credited with more impressions than were logged"),
    ("pacing", GOALS, scaling("goal", 1.1), "boots have a goal above what they are owed"),
    ("pacing", GOALS, scaling("max_goal", 1.1), "boots may be served beyond their maximum"),
    ("pacing", GOALS, setting(explored=1001), "more views today than they match"),
    ("pacing", GOALS, setting(due=900), "more impressions today than the site has slots"),
    ("allocation", ALLOCATION, setting(impressions=260), "two slots of one view"),
    ("allocation", PAGES, setting(slots="0"), "do not allow it"),
    ("allocation", ALLOCATION_DUALS, lambda rows: rows[1:], "do not list the contracts"),
    ("assignment", ASSIGNMENT, scaling("impressions", 1.1), "more impressions on a page than it has slots"),
    ("assignment", PAGES, setting(rotation=0), "More ads take turns on sport"),
    ("delivery", CONTRACTS, setting(status="expected"), "may not be served today"),
    ("delivery", CONTRACTS, setting(impressions=500), "beyond their maximum"),
    ("delivery", DELIVERY, setting(planned=1001), "more views than they match"),
    ("delivery", DELIVERY, setting(planned=900), "More impressions are planned than the site has slots"),
    ("delivery", DELIVERY, setting(shortfall=0), "boots end today, and will lack more"),
    ("inventory", AVAILABILITY, setting(matched=1001, available=1001), "than there are views of money, sport"),
    ("inventory", AVAILABILITY, setting(available=900), "that contracts need are on offer on money, sport"),
]


@pytest.mark.parametrize(("stage", "table", "spoil", "finding"), SPOILED, ids=[each[-1] for each in SPOILED])
def test_the_audit_finds(tmp_path, stage, table, spoil, finding):
    run = booked_run(tmp_path, BOOK, VIEWS, pages=[{"page": "sport"}])
    build(run, "pacing", "allocation", "assignment", "delivery", "inventory")
    run.write(table, spoil(run.read(table)))
    assert finding in " ".join(importlib.import_module(f"mediasched.stages.{stage}").audit(run))


@pytest.mark.parametrize(("delivered", "finding"), [(20, "fewer"), (300, "fewer"), (321, "more"), (4320, "more")])
def test_delivered_is_held_to_what_was_logged_from_the_first_day_of_a_flight_to_its_last(tmp_path, delivered, finding):
    logged = pd.DataFrame({"day": [day(n) for n in (-41, -40, -2, -1)], "impressions": [1.0, 20, 300, 4000]})
    aggregates = {AD_DAY: logged.assign(contract_id="ended", clicks=0.0)}
    book = [contract("ended", 9000, -40, -2), contract("older", 10, -50, 0)]
    run = build(booked_run(tmp_path, book, VIEWS, aggregates=aggregates), "pacing")
    run.write(GOALS, run.read(GOALS).assign(delivered=[delivered, 0]))
    (found,) = pacing.audit(run)
    assert f"ended are credited with {finding} impressions" in found


def test_an_offer_must_leave_room_for_contracts_that_could_use_any_page(tmp_path):
    run = build(
        booked_run(tmp_path, [contract("anywhere", 3500, end=1)], VIEWS),
        "pacing",
        "allocation",
        "delivery",
        "inventory",
    )
    run.write(AVAILABILITY, run.read(AVAILABILITY).assign(available=501))
    (found,) = inventory.audit(run)
    assert found == f"The site has too few slots for its contracts and what is on offer on {day(1)}."


@pytest.mark.parametrize("seed", range(12))
def test_sound_offers_pass_however_tight_the_book_is(tmp_path, seed):
    rng = np.random.default_rng(seed)
    contracts, views = random_book(rng)
    for each in contracts:
        each["impressions"] *= 1 + seed % 4
        each["penalty"] = rng.integers(1, 4)
        each["status"] = rng.choice(["booked", "booked", "expected"])
        each["targeting"] = rng.choice([each["targeting"], each["targeting"], "slot=top", ""])
    pages = [{"page": "home", "slots": "top|side"}]
    run = build(
        booked_run(tmp_path, contracts, views, pages=pages, explore=seed % 3 / 10),
        "pacing",
        "allocation",
        "delivery",
        "inventory",
    )
    assert list(inventory.audit(run)) == []


@pytest.mark.parametrize("sold", [1, 3])
def test_sound_offers_pass_on_a_sample(tmp_path, sold):
    run = wide_run(tmp_path, 0, max_pairs=5000, sold=sold, allocation={"availability_days": 8})
    build(run, "pacing", "allocation", "delivery", "inventory")
    assert run.facts(InventoryFacts).sampled
