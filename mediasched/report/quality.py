"""What the plan could not read or had to leave out, and how long each stage took."""

from typing import Any

from mediasched.report.words import skipped_stages
from mediasched.site.calendar import ONE_DAY
from mediasched.tables.aggregates import REJECTS
from mediasched.tables.forecast import OUTAGES
from mediasched.warehouse import Plan
from mediasched.warehouse.facts import AggregateFacts, VisitorsFacts
from mediasched.warehouse.reports import nightly_plan

_MOST_ROWS = 20


def describe(plan: Plan) -> dict[str, Any]:
    # A rejected row may hold a visitor's address or id, so only its file and its fault are shown.
    rejects = plan.read_arrow(REJECTS).select(["source", "reason"]).to_pandas().value_counts().reset_index()
    logs = plan.facts(AggregateFacts).logs
    visitors = plan.find_facts(VisitorsFacts)
    outages = plan.read(OUTAGES).iloc[::-1]  # the latest first
    for edge in ("start", "end"):
        outages[edge] = outages[edge].dt.tz_convert(plan.site.timezone)
    return {
        "logs": logs,
        "rejected": max(sum(log.rejected for log in logs), rejects["count"].sum()),  # the table may be a sample
        "rejects": rejects.head(_MOST_ROWS).to_dict("records"),
        "rejects_listed": rejects["count"].head(_MOST_ROWS).sum(),
        "outage_count": len(outages),
        "outages": outages.head(_MOST_ROWS).to_dict("records"),
        "recent_outages": outages[outages.end > plan.calendar.start(plan.day - ONE_DAY)].to_dict("records"),
        "views": visitors.views if visitors else {},
        "skipped": skipped_stages(plan),
        "notes": [note.text for note in plan.notes if note.level == "info" or not note.urgent],
        "timings": _timings(plan),
    }


def _timings(plan: Plan) -> dict[str, float]:
    """The seconds of the stages that this run built, and not those that a revision took over from the night."""
    night = nightly_plan(plan)
    inherited = night.manifest.stages if night else {}
    return {
        name: record.seconds
        for name, record in plan.manifest.stages.items()
        if not record.skipped and record != inherited.get(name)
    }
