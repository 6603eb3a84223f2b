"""Plans each site's day shortly after its midnight. Trigger it with {"date": "2026-03-29"} to plan another day."""

from datetime import timedelta

from airflow.sdk import DAG, Asset, CronTriggerTimetable, Param

from mediasched.orchestration.deployment import deployed_sites
from mediasched.orchestration.tasks import open_run, wait_for_logs, walk_stages

for site in deployed_sites():
    start, pause = site.airflow.start, timedelta(seconds=site.airflow.pause_seconds)
    with DAG(
        dag_id=f"mediasched_{site.name}_nightly",
        doc_md=__doc__,
        schedule=CronTriggerTimetable(f"{start.minute} {start.hour} * * *", timezone=site.timezone),
        catchup=False,
        max_active_runs=1,
        params={"date": Param(None, type=["null", "string"], format="date", description="The local day to plan.")},
        default_args={"retries": site.airflow.retries, "retry_delay": pause},
        tags={"mediasched", site.name},
    ):
        ticket = open_run(site.file)
        wait_for_logs.override(poke_interval=pause)(site.file) >> ticket
        walk_stages(ticket, Asset(f"mediasched_{site.name}_plan"))
