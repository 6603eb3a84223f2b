from datetime import UTC, datetime, time
from types import SimpleNamespace

import pandas as pd
import pytest

from mediasched.errors import InputError
from mediasched.site.sections.shaping import ShapingSettings
from mediasched.solvers.shaping import reconstruct
from mediasched.stages import shaping
from mediasched.tables.allocation import DELIVERY
from mediasched.tables.catalogs import ARTICLES
from mediasched.tables.clicks import AD_LIFTS
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.shaping import SHAPING_ADS, SHAPING_DUALS, SHAPING_TRADEOFF
from mediasched.warehouse.facts import AllocationFacts, ShapingFacts
from tests.serving.plans import as_table
from tests.stages.booked import DAY, build, by_contract, contract
from tests.stages.shaped import shaped_run

NOON = datetime.combine(DAY, time(12), UTC)


def test_readers_are_sent_where_direct_arrivals_do_not_suffice(tmp_path):
    run = shaped_run(tmp_path)

    assert by_contract(run, SHAPING_DUALS, "planned") == pytest.approx({"bank": 300}, abs=0.5)
    assert run.facts(ShapingFacts).expected_clicks == pytest.approx(200 + 6000 * 0.08, abs=1)
    assert run.facts(ShapingFacts).gap <= 0.001


def test_the_trade_off_runs_from_full_delivery_to_all_the_clicks(tmp_path):
    rows = shaped_run(tmp_path, shaping={"tradeoff": [1, 0, 0.8], "click_budget": 0}).read(SHAPING_TRADEOFF)

    assert list(rows.best_share) == [0, 0.8, 1]
    assert list(rows.shortfall) == pytest.approx([0, 100, 200], abs=0.5)
    assert list(rows.click_loss) == pytest.approx([0.15, 0.075, 0], abs=0.001)


def test_the_trade_off_can_be_switched_off(tmp_path):
    assert not shaped_run(tmp_path, shaping={"tradeoff": []}).has(SHAPING_TRADEOFF)


@pytest.mark.parametrize(
    ("more", "planned"),
    [
        ({"shaping": {"click_budget": 0.03}}, 140),
        ({"shaping": {"best_share": 0.9}}, 150),
        ({"rates": {"max_share": 0.1}}, 150),
        ({"rates": {"min_share": 0.6}, "storm": {"available_until": NOON}}, 300),
        ({"rates": {"available_from": NOON, "max_share": 0.2}}, 150),
        ({"rates": {"max_share": 0.2}, "storm": {"available_until": NOON}}, 200),
        ({"shaping": {"max_users": 2}}, 300),
    ],
)
def test_the_plan_keeps_the_sites_rules(tmp_path, more, planned):
    run = shaped_run(tmp_path, **more)

    assert by_contract(run, SHAPING_DUALS, "planned")["bank"] == pytest.approx(planned, abs=1.5)


def test_a_book_without_a_running_contract_leaves_the_best_articles(tmp_path):
    run = shaped_run(tmp_path, contracts=[contract("bank", 300, -5, -1)])

    assert run.facts(ShapingFacts).expected_clicks == pytest.approx(800)


@pytest.mark.parametrize("bound", [{"min_share": 0.6}, {"max_share": 0.4}])
def test_shares_that_cannot_sum_to_one_name_the_articles(tmp_path, bound):
    with pytest.raises(InputError, match=r"articles\.csv: m.._share sums to .* for .*rates.*storm"):
        shaped_run(tmp_path, rates=bound, storm=bound)


def test_articles_that_never_meet_may_each_be_owed_most_of_the_module(tmp_path):
    run = shaped_run(
        tmp_path, rates={"min_share": 0.9, "available_from": NOON}, storm={"min_share": 0.9, "available_until": NOON}
    )

    assert run.facts(ShapingFacts).expected_clicks == pytest.approx(5000 * 0.08 + 5000 * 0.05)


def test_the_audit_notices_duals_that_do_not_rebuild_the_plan(tmp_path):
    run = shaped_run(tmp_path)
    run.write(SHAPING_DUALS, run.read(SHAPING_DUALS).assign(alpha=0.9))

    assert list(shaping.audit(run)) == ["The shaping duals do not rebuild the planned delivery."]


def test_the_audit_notices_a_broken_budget_and_a_missing_contract(tmp_path):
    run = shaped_run(tmp_path)
    run.site = run.site.model_copy(update={"shaping": ShapingSettings(click_budget=0.01)})
    assert "but the budget is 1.00%" in " ".join(shaping.audit(run))
    run.write(SHAPING_DUALS, run.read(SHAPING_DUALS).assign(contract_id="other"))
    assert "do not list the contracts" in " ".join(shaping.audit(run))


def test_the_audit_notices_shares_that_no_server_could_follow(tmp_path, monkeypatch):
    def faulty(*arguments):
        plan = reconstruct(*arguments)
        ads = plan.ads._replace(share=plan.ads.share + 1)
        sound = {name: getattr(plan, name) for name in ("graph", "delivered", "clicks")}
        return SimpleNamespace(**sound, shares=plan.shares / 2, ads=ads)

    run = shaped_run(tmp_path)
    monkeypatch.setattr(shaping, "reconstruct", faulty)
    assert list(shaping.audit(run)) == [
        "A visitor's shares of the articles do not sum to 1.",
        "Shaping overfills a slot.",
        "Shaping shows a contract twice on a page.",
    ]


def test_its_ads_keep_the_allocations_clicks_and_meet_the_goals_that_need_readers(tmp_path):
    contracts = [contract("bank", 300, targeting="page=money"), contract("shoes", 2000), contract("cars", 4000)]
    lifts = pd.DataFrame([{"name": "device", "value": "mobile", "contract_id": "shoes", "lift": 3.0}])
    run = shaped_run(tmp_path, contracts, policy="shaping", stages=())
    run.write(AD_LIFTS, lifts)
    build(run, "allocation", "shaping", "delivery")

    assert by_contract(run, DELIVERY, "planned") == pytest.approx({"bank": 300, "cars": 4000, "shoes": 2000}, abs=1)
    assert set(run.read(SHAPING_ADS).query("contract_id == 'shoes'").device) == {"mobile"}
    assert run.facts(ShapingFacts).ad_clicks == pytest.approx(run.facts(AllocationFacts).expected_clicks + 2, abs=0.02)


def test_the_module_cannot_steer_by_the_article_that_is_featured(tmp_path):
    run = shaped_run(tmp_path, stages=())
    featured = {"article_id": "rates", "start": run.start, "end": NOON}
    run.write(SCHEDULE, as_table(SCHEDULE, [featured], []))
    run.write(ARTICLES, run.read(ARTICLES).assign(max_share=[0.2, 1]))

    assert by_contract(build(run, "shaping"), SHAPING_DUALS, "planned")["bank"] == pytest.approx(150, abs=1)
