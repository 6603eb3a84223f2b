"""Low figures and the chance of ending short, against plans that are made again on less traffic."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

from mediasched.cli.summary import _print_contracts
from mediasched.errors import InputError
from mediasched.models.forecast.margins import Margins
from mediasched.planning.ads.inventory import ask
from mediasched.planning.supply.margins import error_rows
from mediasched.report.contracts import describe
from mediasched.tables.allocation import DELIVERY
from mediasched.tables.catalogs import NO_END
from mediasched.tables.forecast import LATER_FORECAST, SUPPLY_ERRORS
from mediasched.warehouse import Warehouse
from mediasched.warehouse.facts import ForecastFacts
from tests.stages.booked import booked_run, by_contract, contract, day, delivering, random_book

ERROR = t(df=24, scale=0.2)
LOW = np.exp(ERROR.ppf(0.2))
MEASURED = {SUPPLY_ERRORS: error_rows(Margins.assumed(), 0).assign(error=0.2, backtests=20.0)}
M = 10**6


def planned(folder, contracts, views, share=1.0, tables=MEASURED, **settings):
    views = {page: share * np.array(daily) for page, daily in views.items()}
    return delivering(booked_run(folder, contracts, views, tables=tables, **settings))


def large_book(seed):
    """With so many views that counting adds nothing to the error."""
    contracts, views = random_book(np.random.default_rng(seed))
    later = {"start": day(1), "end": day(3)}
    contracts = [each | later | {"impressions": each["impressions"] * 500} for each in contracts]
    contracts[0] |= {"penalty": 2}
    contracts[1] |= {"daily_cap": contracts[1]["impressions"] // 2}
    contracts[2] |= {"impressions": 0, "share": 0.2}
    return contracts, {page: daily * 1000 for page, daily in views.items()}


@pytest.mark.parametrize("seed", [0, 2])
def test_the_low_figures_are_the_answer_on_low_traffic(tmp_path, seed):
    book = large_book(seed)
    question = ("device=mobile", day(1), day(2))
    low = ask(planned(tmp_path / "usual", *book, explore=0.1), *question).low
    truth = ask(planned(tmp_path / "low", *book, LOW, explore=0.1), *question).inventory
    assert truth.available > 0
    assert (low.matched, low.available) == pytest.approx((truth.matched, truth.available), rel=1e-3)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_contract_is_short_on_the_traffic_that_its_chance_says(tmp_path, seed):
    book = large_book(seed)
    chances = planned(tmp_path, *book).read(DELIVERY).chance_short
    assert chances.between(0.02, 0.98).any()
    for point in (0.05, 0.3, 0.7):
        is_short = planned(tmp_path / str(point), *book, np.exp(ERROR.ppf(point)), None).read(DELIVERY).reason != ""
        assert is_short[chances > point + 0.02].all()
        assert not is_short[chances < point - 0.02].any()


def test_the_chances_of_a_simple_book_and_the_order_in_which_people_read_them(tmp_path, capsys):
    book = [
        contract("capped", 3 * M, 0, 1, targeting="page=a", daily_cap=M),
        contract("ended", M, -3, -1),
        contract("first", M, 0, 1, targeting="page=b", penalty=2),
        contract("large", 44 * M, 0, 1, targeting="page=c"),
        contract("second", 18 * M, 0, 1, targeting="page=b"),
        contract("tight", 18 * M, 0, 1, targeting="page=d"),
    ]
    run = planned(tmp_path, book, {page: [(20 if page == "c" else 10) * M] * 2 for page in "abcd"})
    chances = by_contract(run, DELIVERY, "chance_short")
    needs = {"first": 0.05, "large": 1.1, "second": 0.95, "tight": 0.9}
    expected = {name: ERROR.cdf(np.log(share)) for name, share in needs.items()} | {"capped": 1, "ended": 0}
    assert chances == pytest.approx(expected, abs=0.015)
    lists = {name: [row["contract_id"] for row in describe(run)[name]["rows"]] for name in ("at_risk", "in_doubt")}
    assert lists == {"at_risk": ["capped", "large"], "in_doubt": ["second", "tight"]}
    _print_contracts(run)
    assert f"if traffic is low: second ({chances['second']:.0%}), tight" in capsys.readouterr().out


@pytest.fixture
def inventory(tmp_path, cli):
    def publish(tables):
        run = planned(tmp_path, [contract("a", M, 1, 1)], {"news": [2 * M] * 2}, tables=tables)
        Warehouse.of(run.site).publish(run.manifest)
        (tmp_path / "site.toml").write_text('timezone = "UTC"\nlogs = [{ kind = "views", path = "views.csv" }]')
        return lambda *options: cli("inventory", tmp_path, "--targeting", "", "--from", day(1), *options)

    return publish


def test_only_the_low_figure_is_called_safe_and_a_confidence_lets_it_decide(inventory):
    question = inventory(MEASURED)
    plain = json.loads(question("--quantity", M, "--json").out)
    careful = json.loads(question("--quantity", M, "--confidence", 0.95, "--json").out)
    assert (plain["can_sell"], careful["can_sell"], plain["warnings"]) == (True, False, [])
    assert (plain["matched_low"], plain["available_low"]) == pytest.approx((2 * M * LOW, 2 * M * LOW - M))
    assert careful["matched_low"] == pytest.approx(2 * M * np.exp(ERROR.ppf(0.05)))
    assert "safe" not in question("--quantity", M).out
    assert "cannot be sold safely: the low figure is" in question("--quantity", M, "--confidence", 0.8).out
    assert "can be sold safely, with 80% confidence" in question("--quantity", int(plain["available_low"])).out
    refused = question("--confidence", 80)
    assert (refused.status, "such as 0.8 for 80%" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [({SUPPLY_ERRORS: error_rows(Margins.assumed(), 0)}, "history is too short"), (None, "has not measured")],
)
def test_a_margin_that_was_not_measured_is_owned_up_to(inventory, tables, cause):
    answer = inventory(tables)("--quantity", 10)
    assert cause in answer.err
    assert "can be sold by the low figure, whose margin is assumed" in answer.out


@pytest.mark.parametrize(("history", "last", "doubts"), [(330, 30, False), (330, 39, True), (420, 39, False)])
def test_far_days_are_in_doubt_until_a_season_could_show(tmp_path, history, last, doubts):
    run = planned(tmp_path, [contract("a", 10)], {"news": [1000] * 40})
    run.begin("forecast")
    run.record(ForecastFacts(views=1000, days_of_history=28, weights={}, segments=4, days_of_long_history=history))
    assert ("yearly season" in ask(run, "", day(1), day(last)).low.doubt) == doubts


def test_a_question_reaches_past_the_hourly_forecast_where_an_endless_contract_still_holds_supply(tmp_path):
    later = pd.DataFrame({"day": [day(n) for n in range(2, 400)], "page": "news", "views": 3000.0, "day_off": False})
    sponsor = contract("sponsor", 0, share=0.25) | {"end": NO_END}
    run = planned(tmp_path, [sponsor], {"news": [1000] * 2}, tables={LATER_FORECAST: later}, hours={9: 0.2, 20: 0.8})
    answer = ask(run, "hour=20", day(355), day(364)).inventory
    assert (answer.matched, answer.available) == pytest.approx((24_000, 18_000))
    with pytest.raises(InputError, match=f"to {day(399)}.*`max_days`"):
        ask(run, "", day(400))
