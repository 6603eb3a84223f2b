"""The figures that each stage records in the manifest.

Stored plans are read through these classes, so a field is never renamed, and a new one has a default.
"""

from datetime import date
from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from mediasched.site.sections.base import PolicyName, Zone


class Facts(BaseModel):
    """JSON has no NaN or infinity, so such a figure is stored as None."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)
    stage: ClassVar[str]


class Proof(Facts):
    gap: float | None
    """The most by which the plan can miss the optimum, as a share. None from a method that proves nothing."""


class LogFigures(BaseModel):
    """One log, over the days that the models read."""

    kind: str
    path: str
    files: int
    rows: int
    rejected: int
    period_minutes: int
    missing_days: list[date]


class AggregateFacts(Facts):
    stage = "aggregate"
    front_page: str
    """The front page, as the logs spell it."""
    files_read: int = 0
    """The log files that were new or had changed."""
    inputs: dict[str, str] = {}
    """The fingerprint of each log file behind the plan, by its name."""
    logs: list[LogFigures] = []
    """Each log's files, rows, rejected rows and missing days."""


class ForecastFacts(Facts):
    stage = "forecast"
    views: float
    """The front page's forecast views for the day."""
    days_of_history: float
    """The days of views that it rests on, outages aside."""
    weights: dict[str, dict[str, float]]
    """The weight of each weekly profile, of each way to follow the level, and of each rule over the next quarter."""
    segments: int
    """The number of segments."""
    sample_step: float | None = None
    """If the segments are a sample of the audiences, the largest share of the views that one left out can have."""
    score_error: float | None = None
    """The error of the forecast for the day before, over quarter hours."""
    score_last_week: float | None = None
    """The error that repeating the week before would have had."""
    score_coverage: float | None = None
    """The share of that day's minutes that fell within the interval."""
    days_of_long_history: int | None = None
    """The days that the views log has whole, for the forecast of far days."""
    page_drift: float = 0
    """The relative error of a page's share of the site, which widens the margin of a part of the site."""


class CurvesFacts(Facts):
    stage = "curves"
    model: str
    """The family of click curves that was chosen."""
    decay: float
    """The exponential fit's λ per minute, whichever family was chosen."""
    assumed: bool = False
    """Whether the curve is assumed, for want of clicks."""
    typical_ctr: float
    """The initial CTR of an article of which nothing is known."""
    bucket_pace: float = 1.0
    """How fast an article ages in the test bucket, with the featured slot at 1."""
    noise_error: float | None = None
    """The mean relative error that chance alone would cause."""
    age_pauses: bool = False
    """Whether an article's age stands still while it is down."""
    stale_half_life: float | None = None
    """The minutes in which an article goes halfway to `stale_floor`, shown or not. None if waiting costs nothing."""
    stale_floor: float = 1.0
    """The share of its appeal that an article keeps however old it is."""
    drift_half_life: float | None = None
    """The minutes in which half of a passing rise or fall of a level is forgotten. None if levels do not drift."""
    drift_spread: float = 0.0
    """The standard deviation of such rises and falls, in logarithms."""


class RatesFacts(Facts):
    stage = "rates"
    ad_ctr: float
    """The CTR of a contract that has not been shown."""
    article_ctr: float
    """The same for an article in the personalised module."""


class VisitorsFacts(Facts):
    """A parameter is None where the logs say too little to fit it."""

    stage = "visitors"
    rate_exponent: float | None = None
    """The exponent of the power law of front-page views a day."""
    min_rate: int | None = None
    """The fewest views a day for which that law was fitted."""
    max_rate: int | None = None
    """The most."""
    gap_exponent: float | None = None
    """The exponent of the gaps between a visitor's views."""
    gap_cutoff: float | None = None
    """The cutoff of those gaps, in minutes."""
    attenuation: float | None = None
    """The exponent by which each further sight of an article lowers its CTR."""
    beta: float | None = None
    """The chance that a visit goes on after a page view."""
    views: dict[str, float] = {}
    """The views that were counted, and those left out by reason."""
    misfits: dict[str, float] = {}
    """For each fitted parameter, the largest gap between the counted and the fitted cumulative shares."""


class SimulationFacts(Facts):
    stage = "simulation"
    relative_error: float | None
    """How far the simulated click curve is from the fitted one."""


class SteeringFigures(BaseModel):
    """The joint plan of the running order and the ads. docs/methods/joint-plan.md describes each figure."""

    best_value: float
    given_up: float
    shortfall_before: float
    shortfall: float
    lower_bound: float
    sampled: bool


class ScheduleFacts(Proof):
    stage = "schedule"
    method: str
    """The method that was used."""
    pool: int
    """The articles that could be featured."""
    running: str | None
    """The article that was up when a refresh began."""
    expected_clicks: float
    """The clicks of the whole day."""
    expected_value: float
    """Those clicks, each at its article's value."""
    upper_bound: float | None
    """No schedule within the rules has a higher value."""
    optimal: bool
    """Whether a complete search found no better schedule."""
    idle_price: float
    """The price of an empty minute in the proof."""
    alpha: float | None = None
    """The α of the paper's guarantee."""
    beta: float | None = None
    """Its β."""
    guarantee: float | None = None
    """Their product."""
    baseline_gain: float | None
    """The night's gain over the paper's baseline."""
    empty_minutes: int
    """The minutes still to come that have no article."""
    steering: SteeringFigures | None = None
    """With a `click_budget`, [the joint plan's figures](../methods/joint-plan.md#what-the-proof-covers)."""


class SupplyFacts(Facts):
    """They cover the rest of the plan's day."""

    stage = "supply"
    views: float
    """The views of all pages."""
    featured: dict[str, float]
    """By page, those that the running order brings."""
    usual: dict[str, float]
    """By page, those that the featured slot brings on average."""


class PacingFacts(Facts):
    stage = "pacing"
    running: int
    """The booked contracts in flight."""
    goal: float
    """The sum of their goals."""
    pairs: int | None = None
    """The day's pairs of a segment and a contract that is served."""
    sampled: bool = False
    """Whether contention was counted on a sample of the views."""


class AllocationFacts(Proof):
    """They cover the views outside exploration."""

    stage = "allocation"
    objective: str
    """`clicks` or `revenue`."""
    value: float
    """What the plan reaches of it."""
    upper_bound: float | None
    """No plan that delivers as much has a higher value."""
    expected_clicks: float
    """The plan's clicks."""
    revenue: float
    """What it earns at the contracts' prices."""
    impressions: float
    """What it delivers."""
    shortfall: float
    """What it lacks of the day's goals."""
    unsold: float
    """The slots that it leaves empty."""
    hours_merged: bool = False
    """Whether the day had more than `max_pairs`, so that a row of `allocation` sums several hours."""
    method: str | None = None
    """`lp` or `smooth`."""


class AssignmentFacts(Proof):
    stage = "assignment"
    total_ctr: float
    """The sum of the CTRs of all placements in all hours."""
    upper_bound: float
    """No rotations that place as many ads have a higher sum."""
    expected_clicks: float
    """The clicks that the rotations deliver."""
    unplaced: int
    """The contracts that find no page in some hour."""


class ShapingFacts(Proof):
    """The gap is a share of the demand, since the least shortfall may be none."""

    stage = "shaping"
    shortfall: float
    """What the plan lacks of the day's goals, weighted by the penalties."""
    lower_bound: float
    """No plan lacks less."""
    expected_clicks: float
    """The personalised module's clicks."""
    click_loss: float
    """The share of the unshaped clicks that is given up."""
    edges: int
    """The size of the graph."""
    steps: int
    """How often the solver went through it."""
    ad_method: str | None = None
    """While shaping is served, the method that allocates the ads on the views that it brings."""
    ad_clicks: float | None = None
    """Those ads' clicks."""
    revenue: float | None = None
    """What they earn."""
    ad_gap: float | None = None
    """The gap of their clicks or revenue, as for the allocation."""


class DeliveryFacts(Facts):
    stage = "delivery"
    policy: PolicyName
    """The policy that is served."""
    planned: float
    """The impressions that it plans, exploration included."""
    at_risk: int
    """The contracts that are expected to end short."""
    shortfall: float
    """What they will lack."""


class StoriesFacts(Facts):
    stage = "stories"
    stories: int
    """The number of stories."""
    beta: float
    """The chance of going on that they are sequenced for."""
    method: str
    """The method that is served."""
    phase: int | None
    """Its phase length."""
    value: float | None = None
    """What it earns on a sampled visit."""
    upper_bound: float | None = None
    """The most that any method could earn there."""


class InventoryFacts(Facts):
    stage = "inventory"
    days: int
    """The days that `availability` covers."""
    sampled: bool = False
    """Whether they were counted on samples of the supply."""


class ReviewFacts(Facts):
    stage = "review"
    unforeseen_share: float | None
    """The share of yesterday's featured clicks that went to articles which the night before could not know."""


class ServingFacts(Facts, allow_inf_nan=False):
    """The header of the serving cache, which docs/reference/cache.md describes field by field."""

    stage = "serving"
    format: int
    day: date
    timezone: Zone
    attributes: list[str]
    list_attributes: list[str] = []
    parts: dict[str, list[str]] = {}
    policy: PolicyName
    sampling: Literal["systematic", "queue"]
    explore_share: float = Field(ge=0, le=1)
    test_share: float = Field(ge=0, le=1)
    articles: int = Field(ge=1)
    smoothing: float = Field(default=1.0, gt=0)
    ad_smoothing: float = Field(default=1.0, gt=0)
    share_smoothing: float = Field(default=1.0, gt=0)
    click_price: float = Field(default=0.0, ge=0)
    best_share: float = Field(default=0.0, ge=0, le=1)
    module_test_share: float = Field(default=0.0, ge=0, le=1)
    price_of_hour: list[Annotated[int, Field(ge=0)]] = []


BY_STAGE: dict[str, type[Facts]] = {
    kind.stage: kind for kind in (*Facts.__subclasses__(), *Proof.__subclasses__()) if kind is not Proof
}
