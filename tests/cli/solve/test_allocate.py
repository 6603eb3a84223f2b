from dataclasses import replace

import numpy as np
import pytest

from mediasched.planning.ads.policies.day_allocation import duals_from
from mediasched.solvers.allocation import Market

BOOK = {
    "supply": "segment_id,views,page a,100,home b,100,sport",
    "contracts": "contract_id,impressions,targeting 007,50,page=home",
    "ctr": "segment_id,contract_id,ctr a,007,0.02",
}


@pytest.mark.parametrize(("method", "clicks"), [("lp", 630), ("smooth", 630), ("entropy", 630), ("greedy", 530)])
def test_the_papers_first_table(solve, method, clicks):
    percent = [[2.2, 1.1, 1.0], [2.2, 2.1, 1.0], [2.2, 2.1, 2.0], [2.2, 2.1, 2.0]]
    ctr = " ".join(f"{s},{c},{value / 100}" for s, row in enumerate(percent) for c, value in enumerate(row))
    result = solve(
        "allocate",
        "--method",
        method,
        supply="segment_id,views 0,10000 1,10000 2,5000 3,5000",
        contracts="contract_id,impressions 0,10000 1,10000 2,10000",
        ctr=f"segment_id,contract_id,ctr {ctr}",
    )
    assert result.summary["expected_clicks"] == pytest.approx(clicks, rel=1e-3)


@pytest.mark.parametrize("method", ["smooth", "entropy"])
@pytest.mark.parametrize("objective", ["clicks", "revenue"])
def test_the_written_duals_alone_rebuild_the_plan_and_serve_a_new_segment(solve, method, objective):
    rng = np.random.default_rng(0)
    views, slots, ctr = rng.integers(500, 900, 6), rng.integers(1, 3, 6), rng.uniform(0.002, 0.02, (6, 4))
    result = solve(
        "allocate",
        *("--method", method, "--objective", objective),
        supply="segment_id,views,slots " + " ".join(f"{s},{views[s]},{slots[s]}" for s in range(6)),
        contracts="contract_id,impressions,cpc,tiers 0,2500,1, 1,900,0,500:9|800:4 2,1500,2, 3,700,1,",
        ctr="segment_id,contract_id,ctr " + " ".join(f"{s},{c},{value}" for (s, c), value in np.ndenumerate(ctr)),
    )
    plan = np.zeros((6, 4))
    rows = result.tables["allocation"]
    plan[rows.segment_id.astype(int), rows.contract_id.astype(int)] = rows.impressions

    written = result.tables["duals"]
    duals = replace(duals_from(written, written.smoothing[0]), entropic=written.method[0] == "entropy")
    for segment in range(6):  # each on its own, and without its views
        view = Market.of([1], [0] * 4, range(4), 4, slots=slots[segment])
        assert duals.probabilities(view, ctr[segment]) == pytest.approx(plan[segment] / views[segment], abs=1e-9)
    unseen = duals.probabilities(Market.of([0], [0, 0], [0, 2], 4), np.array([0.02, 0.05]))
    assert unseen == pytest.approx([0, 1], abs=1e-3)


def test_inventory_counts_indirect_contention(solve):
    result = solve(
        "inventory",
        *("--targeting", "page=money", "--quantity", 8500),
        supply="segment_id,views,page,part a,6000,sports,am b,4000,sports,pm c,2000,other,pm "
        "d,4000,money,pm e,6000,money,am",
        contracts="contract_id,impressions,targeting 007,8000,page=sports late,6000,part=pm",
    )
    assert result.summary == {"matched": 10000, "available": 8000, "can_sell": False, "unfilled": 0}
    contending = result.tables["contending"]
    assert dict(zip(contending.contract_id, contending.direct, strict=True)) == {"007": False, "late": True}
    assert contending.would_lose.sum() == 500


def test_hours_and_weekdays_of_the_supply_match_however_they_are_spelled(solve):
    supply = "segment_id,views,page,hour,weekday a,1,home,09,Monday b,2,home,10,0 c,4,home,11,mon d,8,home,9,tue"
    tables = BOOK | {"supply": supply}
    assert solve("inventory", "--targeting", "hour=9-10; weekday=mon", **tables).summary["matched"] == 3


def test_hours_and_weekdays_that_were_saved_as_floats_match(solve):
    tables = BOOK | {"supply": "segment_id,views,page,hour,weekday a,1,home,9.0,0.0 b,2,home,, c,4,home,10.0,1.0"}
    assert solve("inventory", "--targeting", "hour=9-10; weekday=mon", **tables).summary["matched"] == 1


def test_more_pairs_than_fit_in_memory_are_refused_before_they_are_made(solve):
    rows = " ".join(f"{n},1" for n in range(8000))
    result = solve("allocate", supply=f"segment_id,views {rows}", contracts=f"contract_id,impressions {rows}")
    assert result.status == 2
    assert "64,000,000 pairs" in result.err


def test_inventory_for_a_value_never_seen_is_zero_with_the_nearest(solve):
    result = solve("inventory", "--targeting", "page=sprot", **BOOK)
    assert result.summary == {"matched": 0, "available": 0}
    assert "The nearest is 'sport'" in result.err


@pytest.mark.parametrize(
    ("tables", "shortfall", "note"),
    [
        ({"contracts": "contract_id,impressions"}, 0, "There are no contracts."),
        ({"supply": "segment_id,views,page a,0,home"}, 50, "There is no supply."),
        ({"contracts": "contract_id,impressions,targeting 007,50,page=hom"}, 50, "The nearest is 'home'."),
        ({"contracts": "contract_id,impressions,targeting 007,50,page!=home|sport"}, 50, "No view matches 007."),
        ({"contracts": "contract_id,impressions,audience,status 007,50,x,expected"}, 0, "not used: audience, status."),
        ({"ctr": "segment_id,contract_id,ctr"}, 0, "A CTR of 0 is assumed for 1 pair"),
        ({"ctr": "segment_id,contract_id,ctr a,007,0.1 a,07,0.1"}, 0, "row 3: there is no contract_id '07'. Did you"),
        ({"ctr": "segment_id,contract_id,ctr x,007,0.1 y,007,0.1"}, 0, "2 rows with an unknown segment_id"),
    ],
)
def test_an_odd_book_gives_a_result_and_a_note(solve, tables, shortfall, note):
    result = solve("allocate", **BOOK | tables)
    assert result.summary["shortfall"] == shortfall
    assert note in result.err


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("supply", "segment_id,views,page a,1,home b,-5,home", "row 3, column views"),
        ("supply", "segment_id,views,page,hour a,1,home,9-12", "more than one hour"),
        ("contracts", "contract_id,impressions a,-5", "row 2, column impressions"),
        ("contracts", "contract_id,impressions,max_impressions a,5,4", "row 2"),
        ("contracts", "contract_id,impressions a,5 a,6", "row 3"),
        ("contracts", "contract_id,impressions,tiers a,5,1:2|3:4", "rise in price"),
        ("contracts", "contract_id,impressions,tiers a,5,3:4|2:1", "overlap"),
        ("contracts", "contract_id,impressions,targeting a,5, b,5,pgae=home", "Did you mean 'page'?"),
        ("contracts", "contract_id,impressions,targeting a,5,hour=9", "needs a column hour"),
        ("ctr", "segment_id,contract_id,ctr a,007,1.5", "row 2, column ctr"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_row(solve, table, text, message):
    result = solve("allocate", **BOOK | {table: text})
    assert (result.status, result.tables) == (2, {})
    assert f"{table}.csv, row" in result.err
    assert message in result.err


@pytest.mark.parametrize(("cpm", "warned"), [("", True), ("3", False)])
def test_revenue_without_prices_is_warned_of(solve, cpm, warned):
    tables = BOOK | {"contracts": f"contract_id,impressions,cpm 007,50,{cpm}"}
    assert ("no contract has a `cpm`" in solve("allocate", "--objective", "revenue", **tables).err) == warned
