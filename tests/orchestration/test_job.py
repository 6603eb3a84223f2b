import pandas as pd

from mediasched.orchestration.job import main as job
from mediasched.tables.forecast import PAGE_FORECAST, SUPPLY_FORECAST, TRAFFIC_FORECAST
from mediasched.warehouse import Warehouse
from tests.plans import copy_site


def test_a_job_builds_its_stage_and_publishes_nothing(small_site, tmp_path, capsys):
    site = copy_site(small_site.site_file, tmp_path / "site", warehouse=True)
    job("forecast", [str(site.file), "--date", str(small_site.day)])
    files = dict(line.split(" ", 1) for line in capsys.readouterr().out.splitlines())
    for table in (TRAFFIC_FORECAST, PAGE_FORECAST, SUPPLY_FORECAST):
        pd.testing.assert_frame_equal(pd.read_parquet(files[table.name]), small_site.plan.read(table))
    assert Warehouse.of(site).current().manifest == small_site.plan.manifest
