import numpy as np
import pytest
from scipy.stats import nbinom

from mediasched.models.clicks.drift import Track, _filtered
from mediasched.models.clicks.showings import Showings
from mediasched.models.clicks.shrinkage import Belief
from mediasched.models.clicks.site_level import SiteLevel, fit_site_level
from tests.models.clicks.news import DRIFT, POSITIONS, STALE, WEAR, fitted, news_log


def found(fit):
    effects = {
        "stale": fit.staleness,
        "drift": fit.drift,
        "positions": (fit.positions != 1).any(),
        "rest": fit.age_pauses,
        "daily": fit.site_level != SiteLevel(),
    }
    return {name for name, effect in effects.items() if effect}


@pytest.mark.parametrize(("seed", "rest"), [(0, None), (1, 1)])
def test_with_nothing_planted_the_curve_and_levels_are_those_by_age_alone(seed, rest):
    _, fit = fitted(*news_log(seed, rest=rest))
    assert not found(fit)
    assert (fit.curve.chosen, fit.curve.decay) == ("exponential", pytest.approx(WEAR, rel=0.03))
    assert fit.levels.initial_ctr == pytest.approx(fit.exponential_levels.initial_ctr)
    assert (fit.lift == 1).all()


@pytest.mark.parametrize("planted", [{"stale": STALE}, {"drift": DRIFT}, {"positions": POSITIONS}, {"rest": 0}])
def test_one_effect_is_not_taken_for_another(planted):
    assert found(fitted(*news_log(**planted))[1]) == set(planted)


def test_rows_without_a_position_count_as_an_average_place_only_if_they_are_from_a_list():
    rows, catalog = news_log(positions=POSITIONS)
    old = rows.article_id.isin(catalog.article_id[::2])
    articles, fit = fitted(rows.assign(position=rows.position.where(~old, 0)), catalog, crowded=True)
    assert fit.positions == pytest.approx(POSITIONS, rel=0.03)
    assert articles.initial_ctr[::2].mean() == pytest.approx(articles.initial_ctr[1::2].mean(), rel=0.15)
    articles, _ = fitted(rows.assign(position=rows.position.where(~old, 0)), catalog)
    assert articles.initial_ctr[::2].mean() < 0.8 * articles.initial_ctr[1::2].mean()


def test_a_change_of_level_is_followed_and_widens_the_intervals():
    usual, _ = fitted(*news_log(days=8))
    articles, fit = fitted(*news_log(days=8, daily=lambda day: np.where(day >= -3, 0.5, 1)))
    assert (fit.site_level.changed_on, fit.site_level.change) == (-3, pytest.approx(0.5, rel=0.15))
    assert fit.levels.typical == pytest.approx(0.5 * usual.initial_ctr.mean(), rel=0.15)
    assert (articles.high / articles.low).median() > 1.5 > (usual.high / usual.low).median()


@pytest.mark.parametrize("viral", [-4, -1])
def test_one_viral_day_does_not_raise_what_is_expected(viral):
    articles, fit = fitted(*news_log(days=8, daily=lambda day: np.where(day == viral, 3, 1)))
    assert fit.site_level.odd_days == {viral: pytest.approx(3, rel=0.25)}
    assert fit.site_level.changed_on is None
    assert fit.levels.typical == pytest.approx(0.063, rel=0.1)
    # Yesterday may have been the first day of a change.
    assert ((articles.high / articles.low).median() > 3) == (viral == -1)


def test_a_day_without_clicks_is_odd_only_where_many_were_due():
    day = np.repeat(np.arange(-7, 0), 50)
    clicks = (np.arange(350) % 8 == 0) * (day < -1) / 1.0
    for scale, odd in ((1, []), (10, [-1])):
        level = fit_site_level(day, scale * clicks, np.full(350, scale / 8), np.full(350, 10.0))
        assert list(level.odd_days) == odd


def test_without_drift_the_filter_is_the_gamma_poisson_model():
    clicks, exposure = np.array([3.0, 0, 7, 1]), np.array([100.0, 50, 80, 40])
    prior = Belief(np.array([0.04, 0.02]), np.array([5.0, 2.0]))
    track = Track(np.array([0, 0, 0, 1]), np.array([-90.0, -60, -5, -20]), *np.zeros((2, 4)), exposure, clicks, prior)
    likelihood, levels = _filtered(track, np.zeros(2))
    after = prior.after(np.array([10, 1]), np.array([230, 40]))
    assert np.exp(levels.lasting + levels.lasting_variance / 2) == pytest.approx(after.mean)

    shape, rate = np.array([5, 8, 8, 2]), np.array([125, 225, 275, 100])
    plain = nbinom.logpmf(clicks, shape, rate / (rate + exposure)).sum()
    assert likelihood == pytest.approx(plain + np.log([6, 1, 5040, 1]).sum())  # it leaves out the factorials


def test_late_and_early_clicks_join_an_impression_and_breaks_are_counted():
    minute, impressions, clicks = np.array(
        [[-900, -800, -790, -700, -500, -50], [0, 5, 5, 0, 5, 0], [1, 0, 2, 4, 0, 8]]
    )
    shown = Showings.of(
        article=np.array([0, 0, 0, 0, 0, 1]),
        explore=np.zeros(6, bool),
        position=np.zeros(6, int),
        day=np.full(6, -1),
        minute=minute / 1.0,
        age=np.maximum(minute + 800.0, 0),
        impressions=impressions / 1.0,
        clicks=clicks / 1.0,
    )
    assert (shown.clicks.tolist(), shown.down.tolist()) == ([1, 6, 0], [0, 0, 289])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(8))
def test_any_scraps_of_a_log_give_finite_levels(seed):
    rng = np.random.default_rng(seed)
    rows, catalog = news_log(seed, days=2, rest=0)
    rows = rows.sample(int(10 ** rng.uniform(0, 3)), random_state=seed)
    impressions, clicks = rng.poisson(10 ** rng.uniform(-1, rng.uniform(0, 6), (2, len(rows))))
    rows = rows.assign(impressions=impressions / 1.0, clicks=clicks / 1.0, explore=rng.random(len(rows)) < 0.3)
    articles, fit = fitted(rows, catalog)
    assert np.isfinite(articles[["initial_ctr", "low", "high", "lift", "down"]]).all(axis=None)
    assert articles[["initial_ctr", "low", "high"]].stack().between(0, 1).all()
    assert np.isfinite(fit.fitted.clicks).all()
