"""What the report says."""

import re
from datetime import date, timedelta

import matplotlib
import numpy as np
import pandas as pd
import pytest

from mediasched.evaluation.findings import Evaluation, Finding
from mediasched.report import clicks
from mediasched.report.page import render
from mediasched.report.words import clock_time, compact, gap_share, skipped_stages, titles
from mediasched.site.sections.schedule import ScheduleSettings
from mediasched.tables.aggregates import REJECTS
from mediasched.tables.allocation import AVAILABILITY, DELIVERY
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.tables.catalogs import ARTICLES, CONTRACTS
from mediasched.tables.clicks import CTR_CURVES, CTR_LEVELS, CTR_SHAPES
from mediasched.tables.forecast import FORECAST_SCORE, OUTAGES, TRAFFIC_FORECAST
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.shaping import SHAPING_TRADEOFF
from mediasched.tables.visitors import VISIT_RATES
from mediasched.warehouse.facts import ScheduleFacts, SupplyFacts
from mediasched.warehouse.manifest import Note
from mediasched.warehouse.reports import save_evaluation
from tests.report.plans import altered, sections_of, text_of
from tests.runs import make_run


@pytest.fixture(scope="module")
def page(small_site):
    return render(small_site.plan)


def test_it_opens_with_what_needs_attention_and_ends_with_data_quality(page):
    assert sections_of(page) == [
        "attention",
        *("order", "traffic", "clicks", "visitors"),
        *("contracts", "inventory", "policies", "stories"),
        "quality",
    ]


def test_a_warning_that_is_not_urgent_stands_among_the_notes(small_site, tmp_path):
    run = altered(small_site.plan, tmp_path / "copy")
    run.tell([Note(level="warning", text="Unread: author.", urgent=False), Note(level="warning", text="Unread: cap.")])
    page = render(run)
    assert [text in text_of(page, "attention") for text in ("Unread: author.", "Unread: cap.")] == [False, True]
    assert "Unread: author." in text_of(page, "quality")


def test_its_figures_are_those_of_the_tables(small_site, page):
    plan = small_site.plan
    for run in plan.read(SCHEDULE).itertuples():
        assert f"{run.start.tz_convert('Europe/Berlin'):%H:%M}–" in text_of(page, "order")
    assert f"expects {plan.read(SCHEDULE).expected_clicks.sum():,.0f} clicks" in text_of(page, "order")
    supply = plan.facts(SupplyFacts)
    busiest = max(supply.featured, key=supply.featured.get)
    assert f"{busiest} {supply.featured[busiest]:,.0f} {supply.usual[busiest]:,.0f}" in text_of(page, "order")
    gain = plan.facts(ScheduleFacts).baseline_gain
    assert f"earns {abs(gain):.1%} {'more' if gain > 0 else 'less'} than" in text_of(page, "order")
    assert f"had {plan.read(FORECAST_SCORE).actual.sum():,.0f} views" in text_of(page, "traffic")
    delivery, contracts = plan.read(DELIVERY), text_of(page, "contracts")
    assert all(name in contracts for name in delivery.contract_id)
    short = delivery[delivery.reason != ""]
    assert len(short)
    for row in short.itertuples():
        assert re.search(rf"{row.shortfall:,.0f} [^A-Z]*%\S* {re.escape(row.reason)}", contracts)
    in_impressions = short.shortfall[short.unit == "impressions"].sum()
    assert f"set to fall short by {in_impressions:,.0f} impressions" in text_of(page, "attention")
    assert f'title="{int(plan.read(AVAILABILITY).available[0]):,} of ' in page
    for row in plan.read(SHAPING_TRADEOFF).itertuples():
        assert f"{row.clicks:,.0f} {row.click_loss:.1%} {row.shortfall:,.0f}" in text_of(page, "policies")
    assert "The proof covers the views outside exploration, and compares" in text_of(page, "policies")


def test_its_sentences_are_spaced(page):
    assert not re.findall(r"\w+[a-z][.,;][A-Za-z]\w+|\w+ [.,;:] ", text_of(page[page.index("<body>") :]))


def test_it_is_the_same_whatever_the_users_matplotlib_settings(small_site, page):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert render(small_site.plan) == page


def test_trouble_in_the_logs_is_counted_and_no_rejected_row_is_shown(small_site, tmp_path):
    plan, start = small_site.plan, pd.Timestamp("2026-03-28 10:00Z")
    score = plan.read(FORECAST_SCORE)
    tables = {
        OUTAGES: pd.DataFrame({"start": [start], "end": start + timedelta(hours=2), "missing": 4321.0}),
        REJECTS: pd.DataFrame({"source": "a.log", "reason": "time is not a time", "record": ["203.0.113.7"] * 12}),
        FORECAST_SCORE: score.assign(actual=2 * score.forecast),
    }
    run = altered(plan, tmp_path / "warehouse", tables)
    run.manifest.stages["visitors"].facts["views"] = {"counted": 600, "crawler": 250, "placeholder": 100, "asset": 50}
    log = {"kind": "views", "path": "logs/*.gz", "files": 3, "rows": 8000, "rejected": 40}
    run.manifest.stages["aggregate"].facts["logs"] = [log | {"period_minutes": 5, "missing_days": ["2026-03-25"]}]
    run.manifest.stages["schedule"].facts.update(baseline_gain=-0.031, gap=0.00121, optimal=False)
    joint = {"best_value": 200, "given_up": 4, "shortfall_before": 900, "shortfall": 700, "lower_bound": 690.7}
    run.manifest.stages["schedule"].facts["steering"] = joint | {"sampled": False}
    run.site = run.site.model_copy(update={"schedule": ScheduleSettings(click_budget=0.03)})
    run.warn("Fix `<where>` & retry.")
    page = render(run)
    assert "Fix <code>&lt;where&gt;</code> &amp; retry." in page
    assert "silent from 28 Mar 11:00 to 28 Mar 13:00, when about 4,321 views" in text_of(page, "attention")
    assert "The forecast for 28 Mar was far off" in text_of(page, "attention")
    assert "Crawlers 250 25.0% Placeholder ids 100 10.0% Images and other assets 50 5.0%" in text_of(page, "quality")
    assert "40 log rows could not be read" in text_of(page, "quality")
    assert "logs/*.gz views in counts of 5 minutes 1 day missing 3 8,000 40" in text_of(page, "quality")
    assert "a.log time is not a time 12" in text_of(page, "quality")
    assert "203.0.113.7" not in page
    assert "3.1% less than a baseline that ignores the rules. Within" in text_of(page, "order")
    assert "proven within 0.13% of the best possible" in text_of(page, "order")
    assert re.search("gives up 2.0% .* falls from 900 to 700. .* less than 690[.]", text_of(page, "order"))


def test_a_revision_says_what_moved_what_was_dropped_and_where_the_slot_is_empty(small_site, tmp_path):
    night = small_site.plan.read(SCHEDULE)
    kept, dropped = night.iloc[:-1].copy(), titles(small_site.plan, night.article_id).iloc[-1]
    kept.loc[kept.index[-1], "start"] += timedelta(minutes=5)
    run = altered(small_site.plan, tmp_path / "warehouse")
    run.manifest = run.manifest.model_copy(
        update={"run_id": "revision", "base": run.manifest.run_id, "revised_at": night.start[1].to_pydatetime()}
    )
    run.pin(small_site.plan.snapshot)
    run.write(SCHEDULE, kept)
    page, (was, now) = render(run), (clock_time(run, rows.start[kept.index[-1]]) for rows in (night, kept))
    assert f"1 article has a new time, from {now} on. No longer in it: {dropped}." in text_of(page, "attention")
    assert f"{was}–{now} The slot stands empty." in text_of(page, "order")
    assert f"was {was}" in text_of(page, "order")
    assert f"{clock_time(run, kept.end.iloc[-1])}–24:00 The slot stands empty." in text_of(page, "order")


def test_a_quiet_day_says_so(small_site, tmp_path):
    run = altered(small_site.plan, tmp_path / "warehouse", dict.fromkeys((FORECAST_SCORE, DELIVERY), pd.DataFrame()))
    for record in run.manifest.stages.values():
        record.notes.clear()
    assert text_of(render(run), "attention") == "Nothing needs attention today"


def test_a_book_of_100_000_contracts_stays_under_10_mb(small_site, tmp_path):
    number, day = np.arange(100_000), small_site.day
    ids = pd.Series(number).map("{:06}".format) + "&" * 300
    book = (
        small_site.plan.read(CONTRACTS).iloc[np.zeros_like(number)].assign(contract_id=ids.array, targeting="<" * 300)
    )
    delivery = pd.DataFrame(
        {
            "contract_id": ids,
            "state": np.array(["running", "running", "upcoming", "ended"])[number % 4],
            **dict.fromkeys(("impressions", "delivered", "goal", "planned"), 1e6),
            "shortfall": number * (number % 4 == 0),
            "chance_short": np.nan,
            "unit": "impressions",
            "reason": np.where(number % 4 == 0, "&" * 300, ""),
        }
    )
    tables = {
        CONTRACTS: book,
        DELIVERY: delivery,
        ASSIGNMENT: pd.DataFrame({"page": ids[number % 2000].array, "hour": 0, "contract_id": ids, "ctr": 0.01}).assign(
            impressions=5.0
        ),
        AVAILABILITY: pd.DataFrame({"day": day, "page": ids[:5000], "matched": 9.0, "available": 0.0}),
    }
    page = render(altered(small_site.plan, tmp_path / "warehouse", tables))
    assert len(page.encode()) < 10_000_000
    assert "25,000 contracts are set to fall short" in text_of(page, "attention")
    listed = text_of(page, "contracts")
    assert listed.index("099996") < listed.index("099992") < listed.index("These are the first 250 of 25,000.")


def test_the_pooled_curve_is_not_lifted_by_good_articles_staying_longer(small_site, tmp_path):
    ages = np.arange(200)
    good, poor = (
        pd.DataFrame({"article_id": name, "explore": False, "age": ages[:stay], "impressions": 1000.0})
        for name, stay in (("good", 200), ("poor", 50))
    )
    counts = pd.concat([good, poor]).reset_index(drop=True).assign(fitted=np.nan)  # as in a plan of 0.1.0
    counts["clicks"] = 1000 * counts.article_id.map({"good": 0.2, "poor": 0.02}) * np.exp(-0.01 * counts.age)
    levels = small_site.plan.read(CTR_LEVELS).head(2).assign(article_id=["good", "poor"], initial_ctr=[0.2, 0.02])
    shape = pd.DataFrame({"model": "exponential", "age": [0.0, 100.0], "height": np.exp([0, -1])})
    run = altered(small_site.plan, tmp_path / "warehouse", {CTR_CURVES: counts, CTR_LEVELS: levels, CTR_SHAPES: shape})
    run.manifest.stages["curves"].facts.update(model="exponential", typical_ctr=0.1)
    age, ctr = clicks.describe(run)["pooled"].axes.lines[0].get_data()
    np.testing.assert_allclose(ctr, 0.1 * np.exp(-0.01 * age))


def test_an_evaluation_is_shown_as_it_was_stored_and_a_damaged_one_is_named(small_site, tmp_path):
    run = altered(small_site.plan, tmp_path / "warehouse")
    table = pd.DataFrame({"policy": ["007", "greedy"], "gain": [0.1234, np.nan], "ads": np.array([1200, 3])})
    evaluation = Evaluation([date(2026, 3, 27)], [Finding("Ads", table, "Simulated.", {"gain": "+.1%"})])
    save_evaluation(run.store, evaluation.to_bytes())
    assert text_of(render(run), "evaluation").endswith(
        "on Friday 27 March 2026. Ads policy gain ads 007 +12.3% 1,200 greedy 3 Simulated."
    )
    save_evaluation(run.store, evaluation.to_bytes()[:40])
    assert "cannot be read" in text_of(render(run), "evaluation")


def test_a_gap_is_rounded_up_and_never_to_nothing():
    gaps = [5e-9, 0.00012, 0.000966, 0.0101, 0.3, 1]
    assert list(map(gap_share, gaps)) == ["0.01%", "0.012%", "0.097%", "1.1%", "30%", "100%"]


def test_numbers_on_axes_have_three_digits():
    assert list(map(compact, [0, 0.25, 940, 999.7, 12_500, 3e6, 2.5e9])) == [
        "0",
        "0.25",
        "940",
        "1k",
        "12.5k",
        "3M",
        "2.5B",
    ]


def test_the_hour_that_comes_twice_is_told_apart(tmp_path):
    run = make_run(tmp_path, date(2026, 10, 25), settings={"timezone": "Europe/Berlin"})
    times = [clock_time(run, run.start + timedelta(hours=hours)) for hours in (0, 2.5, 3.5, 4, 25)]
    assert times == ["00:00", "02:30 CEST", "02:30 CET", "03:00", "24:00"]


def test_a_missing_input_is_named_once(tmp_path):
    run = make_run(tmp_path, date(2026, 3, 29))
    for stage in ("pacing", "stories", "allocation", "delivery"):
        run.begin(stage).skipped = "needs stories." if stage == "stories" else "needs contracts."
    assert skipped_stages(run) == [
        "Skipped pacing, allocation and delivery: each needs contracts.",
        "Skipped stories: it needs stories.",
    ]


THIN = {
    "no articles catalog": lambda plan: {ARTICLES: pd.DataFrame()},
    "one minute of one article, one visitor": lambda plan: {
        CTR_CURVES: plan.read(CTR_CURVES).query("not explore").head(1).assign(age=0, impressions=1.0, clicks=1.0),
        VISIT_RATES: plan.read(VISIT_RATES).head(1).assign(users=1),
    },
    "clicks without impressions": lambda plan: {CTR_CURVES: plan.read(CTR_CURVES).assign(impressions=0.0)},
    "a silent site": lambda plan: {
        TRAFFIC_FORECAST: plan.read(TRAFFIC_FORECAST).assign(views=0.0, low=0.0, high=0.0),
        CTR_CURVES: plan.read(CTR_CURVES).assign(clicks=0.0),
        AVAILABILITY: plan.read(AVAILABILITY).assign(matched=0.0, available=0.0),
        DELIVERY: plan.read(DELIVERY).assign(impressions=0.0),
        SHAPING_TRADEOFF: plan.read(SHAPING_TRADEOFF).assign(clicks=0.0, click_loss=0.0, shortfall=0.0),
    },
    "empty tables": lambda plan: {
        table: pd.DataFrame()
        for table in (SCHEDULE, FORECAST_SCORE, CTR_CURVES, DELIVERY, AVAILABILITY, ASSIGNMENT, SHAPING_TRADEOFF)
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", THIN)
def test_thin_data_gives_a_whole_page_without_warnings(small_site, tmp_path, case):
    page = render(altered(small_site.plan, tmp_path / "warehouse", THIN[case](small_site.plan)))
    assert sections_of(page)[-1] == "quality"
    assert not re.findall(r"\b(?:nan|NaN|NaT|inf|None)\b(?! is)", page)
