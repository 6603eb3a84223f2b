"""The stage graph, declared once. `mediasched run` and the Airflow DAGs both walk it.

Stages are named by their modules and imported only when they run, so that a DAG parses without Spark or numba.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """The module `mediasched.stages.<name>` has `build(run)`, and `audit(run)` if its plan has rules to keep.

    A stage is skipped if one that it `needs` was, and does without those that it only comes `after`.
    A refresh repeats the stages that are `refreshed` and takes the others from the nightly plan.
    Only a stage that `reads_inputs` sees the users' files; the others see tables.
    """

    name: str
    activity: str
    needs: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    spark: bool = False
    refreshed: bool = True
    reads_inputs: bool = False

    @property
    def module(self) -> str:
        return f"mediasched.stages.{self.name}"

    @property
    def upstream(self) -> tuple[str, ...]:
        return self.needs + self.after


STAGES = (
    Stage("catalogs", "Reading the catalogs", reads_inputs=True),
    Stage("aggregate", "Aggregating the logs", after=("catalogs",), spark=True, reads_inputs=True),
    Stage("forecast", "Forecasting traffic and supply", needs=("aggregate",), spark=True),
    Stage("curves", "Fitting click curves", needs=("aggregate",), spark=True),
    Stage("rates", "Fitting click rates per segment", needs=("forecast",), after=("curves",)),
    Stage("visitors", "Fitting the visitor models", needs=("aggregate",), refreshed=False),
    Stage("simulation", "Simulating the visitors", needs=("curves", "visitors"), refreshed=False),
    Stage("schedule", "Scheduling the featured slot", needs=("forecast", "curves")),
    Stage("pacing", "Pacing the contracts", needs=("forecast",)),
    Stage("allocation", "Allocating ads", needs=("pacing", "rates")),
    Stage("assignment", "Assigning ads to pages", needs=("pacing", "rates"), after=("visitors",)),
    Stage("shaping", "Shaping traffic", needs=("pacing", "rates")),
    Stage("delivery", "Projecting delivery", needs=("allocation",), after=("assignment", "shaping")),
    Stage("stories", "Sequencing stories", needs=("aggregate",), after=("visitors",), refreshed=False),
    Stage("inventory", "Counting what can still be sold", needs=("forecast",), after=("pacing",), refreshed=False),
    Stage("serving", "Packing the plan for servers", needs=("forecast",), after=("schedule", "delivery", "stories")),
)
BY_NAME = {stage.name: stage for stage in STAGES}
