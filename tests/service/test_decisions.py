import json
import shutil
from datetime import timedelta

import pytest

from mediasched.service.messages import LARGEST_VIEW
from mediasched.warehouse.manifest import new_run_id, time_of_run
from tests.servers import redis_server
from tests.service.running import logged, running
from tests.serving.plans import Clock, at, exported, open_server, publish, site_with_parts

PHONE = {"user_id": "reader-4711", "device": "mobile"}


@pytest.fixture(scope="module")
def service(plan):
    with running(plan) as caller:
        yield caller


def test_one_request_decides_the_whole_view(service, plan):
    view = service.view("home", {"user_id": 1, "device": "Mobile"})
    assert (view["featured"]["article_id"], view["article"]["article_id"]) == ("lead", "other")
    assert [(ad["slot"], ad["contract_id"]) for ad in view["ads"]] == [("top", "phones"), ("side", "capped")]
    assert [(frame["story_id"], frame["frame"]) for frame in view["stories"]] == [("long", 0)]
    assert (view["run_id"], view["stale"], view["ignored"]) == (plan.manifest.run_id, False, [])
    assert len({each["token"] for each in (view["featured"], view["article"], *view["ads"], *view["stories"])}) == 5


def test_an_unknown_page_or_value_gets_a_decision_and_an_unknown_name_is_named(service, caplog):
    assert service.view("nowhere", {"device": "fridge"})["ads"] == [{"slot": "1", "contract_id": None, "token": None}]
    before = service.metrics()["ignored_names_total"]
    assert [service.view("home", {"devise": "mobile"})["ignored"] for _ in range(2)] == [["devise"]] * 2
    assert service.metrics()["ignored_names_total"] == before + 2
    assert caplog.text.count("'devise'") == 1


def test_a_cap_goes_by_the_id_or_by_the_callers_counts(service):
    assert [service.ads("home", {"user_id": each})[1] for each in (77, "77", 77)] == ["capped", "capped", None]
    assert service.ads()[1] is None
    seen, shown = {}, []
    for _ in range(3):
        view = service.view(seen=seen)
        seen = view["seen"]
        shown.append(view["ads"][1]["contract_id"])
    assert (shown, seen) == (["capped", "capped", None], {"2026-03-02|capped": 2})


def test_a_list_may_be_sent_as_one(tmp_path):
    site = site_with_parts() | {"contracts": [{"contract_id": "drivers", "targeting": "audience=cars"}]}
    with running(publish(tmp_path, **site)) as service:
        lists = (["food", "cars"], "food|cars", ["food"], [])
        assert [service.ads("home", {"audience": each})[0] for each in lists] == ["drivers", "drivers", None, None]


def test_any_worker_goes_on_with_a_visit_as_the_library_would(plan):
    pages = ["home", "sport", "home", "home", "sport", "home"]
    library = open_server(plan).visit()
    expected = [[(each.story_id, each.frame) for each in library.frames(page)] for page in pages]
    assert expected[:4] == [[("long", 0)], [("long", 1)], [("match", 0)], [("match", 1)]]
    clock = Clock(at(12))
    with running(plan, clock, token_secret="s") as one, running(plan, clock, token_secret="s") as other:
        visit, shown = None, []
        for number, page in enumerate(pages):
            view = (one, other)[number % 2].view(page, visit=visit)
            visit = view["visit"]
            shown.append([(each["story_id"], each["frame"]) for each in view["stories"]])
        assert shown == expected
        clock.now += timedelta(minutes=31)
        for token in (visit, "made-up", view["featured"]["token"]):
            assert one.view(visit=token)["stories"][0]["frame"] == 0


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "Invalid JSON"),
        (b'{"page": "home", "visitor": {"user_id": "reader-4711"', 400, "Invalid JSON"),
        (b'{"page": "\xff"}', 400, "Invalid JSON"),
        (b'{"page": "\\ud800"}', 400, "Invalid JSON"),
        (b"[" * 5000, 400, "Invalid JSON"),
        ([], 422, "should be an object"),
        ({"visitor": PHONE}, 422, "`page`: Field required"),
        ({"page": 7}, 422, "`page`: Input should be a valid string"),
        ({"page": "x" * 2049}, 422, "at most 2048 characters"),
        ({"page": "home", "user_id": "reader-4711"}, 422, "`user_id` is unknown"),
        ({"page": "home", "visitor": "reader-4711"}, 422, "`visitor`: Input should be an object"),
        ({"page": "home", "visitor": {"user_id": {"is": "reader-4711"}}}, 422, "`visitor.user_id`"),
        ({"page": "home", "visitor": {"user_id": "reader-4711" * 200}}, 422, "up to 2048 characters"),
        ({"page": "home", "visitor": {"user_id": 10**30}}, 422, "`visitor.user_id`"),
        ({"page": "home", "seen": {"a": "2"}}, 422, "`seen.a`"),
        (b" " * (LARGEST_VIEW + 1), 413, "over 65,536 bytes"),
        ((b" " * 1024 for _ in range(65)), 413, "over 65,536 bytes"),
    ],
    ids=lambda value: str(value)[:12] if isinstance(value, int | str) else "",
)
def test_bad_input_is_refused_with_its_cause_and_without_the_id(service, body, status, cause):
    answer = service.post("/v1/decisions", content=json.dumps(body) if isinstance(body, dict | list) else body)
    assert answer.status_code == status
    assert cause in answer.json()["error"]
    assert "4711" not in answer.text


def test_a_byte_order_mark_is_no_fault(service):
    assert service.post("/v1/decisions", content='{"page": "home"}'.encode("utf-8-sig")).status_code == 200


def test_the_largest_view_gives_tokens_that_can_be_reported(plan, tmp_path):
    with running(plan, log=tmp_path) as service:
        view = service.view("ü" * 2048, {"device": ["x" * 2000] * 28})
        assert service.report(view["featured"]).status_code == 200
    assert len(logged(tmp_path)[0]["device"]) == 28 * 2001 - 1


def test_the_schedule_is_on_the_sites_clock(tmp_path):
    run = {"article_id": "a", "start": at(6), "end": at(9)}
    with running(publish(tmp_path, articles=[{"article_id": "a"}], schedule=[run], timezone="Asia/Tokyo")) as service:
        assert service.get("/v1/schedule").json()["runs"] == [
            {"article_id": "a", "start": "2026-03-02T15:00:00+09:00", "end": "2026-03-02T18:00:00+09:00"}
        ]


def test_a_warehouse_that_is_gone_is_the_services_fault_and_decisions_go_on(tmp_path):
    with running(publish(tmp_path, [{"contract_id": "a"}])) as service:
        shutil.rmtree(tmp_path / "warehouse")
        assert {service.get(route).status_code for route in ("/inventory", "/report")} == {503}
        assert (service.ads(), service.head("/health").status_code) == (["a"], 200)


def test_plans_from_redis_are_served_without_the_book(tmp_path):
    with redis_server(tmp_path, "horse") as url:
        exported(tmp_path, url)
        with running(url) as service:
            assert service.ads() == ["a"]
            assert {service.get(route).status_code for route in ("/inventory", "/report", "/v1/inventory")} == {409}


def test_health_and_metrics_follow_the_day(tmp_path):
    name = 'a "quoted"\\ \n name'
    plan = publish(tmp_path, [{"contract_id": name, "planned": 2400, "max_goal": 2400}], paced=True)
    clock = Clock(at(6.5))
    with running(plan, clock) as service:
        filled = sum(service.ads() == [name] for _ in range(80))
        assert 0 < filled < 80
        wanted = {
            "decision_seconds_count": 80,
            "slots_total": 80,
            "slots_filled_total": filled,
            f"contract_served {name}": filled,
            f"contract_expected {name}": 650,
            f"contract_goal {name}": 2400,
            "ads_behind": pytest.approx(650 - filled, abs=0.01),
            "plan_stale": 0,
        }
        assert {name: value for name, value in service.metrics().items() if name in wanted} == wanted
        assert service.get("/health").json()["status"] == "ok"

        clock.now = at(1, days=1)
        health = service.get("/health")
        assert (health.status_code, health.json()["status"], service.view()["stale"]) == (200, "stale", True)
        assert service.metrics()["plan_stale"] == 1


def test_a_plans_age_follows_from_its_id(small_site):
    made = small_site.plan.manifest.created
    assert time_of_run(new_run_id(at(1.5))) == at(1.5)
    with running(small_site.plan, Clock(made + timedelta(seconds=90))) as service:
        assert service.metrics()["plan_age_seconds"] == pytest.approx(90, abs=0.01)
