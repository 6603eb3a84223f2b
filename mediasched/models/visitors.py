"""The visitor model of Backstrom, Kleinberg and Kumar (KDD 2009, section 6), fitted by maximum likelihood.

Each fit returns None where the counts are too few to say anything.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import digamma, gammaln, logsumexp

from mediasched.arrays import Floats, Ints

_MIN_OBSERVATIONS = 30
_PRIOR_HOURS = 5
_TOLERATED_MISFIT = 0.1
_KOLMOGOROV = 1.63  # chance gives n observations a distance above this over √n once in a hundred times


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float | None
    observations: int
    misfit: float | None = None
    """The largest gap between the counted and the fitted cumulative shares: the Kolmogorov distance."""

    @property
    def fits_badly(self) -> bool:
        """Whether the counts stray from the law by enough to matter, and by more than chance."""
        return self.misfit is not None and self.misfit > max(_TOLERATED_MISFIT, _KOLMOGOROV / self.observations**0.5)


def fit_rates(rates: Ints, users: Floats) -> tuple[Estimate, int, int] | None:
    """The exponent of the power law of `users` by rate, and the rates from and to which it holds.

    Chance bends the law at low counts, so its start is the one with the least Kolmogorov distance (Clauset, Shalizi
    and Newman, 2009). The busiest half percent is cut off, as real tails end.
    """
    counts = np.bincount(rates, users)
    if counts[2:].sum() < _MIN_OBSERVATIONS:
        return None
    percentile = int(np.searchsorted(counts.cumsum(), 0.995 * counts.sum()))
    top = max(percentile, min(len(counts) - 1, 8))
    fits = []
    for start in range(1, max(top // 8, 1) + 1):  # the law must span a factor of eight, where the rates do
        tail = counts[start : top + 1].astype(float)
        if tail.sum() >= _MIN_OBSERVATIONS:
            estimate = _power_law(tail, start)
            fits.append((estimate.misfit, start, estimate))
    if not fits:
        return None
    _, start, estimate = min(fits)
    return estimate, start, top


def _power_law(counts: Floats, start: int) -> Estimate:
    """The exponent that fits the `counts` of the rates from `start` on."""
    logs = np.log(start + np.arange(len(counts)))

    def likelihood(power: float) -> float:
        return -power * counts @ logs - counts.sum() * logsumexp(-power * logs)

    estimate = _maximise(likelihood, 0, 8, counts.sum())
    return replace(estimate, misfit=_distance(counts, np.exp(-estimate.value * logs)))


def fit_gaps(rates: Ints, users: Floats, spans: Floats, log_shares: Floats) -> tuple[Estimate, Estimate] | None:
    """The exponent a and the cut-off c of the gaps' density x^-a · exp(-x · rate / c), a Gamma of shape 1 - a.

    A day's end hides long gaps, so those that are seen are no fair sample. Their shares of the span from a visitor's
    first view to the last are: they are Dirichlet with the same shape, whatever the rate and wherever the day ends.
    The cut-off then follows from the spans, each stretched by what the day's two ends are expected to hide.

    No single gap is kept, so the misfits ask whether the same two values hold for rare and for frequent visitors.
    """
    gaps = np.maximum(rates - 1, 1)  # nobody with one view is among `users`
    count = users @ gaps
    if count < _MIN_OBSERVATIONS:
        return None

    def likelihood(exponent: float) -> float:
        shape = 1 - exponent
        return users @ (gammaln(gaps * shape) - gaps * gammaln(shape)) - exponent * log_shares.sum()

    exponent = _maximise(likelihood, -10, 0.99, float(count))
    shape = 1 - exponent.value
    # The mean gap is shape · c / rate, so c = gap · rate / shape. Each of n views' spans is stretched by
    # (n + 1 / shape) / n for the day's ends, which makes its sum of gap · rate equal to span · (n + 1 / shape).
    cut_off = spans @ (rates + 1 / shape) / count / shape
    # A Dirichlet share of n parts has the mean logarithm ψ(shape) − ψ(n · shape), where even parts have −log n.
    even = -users * gaps * np.log(gaps)
    due_log_shares = users * gaps * (digamma(shape) - digamma(gaps * shape))
    due_spans = users * gaps / (rates + 1 / shape)
    return (
        replace(exponent, misfit=_distance(even - log_shares, even - due_log_shares)),
        Estimate(float(cut_off), None, int(count), _distance(spans, due_spans)),
    )


def fit_attenuation(article: Ints, exposures: Ints, users: Floats, clicks: Floats) -> Estimate | None:
    """The γ of a click chance K·j^-γ at the j-th exposure, with a K for each article.

    `users` saw the article `exposures` times, and `clicks` of them then clicked. Given an article's clicks, their
    spread over j does not depend on K.
    """
    if clicks.sum() < _MIN_OBSERVATIONS or users[exposures > 1].sum() < _MIN_OBSERVATIONS:
        return None
    stopped = np.zeros((article.max() + 1, exposures.max()))
    np.add.at(stopped, (article, exposures - 1), users)
    reached = stopped[:, ::-1].cumsum(axis=1)[:, ::-1]  # the users who had at least j exposures
    log_j = np.log(np.arange(1, exposures.max() + 1))
    article_clicks = np.bincount(article, clicks)
    clicked_log_j = clicks @ np.log(exposures)

    def likelihood(power: float) -> float:
        # A click falls on the j-th exposure with a chance of reached[j]·j^-γ, over the sum of that for all j.
        return -power * clicked_log_j - article_clicks @ np.log(reached @ np.exp(-power * log_j))

    estimate = _maximise(likelihood, -3, 6, clicks.sum())
    chances = reached * np.exp(-estimate.value * log_j)
    due = article_clicks @ (chances / chances.sum(axis=1, keepdims=True))
    return replace(estimate, misfit=_distance(np.bincount(exposures - 1, clicks).astype(float), due))


def fit_beta(lengths: Ints, visits: Floats) -> Estimate | None:
    """The chance that a visit goes on after a view."""
    views = lengths @ visits
    if not views:
        return None
    beta = 1 - visits.sum() / views
    counted = np.bincount(lengths, visits).cumsum() / visits.sum()
    misfit = np.abs(counted - (1 - beta ** np.arange(len(counted)))).max()
    return Estimate(float(beta), float(np.sqrt(beta * (1 - beta) / views)), int(views), float(misfit))


def recurrence(views: Floats, hours: Floats) -> Floats:
    """Each page's further views in an hour in which a visitor viewed it, shrunk toward the site's if it has few."""
    returns = np.maximum(views - hours, 0)
    return (returns + _PRIOR_HOURS * returns.sum() / max(hours.sum(), 1)) / (hours + _PRIOR_HOURS)


def _distance(counted: Floats, fitted: Floats) -> float | None:
    if not (counted.sum() and fitted.sum()):
        return None
    return float(np.abs(np.cumsum(counted / counted.sum() - fitted / fitted.sum())).max())


def _maximise(likelihood: Callable[[float], float], low: float, high: float, observations: float) -> Estimate:
    """The peak of a log-likelihood, with the standard error that its curvature there gives."""
    best = float(minimize_scalar(lambda value: -likelihood(value), bounds=(low, high)).x)
    step = 1e-3
    information = (2 * likelihood(best) - likelihood(best - step) - likelihood(best + step)) / step**2
    return Estimate(best, float(information**-0.5) if information > 0 else None, int(observations))
