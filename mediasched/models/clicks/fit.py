"""The whole model of the featured slot. An impression's CTR is a product:

    the article's level · the curve at its age · what waiting has left · its drift · its position · the site's level

Each of the last four is 1 unless the clicks clearly say otherwise.
"""

from dataclasses import dataclass, replace

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.models.clicks import families
from mediasched.models.clicks.ageing import Drift, Staleness, age_pauses
from mediasched.models.clicks.choice import CurveFit, bucket_pace, fit_curves
from mediasched.models.clicks.drift import CELL_MINUTES, Track, fit_staleness, follow
from mediasched.models.clicks.levels import Levels, fit_levels, usable_heights
from mediasched.models.clicks.positions import fit_positions
from mediasched.models.clicks.shape import Shape
from mediasched.models.clicks.showings import LONGEST_GAP, NO_POSITION, Showings
from mediasched.models.clicks.site_level import SiteLevel, fit_site_level


@dataclass(frozen=True)
class Foreknown:
    """What is known of each article without its clicks, and what is assumed where those are too few."""

    page: Ints
    guess: Floats
    """The newsroom's, or NaN."""
    published: Floats
    """The minute, counted from the plan's start. Every article that has been shown has one."""
    assumed_ctr: float
    assumed_decay: float


@dataclass(frozen=True)
class ClickFit:
    curve: CurveFit
    levels: Levels
    """On the chosen curve."""
    exponential_levels: Levels
    lift: Floats
    """Each article's CTR at the plan's start, over what its level gives."""
    down: Floats
    """Each article's minutes between its first impression in the slot and the plan's start for which it was down."""
    fitted: Showings
    """The rows, with the clicks that the model gives them, drift aside."""
    positions: Floats
    site_level: SiteLevel
    age_pauses: bool
    staleness: Staleness | None
    drift: Drift | None


def fit_clicks(shown: Showings, known: Foreknown, model: str = "auto", *, crowded: bool = False) -> ClickFit:
    """`crowded` says that the rows without a position are from a whole list, and not from its top."""
    positions = fit_positions(shown)
    shown = shown.scaled(_by_position(shown, positions, crowded))
    down = _minutes_down(shown, len(known.page))
    pauses = age_pauses(shown)
    if pauses:
        shown = replace(shown, age=shown.age - shown.down)

    site_level = SiteLevel()
    staleness = None
    if shown.counts().binned().informative().any():
        rough = _rough_curve(shown)
        site_level = _site_level(shown, known, *rough)
        if site_level != SiteLevel():
            shown = shown.scaled(site_level.factors(shown.day))
            rough = _rough_curve(shown)
        staleness = fit_staleness(_track(shown, known, *rough))
    if staleness:  # the rough curve has taken some of it for wear
        staleness = fit_staleness(_track(shown, known, *_rough_curve(_after_waiting(shown, known, staleness))))
    shown = _after_waiting(shown, known, staleness)

    curve = fit_curves(shown.counts().binned(), known.assumed_decay, model)
    shape = curve.shape
    levels = _levels(shown, known, shape, curve.bucket_pace)
    exponential_levels = _levels(shown, known, curve.models["exponential"].shape, curve.bucket_pace)
    followed = None if curve.assumed else follow(_track(shown, known, shape, curve.bucket_pace))
    if followed:
        levels = levels.moved(followed.level, followed.spread, followed.scale)
    # A rate that rests on n clicks is uncertain by about 1/√n, and all levels are shrunk toward the site's.
    doubt = np.sqrt(site_level.doubt**2 + 1 / (shown.clicks.sum() + 0.5))
    return ClickFit(
        curve=curve,
        levels=levels.widened(doubt),
        exponential_levels=exponential_levels,
        lift=followed.lift if followed else np.ones(len(known.page)),
        down=down,
        fitted=_fitted(shown, levels, curve),
        positions=positions,
        site_level=site_level,
        age_pauses=pauses,
        staleness=staleness,
        drift=followed.drift if followed else None,
    )


def _by_position(shown: Showings, positions: Floats, crowded: bool) -> Floats:
    factor = np.r_[1.0, positions][shown.position]
    known = shown.position != NO_POSITION
    if crowded and known.any():
        factor[~known & ~shown.explore] = np.average(factor[known], weights=shown.impressions[known])
    return factor


def _minutes_down(shown: Showings, articles: int) -> Floats:
    slot = shown.where(~shown.explore)
    last = slot.where(np.roll(slot.opens, -1))
    down = np.zeros(articles)
    down[last.article] = last.down + np.where(-last.minute > LONGEST_GAP, -last.minute - 1, 0)
    return down


def _after_waiting(shown: Showings, known: Foreknown, staleness: Staleness | None) -> Showings:
    if staleness is None:
        return shown
    return shown.scaled(staleness.after_waiting(shown.minute - known.published[shown.article], shown.age))


def _rough_curve(shown: Showings) -> tuple[Shape, float]:
    """A curve that can take any shape, and the test bucket's pace."""
    counts = shown.counts().binned().most_informative()
    pace = bucket_pace(counts)
    counts = counts.paced(pace)
    return families.free(counts).fitted(counts), pace


def _levels(shown: Showings, known: Foreknown, shape: Shape, pace: float) -> Levels:
    return fit_levels(shown.counts().binned().paced(pace), shape, known.page, known.guess, known.assumed_ctr)


def _on_the_curve(shown: Showings, levels: Levels, shape: Shape, pace: float) -> Showings:
    """The rows with the curve's height in their impressions, but for those that are too far down it."""
    height = usable_heights(shown.counts().paced(pace), shape, levels.initial_ctr)
    return shown.scaled(height).where(height > 0)


def _fitted(shown: Showings, levels: Levels, curve: CurveFit) -> Showings:
    start = np.log(np.maximum(levels.initial_ctr, 1e-100))
    log_ctr = curve.shape.log_ctr(start, shown.counts().paced(curve.bucket_pace).age, shown.article)
    return replace(shown, clicks=shown.impressions * np.exp(np.minimum(log_ctr, 0)))


def _site_level(shown: Showings, known: Foreknown, shape: Shape, pace: float) -> SiteLevel:
    levels = _levels(shown, known, shape, pace)
    rows = _on_the_curve(shown, levels, shape, pace)
    days = rows.merged(rows.day)
    expected = days.impressions * levels.prior.mean[days.article]
    return fit_site_level(days.day, days.clicks, expected, levels.prior.strength[days.article])


def _track(shown: Showings, known: Foreknown, shape: Shape, pace: float) -> Track:
    levels = _levels(shown, known, shape, pace)
    rows = _on_the_curve(shown, levels, shape, pace)
    cells = rows.merged(rows.minute // CELL_MINUTES)
    cells = cells.where(np.lexsort((cells.minute, cells.article)))
    since_published = cells.minute - known.published[cells.article]
    return Track(cells.article, cells.minute, cells.age, since_published, cells.impressions, cells.clicks, levels.prior)
