"""One worker of the service on the simulated national plan, beside an empty route of the same application.

python -m benchmarks.service [--folder DIR] [--terms 0.1] [--visitors 1000000] [--redis]

The load comes from this process, over loopback. A plan that is in `--folder` is used again.
"""

import argparse
import gc
import json
import multiprocessing
import socket
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count, cycle
from pathlib import Path
from select import select

import numpy as np
import psutil
from fastapi import Response

from benchmarks.large_site import NATIONAL, LargeSite
from benchmarks.national import DAY, WatchedCommand
from mediasched.service.app import build_service
from mediasched.service.launch import run_uvicorn
from mediasched.service.options import ServiceOptions
from mediasched.service.worker import Worker
from tests.servers import free_port, listens, redis_server, wait_until

CONNECTIONS = 16
SECONDS = 10
SITE_SPEED = 50  # 3,000 views a second are fifty times the site's rate, so its clock runs so much faster
PAGE_KEY, BOOK_KEY = "the-key-in-the-pages", "the-key-to-the-book"


def serve(site: Path, log: Path, redis: str | None, port: int) -> None:
    morning = datetime(DAY.year, DAY.month, DAY.day, 7, tzinfo=UTC).timestamp()
    began = time.time()
    options = ServiceOptions(source=str(site), redis=redis, log=log, page_key=PAGE_KEY, book_key=BOOK_KEY)
    app = build_service(Worker(options, lambda: morning + SITE_SPEED * (time.time() - began)))

    @app.post("/empty")
    async def empty() -> Response:
        return Response(b"{}", media_type="application/json")

    app.router.routes.insert(0, app.router.routes.pop())  # so that it is as quick to find
    run_uvicorn(app, "127.0.0.1", port, workers=1)


def request(method: str, route: str, body: str = "", key: str = PAGE_KEY) -> bytes:
    head = f"{method} {route} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {key}\r\n"
    return f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def page_views(site: LargeSite, route: str) -> Iterator[bytes]:
    """Drawn from the site's true mix, each by a visitor who has not been there before."""
    rows = site.visitors(DAY, 200_000).drop(columns="time").to_dict("records")
    bodies = [json.dumps({"page": row.pop("page"), "visitor": {"user_id": "#" * 9, **row}}) for row in rows]
    requests = [request("POST", route, body) for body in bodies]
    return (each.replace(b"#" * 9, b"%09d" % number) for number, each in zip(count(), cycle(requests)))


def connect(port: int, connections: int) -> list[socket.socket]:
    return [socket.create_connection(("127.0.0.1", port)) for _ in range(connections)]


def read_answer(connection: socket.socket) -> bytes:
    head, _, body = connection.recv(1 << 16).partition(b"\r\n\r\n")
    if not head.startswith(b"HTTP/1.1 200"):
        raise RuntimeError(f"The service answered {head!r} {body!r}")
    length = int(head.partition(b"content-length: ")[2].partition(b"\r")[0])
    while len(body) < length:
        body += connection.recv(1 << 16)
    return body


def at_full_load(port: int, requests: Iterator[bytes], seconds: float) -> tuple[int, float]:
    """Each connection sends its next request as soon as it has an answer. Gives their number, and the ads a view."""
    busy = connect(port, CONNECTIONS)
    end = time.perf_counter() + seconds
    ads = []
    for connection in busy:
        connection.sendall(next(requests))
    while busy:
        for connection in select(busy, [], [])[0]:
            ads.append(read_answer(connection).count(b'"contract_id":"'))
            if time.perf_counter() < end:
                connection.sendall(next(requests))
            else:
                busy.remove(connection)
                connection.close()
    return len(ads), float(np.mean(ads))


def at_a_rate(port: int, requests: Iterator[bytes], rate: float) -> str:
    """Requests come at random times, whether or not the earlier ones are answered. A wait counts from that time."""
    idle = deque(connect(port, 4 * CONNECTIONS))
    gaps = np.random.default_rng(0).exponential(1 / rate, round(rate * SECONDS))
    due = deque((time.perf_counter() + 0.1 + gaps.cumsum()).tolist())
    busy: dict[socket.socket, float] = {}
    waits = []
    while due or busy:
        while due and idle and due[0] <= time.perf_counter():
            connection = idle.popleft()
            connection.sendall(next(requests))
            busy[connection] = due.popleft()
        until_next = max(due[0] - time.perf_counter(), 0) if due and idle else None
        for connection in select(busy, [], [], until_next)[0]:
            read_answer(connection)
            waits.append(time.perf_counter() - busy.pop(connection))
            idle.append(connection)
    for connection in idle:
        connection.close()
    median, slow = 1000 * np.percentile(waits, [50, 99])
    return f"at {rate:,.0f} a second, a median of {median:.2f} ms and a 99th percentile of {slow:.2f} ms"


def measure(site: LargeSite, port: int, worker: psutil.Process, visitors: int) -> None:
    views, nothing = page_views(site, "/v1/decisions"), page_views(site, "/empty")
    gc.disable()  # the pauses of this process would count as the service's
    empty, _ = at_full_load(port, nothing, SECONDS)
    print(f"An empty route: {empty / SECONDS:,.0f} a second")
    served, ads = at_full_load(port, views, SECONDS)
    print(f"Page views, from a cold start: {served / SECONDS:,.0f} a second, with {ads:.1f} ads each")
    half = served / SECONDS / 2
    print(f"An empty route {at_a_rate(port, nothing, half)}")
    print(f"Page views {at_a_rate(port, views, half)}")

    (seller,) = connect(port, 1)
    seller.sendall(request("GET", "/v1/inventory", key=BOOK_KEY))
    print(f"Page views during an inventory question, {at_a_rate(port, views, half)}", flush=True)
    read_answer(seller)

    served *= 2
    while served < visitors:
        more, ads = at_full_load(port, views, 3 * SECONDS)
        served += more
        print(
            f"After {served:,} distinct visitors: {worker.memory_info().rss / 1e6:.0f} MB, "
            f"and {more / 3 / SECONDS:,.0f} views a second with {ads:.1f} ads each",
            flush=True,
        )


def main(scratch: Path, redis: str) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--folder", type=Path, default=scratch / "site", help="where the national site is kept")
    parser.add_argument("--terms", type=float, default=0, help="the share of the contracts with a cap and a label")
    parser.add_argument("--visitors", type=int, default=1_000_000, help="over how many the memory is watched")
    parser.add_argument("--redis", action="store_true", help="keep the counts in a Redis on loopback")
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    is_planned = (options.folder / "warehouse/published").exists()
    site = LargeSite(scratch if is_planned else options.folder, NATIONAL, DAY, terms=options.terms)
    if not is_planned:
        WatchedCommand("run", site.file, "--date", DAY)

    port = free_port()
    arguments = [options.folder, scratch, redis if options.redis else None, port]
    worker = multiprocessing.get_context("spawn").Process(target=serve, args=arguments)
    worker.start()
    try:
        wait_until(lambda: listens(port), "the service")
        measure(site, port, psutil.Process(worker.pid), options.visitors)
    finally:
        worker.terminate()
        worker.join()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, redis_server(Path(folder), "benchmark") as url:
        main(Path(folder), url)
