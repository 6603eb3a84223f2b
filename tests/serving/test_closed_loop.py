"""Plan, serve through the library, log, and plan again, by the real chain on a simulated site."""

import shutil
from collections import Counter

import pytest

from mediasched.pipeline.chain import build_stages, run_day, unwatched
from mediasched.pipeline.steps import open_run
from mediasched.serving import Server
from mediasched.tables.allocation import DELIVERY
from mediasched.tables.clicks import CTR_LEVELS
from mediasched.tables.schedule import SCHEDULE
from tests.serving.plans import Clock
from tests.serving.town import BOOK, DAYS, NEW_ARTICLES, Town

pytestmark = [pytest.mark.deployment, pytest.mark.usefixtures("blank_reports")]


@pytest.fixture(scope="module")
def first_week(spark, tmp_path_factory):
    """A town's folder, with the week that no policy has had a say in already aggregated."""
    town = Town(tmp_path_factory.mktemp("week"), "allocation")
    build_stages(open_run(town.site, DAYS[0]), unwatched, inputs_only=True)
    return town.folder


def live_through_the_flights(town, url):
    """Three servers stay up throughout. Gives each day's plan, and what each contract got."""
    clock, plans, servers, delivered = Clock(None), [], [], Counter()
    for day, traffic in zip(DAYS, (1.2, 0.8, 1.1, 0.8), strict=True):
        plans.append(plan := run_day(town.site, day))
        read_back = plan.read(DELIVERY).set_index("contract_id").delivered
        assert read_back[read_back > 0].to_dict() == delivered
        clock.now = plan.start
        assert all(server.reload() for server in servers)
        servers = servers or [
            Server(town.site.file, counts=url, poll_seconds=None, seed=n, clock=clock) for n in range(3)
        ]
        town.live(day, servers, traffic)
        for server in reversed(servers):
            server.sync()
        delivered += servers[0].served(day)
    return plans, delivered


def assert_the_bucket_found_the_best_article(first, second):
    best = max(NEW_ARTICLES, key=NEW_ARTICLES.get)
    before, after = (plan.read(CTR_LEVELS).set_index("article_id").loc[list(NEW_ARTICLES)] for plan in (first, second))
    assert before.initial_ctr.nunique() == 1
    assert set(after.evidence) == {"bucket"}
    assert after.initial_ctr.idxmax() == best
    runs = second.read(SCHEDULE).set_index("article_id")
    assert runs.expected_clicks.idxmax() == (runs.end - runs.start).idxmax() == best


@pytest.mark.parametrize("policy", ["allocation", "shaping"])
def test_a_book_with_a_fifth_to_spare_is_delivered_on_days_that_are_off_by_a_fifth(first_week, tmp_path, url, policy):
    town = Town(tmp_path, policy)
    for part in ("logs", "warehouse/aggregates"):  # the same logs, with the times of change that the ledger knows
        shutil.copytree(first_week / part, tmp_path / part, dirs_exist_ok=True)
    plans, delivered = live_through_the_flights(town, url)
    shares = {name: delivered[name] / terms["impressions"] for name, terms in BOOK.items()}
    print(policy, {name: f"{share:.2%}" for name, share in shares.items()})
    assert all(0.995 <= share <= 1.005 for share in shares.values()), shares
    assert_the_bucket_found_the_best_article(*plans[:2])
