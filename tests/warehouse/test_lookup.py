from datetime import date

import pandas as pd

from mediasched.tables.aggregates import REJECTS
from mediasched.warehouse.lookup import look_up
from tests.runs import make_run


def test_a_rerun_whose_result_is_empty_replaces_the_old_rows(warehouse, publish, tmp_path):
    publish(9)
    publish(10)
    rerun = make_run(tmp_path, date(2026, 3, 10), tables={REJECTS: pd.DataFrame()})
    assert len(look_up(warehouse, REJECTS.name, rerun.day)) == 1
    warehouse.publish(rerun.manifest)
    assert [len(look_up(warehouse, REJECTS.name, date(2026, 3, day))) for day in (9, 10)] == [1, 0]
