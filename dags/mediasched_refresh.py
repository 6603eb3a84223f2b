"""Revises each site's plan through the day, from the events so far."""

from datetime import timedelta

from airflow.sdk import DAG, Asset, CronTriggerTimetable

from mediasched.orchestration.deployment import deployed_sites
from mediasched.orchestration.tasks import open_revision, walk_stages

for site in deployed_sites():
    minutes = ",".join(map(str, range(0, 60, site.airflow.refresh_minutes)))
    with DAG(
        dag_id=f"mediasched_{site.name}_refresh",
        doc_md=__doc__,
        schedule=CronTriggerTimetable(f"{minutes} * * * *", timezone=site.timezone),
        catchup=False,
        max_active_runs=1,
        default_args={"retries": site.airflow.retries, "retry_delay": timedelta(seconds=site.airflow.pause_seconds)},
        tags={"mediasched", site.name},
    ):
        walk_stages(open_revision(site.file), Asset(f"mediasched_{site.name}_revision"), refresh=True)
