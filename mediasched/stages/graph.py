"""The stage graph, declared once. `mediasched run` and the Airflow DAGs both walk it.

Stages are named by their modules and imported only when they run, so that a DAG parses without Spark or numba.
"""

from dataclasses import dataclass
from typing import get_args

from mediasched.site.sections.base import PolicyName
from mediasched.site.settings import Site
from mediasched.tables import (
    aggregates,
    allocation,
    assignment,
    catalogs,
    clicks,
    forecast,
    review,
    schedule,
    serving,
    shaping,
    stories,
    visitors,
)
from mediasched.tables.spec import Table


@dataclass(frozen=True)
class Stage:
    """The module `mediasched.stages.<name>` has `build(run)`, and `audit(plan)` if its tables have rules to keep."""

    name: str
    activity: str
    """What whoever waits is told."""
    writes: tuple[Table, ...]
    """The only tables that it may write."""
    needs: tuple[str, ...] = ()
    """It is skipped if one of these was."""
    after: tuple[str, ...] = ()
    """It waits for these, and can do without them."""
    spark: bool = False
    refreshed: bool = True
    """Whether a refresh repeats it, or takes its tables from the nightly plan."""
    reads_inputs: bool = False
    """Whether it sees the users' files. The other stages see only tables."""

    def is_only_compared(self, site: Site) -> bool:
        """Whether it plans an ad policy that is not served. Nothing that it does can then stop a plan."""
        return self.name in get_args(PolicyName) and self.name != site.policy

    def is_refreshed(self, site: Site) -> bool:
        return self.refreshed and not self.is_only_compared(site)

    @property
    def module(self) -> str:
        return f"mediasched.stages.{self.name}"

    @property
    def upstream(self) -> tuple[str, ...]:
        return self.needs + self.after


STAGES = (
    Stage(
        "catalogs",
        "Reading the catalogs",
        writes=(catalogs.ARTICLES, catalogs.CONTRACTS, catalogs.PAGES, catalogs.STORIES, catalogs.SPECIAL_DAYS),
        reads_inputs=True,
    ),
    Stage(
        "aggregate",
        "Aggregating the logs",
        writes=(aggregates.REJECTS,),
        after=("catalogs",),
        spark=True,
        reads_inputs=True,
    ),
    Stage(
        "forecast",
        "Forecasting traffic",
        writes=(
            forecast.TRAFFIC_FORECAST,
            forecast.USUAL_FORECAST,
            forecast.LATER_FORECAST,
            forecast.SUPPLY_ERRORS,
            forecast.LANDINGS,
            forecast.SEGMENT_VALUES,
            forecast.SEGMENT_SHARES,
            forecast.FORECAST_SCORE,
            forecast.OUTAGES,
        ),
        needs=("aggregate",),
        spark=True,
    ),
    Stage(
        "curves",
        "Fitting click curves",
        writes=(
            clicks.CTR_CURVES,
            clicks.FIRST_FEATURED,
            clicks.CTR_MODELS,
            clicks.CTR_SHAPES,
            clicks.CTR_LEVELS,
            clicks.CTR_FIT,
            clicks.CTR_POSITIONS,
        ),
        needs=("aggregate",),
        spark=True,
    ),
    Stage(
        "rates",
        "Fitting click rates per segment",
        writes=(clicks.AD_RATES, clicks.AD_LIFTS, clicks.ARTICLE_RATES, clicks.ARTICLE_LIFTS),
        needs=("forecast",),
        after=("curves",),
    ),
    Stage(
        "visitors",
        "Fitting the visitor models",
        writes=(visitors.VISIT_RATES, visitors.PAGE_RECURRENCE, visitors.VISITOR_FIT),
        needs=("aggregate",),
        refreshed=False,
    ),
    Stage(
        "simulation",
        "Simulating the visitors",
        writes=(clicks.CTR_SIMULATED,),
        needs=("curves", "visitors"),
        refreshed=False,
    ),
    Stage(
        "schedule",
        "Scheduling the featured slot",
        writes=(schedule.SCHEDULE, schedule.SCHEDULE_HOURS, schedule.SCHEDULE_PRICES),
        needs=("forecast", "curves"),
        after=("rates",),
    ),
    Stage(
        "supply",
        "Counting the day's supply",
        writes=(forecast.PAGE_FORECAST, forecast.SUPPLY_FORECAST),
        needs=("forecast",),
        after=("schedule",),
    ),
    Stage("pacing", "Pacing the contracts", writes=(allocation.GOALS,), needs=("supply",), after=("rates",)),
    Stage(
        "allocation",
        "Allocating ads",
        writes=(allocation.ALLOCATION, allocation.ALLOCATION_DUALS, allocation.ALLOCATION_HOURS),
        needs=("pacing", "rates"),
    ),
    Stage(
        "assignment",
        "Assigning ads to pages",
        writes=(assignment.ASSIGNMENT,),
        needs=("pacing", "rates"),
        after=("visitors",),
    ),
    Stage(
        "shaping",
        "Shaping traffic",
        writes=(shaping.SHAPING_DUALS, shaping.SHAPING_TRADEOFF, shaping.SHAPING_ADS, shaping.SHAPING_HOURS),
        needs=("pacing", "rates"),
        after=("schedule",),
    ),
    Stage(
        "delivery",
        "Projecting delivery",
        writes=(allocation.DELIVERY,),
        needs=("pacing", "rates"),
        after=("allocation", "assignment", "shaping"),
    ),
    Stage(
        "stories",
        "Sequencing stories",
        writes=(stories.STORY_PLAN, stories.STORY_METHODS),
        needs=("aggregate",),
        after=("visitors",),
        refreshed=False,
    ),
    Stage(
        "inventory",
        "Counting what can still be sold",
        writes=(allocation.AVAILABILITY,),
        needs=("supply",),
        after=("delivery",),
    ),
    Stage(
        "review",
        "Scoring the last plans",
        writes=(review.CLICK_SCORES, review.DELIVERY_SCORES),
        needs=("aggregate",),
        refreshed=False,
    ),
    Stage(
        "serving",
        "Packing the plan for servers",
        writes=(
            serving.SERVING_CONTRACTS,
            serving.SERVING_CURVES,
            serving.SERVING_PRICES,
            serving.SERVING_TARGETING,
            serving.SERVING_CLAUSES,
            serving.SERVING_PAGES,
            serving.SERVING_PLACEMENTS,
            serving.SERVING_ALLOCATION,
            serving.SERVING_ROTATIONS,
            serving.SERVING_ARTICLES,
            serving.SERVING_LIFTS,
        ),
        needs=("supply",),
        after=("schedule", "delivery", "stories"),
    ),
)
BY_NAME = {stage.name: stage for stage in STAGES}
