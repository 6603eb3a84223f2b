from datetime import date, timedelta

import pandas as pd
import pytest

from mediasched.pipeline import steps
from mediasched.pipeline.audit import AuditError, audit
from mediasched.site.calendar import Calendar
from mediasched.stages.graph import STAGES
from mediasched.tables.aggregates import SEGMENT_VIEWS
from mediasched.tables.forecast import TRAFFIC_FORECAST
from mediasched.tables.schedule import SCHEDULE
from mediasched.warehouse import Warehouse
from mediasched.warehouse.facts import ScheduleFacts
from mediasched.warehouse.manifest import StageRecord
from tests.runs import make_run

DAY = date(2026, 3, 20)
SCHEDULED = {"method": "auto", "pool": 3, "running": None, "steering": None}


def finished_run(folder, views=(100, 100, 100), **audits):
    """A run in which every stage was skipped. The last of the daily `views` are yesterday's."""
    days = [DAY - timedelta(days=back) for back in range(len(views), 0, -1)]
    rows = pd.DataFrame({"day": days, "page": "home", "hour": 0, "views": views}).dropna()
    settings = {"logs": [{"kind": "views", "path": "logs"}], "audits": audits}
    run = make_run(folder, DAY, settings=settings, aggregates={SEGMENT_VIEWS: rows}, stage="audit")
    for stage in STAGES:
        run.manifest.stages.setdefault(stage.name, StageRecord()).skipped = "needs nothing here"
    return run


def with_a_short_forecast(folder, **audits):
    run = finished_run(folder, empty_tables="off", **audits)
    run.manifest.stages["forecast"].skipped = None
    minutes = Calendar("UTC").minutes(DAY)[:-1]
    run.write(TRAFFIC_FORECAST, pd.DataFrame({"minute": minutes, "views": 0, "low": 0, "high": 0}))
    return run


def with_an_empty_schedule(folder, **audits):
    run = finished_run(folder, **audits)
    run.record(ScheduleFacts.model_validate(dict.fromkeys(ScheduleFacts.model_fields, 0) | SCHEDULED))
    run.write(SCHEDULE, pd.DataFrame())
    return run


FAULTS = {
    "constraints": (with_a_short_forecast, "one row for each minute"),
    "empty_tables": (with_an_empty_schedule, "schedule is empty"),
    "missing_logs": (
        lambda folder, **audits: finished_run(folder, (100, 100, None), **audits),
        "no rows for 2026-03-19",
    ),
    "low_logs": (lambda folder, **audits: finished_run(folder, (90, 110, 39), **audits), "39 views .* 100 are usual"),
}


def warnings(run):
    audit(run)
    return pd.Series([note.text for note in run.notes], dtype=str)


def test_a_quiet_day_passes(tmp_path):
    assert warnings(finished_run(tmp_path, (90, 110, 40))).empty


@pytest.mark.parametrize("name", FAULTS)
def test_each_audit_fails_warns_or_keeps_silent_as_it_is_set(name, tmp_path):
    faulty, finding = FAULTS[name]
    with pytest.raises(AuditError, match=f'{finding}.* set {name} = "warn"'):
        audit(faulty(tmp_path, **{name: "fail"}))
    assert list(warnings(faulty(tmp_path, **{name: "warn"})).str.contains(finding)) == [True]
    assert warnings(faulty(tmp_path, **{name: "off"})).empty


def test_planning_a_day_again_cures_a_damaged_revision(tmp_path):
    steps.publish(run := finished_run(tmp_path))
    run.store.write(f"published/{DAY}.revision.json", b"{")
    run.manifest.run_id = "again"
    run.pin(run.snapshot)
    steps.publish(run)
    assert Warehouse.of(run.site).current().manifest.run_id == "again"
