import numpy as np
import pytest

from mediasched.models.clicks.choice import fit_curves
from mediasched.models.clicks.counts import Counts
from mediasched.models.clicks.levels import fit_levels
from tests.models.clicks import truths
from tests.models.clicks.truths import showings

ASSUMED = 0.01


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (truths.flat, "flat"),
        (truths.exponential, "exponential"),
        (truths.universal, "universal"),
        (truths.rising, "free"),
        (truths.humped, "free"),
    ],
)
def test_the_true_kind_of_curve_is_chosen_and_recovered(truth, model, seed):
    fit = fit_curves(showings(truth, seed)[1], ASSUMED)
    initial, ages = np.array([0.025, 0.06]), np.arange(150.0)
    assert fit.chosen == model
    assert fit.models[model].shape.ctr(initial, ages) == pytest.approx(truth(initial[:, None], ages), rel=0.06)
    assert fit.models[model].relative_error == pytest.approx(fit.noise_error, rel=0.25)


def test_wrong_curves_show_larger_errors():
    models = fit_curves(showings(truths.exponential, views=50_000)[1], ASSUMED).models
    errors = [models[name].relative_error for name in ("exponential", "linear", "power", "flat")]
    assert errors == sorted(errors)
    assert models["exponential"].held_out_gain > models["linear"].held_out_gain > models["flat"].held_out_gain == 0


def test_a_rise_is_not_carried_past_the_oldest_age_seen():
    fit = fit_curves(showings(truths.rising)[1], ASSUMED)
    assert fit.decay < 0
    for name in ("exponential", "free"):
        late = fit.models[name].shape.ctr(np.array([0.04]), np.array([500.0, 5000.0]))[0]
        assert late[1] <= late[0] < 0.2


@pytest.mark.parametrize("pace", [1, 0.2])
def test_a_bucket_that_wears_articles_out_slowly_does_not_bend_the_curve(pace):
    fit = fit_curves(showings(truths.exponential, pace=pace)[1], ASSUMED)
    assert fit.bucket_pace == pytest.approx(pace, rel=0.05)
    assert fit.decay == pytest.approx(0.0044, rel=0.04)


def test_one_article_is_enough():
    fit = fit_curves(showings(truths.exponential, articles=1, views=20_000)[1], ASSUMED)
    assert (fit.chosen, fit.decay) == ("exponential", pytest.approx(0.0044, rel=0.05))


@pytest.mark.parametrize("views", [0, 0.05])
def test_too_few_clicks_leave_the_assumed_decay(views):
    fit = fit_curves(showings(truths.flat, articles=10, views=views)[1], ASSUMED)
    assert (fit.chosen, fit.decay, fit.assumed) == ("exponential", ASSUMED, True)


def test_a_site_may_name_its_model():
    assert fit_curves(showings(truths.rising, articles=6)[1], ASSUMED, "flat").chosen == "flat"


def test_a_late_click_joins_the_last_impression_before_it():
    age, impressions, clicks = np.array([[0, 100, 900, 0], [10, 30, 0, 5], [1, 2, 4, 0]], float)
    binned = Counts(np.array([0, 0, 0, 1]), np.zeros(4, bool), age, impressions, clicks).binned()
    assert (binned.age.tolist(), binned.clicks.tolist()) == ([0, 100, 0], [1, 6, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(20))
def test_any_counts_give_finite_curves_and_levels(seed):
    rng = np.random.default_rng(seed)
    cells, articles = rng.integers(1, 60), rng.integers(1, 9)
    drawn = rng.integers(0, [articles, 2, 10 ** rng.integers(1, 7)], (cells, 3))
    article, explore, age = np.unique(drawn, axis=0).T
    impressions, clicks = rng.poisson(10 ** rng.uniform(-1, rng.uniform(0, 7), (2, len(age))))
    counts = Counts(article, explore == 1, age, impressions, clicks).binned()
    fit = fit_curves(counts, ASSUMED)
    for model in fit.models.values():
        heights = np.exp(model.shape.log_heights)
        found = fit_levels(counts, model.shape, np.arange(articles) % 2, np.full(articles, np.nan), 0.02)
        ctr = model.shape.ctr(np.r_[found.initial_ctr, found.low, found.high], np.arange(3000.0))
        assert np.isfinite([fit.decay, model.held_out_gain, *np.log(heights)]).all()
        assert (np.diff(model.shape.ages) > 0).all()
        assert 0 <= ctr.min() <= ctr.max() <= 1
