"""The checks between writing a plan and publishing it. Each fails or warns, as [audits] says."""

import importlib
from collections.abc import Iterator
from datetime import timedelta

from mediasched.errors import MediaschedError
from mediasched.secrets import redact
from mediasched.site.calendar import ONE_DAY
from mediasched.stages.graph import STAGES
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import AD_DAY, ARTICLE_DAY, SEGMENT_VIEWS
from mediasched.tables.allocation import GOALS
from mediasched.tables.forecast import SUPPLY_FORECAST
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.spec import Table
from mediasched.warehouse.facts import ScheduleFacts
from mediasched.warehouse.store import StorageError

_VOLUMES = {"views": (SEGMENT_VIEWS, "views"), "articles": (ARTICLE_DAY, "impressions"), "ads": (AD_DAY, "impressions")}
_LONG_STAGE_SECONDS = 10


class AuditError(MediaschedError):
    """A plan failed an audit, and was not published."""


def audit(run: OpenRun) -> None:
    failures = []
    for name, finding in (*_constraints(run), *_empty_tables(run), *_logs(run)):
        severity = getattr(run.site.audits, name)
        if severity == "fail":
            failures.append(f'{finding} To publish all the same, set {name} = "warn" under [audits].')
        elif severity == "warn":
            run.warn(finding)
    if failures:
        raise AuditError("\n".join([f"The plan for {run.day} failed its audit and was not published.", *failures]))


def explained(error: Exception) -> str:
    """A failure in one line that may be stored."""
    return redact(str(error) if isinstance(error, MediaschedError) else repr(error))


def _constraints(run: OpenRun) -> Iterator[tuple[str, str]]:
    for stage in STAGES:
        is_the_nights = run.is_revision and not stage.is_refreshed(run.site)  # audited then, against that forecast
        if run.manifest.stages[stage.name].skipped or is_the_nights:
            continue
        if run.manifest.stages[stage.name].seconds > _LONG_STAGE_SECONDS:
            run.progress(f"the stage {stage.name}")
        check = getattr(importlib.import_module(stage.module), "audit", lambda _: ())
        if not stage.is_only_compared(run.site):
            yield from (("constraints", finding) for finding in dict.fromkeys(check(run)))
            continue
        try:
            findings = list(dict.fromkeys(check(run)))
        except StorageError:
            raise
        except Exception as error:
            findings = [explained(error)]
        if run.site.audits.constraints == "fail" and findings:
            run.give_up(stage.name, " ".join(["It failed its audit.", *findings]))
        else:
            yield from (("constraints", finding) for finding in findings)


def _empty_tables(run: OpenRun) -> Iterator[tuple[str, str]]:
    from mediasched.planning.ads.policies import POLICIES  # it loads the solvers, which parsing a DAG must not

    if _is_empty(run, SUPPLY_FORECAST):
        yield "empty_tables", "The supply forecast is empty although the logs hold views."
    schedule = run.find_facts(ScheduleFacts)
    if schedule and schedule.pool and _is_empty(run, SCHEDULE):
        yield "empty_tables", "The schedule is empty although there are articles to feature."
    served = POLICIES[run.site.policy].table
    if _is_empty(run, served) and run.read(GOALS).eval("goal - explored >= 1").any():
        yield "empty_tables", f"The table {served.name} is empty although contracts have goals."


def _is_empty(run: OpenRun, table: Table) -> bool:
    return run.has(table) and not run.manifest.tables[table.name].rows


def _logs(run: OpenRun) -> Iterator[tuple[str, str]]:
    yesterday = run.day - ONE_DAY
    for kind in dict.fromkeys(log.kind for log in run.site.logs):
        table, column = _VOLUMES[kind]
        daily = run.history(table, yesterday - timedelta(days=7), yesterday, by=["day"]).set_index("day")[column]
        if yesterday not in daily:
            yield "missing_logs", f"The {kind} log has no rows for {yesterday}."
            continue
        usual = daily.iloc[:-1].median()
        if daily[yesterday] < run.site.audits.low_share * usual:
            counts = f"{daily[yesterday]:,.0f} {column} on {yesterday}; {usual:,.0f} are usual"
            yield "low_logs", f"The {kind} log has {counts}."
