import pandas as pd

from mediasched.cli.summary import print_summary
from mediasched.tables.schedule import SCHEDULE
from tests.report.plans import altered


def test_a_long_running_order_is_cut_short(small_site, tmp_path, capsys):
    minutes = small_site.plan.calendar.minutes(small_site.day)
    runs = pd.DataFrame({"start": minutes, "end": minutes + pd.Timedelta(minutes=1), "expected_clicks": 1.0})
    runs["article_id"] = [f"old-{number}" for number in runs.index]
    plan = altered(small_site.plan, tmp_path / "copy", {SCHEDULE: runs})
    print_summary(small_site.site, plan)
    printed = capsys.readouterr().out
    assert printed.count("old-") == 20
    assert "The table `schedule` has all 1,380 runs." in printed
