"""Click parameters that are planted in raw logs come back through the Spark jobs."""

import numpy as np
import pandas as pd
import pytest

from mediasched.planning.articles.curves import Curves
from mediasched.planning.rates import AdRates, ArticleRates
from mediasched.tables.clicks import CTR_FIT, CTR_LEVELS, CTR_POSITIONS
from tests.models.clicks import truths
from tests.runs import build, make_run
from tests.stages.clicked import DAY, MIDNIGHT

MINUTES = pd.date_range(end=MIDNIGHT, periods=2 * 1440 + 1, freq="min", unit="us")[:-1]
INITIAL = pd.Series(np.geomspace(0.015, 0.12, 16), [f"{number:03}" for number in range(16)])
PAGE = pd.Series(["sport", "money"] * 8, INITIAL.index)
TESTED = ["003", "008", "013"]
TASTE = {("sport", "mobile"): 1.4, ("sport", "desktop"): 0.6, ("money", "mobile"): 0.7, ("money", "desktop"): 1.3}
SEGMENTS = pd.DataFrame({"page": np.repeat(["home", "sport"], 2), "hour": 12, "device": ["mobile", "desktop"] * 2})
AD_CTR = {"cars": np.outer([0.002, 0.006], [1, 2]).ravel(), "loans": np.outer([0.008, 0.004], [1.5, 1]).ravel()}


def counts(rng, minutes, ctr, **columns):
    impressions = rng.poisson(5000, len(minutes))
    return pd.DataFrame(
        {"time": minutes, "impressions": impressions, "clicks": rng.binomial(impressions, ctr)} | columns
    )


def article_log(rng, truth):
    start = 0
    for name, initial in INITIAL.items():
        explore = name in TESTED
        stay = 20 if explore else int(100 + 1800 * initial)  # editors leave good articles up longer
        for device in ("mobile", "desktop"):
            taste, shared = TASTE[PAGE[name], device], {"article_id": name, "device": device, "explore": explore}
            yield counts(
                rng, MINUTES[start : start + stay], taste * truth(initial, np.arange(stay)), module="featured", **shared
            )
            if not explore:
                yield counts(rng, MINUTES[:60], taste * initial / 5, module="personal", **shared)
        start += stay


def ad_log(rng):
    for name, ctrs in AD_CTR.items():
        for (page, _, device), ctr in zip(SEGMENTS.to_numpy(), ctrs, strict=True):
            shared = {"contract_id": name, "page": page, "device": device}
            yield counts(rng, MINUTES[-240:], ctr, explore=True, **shared)
            yield counts(rng, MINUTES[-720:], 1.5 * ctr, explore=False, **shared)  # the server knows whom to pick


def planted(folder, truth, stages):
    rng = np.random.default_rng(0)
    SEGMENTS.drop(columns="hour").merge(pd.DataFrame({"time": MINUTES, "views": 5000}), "cross").to_parquet(
        folder / "views.parquet"
    )
    pd.concat(article_log(rng, truth)).to_parquet(folder / "articles.parquet", index=False)
    pd.concat(ad_log(rng)).to_parquet(folder / "ads.parquet", index=False)
    PAGE.rename("page").to_csv(folder / "catalog.csv", index_label="article_id")
    settings = {
        "attributes": ["device"],
        "front_page": "home",
        "logs": [{"kind": kind, "path": f"{kind}.parquet"} for kind in ("views", "articles", "ads")],
        "catalog": {"articles": "catalog.csv"},
    }
    return build(make_run(folder, DAY, settings=settings), "catalogs", "aggregate", *stages)


@pytest.fixture(scope="module")
def run(spark, tmp_path_factory):
    return planted(tmp_path_factory.mktemp("planted"), truths.exponential, ["forecast", "curves", "rates"])


def test_the_decay_and_every_offset(run):
    fit = run.read(CTR_FIT).set_index("article_id")
    assert Curves.read(run).model == "exponential"
    assert fit.decay.to_numpy() == pytest.approx(0.0044, rel=0.01)
    assert fit.sigma.to_numpy() == pytest.approx(-np.log(INITIAL) / 0.0044, abs=12)


def test_nothing_that_was_not_planted_is_found(run):
    curves = Curves.read(run)
    assert (curves.staleness, curves.drift, curves.age_pauses) == (None, None, False)
    assert run.read(CTR_POSITIONS).empty


def test_a_level_from_twenty_minutes_in_the_bucket(run):
    tested = run.read(CTR_LEVELS).set_index("article_id").query("evidence == 'bucket'")
    assert tested.index.tolist() == TESTED
    assert (np.abs(tested.initial_ctr - INITIAL[TESTED]) < 1.5 * (tested.high - tested.low)).all()
    assert (tested.high / tested.low).between(1.01, 1.06).all()


def test_article_ctrs_per_segment_also_for_those_new_to_the_module(run):
    expected = [[TASTE[PAGE[name], device] * INITIAL[name] / 5 for name in INITIAL.index] for device in SEGMENTS.device]
    assert ArticleRates.read(run).ctr(SEGMENTS, INITIAL.index) == pytest.approx(np.array(expected), rel=0.07)


def test_ad_ctrs_per_segment_are_the_test_buckets(run):
    contract, segment = np.indices((2, 4)).reshape(2, -1)
    found = AdRates.read(run).ctr(SEGMENTS, AD_CTR, segment, contract)
    assert found == pytest.approx(np.concatenate(list(AD_CTR.values())), rel=0.06)


def test_the_universal_curve_and_its_offsets(spark, tmp_path):
    run = planted(tmp_path, truths.universal, ["curves"])
    curves, offsets = Curves.read(run), run.read(CTR_LEVELS).offset.to_numpy()
    assert curves.model == "universal"
    true = truths.universal(INITIAL.to_numpy()[:, None], np.arange(100))
    assert curves.ctr(INITIAL.index, 100) == pytest.approx(true, rel=0.05)
    # Only the differences between offsets mean anything, since g can be moved along its axis.
    true_offsets = truths.offset(INITIAL.to_numpy())
    assert offsets - offsets[-1] == pytest.approx(true_offsets - true_offsets[-1], rel=0.08, abs=2)
