"""The checks between writing a plan and publishing it. Each fails or warns, as [audits] says."""

import importlib
from collections.abc import Iterator
from datetime import timedelta

from mediasched.errors import MediaschedError
from mediasched.site.calendar import ONE_DAY
from mediasched.stages.graph import STAGES
from mediasched.stages.run import Run
from mediasched.tables.aggregates import AD_DAY, ARTICLE_DAY, SEGMENT_VIEWS
from mediasched.tables.allocation import ALLOCATION, GOALS
from mediasched.tables.schedule import SCHEDULE

_VOLUMES = {"views": (SEGMENT_VIEWS, "views"), "articles": (ARTICLE_DAY, "impressions"), "ads": (AD_DAY, "impressions")}


class AuditError(MediaschedError):
    """A plan failed an audit, and was not published."""


def audit(run: Run) -> None:
    failures = []
    for name, finding in (*_constraints(run), *_empty_tables(run), *_logs(run)):
        severity = getattr(run.site.audits, name)
        if severity == "fail":
            failures.append(f'{finding} To publish all the same, set {name} = "warn" under [audits].')
        elif severity == "warn":
            run.warn(finding)
    if failures:
        raise AuditError("\n".join([f"The plan for {run.day} failed its audit and was not published.", *failures]))


def _constraints(run: Run) -> Iterator[tuple[str, str]]:
    for stage in STAGES:
        if not run.manifest.stages[stage.name].skipped:
            check = getattr(importlib.import_module(stage.module), "audit", lambda _: ())
            yield from (("constraints", finding) for finding in check(run))


def _empty_tables(run: Run) -> Iterator[tuple[str, str]]:
    if run.facts("schedule").get("pool") and not len(run.read(SCHEDULE)):
        yield "empty_tables", "The schedule is empty although there are articles to feature."
    if run.has(ALLOCATION) and not len(run.read(ALLOCATION)) and run.read(GOALS).goal.any():
        yield "empty_tables", "The allocation is empty although contracts have goals."


def _logs(run: Run) -> Iterator[tuple[str, str]]:
    yesterday = run.day - ONE_DAY
    for kind in dict.fromkeys(log.kind for log in run.site.logs):
        table, column = _VOLUMES[kind]
        daily = run.history(table, yesterday - timedelta(days=7), yesterday).groupby("day")[column].sum()
        if yesterday not in daily:
            yield "missing_logs", f"The {kind} log has no rows for {yesterday}."
        elif len(daily) > 1 and daily[yesterday] < run.site.audits.low_share * (usual := daily.iloc[:-1].median()):
            yield (
                "low_logs",
                f"The {kind} log has {daily[yesterday]:,.0f} {column} on {yesterday}; {usual:,.0f} are usual.",
            )
