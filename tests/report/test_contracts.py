from datetime import date

import pandas as pd

from mediasched.report.contracts import describe
from mediasched.tables.allocation import DELIVERY, GOALS
from mediasched.tables.catalogs import CONTRACTS, NO_END
from mediasched.warehouse.facts import DeliveryFacts
from tests.runs import make_run
from tests.serving.plans import as_table


def test_a_flight_has_its_year_unless_that_is_the_plan_s_and_its_times(tmp_path):
    flights = [
        {
            "contract_id": "a",
            "start": date(2025, 12, 1),
            "end": date(2026, 3, 4),
            "end_time": pd.Timestamp("2026-03-04 21:00Z"),
        },
        {"contract_id": "b", "start": date(2026, 3, 1), "end": date(2027, 3, 1)},
        {"contract_id": "c", "start": date(2026, 3, 1), "end": NO_END},
    ]
    rows = [each | {"state": "running"} for each in flights]
    tables = {table: as_table(table, rows, []) for table in (CONTRACTS, DELIVERY, GOALS)}
    run = make_run(tmp_path, date(2026, 3, 4), settings={"timezone": "Europe/Berlin"}, tables=tables, stage="delivery")
    run.record(DeliveryFacts(policy="allocation", planned=0, at_risk=0, shortfall=0))
    shown = [row["flight"] for row in describe(run)["on_track"]["rows"]]
    assert shown == ["1 Dec 2025 – 4 Mar 22:00", "1 Mar – 1 Mar 2027", "1 Mar – no end"]
