import numpy as np
import pytest

from mediasched.models.visitors import fit_attenuation, fit_beta, fit_gaps, fit_rates

COUNTS = np.arange(1, 41)


def rates(odd):
    return fit_rates(COUNTS, np.round(1e4 * COUNTS**-1.5 + odd * 3000 * (abs(COUNTS - 20) < 2)))[0]


def beta(odd):
    return fit_beta(COUNTS, np.round(1e4 * 0.6**COUNTS + odd * 2000 * (COUNTS == 30)))


def attenuation(odd):
    users = np.full(40, 1000.0)
    clicks = 0.01 * users[::-1].cumsum()[::-1] * COUNTS**-0.75 + odd * 1000 * (COUNTS == 5)
    return fit_attenuation(np.zeros(40, int), COUNTS, users, clicks)


def gaps(odd):
    """The odd ones are frequent visitors who come like clockwork, within one hour."""
    rng = np.random.default_rng(0)
    views = np.array([3, 5, 8, 30])
    users = np.array([3000.0, 1500, 800, 800])
    spans, log_shares = np.zeros((2, 4))
    for row, (count, visitors) in enumerate(zip(views, users.astype(int), strict=True)):
        like_clockwork = odd and count == 30
        shares = rng.dirichlet(np.full(count - 1, 50 if like_clockwork else 0.5), visitors)
        log_shares[row] = np.log(shares).sum()
        spans[row] = visitors * (60 if like_clockwork else 1440 * (count - 1) / (count + 2))
    return fit_gaps(views, users, spans, log_shares)


@pytest.mark.parametrize("fit", [rates, beta, attenuation, lambda odd: gaps(odd)[0], lambda odd: gaps(odd)[1]])
def test_a_law_fits_its_own_counts_and_not_those_with_crawlers_among_them(fit):
    assert fit(odd=False).misfit < 0.02
    assert not fit(odd=False).fits_badly
    assert fit(odd=True).fits_badly


def test_a_handful_of_visits_cannot_refute_a_law():
    estimate = fit_beta(np.array([2]), np.array([5.0]))
    assert estimate.misfit == pytest.approx(0.5)
    assert not estimate.fits_badly
