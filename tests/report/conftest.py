from datetime import date

import pandas as pd
import pytest

from mediasched.evaluation.findings import Evaluation, Finding
from mediasched.tables.aggregates import REJECTS
from mediasched.warehouse.reports import save_evaluation
from tests.plans import tables_of
from tests.report.plans import altered

HOSTILE = [
    "<script>document.title = 'run'</script>",
    '"><img src=x.png onerror=alert(1)>',
    r"From $5 to $\frac 10% {{ 7 * 7 }}",
    "_東京の地下鉄 Ünïcödé",
    "مباراة الليلة &amp; </svg>",
    "W" * 150,
]


@pytest.fixture(scope="session")
def hostile(small_site, tmp_path_factory):
    """The small site's plan, with one of `HOSTILE` in every title, id, page, reason and message."""
    from mediasched.tables.registry import all_tables

    def renamed(names):
        return names.map(lambda name: name and f"{HOSTILE[sum(name.encode()) % len(HOSTILE)]} {name}")

    columns, tables = {"title", "article_id", "contract_id", "page", "reason", "targeting"}, {}
    for name, rows in tables_of(small_site.plan).items():
        if found := columns & set(rows):
            tables[all_tables()[name]] = rows.assign(**{column: renamed(rows[column]) for column in found})
    tables[REJECTS] = pd.DataFrame({"source": HOSTILE, "reason": HOSTILE, "record": "203.0.113.7 - - GET /"})
    run = altered(small_site.plan, tmp_path_factory.mktemp("hostile") / "warehouse", tables)
    for text in HOSTILE:
        run.warn(f"`{text}` {text}")
        run.note(text)
    finding = Finding(HOSTILE[0], pd.DataFrame({HOSTILE[1]: HOSTILE, "share": 0.5}), HOSTILE[1])
    save_evaluation(run.store, Evaluation([date(2026, 3, 28)], [finding]).to_bytes())
    run.texts = HOSTILE
    return run
