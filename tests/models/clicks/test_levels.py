import numpy as np
import pytest

from mediasched.models.clicks.counts import Counts
from mediasched.models.clicks.families import FLAT, exponential_shape
from mediasched.models.clicks.levels import fit_levels


def levels(impressions, clicks, *, page=None, guess=None, age=0, shape=FLAT):
    """One cell an article, in the test bucket."""
    count = len(clicks)
    counts = Counts(
        np.arange(count), np.ones(count, bool), age + np.zeros(count), np.array(impressions), np.array(clicks)
    )
    page = np.zeros(count, int) if page is None else page
    return fit_levels(counts, shape, page, np.full(count, np.nan) if guess is None else np.array(guess), 0.02)


def test_a_short_test_gives_honest_intervals_and_beats_the_raw_rate():
    rng = np.random.default_rng(0)
    true, impressions = 0.03 * rng.lognormal(0, 0.35, 2000), rng.integers(20, 600, 2000)
    clicks = rng.binomial(impressions, true)
    found = levels(impressions, clicks)
    assert np.mean((found.low <= true) & (true <= found.high)) == pytest.approx(0.8, abs=0.03)
    assert np.mean((found.initial_ctr - true) ** 2) < 0.4 * np.mean((clicks / impressions - true) ** 2)


def test_an_article_never_shown_gets_its_pages_mean_or_the_catalogs_guess():
    impressions, clicks = [10_000] * 40 + [0] * 3, [500, 100] * 20 + [0] * 3
    found = levels(impressions, clicks, page=np.arange(43) % 2, guess=[np.nan] * 42 + [0.2])
    assert found.initial_ctr[40:] == pytest.approx([0.05, 0.01, 0.2], rel=0.03)


@pytest.mark.parametrize("guess", [0, 0.001, 0.5])
def test_clicks_overrule_a_wrong_guess(guess):
    assert levels([20_000], [1000], guess=[guess]).initial_ctr == pytest.approx([0.05], rel=0.05)


def test_stray_clicks_on_an_ancient_article_disturb_nobody():
    found = levels([1000] * 3, [30, 30, 3], age=np.array([0, 0, 50_000]), shape=exponential_shape(0.0044))
    assert found.initial_ctr == pytest.approx([0.03] * 3, rel=0.05)


def test_no_clicks_give_a_small_rate_and_more_clicks_than_impressions_a_certain_one():
    assert 0 < levels([10_000], [0]).initial_ctr[0] < 1e-4
    assert levels([100], [500]).initial_ctr[0] == 1
