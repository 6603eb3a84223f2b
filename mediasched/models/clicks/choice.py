"""Fits every family of click curves, and chooses one by its likelihood on articles that it has not seen."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from mediasched.arrays import Floats, Ints
from mediasched.models.clicks import families
from mediasched.models.clicks.arrays import sum_by
from mediasched.models.clicks.counts import Counts
from mediasched.models.clicks.families import Family
from mediasched.models.clicks.likelihood import CLEAR_GAIN
from mediasched.models.clicks.shape import Shape

CANDIDATES = ("flat", "exponential", "universal", "free")
"""From the simplest to the most flexible."""

_FOLDS = 3
_BLOCK_CLICKS = 20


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

    @property
    def shape(self) -> Shape:
        return self.models[self.chosen].shape


def fit_curves(counts: Counts, assumed_decay: float, model: str = "auto") -> CurveFit:
    """`counts` are binned. `model` is one of `CANDIDATES`, or `auto`."""
    assumed = Model(families.exponential_shape(assumed_decay))
    counts = counts.most_informative()
    if not len(counts):
        chosen = "flat" if model == "flat" else "exponential"
        return CurveFit({"flat": Model(families.FLAT), "exponential": assumed}, chosen, assumed_decay, assumed=True)

    pace = bucket_pace(counts)
    counts = counts.paced(pace)
    decay = float(families.exponential(counts).fit(counts)[0])
    block = _blocks(counts)
    losses: dict[str, Floats] = {}
    models = {}
    for name, family in _families(counts, decay).items():
        parameters = family.fit(counts)
        shape = family.shape(parameters)
        losses[name] = _held_out_losses(family, parameters, counts)
        gain = float(np.sum(losses["flat"] - losses[name]))
        models[name] = Model(shape, gain, _relative_error(shape, counts, block))
    chosen = _simplest_of_the_best(losses) if model == "auto" else model
    flat_gain = np.sum(counts.deviance(assumed.shape) - counts.deviance(families.FLAT)) / 2
    if model == "auto" and chosen == "flat" and flat_gain < CLEAR_GAIN:  # the clicks do not refute the assumed decay
        return CurveFit({"flat": models["flat"], "exponential": assumed}, "exponential", assumed_decay, assumed=True)
    # A count of n has a relative standard deviation of 1/√n, and a normal error's mean size is √(2/π) of that.
    noise = _mean(np.sqrt(2 / np.pi / _by_block(block, counts.clicks)))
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
    return float(pace) if loss(pace) < loss(1.0) - CLEAR_GAIN else 1.0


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
    unit = article if len(articles) >= 2 * _FOLDS else np.arange(len(counts))
    fold = unit % _FOLDS
    losses = np.zeros(len(counts))
    for each in np.unique(fold):
        held_out = fold == each
        shape = family.shape(family.fit(counts.where(~held_out), start))
        losses[held_out] = counts.where(held_out).deviance(shape) / 2
    return losses


def _simplest_of_the_best(losses: dict[str, Floats]) -> str:
    """The first candidate that trails the best by no more than a standard error, or by too little to be clear."""
    best = min((losses[name] for name in CANDIDATES), key=np.sum)

    def is_close(name: str) -> bool:
        behind = losses[name] - best
        standard_error = behind.std() * np.sqrt(len(behind))
        return behind.sum() <= max(standard_error, CLEAR_GAIN)

    return next(filter(is_close, CANDIDATES))


def _blocks(counts: Counts) -> Ints:
    """Numbers blocks of neighbouring cells with enough clicks for a relative error to mean something. Others get -1.

    A showing needs two blocks, since its level fits a single one exactly.
    """
    clicks_before = np.cumsum(counts.clicks) - counts.clicks
    clicks_before -= clicks_before[counts.opens][counts.showing]  # counted within each showing
    opens = counts.opens | (np.diff(clicks_before // (2 * _BLOCK_CLICKS), prepend=0) > 0)
    block = np.cumsum(opens) - 1
    full = sum_by(block, counts.clicks) >= _BLOCK_CLICKS
    showing = counts.showing[opens]
    kept = full & (np.bincount(showing, full)[showing] > 1)
    return np.where(kept, np.cumsum(kept) - 1, -1)[block]


def _by_block(block: Ints, values: Floats) -> Floats:
    return sum_by(block + 1, values)[1:]


def _relative_error(shape: Shape, counts: Counts, block: Ints) -> float:
    fitted = _by_block(block, counts.fitted_clicks(shape))
    return _mean(np.abs(fitted / _by_block(block, counts.clicks) - 1))


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan
