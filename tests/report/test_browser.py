"""The report in a real headless browser."""

from contextlib import contextmanager

import pytest

from mediasched.report.page import render
from mediasched.report.words import titles
from mediasched.tables.schedule import SCHEDULE
from tests.browsers import open_browser

PHONE, DESKTOP, A4 = 340, 1280, 688  # the last is the printable width


@pytest.fixture(scope="module")
def browser():
    with open_browser() as chromium:
        yield chromium


@pytest.fixture(scope="module", params=["plain", "hostile"])
def file(request, small_site, hostile, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(render(hostile if request.param == "hostile" else small_site.plan), encoding="utf-8")
    return path


@contextmanager
def opened(browser, file, width):
    """Fails if the page asks for anything but itself. Its own policy is off, as that would hide such a request."""
    with browser.new_context(viewport={"width": width, "height": 800}, offline=True, bypass_csp=True) as context:
        page, requests, messages = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.goto(file.as_uri())
        yield page
        assert (requests, messages) == ([file.as_uri()], [])


def each(page, selector, expression):
    """An expression of `e` for every element that is displayed."""
    return page.eval_on_selector_all(selector, f"all => all.filter(e => e.checkVisibility()).map(e => {expression})")


@pytest.mark.parametrize("width", [PHONE, 700, DESKTOP])
def test_it_fits_the_screen_with_legible_charts(browser, file, width):
    with opened(browser, file, width) as page:
        each(page, "details", "e.open = true")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert len(each(page, "svg", "1")) == page.locator("figure").count() >= 6
        assert min(each(page, "svg text", "e.getBoundingClientRect().height")) >= 9
        box = "e.getBoundingClientRect()"
        frame = "e.ownerSVGElement.getBoundingClientRect()"
        cut_off = f"({box}.left < {frame}.left - 1 || {box}.right > {frame}.right + 1) && e.textContent"
        assert not any(each(page, "svg text", cut_off))
        assert all(each(page, "a", "!!document.querySelector(e.hash)"))


def test_print_shows_the_folded_tables_and_cuts_off_none(browser, file):
    with opened(browser, file, A4) as page:
        assert len(each(page, "table", "1")) < page.locator("table").count()
        page.emulate_media(media="print")
        edges = each(page, "table", "e.getBoundingClientRect().right")
        assert len(edges) == page.locator("table").count()
        assert max(edges) <= A4 + 1
        assert page.pdf(format="A4").startswith(b"%PDF")


def test_each_run_stands_over_its_time_on_the_axis(browser, small_site, tmp_path):
    """The small site's day is the one on which the clocks go forward."""
    (file := tmp_path / "report.html").write_text(render(small_site.plan), encoding="utf-8")
    plan = small_site.plan
    with opened(browser, file, DESKTOP) as page:
        middle = "(e.getBoundingClientRect().left + e.getBoundingClientRect().right) / 2"
        ticks = dict(each(page, "#order svg text", f"[e.textContent, {middle}]"))
        starts = each(page, ".strip a", "e.getBoundingClientRect().left")
    per_hour = (ticks["24:00"] - ticks["00:00"]) / 23
    assert ticks["03:00"] == pytest.approx(ticks["00:00"] + 2 * per_hour, abs=1)
    hours = (plan.read(SCHEDULE).start - plan.start).dt.total_seconds() / 3600
    assert starts == pytest.approx(list(ticks["00:00"] + hours * per_hour), abs=1)


def test_users_text_stays_text(browser, hostile, tmp_path):
    (file := tmp_path / "report.html").write_text(render(hostile), encoding="utf-8")
    with opened(browser, file, DESKTOP) as page:
        assert page.title() == "Plan for Sunday 29 March 2026"
        assert page.locator("script, img").count() == 0
        expected = list(titles(hostile, hostile.read(SCHEDULE).article_id).str[:140])
        assert each(page, ".headline", "e.innerText.slice(0, 140)") == expected
        assert {f"{text} {text}" for text in hostile.texts} <= set(each(page, "#attention li", "e.innerText"))
        legend = page.locator("#clicks figure").last.locator(".legend li").all_inner_texts()
        assert len(legend) == 3
        assert all(label.startswith(tuple(hostile.texts)) for label in legend)
