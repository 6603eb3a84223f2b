"""Which day a DAG run plans, and whether its logs have arrived and settled."""

import logging
from datetime import date, datetime, timedelta

from mediasched.errors import InputError
from mediasched.logs.files import LogFile, LogStoreError
from mediasched.logs.listing import list_files
from mediasched.site.calendar import ONE_DAY, Calendar
from mediasched.site.settings import Site
from mediasched.warehouse.store import StorageError, exists
from mediasched.wording import some_of

logger = logging.getLogger(__name__)


def plan_day(timezone: str, parameter: str | None, logical_date: datetime | None, run_after: datetime) -> date:
    """The `date` parameter, else the logical date, else the time of the trigger, on the site's clock."""
    if not parameter:
        return Calendar(timezone).day_of(logical_date or run_after)
    try:
        return date.fromisoformat(parameter)
    except ValueError:
        raise InputError(f"The `date` parameter {parameter!r} is not a day. Write it as 2026-03-29.") from None


def may_start(site: Site, day: date, now: datetime) -> bool:
    """Whether the logs of the day before look complete, or the deadline has passed, as it long has in a backfill."""
    try:
        if _logs_have_arrived(site, day):
            return True
    except (LogStoreError, StorageError) as error:  # there are many looks, and only a few retries
        logger.warning("%s", error)
    if now < Calendar(site.timezone).start(day):
        raise InputError(
            f"{day} has not begun in {site.timezone}, and waiting for its logs would hold up other runs. Trigger it "
            f"on that day, or plan it from the logs so far with `mediasched run --date {day}`."
        )
    if now < _deadline(site, day):
        return False
    logger.warning("The deadline for late logs has passed, so %s is planned from the logs that have arrived.", day)
    return True


def may_read(site: Site, day: date, now: datetime, first_look: datetime) -> bool:
    """Whether no log file is being written. Nothing tells a slow copy from a live log, so the wait has a limit."""
    limit = timedelta(minutes=site.airflow.settle_limit_minutes)
    is_backfill = day < Calendar(site.timezone).day_of(now)
    if site.airflow.ready_file or not site.airflow.settle_seconds or is_backfill:
        return True
    settled_before = now.timestamp() - site.airflow.settle_seconds
    try:
        changing = [file.name for log in site.logs for file in list_files(site, log) if file.modified > settled_before]
    except LogStoreError as error:
        logger.warning("%s", error)
        return now >= first_look + limit
    if not changing:
        return True
    if now < first_look + limit:
        logger.info("Waiting for %s to stop changing.", some_of(changing, 3))
        return False
    logger.warning(
        "These still change, and are read as they are: %s. If they always do, set settle_seconds = 0 under [airflow].",
        some_of(changing, 3),
    )
    return True


def _deadline(site: Site, day: date) -> datetime:
    return datetime.combine(day, site.airflow.deadline, Calendar(site.timezone).zone)


def _logs_have_arrived(site: Site, day: date) -> bool:
    if site.airflow.ready_file:
        return exists(site.locate(site.airflow.ready_file.format(date=day - ONE_DAY)))
    midnight = Calendar(site.timezone).start(day).timestamp()
    listed = [(log.kind, list_files(site, log)) for log in site.logs]
    has_views = any(file.size for kind, files in listed if kind == "views" for file in files)
    awaited = [files for _, files in listed if not (has_views and _are_all_empty(files))]
    return all(any(file.modified >= midnight for file in files) for files in awaited)


def _are_all_empty(files: list[LogFile]) -> bool:
    """As those of a server that has had no traffic. A log without any file may be an export that is late."""
    return bool(files) and not any(file.size for file in files)
