"""A policy that is not served is planned for comparison, and cannot stop a plan."""

from datetime import UTC, datetime, time

import pytest

from mediasched.pipeline import steps
from mediasched.pipeline.audit import AuditError, audit
from mediasched.stages import allocation, assignment
from mediasched.stages.graph import BY_NAME, STAGES
from mediasched.tables.allocation import ALLOCATION, DELIVERY
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.warehouse.manifest import StageRecord
from tests.stages.booked import DAY, booked_run, contract, said


def planned(folder, **settings):
    """The ad stages but shaping. All others count as skipped."""
    run = booked_run(folder, [contract("a", 100)], {"home": [1000]}, audits={"empty_tables": "off"}, **settings)
    for name in ("supply", "rates", "visitors", "shaping"):
        run.manifest.stages.setdefault(name, StageRecord())
    for name in ("pacing", "allocation", "assignment", "delivery"):
        steps.build(run, BY_NAME[name])
    for stage in STAGES:
        record = run.manifest.stages.setdefault(stage.name, StageRecord())
        if not record.tables or stage.name == "aggregate":
            record.skipped = record.skipped or "needs nothing here."
    run.begin("audit")
    return run


def broken(run):
    run.write(ASSIGNMENT, [])
    raise MemoryError("no room")


def test_its_failure_is_a_warning_and_the_served_ones_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(assignment, "build", broken)
    run = planned(tmp_path / "compared")
    assert not run.has(ASSIGNMENT)
    assert run.read(DELIVERY).planned.sum() == pytest.approx(100)
    assert "The assignment policy is left out of this plan, which serves allocation. MemoryError('no room')" in said(
        run
    )
    with pytest.raises(MemoryError):
        planned(tmp_path / "served", policy="assignment")


def test_a_failed_audit_withdraws_its_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(allocation, "audit", lambda plan: ["Too many."])
    run = planned(tmp_path / "compared", policy="assignment")
    audit(run)
    assert not run.has(ALLOCATION)
    assert "It failed its audit. Too many." in said(run)
    with pytest.raises(AuditError, match="Too many"):
        audit(planned(tmp_path / "served"))


def test_the_night_plans_the_served_one_and_those_to_compare(tmp_path):
    run = planned(tmp_path, policy="assignment", compare=[])
    assert (run.has(ASSIGNMENT), run.has(ALLOCATION)) == (True, False)
    assert run.manifest.stages["allocation"].skipped == "is neither served nor listed under `compare`."


def test_a_very_large_site_compares_only_those_that_it_lists(tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "_MOST_PAIRS_COMPARED", 3)
    assert "of this size" in planned(tmp_path / "default").manifest.stages["assignment"].skipped
    assert planned(tmp_path / "listed", compare=["assignment"]).has(ASSIGNMENT)


def test_a_refresh_plans_only_the_served_one_and_keeps_the_nights_others(tmp_path):
    night = planned(tmp_path)
    tables = planned(tmp_path, nightly=night, revised_at=datetime.combine(DAY, time(12), UTC)).manifest.tables
    assert tables["assignment"] == night.manifest.tables["assignment"]
    assert tables["allocation"].key != night.manifest.tables["allocation"].key
