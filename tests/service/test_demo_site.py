"""The demo site, as its readers, its sellers, the guide and a fuzzer use it."""

import json
import os
import re
import signal
import threading
from datetime import datetime, time, timedelta
from html import unescape

import pandas as pd
import pytest

from mediasched import read_table, refresh
from mediasched.service.event_log import prepare_folder
from mediasched.service.log_sections import advise_on_log
from mediasched.tables.schedule import SCHEDULE
from tests.browsers import open_browser
from tests.plans import copy_site
from tests.servers import BIN, ROOT, command, environment, wait_until
from tests.service.running import logged, running
from tests.serving.plans import Clock

QUESTION = {"targeting": "page=culture|travel; device=mobile|tablet", "from": "2026-03-30", "to": "2026-04-05"}


@pytest.fixture(scope="module")
def service(small_site, tmp_path_factory):
    """It is noon on the plan's day."""
    noon = datetime.combine(small_site.day, time(12), small_site.plan.calendar.zone)
    options = {"log": tmp_path_factory.mktemp("served"), "static": small_site.site_file.parent / "www"}
    with running(small_site.site_file, Clock(noon), **options) as caller:
        yield caller


@pytest.fixture(scope="module")
def browser():
    with open_browser() as chromium:
        yield chromium


@pytest.fixture
def page(browser):
    """On a phone. No script may fail."""
    with browser.new_context(viewport={"width": 340, "height": 900}) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", errors.append)
        yield page
        assert not errors


def test_a_readers_impression_and_click_reach_the_aggregates(page, small_site, tmp_path, blank_reports):
    site = copy_site(small_site.site_file, tmp_path / "demo", warehouse=True)
    folder = tmp_path / "demo/logs/served"
    noon = datetime.combine(small_site.day, time(12), small_site.plan.calendar.zone)
    prepare_folder(folder, site.attributes)
    options = {"log": folder, "static": tmp_path / "demo/www", "token_secret": "shared"}
    with running(site.file, Clock(noon), **options) as service, running(site.file, Clock(noon), **options) as other:
        with page.expect_response("**/v1/decisions") as decided:
            page.goto(str(service.base_url))
        view = decided.value.json()
        ad = view["ads"][0]
        slot = page.locator("[data-mediasched='ad:top']")
        assert slot.locator("b").inner_text() == ad["contract_id"]
        titles = read_table(site.file, "articles").set_index("article_id").title
        assert page.locator(".lead h2").inner_text() == titles[view["featured"]["article_id"]]
        slot.locator("a").dblclick()
        page.locator("#clicks", has_text="1").wait_for()
        assert page.evaluate("document.documentElement.scrollWidth") <= 340
        for event in ("impression", "click"):
            other.report(ad, event).raise_for_status()

    site.file.write_text(site.file.read_text() + advise_on_log(str(site.file), folder).text.partition("\n")[2])
    until = noon + timedelta(minutes=10)
    revised = refresh(site.file, until)

    def beyond_the_simulated(table, log, column, chosen):
        """The impressions and the clicks in an aggregate that the demo's own log does not have."""
        rows = pd.read_parquet(tmp_path / f"demo/logs/{log}/{small_site.day}.parquet")
        rows = rows[(rows.ts < until) & (rows[column] == chosen)]
        sums = read_table(site.file, table, small_site.day)
        sums = sums[sums[column.replace("campaign", "contract_id")] == chosen]
        return sums.impressions.sum() - len(rows), sums.clicks.sum() - rows.clicked.sum()

    assert beyond_the_simulated("ad_day", "ads", "campaign", ad["contract_id"]) == (1, 1)
    assert beyond_the_simulated("article_day", "teasers", "article_id", view["featured"]["article_id"]) == (1, 0)
    decisions = read_table(site.file, "ad_decisions", small_site.day).set_index("contract_id").decisions
    assert decisions[ad["contract_id"]] == 1
    assert not [warning for warning in revised.warnings if "served" in warning or "(unknown)" in warning]


def test_the_script_works_from_a_named_origin_and_reports_only_what_is_seen(page, plan, tmp_path):
    (tmp_path / "index.html").write_text("""
        <p data-mediasched="ad:top">fallback</p><p data-mediasched="ad:top">twin</p>
        <p data-mediasched="article">no template</p><p data-mediasched="featured" style="margin-top: 3000px"></p>
        <template data-mediasched-id="phones"><a href="gone">buy</a></template>
        <template data-mediasched-id="lead">news</template>""")
    call = (
        "origin => mediasched.fill({page: 'home', visitor: {device: 'mobile'}, key: 'k'}).then(() => 'ok', () => 'off')"
    )
    with running(plan, static=tmp_path) as site:
        page.goto(str(site.base_url))
        with running(plan, page_key="k") as closed:
            page.add_script_tag(url=f"{closed.base_url}/mediasched.js")
            assert page.evaluate(call) == "off"
        with running(plan, page_key="k", origins=[str(site.base_url)], log=tmp_path / "served") as service:

            def events():
                rows = [row for row in logged(tmp_path / "served") if not row["decisions"]]
                return sorted((row["contract_id"] or row["article_id"], row["clicks"]) for row in rows)

            page.add_script_tag(url=f"{service.base_url}/mediasched.js")
            assert page.evaluate(call) == "ok"
            assert page.locator("p").all_inner_texts() == ["buy", "twin", "no template", "news"]
            assert wait_until(events, "an impression", pause=0.02) == [("phones", 0)]
            page.locator("p").last.scroll_into_view_if_needed()
            wait_until(lambda: len(events()) == 2, "a second impression", pause=0.02)
            page.click("a")
            wait_until(lambda: len(events()) == 3, "the click", pause=0.02)
            assert events() == [("lead", 0), ("phones", 0), ("phones", 1)]


def test_inventory_gives_the_commands_json(service, cli, small_site):
    question = QUESTION | {"quantity": "50,000", "frequency-cap": "3/day", "confidence": "90%", "date": "2026-03-29"}
    options = [part for name, value in question.items() for part in (f"--{name}", value)]
    printed = json.loads(cli("inventory", small_site.site_file, *options, "--json").out)
    assert service.get("/v1/inventory", params=question).json() == printed
    assert (printed["can_sell"], printed["confidence"]) == (False, 0.9)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("targeting=devise%3Dmobile", "Did you mean 'device'?"),
        ("targetting=", "`targetting` is unknown"),
        ("targeting=page%3Dhome&targeting=device%3Dmobile", "given twice"),
        ("frequency-cap=3/day&frequency_cap=1/day", "given twice"),
        ("quantity=-1", "`quantity`"),
        ("from=2020-01-01", "The forecast covers"),
        ("date=2020-01-01", "There is no plan"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(service, query, cause):
    answer = service.get(f"/v1/inventory?{query}")
    assert (answer.status_code, cause in answer.json()["error"]) == (422, True)


def test_a_seller_picks_values_and_sees_the_days_and_who_would_lose(service, page):
    expected = service.get("/v1/inventory", params=QUESTION | {"quantity": 5000}).json()
    page.goto(f"{service.base_url}/inventory")
    page.get_by_label("culture").check()
    page.get_by_label("travel").check()
    page.locator("summary", has_text="device").click()
    page.get_by_label("mobile").check()
    page.get_by_label("tablet").check()
    page.get_by_label("First day").fill(QUESTION["from"])
    page.get_by_label("Last day").fill(QUESTION["to"])
    page.get_by_label("Impressions").fill("5,000")
    page.get_by_role("button", name="Ask").click()

    def column(table, number):
        return [
            int(cell.replace(",", "")) for cell in page.locator(f"{table} td:nth-child({number})").all_inner_texts()
        ]

    assert page.locator("#attention h2").inner_text() == "5,000 impressions cannot be sold safely."
    assert page.locator("#safe").inner_text() == f"{int(expected['available_low']):,}"
    assert len(column("#days", 2)) == 7
    assert sum(column("#days", 2)) == pytest.approx(expected["matched"], abs=3.5)
    assert 0 < expected["available_low"] - 7 <= sum(column("#days", 3)) <= expected["available_low"] + 1e-3
    losers = {row["contract_id"] for row in expected["contending"] if row["would_lose"] > 1e-3}
    assert losers
    assert set(page.locator("#losers .name").all_inner_texts()) == losers
    assert page.get_by_label("tablet").is_checked()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.get_by_role("link", name="The day's report").click()
    assert page.title() == "Plan for Sunday 29 March 2026"


@pytest.mark.parametrize("field", ["is.page", "targeting", "keywords", "frequency_cap", "quantity", '"><b>'])
def test_a_sellers_text_stays_text(service, field):
    text = '"><b>{{ 7 * 7 }}'
    answer = service.get("/inventory", params={"to": "2026-03-30", field: text})
    assert answer.status_code in (200, 422)
    assert '"><b>' in unescape(answer.text)
    assert '"><b>' not in answer.text


def test_decisions_go_on_while_a_question_hangs_and_after_its_process_is_killed(service):
    assert service.get("/v1/inventory", params=QUESTION).is_success
    questions = service.worker.questions
    (process,) = questions._pool._processes
    os.kill(process, signal.SIGSTOP)
    answers = []
    seller = threading.Thread(target=lambda: answers.append(service.get("/v1/inventory", params=QUESTION)))
    seller.start()
    try:
        wait_until(lambda: questions._waiting, "the question", pause=0.01)
        assert service.view()["featured"]["article_id"]
    finally:
        os.kill(process, signal.SIGKILL)
        seller.join()
    assert answers[0].status_code == 503
    assert service.get("/v1/inventory", params=QUESTION).is_success


def test_the_guides_calls_work(service, small_site, tmp_path):
    guide = (ROOT / "docs/service.md").read_text("utf-8")
    calls = "\n".join(re.findall(r"^```sh\n(.*?)^```", guide, re.DOTALL | re.MULTILINE))
    calls = calls.replace("http://127.0.0.1:8000", str(service.base_url))
    before = service.metrics()
    printed = command("bash", "-euo", "pipefail", "-c", calls, cwd=tmp_path, env=environment(no_proxy="127.0.0.1"))
    after = service.metrics()
    assert [after[name] - before[name] for name in ("events_total impression", "events_total click")] == [1, 1]
    assert '"available_low"' in printed
    assert small_site.plan.read(SCHEDULE).article_id.iloc[0] in printed
    assert '"error"' not in printed
    shown = json.loads(re.search(r"^```json\n(.*?)^```", guide, re.DOTALL | re.MULTILINE)[1])
    assert shown.keys() == json.loads((tmp_path / "view.json").read_text()).keys()


def test_schemathesis_finds_no_fault(service, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = ("--checks", checks, "--seed", 19, "--max-examples", 25, "--generation-database", "none")
    arguments = ("run", f"{service.base_url}/openapi.json", *options, "--phases", "examples,coverage,fuzzing")
    printed = command(BIN / "schemathesis", *arguments, cwd=tmp_path, env=environment(no_proxy="127.0.0.1"))
    assert "Tested: 6" in printed
