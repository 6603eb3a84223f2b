"""What a server rebuilds from the packed tables is what the planners planned, on the whole of a real plan."""

from collections import Counter
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

from mediasched.pipeline import steps
from mediasched.pipeline.chain import refresh, run_day
from mediasched.planning.ads.policies import shaping
from mediasched.planning.ads.policies.day_allocation import duals_from
from mediasched.planning.rates import ArticleRates
from mediasched.planning.supply.segments import Supply
from mediasched.serving import Server
from mediasched.solvers.shaping.duals import reconstruct
from mediasched.stages import serving
from mediasched.stages.graph import BY_NAME
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import AD_DAY, ARTICLE_DAY
from mediasched.tables.allocation import ALLOCATION, ALLOCATION_DUALS, GOALS
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.tables.clicks import FIRST_FEATURED
from mediasched.tables.serving import SERVING_ARTICLES, SERVING_CONTRACTS, SERVING_TARGETING
from mediasched.tables.shaping import SHAPING_DUALS
from mediasched.warehouse import Warehouse
from tests.planning.ads.pairs import DayPairs
from tests.plans import copy_site
from tests.serving.plans import DAY, ad_chances, article_chances, open_server, publish, varied_site


def replanned(small_site, folder, more, *stages):
    """The small site's plan with other settings, from these stages on."""
    site = copy_site(small_site.site_file, folder / "site", warehouse=True).model_copy(update=more)
    warehouse = Warehouse.of(site)
    run = OpenRun(site, warehouse.store, warehouse.current().manifest)
    for stage in (*stages, "delivery", "serving"):
        steps.build(run, BY_NAME[stage])
    return warehouse.publish(run.manifest)


def request(plan, segment):
    """A page, a visitor and a time in the segment."""
    when = datetime.combine(plan.day, time(segment["hour"], 30), plan.calendar.zone)
    return segment["page"], {name: segment[name] for name in plan.site.attributes}, when


def served_pairs(plan, problem):
    """The server's probability for each of the planner's pairs. It may give no other pair any."""
    server, market, rows = open_server(plan, plan.start), problem.market, []
    for number, segment in enumerate(problem.segments.to_dict("records")):
        if market.views[number] > 0:
            chances = ad_chances(server, *request(plan, segment))
            rows += [segment | {"contract_id": name, "chance": chance} for name, chance in chances.items()]
    rows = pd.DataFrame(rows)
    chances = problem.on_pairs(rows, "chance")
    assert chances.sum() == pytest.approx(rows.chance.sum())
    return chances


@pytest.mark.parametrize("method", ["lp", "smooth"])
def test_the_server_gives_every_segment_the_allocations_probabilities(small_site, tmp_path, method):
    settings = small_site.site.allocation.model_copy(update={"method": method})
    plan = replanned(small_site, tmp_path, {"policy": "allocation", "allocation": settings}, "allocation")
    problem = DayPairs.read(plan)
    planned = problem.on_pairs(plan.read(ALLOCATION), "probability")
    assert planned.any()
    np.testing.assert_allclose(served_pairs(plan, problem), planned, atol=1e-6)


def test_a_segment_outside_the_forecast_is_served_by_the_prices(small_site):
    plan = small_site.plan
    assert plan.site.policy == "allocation"
    problem = DayPairs.read(plan)
    segments = pd.DataFrame({"page": ["sport", "brand-new"], "hour": 12, "device": "watch", "region": "moon"})
    unseen = replace(problem, segments=segments, market=problem.book.market(segments, np.ones(2)))
    duals = duals_from(plan.read(ALLOCATION_DUALS), plan.site.allocation.smoothing)
    priced = duals.probabilities(unseen.market, unseen.ctr(plan, hour=False))
    assert priced.any()
    np.testing.assert_allclose(served_pairs(plan, unseen), priced, atol=1e-6)


def test_the_server_rotates_the_assigned_ads_that_target_the_visitor(small_site, tmp_path):
    plan = replanned(small_site, tmp_path, {"policy": "assignment"})
    problem = DayPairs.read(plan)
    listed = problem.on_pairs(plan.read(ASSIGNMENT).assign(listed=1), "listed") > 0
    assert listed.any() and not listed.all()
    np.testing.assert_array_equal(served_pairs(plan, problem) > 0, listed)


@pytest.mark.parametrize("seed", range(3))
def test_shaped_articles_and_their_ads_deliver_what_the_planner_expects(tmp_path, seed):
    site = varied_site(seed)
    plan = publish(tmp_path, policy="shaping", **site)
    problem, supply, server = shaping.ShapingProblem.read(plan), Supply.read(plan), open_server(plan)
    planned = reconstruct(problem.graph, problem.demand, shaping.duals_from(plan.read(SHAPING_DUALS), problem.book.ids))

    lands_on, delivered = {each["article_id"]: each["page"] for each in site["articles"]}, Counter()
    ctrs = ArticleRates.read(plan).ctr(supply.segments, lands_on)
    for segment, views, ctr in zip(supply.segments.to_dict("records"), supply.views(DAY), ctrs, strict=True):
        page, visitor, when = request(plan, segment)
        shares = article_chances(server, visitor, when) if page == "home" else {}
        clicks = [(lands_on[name], shares.get(name, 0) * rate) for name, rate in zip(lands_on, ctr, strict=True)]
        for landing, part in [(page, 1), *clicks]:
            for name, chance in ad_chances(server, landing, visitor, when).items():
                delivered[name] += views * part * chance
    assert len(delivered) > 4
    np.testing.assert_allclose([delivered[name] for name in problem.book.ids], planned.delivered, atol=1e-6)


def test_a_refresh_sets_goals_from_its_own_time_on(small_site, tmp_path):
    site = copy_site(small_site.site_file, tmp_path / "site", warehouse=True)
    revision = refresh(site, small_site.plan.start + timedelta(hours=13))
    packed, goals = (revision.read(table).set_index("contract_id") for table in (SERVING_CONTRACTS, GOALS))
    logged = revision.history(AD_DAY, revision.day).set_index("contract_id").impressions
    assert packed.logged.sum() > 0
    assert packed.logged.to_dict() == logged.reindex(packed.index, fill_value=0).to_dict()
    night = small_site.plan.read(SERVING_CONTRACTS).set_index("contract_id").goal
    goal = goals.max_goal[packed.index].clip(night - packed.logged).clip(upper=packed.ceiling)
    assert (packed.goal - goal)[packed.sponsored == 0].abs().max() <= 1
    assert open_server(site.file, revision.start).status().run_id == revision.manifest.run_id
    untested = revision.read(SERVING_ARTICLES).query("untested").article_id
    assert len(untested) and not untested.isin(revision.read(FIRST_FEATURED).article_id).any()


def test_a_site_with_views_alone_is_served_nothing(small_site, tmp_path):
    site = copy_site(small_site.site_file, tmp_path / "site")
    views = tuple(log for log in site.logs if log.kind == "views")
    run_day(site.model_copy(update={"logs": views, "catalog": type(site.catalog)()}), small_site.day)
    with Server(site.file.parent) as server:
        assert (server.featured().article_id, server.article().article_id) == (None, None)
        assert [(ad.contract_id, ad.slot) for ad in server.ads("home")] == [(None, "1")]
        assert server.visit().frames("home") == []


def test_without_a_catalog_the_articles_are_those_seen_lately(small_site, tmp_path):
    catalog = small_site.site.catalog.model_copy(update={"articles": None})
    plan = replanned(small_site, tmp_path, {"catalog": catalog})
    seen = set(plan.history(ARTICLE_DAY, plan.day - timedelta(1)).article_id)
    assert set(plan.read(SERVING_ARTICLES).article_id) == seen
    assert open_server(plan, plan.start).article().article_id in seen


def test_an_article_is_untested_until_the_bucket_has_shown_it_enough(tmp_path):
    shown = pd.DataFrame({"article_id": ["a", "b"], "impressions": [99, 100], "first_minute": None}).assign(
        day=DAY - timedelta(1), module="featured", explore=True, clicks=0
    )
    articles = [{"article_id": name} for name in "abc"]
    plan = publish(tmp_path, articles=articles, aggregates={ARTICLE_DAY: shown}, serving={"tested_after": 100})
    assert list(plan.read(SERVING_ARTICLES).untested) == [True, False, True]


def test_the_audit_refuses_what_a_server_would(tmp_path):
    plan = publish(tmp_path, [{"contract_id": "a", "targeting": "device=mobile"}])
    assert list(serving.audit(plan)) == []
    OpenRun(plan.site, plan.store, plan.manifest).write(
        SERVING_TARGETING, plan.read(SERVING_TARGETING).assign(contract=7)
    )
    assert "do not fit together" in next(serving.audit(plan))
