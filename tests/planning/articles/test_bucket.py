import pytest

from mediasched.planning.articles.bucket import LEAST_WEIGHT, bucket_weights
from mediasched.planning.articles.curves import Curves
from tests.stages.newsroom import newsroom

SURE = {f"sure{n}": {"initial_ctr": 0.04, "max_minutes": 120} for n in range(14)}


@pytest.fixture
def weights(tmp_path, monkeypatch):
    monkeypatch.setattr(Curves, "read", lambda plan: plan.known_curves)

    def weights(articles, unsure):
        run = newsroom(tmp_path, articles)
        run.known_curves.levels.loc[unsure, ["low", "high"]] *= [0.6, 1 / 0.6]
        return bucket_weights(run)

    return weights


def test_the_views_go_to_what_could_change_the_schedule(weights):
    unsure = {"close": {"initial_ctr": 0.035}, "hopeless": {"initial_ctr": 0.004}, "star": {"initial_ctr": 0.3}}
    unsure["tomorrow"] = {"initial_ctr": 0.035, "available_from": 1380, "test_from": 600}
    found = weights(SURE | {name: row | {"max_minutes": 120} for name, row in unsure.items()}, list(unsure))
    assert found["close"] == found["tomorrow"] == 1
    assert found[["hopeless", "star", "sure0"]].tolist() == [LEAST_WEIGHT] * 3


def test_where_every_article_runs_anyway_all_are_tested_alike(weights):
    assert weights(dict(list(SURE.items())[:3]), ["sure0"]).tolist() == [1, 1, 1]
    assert weights({}, []).empty
