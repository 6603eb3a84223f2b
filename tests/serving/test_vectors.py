"""The published vectors are the library's answers, and a client written from the reference gives the same."""

import json

import pytest

from mediasched.serving.bundle import PlanHeader
from mediasched.serving.decisions import request_value
from tests.serving import client, vectors

PUBLISHED = json.loads(vectors.FILE.read_text())


def test_the_file_is_current(tmp_path):
    assert json.loads(vectors.as_text(vectors.vectors(tmp_path))) == PUBLISHED, "run `python -m tests.serving.vectors`"


def test_the_reference_names_every_field_and_table():
    text, plans = vectors.FILE.with_name("cache.md").read_text("utf-8"), PUBLISHED["plans"].values()
    names = {*PlanHeader.model_fields, *(table for plan in plans for table in plan["tables"])}
    assert not [name for name in names if f"`{name}`" not in text]


@pytest.mark.parametrize("name", PUBLISHED["plans"])
def test_an_independent_client_rebuilds_every_case(name):
    plan = PUBLISHED["plans"][name]
    for case in plan["cases"]:
        request = client.Request(plan["header"], plan["tables"], case["time"], case["visitor"], case["served"])
        page, expected = case["page"], case["expected"]
        ids = plan["tables"]["serving_contracts"]["contract_id"]
        answers = request.stale, request.featured(), request.untested(), request.page(page)[1]
        assert answers == tuple(expected[key] for key in ("stale", "featured", "untested", "slots"))
        for key, chances in {
            "tested": request.tested(),
            "articles": request.articles(),
            "ads": {ids[row]: chance for row, chance in request.ads(page).items()},
            "exploring_ads": {ids[row]: chance for row, chance in request.ads(page, explore=True).items()},
            "exploring_articles": request.exploring_articles(),
            "paced_ads": {ids[row]: chance for row, chance in request.paced_ads(page, False, case["seen"]).items()},
            "paced_exploring_ads": {
                ids[row]: chance for row, chance in request.paced_ads(page, True, case["seen"]).items()
            },
        }.items():
            assert vectors.rounded(chances) == pytest.approx(expected[key], abs=1e-6), (key, case)


def test_the_reference_removes_replaces_and_trims_the_same_characters_as_the_library():
    characters = [chr(code) for code in range(0x10000)]  # the Basic Multilingual Plane
    inside = "x".join(characters)
    same_inside = client.normalise(inside) == request_value(inside)  # too long for pytest to show a difference
    assert same_inside
    blank = {ord(each) for each in characters if request_value(each) == "(none)"}
    assert blank == client.REMOVED | client.NO_BREAK_SPACES | client.TRIMMED


@pytest.mark.parametrize(
    ("kind", "answer"), [("texts", client.normalise), ("draws", client.draw), ("buckets", client.bucket)]
)
def test_an_independent_client_gives_the_same_answers(kind, answer):
    for case in PUBLISHED[kind]:
        assert answer(**{name: value for name, value in case.items() if name != "expected"}) == case["expected"]
