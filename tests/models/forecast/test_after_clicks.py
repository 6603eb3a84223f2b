import numpy as np
import pytest

from mediasched.models.forecast.after_clicks import views_per_click

PROFILE = 1.1 - np.cos(np.arange(24) * np.pi / 12)


def fitted(truth, days=21, scale=1.0, known=True):
    """Busy days have more of both clicks and views, and so do the days on which a page's subject is in the news."""
    rng = np.random.default_rng(0)
    front = scale * 8000 * rng.lognormal(0, 0.2, (days, 1)) * PROFILE
    in_the_news = rng.lognormal(0, 0.3, (len(truth), days, 1))
    featured = rng.integers(len(truth), size=(days, 8)).repeat(3, axis=1) == np.arange(len(truth))[:, None, None]
    clicks = rng.poisson(0.04 * front * featured * in_the_news)
    views = rng.poisson(0.1 * front * in_the_news + np.array(truth)[:, None, None] * clicks)
    return views_per_click(views * 1.0, clicks * 1.0, front, np.arange(days) % 7 > 4, np.full((days, 24), known))


def test_each_pages_own_figure_is_found():
    assert fitted([0.6, 2, 3.5]) == pytest.approx([0.6, 2, 3.5], rel=0.03)


def test_few_clicks_leave_the_pages_near_their_site():
    assert np.ptp(fitted([1.5, 2, 2.5], days=4, scale=0.005)) < 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("little", [{"days": 1}, {"known": False}, {"scale": 0.0}])
def test_without_evidence_a_click_is_one_view(little):
    assert fitted([2, 3], **little) == pytest.approx([1, 1])
