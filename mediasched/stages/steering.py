"""The part of the schedule stage that spends a click budget on the contracts that lack readers."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from mediasched.planning.articles.curves import Curves
from mediasched.planning.articles.schedule import Clock, forecast_views, read_pool
from mediasched.planning.steering import ads_to_steer_for
from mediasched.planning.supply.landings import page_forecast
from mediasched.solvers.schedule import Placement, Schedule, solve_schedule
from mediasched.solvers.steering import Orders, steer
from mediasched.stages import pacing
from mediasched.stages.run import OpenRun
from mediasched.tables.checks import conform
from mediasched.tables.forecast import LANDINGS, PAGE_FORECAST
from mediasched.tables.spec import Table
from mediasched.warehouse.facts import ForecastFacts, ScheduleFacts, SteeringFigures


def steered(
    run: OpenRun, orders: Orders, best: Schedule, hours: pd.DataFrame, past: list[Placement], past_value: float
) -> tuple[Schedule, SteeringFigures | None]:
    """The order to publish. `best` is that without regard to ads, and `hours` its rows of `SCHEDULE_HOURS`."""
    share = run.site.schedule.click_budget
    if share is None or not orders.articles:
        return best, None
    lacking = _lacking(run)
    if lacking:
        run.warn(f"`click_budget` under [schedule] has no effect, since {lacking}.")
        return best, None

    run.progress("pacing the contracts on the best order")
    trial = _Trial(run)
    trial.write(PAGE_FORECAST, page_forecast(run, hours))
    pacing.build(trial)
    ids = [article.article_id for article in orders.articles]
    ads, is_sample = ads_to_steer_for(trial, ids, int(orders.period.max()) + 1)

    spent = _spent(run, past)
    best_value = past_value + best.expected_value + spent
    result = steer(orders, best, ads, max(share * best_value - spent, 0), run.progress)
    forecast = run.find_facts(ForecastFacts)
    return result.schedule, SteeringFigures(
        best_value=best_value,
        given_up=spent + result.given_up,
        shortfall_before=result.shortfall_before,
        shortfall=result.shortfall,
        lower_bound=result.lower_bound,
        sampled=is_sample or bool(forecast and forecast.sample_step),
    )


def _lacking(run: OpenRun) -> str | None:
    if run.site.catalog.contracts is None:
        return "there is no contracts catalog"
    if run.read(LANDINGS).empty:
        return "the featured slot has not been logged, or no article has a `page` that is in the views log"
    return None


def _spent(run: OpenRun, past: list[Placement]) -> float:
    """The value that steering has cost for good: what the best end to the `past` lacks of the night's best order.

    Both are scored by the night's models. News may have changed the order too, so it is at most what was given up.
    """
    before = run.previous.find_facts(ScheduleFacts) if run.previous else None
    if not (before and before.steering and before.steering.given_up > 0):
        return 0.0
    night = run.nightly
    facts = night.find_facts(ScheduleFacts) if night else None
    if not (night and facts):
        return before.steering.given_up
    pool = read_pool(night, Curves.read(night))
    now = Clock.of(run).minute(run.start)
    still_possible = solve_schedule(forecast_views(night), pool, fill=night.site.schedule.fill, now=now, past=past)
    best_value = facts.steering.best_value if facts.steering else facts.expected_value
    return min(max(best_value - still_possible.expected_value, 0), before.steering.given_up)


class _Trial(OpenRun):
    """A run on which a later stage can be tried. What that writes and says stays in memory, apart from the run."""

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run.site, run.store, run.manifest.model_copy(deep=True), run.nightly, run.previous)
        self._written: dict[str, pa.Table] = {}

    def write(self, table: Table, rows: pd.DataFrame | pa.Table) -> None:
        self._written[table.name] = conform(table, rows, self.site.attributes)

    def has(self, table: Table) -> bool:
        return table.name in self._written or super().has(table)

    def read_arrow(self, table: Table, columns: Sequence[str] | None = None, encoded: Sequence[str] = ()) -> pa.Table:
        if table.name not in self._written:
            return super().read_arrow(table, columns, encoded)
        rows = self._written[table.name]
        names = columns or rows.column_names
        return pa.table({name: rows[name].dictionary_encode() if name in encoded else rows[name] for name in names})
