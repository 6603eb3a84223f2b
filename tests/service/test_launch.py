"""The command, with real signals, workers and Redis."""

import json
import signal
import socket
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import redis

from mediasched.serving import Server
from tests.servers import free_port, listens, redis_server, wait_until
from tests.service.running import PAGE_KEY, Caller, command, logged, publish_now


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--workers", 2), "each of 2 workers would serve every contract's whole goal"),
        (("--origin", "*"), "is no origin"),
        (("--log", __file__), "Choose another --log"),
        (("--static", "."), "has no index.html"),
        (("--redis", "localhost"), "The Redis URL cannot be read"),
    ],
)
def test_a_start_that_cannot_work_is_refused(cli, plan, options, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = ("serve", plan.store.location, "--port", taken.getsockname()[1])
        assert "Choose another --host or --port" in cli(*arguments).err
    refused = cli(*arguments, *options)
    assert (refused.status, cause in refused.err) == (2, True)


@pytest.mark.parametrize(("static", "held"), [("www", "the event log"), (".", "the site")])
def test_a_static_folder_may_not_hold_what_is_private(cli, tmp_path, static, held):
    publish_now(tmp_path, [])
    (tmp_path / static).mkdir(exist_ok=True)
    (tmp_path / static / "index.html").touch()
    log = ("--log", tmp_path / "www/events") if static == "www" else ()
    refused = cli("serve", tmp_path / "warehouse", "--port", free_port(), "--static", tmp_path / static, *log)
    assert (refused.status, held in refused.err) == (2, True)


def test_on_sigterm_it_finishes_its_requests_and_sends_its_counts(tmp_path):
    plan = publish_now(tmp_path, [{"contract_id": "a"}])
    body = json.dumps({"page": "home", "visitor": {"user_id": "reader-4711"}}).encode()
    head = f"POST /v1/decisions?key={PAGE_KEY} HTTP/1.1\r\nHost: any\r\nAuthorization: Bearer {PAGE_KEY}\r\n"
    with redis_server(tmp_path, "horse") as url, ExitStack() as stack:
        variables = {"MEDIASCHED_PAGE_KEY": PAGE_KEY, "MEDIASCHED_REDIS": url}
        service = stack.enter_context(
            command(plan.store.location, "--log", "served", output=tmp_path / "out", **variables)
        )
        with socket.create_connection(("127.0.0.1", service.base_url.port)) as endless:
            endless.sendall(b"GET /health HTTP/1.1\r\nCookie: " + b"x" * 65_520)
            assert b"over 65,536 bytes" in endless.recv(1000)
        slow = stack.enter_context(socket.create_connection(("127.0.0.1", service.base_url.port)))
        slow.sendall(f"{head}Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n".encode())
        assert b"100 Continue" in slow.recv(1000)
        service.process.send_signal(signal.SIGTERM)
        wait_until(lambda: not listens(service.base_url.port), "the end of listening", pause=0.02)
        slow.sendall(body)
        assert b'"contract_id":"a"' in slow.makefile("rb").read()
        assert service.process.wait() == 0
        assert redis.from_url(url).hgetall(f"mediasched:served:{plan.day}") == {b"a": b"1"}
    assert [row["decisions"] for row in logged(tmp_path / "served")] == [1]
    printed = (tmp_path / "out").read_text()
    assert f'path = "{tmp_path}/served"' in printed
    assert not [secret for secret in (PAGE_KEY, "horse", "4711", "Traceback") if secret in printed]


def test_two_workers_share_goals_and_caps_and_outlast_a_new_plan_and_redis(tmp_path):
    """Each request has a connection of its own, so that both workers get some."""
    book = [
        {"contract_id": "capped", "targeting": "page=sport", "frequency_cap": "3/day"},
        {"contract_id": "small", "targeting": "page=quiz", "max_goal": 20},
        {"contract_id": "old", "targeting": "page=home"},
    ]
    plan = publish_now(tmp_path, book)
    with ExitStack() as services, ExitStack() as redis_runs:
        url = redis_runs.enter_context(redis_server(tmp_path, "horse"))
        options = ("--workers", 2, "--redis", url, "--log", "served")
        service = services.enter_context(command(plan.store.location, *options, output=tmp_path / "out"))
        service.headers["Connection"] = "close"

        def both_have_logged():
            service.report(service.view()["ads"][0]).raise_for_status()
            return len({file.stem[3:] for file in tmp_path.glob("served/*/*.jsonl")}) == 2

        wait_until(both_have_logged, "both workers", pause=0.02)
        assert service.metrics()["events_total impression"] == sum(
            row["impressions"] for row in logged(tmp_path / "served")
        )
        with ThreadPoolExecutor(4) as pool:
            shown = pool.map(lambda _: service.ads("sport", {"user_id": 7})[0], range(40))
            assert Counter(shown) == {"capped": 3, None: 37}
        with Server(plan.store.location, counts=url) as third:
            assert [third.ads("quiz")[0].contract_id for _ in range(20)] == ["small"] * 20
        wait_until(lambda: all(service.metrics()["contract_served small"] == 20 for _ in range(20)), "the counts")
        assert {service.ads("quiz")[0] for _ in range(20)} == {None}

        answers, stop = [], threading.Event()
        with ThreadPoolExecutor(4) as pool:
            load = [pool.submit(keep_viewing, service.base_url.port, answers, stop) for _ in range(4)]

            def lately(contract_ids):
                assert not [each.result() for each in load if each.done()]
                return len(answers) > 100 and set(answers[-100:]) == contract_ids

            try:
                wait_until(lambda: lately({"old", "capped"}), "the load")
                publish_now(tmp_path, [*book[:2], book[2] | {"contract_id": "new"}])
                wait_until(lambda: lately({"new", "capped"}), "the new plan")
                redis_runs.close()
                wait_until(lambda: lately({"new", None}), "the end of capped ads")
                assert service.get("/health").json()["status"] == "degraded"
                redis_runs.enter_context(
                    redis_server(tmp_path, "horse", redis.from_url(url).get_connection_kwargs()["port"])
                )
                wait_until(lambda: lately({"new", "capped"}), "capped ads again")
            finally:
                stop.set()
            assert [each.result() for each in load] == [None] * 4
        service.process.terminate()
        assert service.process.wait() == 0
        counts = redis.from_url(url).hgetall(f"mediasched:served:{plan.day}")
    assert int(counts[b"new"]) == answers.count("new")
    assert "Traceback" not in (tmp_path / "out").read_text()


def keep_viewing(port, answers, stop):
    """Any request that fails ends it with an error."""
    with Caller(port) as service:
        while not stop.is_set():
            for page in ("home", "sport"):
                (ad,) = service.view(page, {"user_id": f"{threading.get_ident()}-{len(answers)}"})["ads"]
                answers.append(ad["contract_id"])
                if ad["token"]:
                    service.report(ad).raise_for_status()
