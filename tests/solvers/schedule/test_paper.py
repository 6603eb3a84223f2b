from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from mediasched.errors import InputError
from mediasched.solvers.schedule import Article, paper, solve_schedule
from mediasched.solvers.schedule.shapes import _rising_errors, fit_peaks, fit_turns
from mediasched.solvers.schedule.stretches import _widen
from tests.solvers.schedule.plain import brute_force, checked_value, daily_traffic, decaying, random_day


def traffic_with_peaks(rng, peaks, minutes):
    """Stretches of very different lengths and heights, so that one run often covers several."""
    turns = [0, *np.sort(rng.integers(0, minutes + 1, 2 * peaks - 1)), minutes]
    parts = [np.sort(rng.uniform(1, rng.choice([5, 100]), end - start)) for start, end in pairwise(turns)]
    return np.concatenate([part[::-1] if n % 2 else part for n, part in enumerate(parts)])


def on_one_curve(rng, count, minutes):
    """Articles at whole-minute offsets on an exponential, or on any falling curve."""
    exponential = 0.05 * np.exp(-rng.uniform(0.02, 0.4) * np.arange(2 * minutes))
    curve = exponential if rng.random() < 0.5 else np.sort(rng.random(2 * minutes))[::-1]
    return [Article(f"a{i}", curve[offset:]) for i, offset in enumerate(rng.integers(0, 8, count))]


@pytest.mark.parametrize("fill", [False, True])
@pytest.mark.parametrize(
    ("method", "peaks", "days"),
    [("monotone", 0, 40), ("unimodal", 1, 60), ("multimodal", 2, 40), ("multimodal", 3, 12)],
)
def test_each_program_equals_brute_force_on_its_own_shape(method, peaks, days, fill):
    for seed in range(days):
        rng = np.random.default_rng(seed)
        views = traffic_with_peaks(rng, peaks, 16) if peaks else np.sort(rng.uniform(1, 9, 16))[:: 1 - seed % 2 * 2]
        articles = on_one_curve(rng, rng.integers(1, 6), 16)
        schedule = solve_schedule(views, articles, method, fill=fill)
        assert checked_value(views, articles, schedule) == pytest.approx(brute_force(views, articles, fill)[1]), seed
        assert schedule.guarantee.factor == pytest.approx(1), seed
        assert not (fill and schedule.empty)


@pytest.mark.parametrize(("method", "peaks"), [("monotone", None), ("unimodal", None), ("multimodal", 2)])
def test_the_guarantee_holds_on_any_traffic_and_curves(method, peaks):
    for seed in range(30):
        views, articles = random_day(seed, rules=False)
        views = views + 50
        by_time = np.random.default_rng(seed).uniform(1, 1 + seed % 2 / 2, (len(articles), len(views)))
        articles = [Article(a.article_id, a.ctr + 0.05, timeliness=t) for a, t in zip(articles, by_time, strict=True)]
        schedule = solve_schedule(views, articles, method, peaks=peaks)
        value = checked_value(views, articles, schedule)
        assert 1 <= schedule.guarantee.factor < 45
        assert value * schedule.guarantee.factor >= brute_force(views, articles)[1] * (1 - 1e-9), seed


def test_halving_equals_trying_every_edge():
    rng = np.random.default_rng(0)
    for size in range(1, 40):
        views, curve = rng.random(size), np.sort(rng.random(size))[::-1]
        gains = np.array([[views[old:new] @ curve[: max(new - old, 0)] for old in range(size)] for new in range(size)])
        before = rng.random((2, size, 3))
        plain = np.stack([(before[:, : new + 1] + gains[new, : new + 1, None]).max(axis=1) for new in range(size)], 1)
        for falling in (True, False):
            after = before.copy()
            _widen(before, gains, falling, after)
            assert after == pytest.approx(plain)


def test_the_errors_of_all_rising_fits_equal_those_of_one_fit_each():
    values = np.random.default_rng(0).integers(0, 6, 20).astype(float)
    plain = np.where(np.eye(21), 0, np.inf)
    for start, end in combinations(range(21), 2):
        part = values[start:end]
        plain[start, end] = ((isotonic_regression(part).x - part) ** 2).sum()
    assert _rising_errors(values) == pytest.approx(plain)


def test_the_fitted_peak_is_the_best_of_all():
    views = np.random.default_rng(0).random(30)
    assert fit_peaks(views, 1)[0].misfit == pytest.approx(min(fit_turns(views, (0, p, 30)).misfit for p in range(31)))


@pytest.mark.parametrize(("method", "peaks"), [("unimodal", 1), ("multimodal", 2)])
def test_a_long_noisy_day_is_solved_on_coarser_steps_and_says_so(monkeypatch, method, peaks):
    monkeypatch.setattr(paper, "MOST_EFFORT", 3e8)
    rng = np.random.default_rng(1)
    views, articles = daily_traffic(rng, 1440, peaks), decaying(0.03 * rng.lognormal(0, 0.4, 7), 0.0044, 1440)
    schedule = solve_schedule(views, articles, method)
    assert schedule.guarantee.peaks == peaks
    assert f"steps of {schedule.guarantee.step} minutes" in schedule.notes[0]
    assert checked_value(views, articles, schedule) >= 0.99 * solve_schedule(views, articles).upper_bound


def test_too_many_peaks_are_refused():
    views = daily_traffic(np.random.default_rng(0), 1440, peaks=5)
    with pytest.raises(InputError, match=r"16 articles and 5 peaks are too many.*`auto`"):
        solve_schedule(views, decaying(np.linspace(0.02, 0.04, 16), 0.0044, 1440), "multimodal", peaks=5)


def test_the_baseline_alternates_around_the_peak_and_ends_each_run_at_one_ctr():
    views = 100.0 - np.abs(np.arange(100) - 50)
    articles = decaying(np.exp(-0.1 * np.array([0, 5, 10, 15, 20, 40])), 0.1, 100)
    runs = solve_schedule(views, articles, "baseline").placements
    assert [(run.article_id[-1], run.end - run.start) for run in runs] == [
        ("4", 10), ("2", 20), ("0", 30), ("1", 25), ("3", 15),
    ]  # fmt: skip


def test_the_baseline_keeps_the_best_article_on_a_late_peak():
    views = np.minimum(np.arange(100.0), 900 - 9 * np.arange(100))
    runs = solve_schedule(views, decaying(np.exp(-0.1 * np.arange(0, 25, 5)), 0.1, 100), "baseline").placements
    assert next(run.article_id for run in runs if run.start <= 90 < run.end) == "a000"
