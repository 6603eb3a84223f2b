import pytest

from mediasched.errors import InputError
from mediasched.service.options import ServiceOptions, parse_origins
from tests.servers import free_port
from tests.service.running import BOOK_KEY, PAGE_KEY, running

BOOK = ("/v1/inventory?from=never", "/v1/schedule", "/metrics", "/inventory", "/report")
VIEW = {"page": "home"}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def of_the_book(service, **options):
    return {service.get(route, **options).status_code for route in BOOK}


def test_each_key_opens_its_own_routes(plan):
    with running(plan, page_key=PAGE_KEY, book_key=BOOK_KEY) as service:
        wrong = ({}, bearer("x"), bearer(PAGE_KEY[:-1]), {"Authorization": "Basic ü".encode()})
        for route in ("/v1/decisions", "/v1/events"):
            refused = [service.post(route, json=VIEW, headers=each) for each in (*wrong, bearer(BOOK_KEY))]
            assert {(each.status_code, each.headers["WWW-Authenticate"]) for each in refused} == {(401, "Bearer")}
            assert not [each for each in refused if "the-key" in each.text]
        assert service.post("/v1/decisions", json=VIEW, headers=bearer(PAGE_KEY)).status_code == 200
        for headers in (*wrong, bearer(PAGE_KEY)):
            assert of_the_book(service, headers=headers) == {401}
        assert service.get("/inventory").headers["WWW-Authenticate"].startswith("Basic")
        assert service.get("/metrics", headers=bearer(BOOK_KEY)).status_code == 200
        assert service.get("/inventory", auth=("any seller", BOOK_KEY)).status_code == 200
        assert {service.get(route).status_code for route in ("/health", "/openapi.json", "/mediasched.js")} == {200}


def test_with_a_page_key_alone_the_book_is_closed_and_errors_are_not_spelt_out(plan):
    nowhere = f"redis://:horse@127.0.0.1:{free_port()}"
    with running(plan, page_key=PAGE_KEY, redis=nowhere) as service:
        assert of_the_book(service) == of_the_book(service, headers=bearer(PAGE_KEY)) == {403}
        health = service.get("/health")
        assert (health.json()["status"], "Redis" in health.text) == ("degraded", False)
    with running(plan, book_key=BOOK_KEY, redis=nowhere) as service:
        health = service.get("/health", headers=bearer(BOOK_KEY))
        assert ("Redis" in health.text, "horse" in health.text) == (True, False)


def test_without_keys_it_answers_only_this_machine(plan):
    with running(plan) as service:
        for headers in (
            {"Host": "news.example"},
            {"Host": "127.0.0.1.example"},
            {"X-Forwarded-For": "203.0.113.7"},
            {"Via": "1.1 edge"},
        ):
            assert of_the_book(service, headers=headers) == {403}
            assert service.post("/v1/decisions", json=VIEW, headers=headers).status_code == 403
        assert {service.get("/metrics", headers={"Host": each}).status_code for each in ("localhost:1", "[::1]")} == {
            200
        }


@pytest.mark.parametrize("named", [False, True])
def test_another_origin_may_call_only_once_it_is_named_and_never_for_the_book(plan, named):
    news = {"Origin": "https://news.example"}
    preflight = news | {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    with running(plan, origins=parse_origins(["https://News.example:443/"] * named)) as service:
        for answer in (
            service.options("/v1/events", headers=preflight),
            service.post("/v1/decisions", json=VIEW, headers=news),
        ):
            assert answer.is_success == named
            assert answer.headers.get("Access-Control-Allow-Origin") == (news["Origin"] if named else None)
        assert service.post("/v1/decisions", json=VIEW, headers={"Origin": "https://other.example"}).status_code == 403
        assert service.metrics()["decision_seconds_count"] == named
        assert of_the_book(service, headers=news) == {403}
        assert service.post("/v1/decisions", json=VIEW, headers={"Origin": str(service.base_url)}).is_success


@pytest.mark.parametrize(
    ("host", "variables", "cause"),
    [
        ("0.0.0.0", {}, "needs a key"),
        ("", {"BOOK_KEY": BOOK_KEY}, "needs a key"),
        ("news.example", {"PAGE_KEY": ""}, "needs a key"),
        ("127.0.0.1", {"PAGE_KEY": "the-key"}, "MEDIASCHED_PAGE_KEY needs 16"),
        ("::1", {"PAGE_KEY": PAGE_KEY, "BOOK_KEY": PAGE_KEY}, "are the same"),
        ("localhost", {"PAGE_KEY": PAGE_KEY, "TOKEN_SECRET": PAGE_KEY}, "are the same"),
    ],
)
def test_a_start_that_would_leave_something_open_is_refused(monkeypatch, host, variables, cause):
    for name, value in variables.items():
        monkeypatch.setenv(f"MEDIASCHED_{name}", value)
    with pytest.raises(InputError, match=cause) as refused:
        ServiceOptions(source="site").with_secrets(host)
    assert "the-key" not in str(refused.value)


def test_a_page_key_allows_any_address(monkeypatch):
    monkeypatch.setenv("MEDIASCHED_PAGE_KEY", PAGE_KEY)
    assert ServiceOptions(source="site").with_secrets("0.0.0.0").page_key == PAGE_KEY
