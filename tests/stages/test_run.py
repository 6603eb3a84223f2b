from datetime import date

import pandas as pd
import pyarrow.compute as pc

from mediasched.tables.aggregates import ARTICLE_DAY
from tests.runs import make_run


def test_days_without_rows_hide_no_later_day_from_spark(spark, tmp_path):
    modules = ["personal", "personal", "featured", "personal", "personal", "featured"]
    days = [date(2026, 5, day) for day in range(1, 7)]
    rows = pd.DataFrame({"day": days, "module": modules, "first_minute": pd.to_datetime(days, utc=True)})
    rows = rows.assign(article_id="a", explore=False, impressions=1.0, clicks=0.0)
    run = make_run(tmp_path, date(2026, 5, 7), aggregates={ARTICLE_DAY: rows})
    found = run.all_history_in_spark(ARTICLE_DAY, pc.field("module") == "featured").collect()
    assert [row.day for row in found] == [days[2], days[5]]
