"""Nights of the aggregate stage on one warehouse."""

from datetime import date

from mediasched.stages import aggregate
from mediasched.tables.aggregates import SEGMENT_VIEWS
from tests.runs import make_run


def night(folder, attributes=(), **log):
    """The run for the last of March, with one log of views in `logs`."""
    settings = {"logs": [{"kind": "views", "path": "logs"} | log], "attributes": attributes}
    run = make_run(folder, date(2026, 3, 31), settings=settings, stage="aggregate")
    aggregate.build(run)
    return run


def views_by(run, key="day"):
    views = run.history(SEGMENT_VIEWS, by=[key]).set_index(key).views
    return {getattr(value, "day", value): round(count, 3) for value, count in views.items()}


def said(run):
    return " ".join(note.text for note in run.notes)
