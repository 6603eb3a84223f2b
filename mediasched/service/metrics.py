"""What `/metrics` says, for Prometheus."""

import math
import os
from collections.abc import Callable, Iterator

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from mediasched.service.decider import Decider
from mediasched.service.messages import ViewAnswer
from mediasched.warehouse.manifest import time_of_run

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
"""The variable that tells workers where to keep their counters, so that each can give the sums of all."""
_SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)
_MOST_CONTRACTS = 2000
_OUTCOMES = ("impression", "click", "repeated", "refused", "lost")


class Metrics:
    """Every counter exists from the start, so that counting never needs more of a disk."""

    def __init__(self, decider: Decider, errors: Callable[[], list[str]]) -> None:
        disable_created_metrics()
        self._registry = CollectorRegistry()
        self._registry.register(_PlanGauges(decider, errors))
        own: CollectorRegistry | None = self._registry
        if SHARED_FOLDER in os.environ:
            MultiProcessCollector(self._registry)
            own = None
        self._seconds = Histogram(
            "mediasched_decision_seconds", "From a view's request to its answer.", buckets=_SECONDS, registry=own
        )
        self._slots = Counter("mediasched_slots", "The ad slots that were decided.", registry=own)
        self._filled = Counter("mediasched_slots_filled", "Those that got an ad.", registry=own)
        self._ignored = Counter("mediasched_ignored_names", "Names in a visitor that are no attribute.", registry=own)
        events = Counter("mediasched_events", "The events that were reported.", ["outcome"], registry=own)
        self.events = {outcome: events.labels(outcome) for outcome in _OUTCOMES}

    def count_view(self, answer: ViewAnswer, filled: int, seconds: float) -> None:
        self._seconds.observe(seconds)
        self._slots.inc(len(answer.ads))
        self._filled.inc(filled)
        if answer.ignored:
            self._ignored.inc(len(answer.ignored))

    def text(self) -> bytes:
        return generate_latest(self._registry)


class _PlanGauges(Collector):
    """Those of the worker that is asked. It knows the others' counts through Redis."""

    def __init__(self, decider: Decider, errors: Callable[[], list[str]]) -> None:
        self._decider = decider
        self._errors = errors

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status, now = self._decider.status(), self._decider.clock()
        made = time_of_run(status.run_id)
        age = now - made.timestamp() if made else math.nan
        yield GaugeMetricFamily("mediasched_plan_age_seconds", "Since the run of the plan in service began.", age)
        yield GaugeMetricFamily("mediasched_plan_stale", "1 if today is not the plan's day.", status.stale)
        yield GaugeMetricFamily("mediasched_errors", "Those that /health lists.", len(self._errors()))

        standings = self._decider.plan.standings(now)
        behind = np.maximum(standings.expected - standings.served, 0)
        yield GaugeMetricFamily("mediasched_ads_behind", "What all contracts lack of their curves.", behind.sum())
        furthest_behind = np.argsort(-behind, kind="stable")[:_MOST_CONTRACTS].tolist()
        for name, meaning, amounts in (
            ("served", "The ads that it has had today.", standings.served),
            ("expected", "Those that its curve has by now. 0 if it is not paced.", standings.expected),
            ("goal", "Those that it may have today.", standings.goal),
        ):
            gauge = GaugeMetricFamily(f"mediasched_contract_{name}", meaning, labels=["contract"])
            for row in furthest_behind:
                gauge.add_metric([standings.ids[row]], round(amounts.item(row)))
            yield gauge
