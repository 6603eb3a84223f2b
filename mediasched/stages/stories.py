"""Publishes the stories with β and the phase length, and compares the methods on the site's own visits."""

from collections.abc import Iterator

import pandas as pd

from mediasched.planning.ads.story_visits import draw_visits
from mediasched.planning.row_sample import RowSample
from mediasched.planning.supply.unseen import unseen_values
from mediasched.site.targeting import Targeting
from mediasched.solvers.stories import Method, Story, start_visit
from mediasched.solvers.stories.methods import competitive_ratio, default_method, default_phase, play, remarks
from mediasched.solvers.stories.value import Stay, chop_bound, geometric_stay, observed_stay, timeline_value
from mediasched.stages.run import OpenRun, Skip
from mediasched.tables.aggregates import SEGMENT_VIEWS
from mediasched.tables.catalogs import STORIES
from mediasched.tables.stories import STORY_METHODS, STORY_PLAN
from mediasched.tables.visitors import VISIT_LENGTHS
from mediasched.warehouse.facts import StoriesFacts, VisitorsFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import some_of

_MOST_STEPS = 1000  # a story that has not arrived by then is left out of the comparison
_NOTABLY_MORE = 1.05  # a method that earns this many times as much as the served one is recommended


def build(run: OpenRun) -> None:
    settings = run.site.stories
    if run.site.catalog.stories is None:
        raise Skip("needs a stories catalog.")
    beta = settings.beta
    if beta is None:
        visitors = run.find_facts(VisitorsFacts)
        beta = visitors.beta if visitors else None
    if beta is None:
        raise Skip("needs a `user_id` in the views log, or `beta` under [stories].")
    served = settings.method or default_method(settings.positions)
    methods: tuple[Method, ...] = ("alg1", "alg2", "alg3", "greedy") if settings.positions == 1 else ("alg3", "greedy")
    phases = {method: default_phase(method, beta) for method in methods}
    if settings.phase and served != "greedy":
        phases[served] = settings.phase

    catalog = run.read(STORIES)
    run.write(STORY_PLAN, catalog.assign(beta=beta, method=served, positions=settings.positions, phase=phases[served]))
    if len(catalog):
        for remark in remarks(served, beta, phases[served]):
            run.note(remark)
    else:
        run.note("The stories catalog is empty.")

    compared = _compare(run, catalog, beta, phases)
    run.write(STORY_METHODS, compared)
    earned = compared.loc[served, ["value", "upper_bound"]] if len(compared) else {}
    run.record(StoriesFacts(stories=len(catalog), beta=beta, method=served, phase=phases[served], **earned))
    if len(compared):
        _note_better_method(run, compared, served)


def audit(plan: Plan) -> Iterator[str]:
    """No method earns more than the upper bound, which is worked out without any of them."""
    rows = plan.read(STORY_METHODS)
    above = rows.value > rows.upper_bound * (1 + 1e-9)
    if above.any():
        yield f"Stories earn more under {some_of(rows.method[above])} than their upper bound allows."


def _note_better_method(run: OpenRun, compared: pd.DataFrame, served: Method) -> None:
    own = compared.loc[served]
    best = compared.loc[compared.value.idxmax()]
    if own.value > 0 and best.value > _NOTABLY_MORE * own.value:
        run.note(
            f"On this site's visits, stories earn {best.value / own.value - 1:.0%} more under {best.method} than "
            f'under {served}. To serve it, set method = "{best.method}" under [stories].'
        )


def _compare(run: OpenRun, catalog: pd.DataFrame, beta: float, phases: dict[Method, int | None]) -> pd.DataFrame:
    """The rows of `STORY_METHODS`, by method. There are none if the history has no views."""
    settings = run.site.stories
    attributes = run.site.attributes
    history = run.history(SEGMENT_VIEWS, sample=RowSample(run))
    segments = history.groupby(["page", "hour", *attributes], as_index=False).views.sum()
    if not segments.views.any():
        return pd.DataFrame()
    lists = run.site.list_attributes
    rules = {row.story_id: Targeting.parse(row.targeting, attributes, lists) for row in catalog.itertuples()}
    for warning in unseen_values(rules, {name: segments[name].unique() for name in ("page", *attributes)}):
        run.warn(warning)

    stay, steps = _stay(run, beta)
    stories = [(Story(row.story_id, row.length, row.value), rules[row.story_id]) for row in catalog.itertuples()]
    visits = draw_visits(
        segments.assign(weekday=run.day.weekday()), stories, visits=settings.sample_visits, steps=steps
    )

    def earned(method: Method) -> Iterator[float]:
        for arrivals, count in visits.items():
            visit = start_visit(beta, method=method, positions=settings.positions, phase=phases[method])
            yield count * timeline_value(play(visit, arrivals), stay)

    bound = sum(count * chop_bound(arrivals, settings.positions, stay) for arrivals, count in visits.items())
    rows = [
        {
            "method": method,
            "phase": phase,
            "competitive_ratio": competitive_ratio(method, beta, phase),
            "value": sum(earned(method)) / settings.sample_visits,
            "upper_bound": bound / settings.sample_visits,
        }
        for method, phase in phases.items()
    ]
    return pd.DataFrame(rows, index=list(phases))


def _stay(run: OpenRun, beta: float) -> tuple[Stay, int]:
    """How long visitors stay, and the views to draw for each. Without ids in the log, they leave as β says."""
    visits = run.history(VISIT_LENGTHS)
    if visits.visits.any():
        return observed_stay(visits.length, visits.visits), min(visits.length.max(), _MOST_STEPS)
    return geometric_stay(beta), _MOST_STEPS
