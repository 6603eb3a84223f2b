"""The service on loopback: in a thread, where a test sets its clock, or as the command."""

import json
import socket
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import httpx
import uvicorn
from prometheus_client.parser import text_string_to_metric_families

from mediasched.service.app import build_service
from mediasched.service.options import ServiceOptions
from mediasched.service.worker import Worker
from tests.servers import BIN, background, environment, free_port, wait_until
from tests.serving.plans import Clock, at, publish

PAGE_KEY, BOOK_KEY = "the-key-in-the-pages", "the-key-to-the-book"


class Caller(httpx.Client):
    def __init__(self, port):
        super().__init__(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=120)

    def view(self, page="home", visitor=None, **more):
        answer = self.post("/v1/decisions", json={"page": page, "visitor": visitor or {}, **more})
        assert answer.status_code == 200, answer.text
        return answer.json()

    def ads(self, page="home", visitor=None, **more):
        return [ad["contract_id"] for ad in self.view(page, visitor, **more)["ads"]]

    def report(self, choice, event="impression"):
        return self.post("/v1/events", json={"token": choice["token"], "type": event})

    def metrics(self):
        """By name, or by name and label."""
        families = text_string_to_metric_families(self.get("/metrics").raise_for_status().text)
        samples = [sample for family in families for sample in family.samples]
        return {
            " ".join([each.name.removeprefix("mediasched_"), *each.labels.values()]): each.value for each in samples
        }


@contextmanager
def running(source, clock=None, **options):
    """`source` may be a plan. The time is noon on the day of `publish`, unless a `clock` says otherwise."""
    source = source.store.location if hasattr(source, "store") else source
    worker = Worker(ServiceOptions(source=str(source), **options), clock or Clock(at(12)))
    server = uvicorn.Server(uvicorn.Config(build_service(worker), log_config=None, access_log=False, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener, Caller(listener.getsockname()[1]) as caller:
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            wait_until(lambda: server.started, "the service", pause=0.01)
            caller.worker = worker
            yield caller
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def command(source, *options, output, **variables):
    port = free_port()
    arguments = (BIN / "mediasched", "serve", source, "--port", port, *options)
    with background(*arguments, log=output, port=port, env=environment(**variables)) as process, Caller(port) as caller:
        caller.process = process
        yield caller


def publish_now(folder, contracts, **options):
    """A plan for the real clock, in a zone where it is far from midnight."""
    now = datetime.now(UTC)
    hours_ahead = 12 - now.hour
    day = (now + timedelta(hours=hours_ahead)).date()
    flight = {"start": day - timedelta(1), "end": day + timedelta(1)}
    zone = f"Etc/GMT{-hours_ahead:+}"
    return publish(folder, [flight | each for each in contracts], day=day, timezone=zone, **options)


def logged(folder):
    return [json.loads(line) for file in sorted(folder.rglob("*.jsonl")) for line in file.read_bytes().splitlines()]
