from datetime import date

import numpy as np
import pandas as pd
import pytest

from mediasched.stages import visitors
from mediasched.tables.visitors import PAGE_RECURRENCE, VISIT_LENGTHS, VISIT_RATES, VISITOR_FIT
from mediasched.warehouse.facts import VisitorsFacts
from tests.runs import build, make_run

DAY = date(2026, 5, 4)


def events(users, minutes, **columns):
    time = pd.Timestamp(DAY, tz="UTC") + pd.to_timedelta(np.floor(60 * np.asarray(minutes)), "s")
    return pd.DataFrame({"time": time, "user_id": users, "agent": "Mozilla", "page": "home"} | columns)


def fit(folder, **logs):
    """Writes raw logs, and takes them through the Spark job."""
    for kind, rows in logs.items():
        rows.to_parquet(folder / f"{kind}.parquet", index=False)
    settings = {"front_page": "home", "logs": [{"kind": kind, "path": f"{kind}.parquet"} for kind in logs]}
    return build(make_run(folder, date(2026, 5, 5), settings=settings), "catalogs", "aggregate", "visitors")


def test_the_three_exponents_are_recovered(spark, tmp_path):
    rng = np.random.default_rng(0)
    rates = (0.5**-0.7 - rng.random(25_000) * (0.5**-0.7 - 200**-0.7)) ** (-1 / 0.7)
    # Visitors start long before the day, so that its ends cut their gaps anywhere.
    times = [rng.gamma(0.6, 1440 / 0.6 / rate, int(2 * rate) + 60).cumsum() - 1440 * 20 / rate for rate in rates]
    times = [each[(each >= 0) & (each < 1440)] for each in times]
    user, exposure = (
        np.repeat(np.arange(len(times)), [len(t) for t in times]),
        np.concatenate([np.arange(len(t)) for t in times]),
    )
    views = events([f"u{each}" for each in user], np.concatenate(times))
    lucky = pd.Series(rng.random(len(user)) < np.where(user % 2, 0.3, 0.1) * (exposure + 1.0) ** -0.9)
    clicks = 1.0 * (lucky & (lucky.groupby(user).cumsum() == 1))
    articles = views.assign(article_id=(user % 2).astype(str), clicks=clicks)

    facts = fit(tmp_path, views=views, articles=articles).facts(VisitorsFacts)
    assert facts.rate_exponent == pytest.approx(1.7, abs=0.1)
    assert facts.gap_exponent == pytest.approx(0.4, abs=0.02)
    assert facts.gap_cutoff == pytest.approx(1440 / 0.6, rel=0.05)
    assert facts.attenuation == pytest.approx(0.9, abs=0.06)
    assert max(facts.misfits[name] for name in ("rate_exponent", "gap_exponent", "gap_cutoff", "attenuation")) < 0.05


def test_beta_is_recovered_among_rows_that_are_no_visitors(spark, tmp_path):
    lengths = np.random.default_rng(0).geometric(1 - 0.7, 6000)
    visit = np.repeat(np.arange(6000), lengths)
    people = events(
        [f"u{each // 2}" for each in visit], 600 * (visit % 2) + np.concatenate([np.arange(n) for n in lengths])
    )
    others = [
        events("proxy", np.linspace(0, 1439, 70_000)),
        events("office", np.linspace(0, 1439, 1001)),
        events("-", [1, 2]),
        events("u1", [100, 200, 300], page="/logo.GIF?v=2"),
        events("g", [1, 2, 3, 4], agent="Googlebot/2.1"),
        events(None, [5]),
    ]
    run = fit(tmp_path, views=pd.concat([people, *others]))
    facts = run.facts(VisitorsFacts)
    assert facts.beta == pytest.approx(1 - 6000 / len(people)) == pytest.approx(0.7, abs=0.01)
    assert facts.views == {
        "counted": len(people),
        "heavy": 71_001,
        "placeholder": 2,
        "asset": 3,
        "crawler": 4,
        "no id": 1,
    }
    assert run.read(VISIT_RATES).users.sum() == 3000
    assert run.read(PAGE_RECURRENCE).recurrence.tolist() == pytest.approx([lengths.mean() - 1])


def test_a_law_that_misses_its_counts_is_a_warning(tmp_path):
    lengths = pd.DataFrame({"day": date(2026, 5, 3), "length": [1, 30], "visits": [900, 100]})
    run = build(make_run(tmp_path, DAY, aggregates={VISIT_LENGTHS: lengths}), "visitors")
    assert run.read(VISITOR_FIT).set_index("parameter").misfit["beta"] == pytest.approx(0.9 - 1 / 3.9)
    assert run.notes[0].level == "warning"
    assert "misses the lengths of visits (by 64%)" in run.notes[0].text


def test_without_user_ids_the_papers_values_stand(tmp_path):
    run = make_run(tmp_path, DAY, stage="visitors")
    visitors.build(run)
    assert run.facts(VisitorsFacts).beta is None
    assert not run.read(VISITOR_FIT).fitted.any()
    assert "user_id" in run.notes[0].text
