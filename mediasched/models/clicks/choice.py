"""Fits every family of click curves, and chooses one by its likelihood on articles that it has not seen."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from mediasched.arrays import Floats, Ints
from mediasched.models.clicks import families
from mediasched.models.clicks.arrays import sum_by
from mediasched.models.clicks.counts import Counts
from mediasched.models.clicks.families import Family
from mediasched.models.clicks.shape import Shape

CANDIDATES = ("flat", "exponential", "universal", "free")
"""From the simplest to the most flexible."""

_FOLDS = 3
_CLEAR = 3.0  # nats: a likelihood ratio of 20
_STRETCH_CLICKS = 20


@dataclass(frozen=True)
class Model:
    shape: Shape
    held_out_gain: float = 0.0
    """Its held-out log-likelihood less that of the flat curve."""
    relative_error: float = np.nan


@dataclass(frozen=True)
class CurveFit:
    models: dict[str, Model]
    chosen: str
    decay: float
    """The exponential's λ."""
    assumed: bool = False
    """Whether the clicks were too few to tell, so that `decay` is the assumed one."""
    bucket_pace: float = 1.0
    """How much a minute in the test bucket ages an article, in minutes of the slot."""
    noise_error: float = np.nan
    """About the relative error that chance alone gives the true curve."""


def fit_curves(counts: Counts, assumed_decay: float, model: str = "auto") -> CurveFit:
    """`counts` are binned. `model` is one of `CANDIDATES`, or `auto`."""
    assumed = Model(families.exponential_shape(assumed_decay))
    counts = counts.telling()
    if not len(counts):
        chosen = "flat" if model == "flat" else "exponential"
        return CurveFit({"flat": Model(families.FLAT), "exponential": assumed}, chosen, assumed_decay, assumed=True)

    pace = bucket_pace(counts)
    counts = counts.paced(pace)
    decay = float(families.exponential(counts).fit(counts)[0])
    stretch = _stretches(counts)
    shapes, losses = {}, {}
    for name, family in _families(counts, decay).items():
        parameters = family.fit(counts)
        shapes[name], losses[name] = family.shape(parameters), _held_out_losses(family, parameters, counts)
    models = {
        name: Model(shape, float(np.sum(losses["flat"] - losses[name])), _relative_error(shape, counts, stretch))
        for name, shape in shapes.items()
    }
    chosen = _simplest_of_the_best(losses) if model == "auto" else model
    unrefuted = np.sum(counts.deviance(assumed.shape) - counts.deviance(families.FLAT)) / 2 < _CLEAR
    if model == "auto" and chosen == "flat" and unrefuted:
        return CurveFit({"flat": models["flat"], "exponential": assumed}, "exponential", assumed_decay, assumed=True)
    noise = _mean(np.sqrt(2 / np.pi / _by_stretch(stretch, counts.clicks)))
    return CurveFit(models, chosen, decay, bucket_pace=pace, noise_error=noise)


def bucket_pace(counts: Counts) -> float:
    """A bucket that rotates several articles shows each to a visitor less often, so they wear out more slowly in it.

    The pace is 1 unless the clicks clearly say otherwise.
    """
    slot, bucket = counts.where(~counts.explore), counts.where(counts.explore)
    if not len(slot) or not len(bucket):
        return 1.0

    def loss(pace: float) -> float:
        paced = counts.paced(pace)
        return paced.deviance(families.free(paced).fitted(paced)).sum() / 2

    shape = families.free(slot).fitted(slot)
    pace = minimize_scalar(
        lambda pace: bucket.paced(pace).deviance(shape).sum(), bounds=(0, 1), options={"xatol": 1e-3}
    ).x
    return float(pace) if loss(pace) < loss(1.0) - _CLEAR else 1.0


def _families(counts: Counts, decay: float) -> dict[str, Family]:
    return {
        "flat": families.flat(),
        "exponential": families.exponential(counts),
        "universal": families.universal(counts, decay),
        "free": families.free(counts),
        "linear": families.linear(counts),
        "power": families.power(counts),
    }


def _held_out_losses(family: Family, start: Floats, counts: Counts) -> Floats:
    """Each cell's loss in nats, under a curve that was fitted without its article.

    With too few articles for that, cells are held out in turn.
    """
    articles, article = np.unique(counts.article, return_inverse=True)
    fold = (article if len(articles) >= 2 * _FOLDS else np.arange(len(counts))) % _FOLDS
    losses = np.zeros(len(counts))
    for held_out in (fold == each for each in np.unique(fold)):
        shape = family.shape(family.fit(counts.where(~held_out), start))
        losses[held_out] = counts.where(held_out).deviance(shape) / 2
    return losses


def _simplest_of_the_best(losses: dict[str, Floats]) -> str:
    """The first candidate that trails the best by no more than a standard error, or by too little to be clear."""
    best = min((losses[name] for name in CANDIDATES), key=np.sum)
    behind = {name: losses[name] - best for name in CANDIDATES}
    return next(name for name, by in behind.items() if by.sum() <= max(by.std() * np.sqrt(len(by)), _CLEAR))


def _stretches(counts: Counts) -> Ints:
    """Numbers runs of cells with enough clicks for a relative error to mean something. Other cells get -1.

    A showing needs two of them, since its level fits a single one exactly.
    """
    before = np.cumsum(counts.clicks) - counts.clicks
    opens = counts.opens | (
        np.diff((before - before[counts.opens][counts.showing]) // (2 * _STRETCH_CLICKS), prepend=0) > 0
    )
    stretch = np.cumsum(opens) - 1
    full = sum_by(stretch, counts.clicks) >= _STRETCH_CLICKS
    showing = counts.showing[opens]
    kept = full & (np.bincount(showing, full)[showing] > 1)
    return np.where(kept, np.cumsum(kept) - 1, -1)[stretch]


def _by_stretch(stretch: Ints, values: Floats) -> Floats:
    return sum_by(stretch + 1, values)[1:]


def _relative_error(shape: Shape, counts: Counts, stretch: Ints) -> float:
    return _mean(np.abs(_by_stretch(stretch, counts.fitted_clicks(shape)) / _by_stretch(stretch, counts.clicks) - 1))


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan
