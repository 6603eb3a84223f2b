"""Which day a DAG run plans, and whether its logs have come."""

from datetime import date, datetime
from pathlib import Path

from mediasched.errors import InputError
from mediasched.logs.files import list_files
from mediasched.site.calendar import ONE_DAY, Calendar
from mediasched.site.settings import Site


def plan_day(timezone: str, parameter: str | None, logical_date: datetime | None, run_after: datetime) -> date:
    """The `date` parameter, else the logical date, else the time of the trigger, on the site's clock."""
    if not parameter:
        return Calendar(timezone).day_of(logical_date or run_after)
    try:
        return date.fromisoformat(parameter)
    except ValueError:
        raise InputError(f"The `date` parameter {parameter!r} is not a day. Write it as 2026-03-29.") from None


def deadline(site: Site, day: date) -> datetime:
    """When the nightly DAG stops waiting. For a backfill it has long passed."""
    return datetime.combine(day, site.airflow.deadline, Calendar(site.timezone).zone)


def logs_have_come(site: Site, day: date) -> bool:
    """Whether the logs of the day before `day` look complete."""
    if site.airflow.ready_file:
        return Path(site.locate(site.airflow.ready_file.format(date=day - ONE_DAY))).exists()
    midnight = Calendar(site.timezone).start(day).timestamp()
    return all(any(file.modified >= midnight for file in list_files(site, log)) for log in site.logs)
