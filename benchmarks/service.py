"""One worker of the service on the simulated national plan, beside an empty route of the same application.

python -m benchmarks.service [--folder DIR] [--visitors 1000000] [--redis]

The worker has one core, and the load comes from another, over loopback. A plan that is in `--folder` is used again.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count, cycle
from pathlib import Path

import numpy as np
import psutil
import uvloop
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


def serve(site: Path, log: Path, redis: str | None, port: int, core: int) -> None:
    os.sched_setaffinity(0, {core})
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


async def call(connection: tuple[asyncio.StreamReader, asyncio.StreamWriter], message: bytes) -> bytes:
    reader, writer = connection
    writer.write(message)
    head = await reader.readuntil(b"\r\n\r\n")
    body = await reader.readexactly(int(head.partition(b"content-length: ")[2].partition(b"\r")[0]))
    if not head.startswith(b"HTTP/1.1 200"):
        raise RuntimeError(f"{head!r} {body!r}")
    return body


async def at_full_load(port: int, requests: Iterator[bytes], seconds: float) -> tuple[int, float]:
    """Each connection sends its next request as soon as it has an answer. Gives their number, and the ads a view."""
    end = time.perf_counter() + seconds
    ads = []

    async def send() -> None:
        connection = await asyncio.open_connection("127.0.0.1", port)
        while time.perf_counter() < end:
            ads.append((await call(connection, next(requests))).count(b'"contract_id":"'))
        connection[1].close()

    await asyncio.gather(*(send() for _ in range(CONNECTIONS)))
    return len(ads), float(np.mean(ads))


async def at_a_rate(port: int, requests: Iterator[bytes], rate: float) -> str:
    """Requests come at random times, whether or not the earlier ones are answered. A wait counts from that time."""
    idle: asyncio.Queue = asyncio.Queue()
    for _ in range(4 * CONNECTIONS):
        idle.put_nowait(await asyncio.open_connection("127.0.0.1", port))

    async def send(due: float) -> float:
        connection = await idle.get()
        await call(connection, next(requests))
        idle.put_nowait(connection)
        return time.perf_counter() - due

    sent = []
    gaps = np.random.default_rng(0).exponential(1 / rate, round(rate * SECONDS))
    for due in (time.perf_counter() + gaps.cumsum()).tolist():
        while time.perf_counter() < due:
            await asyncio.sleep(0)  # a timer would be late by up to a millisecond
        sent.append(asyncio.create_task(send(due)))
    median, slow = 1000 * np.percentile(await asyncio.gather(*sent), [50, 99])
    while not idle.empty():
        idle.get_nowait()[1].close()
    return f"at {rate:,.0f} a second, a median of {median:.2f} ms and a 99th percentile of {slow:.2f} ms"


async def measure(site: LargeSite, port: int, worker: psutil.Process, visitors: int) -> None:
    views, nothing = page_views(site, "/v1/decisions"), page_views(site, "/empty")
    empty, _ = await at_full_load(port, nothing, SECONDS)
    print(f"An empty route: {empty / SECONDS:,.0f} a second")
    served, ads = await at_full_load(port, views, SECONDS)
    print(f"Page views, from a cold start: {served / SECONDS:,.0f} a second, with {ads:.1f} ads each")
    half = served / SECONDS / 2
    print(f"An empty route {await at_a_rate(port, nothing, half)}")
    print(f"Page views {await at_a_rate(port, views, half)}")

    seller = await asyncio.open_connection("127.0.0.1", port)
    asking = asyncio.create_task(call(seller, request("GET", "/v1/inventory", key=BOOK_KEY)))
    print(f"Page views during an inventory question on the worker's core, {await at_a_rate(port, views, half)}")
    await asking
    seller[1].close()

    served *= 2
    while served < visitors:
        more, ads = await at_full_load(port, views, 3 * SECONDS)
        served += more
        print(
            f"After {served:,} distinct visitors: {worker.memory_info().rss / 1e6:.0f} MB, "
            f"and {more / 3 / SECONDS:,.0f} views a second with {ads:.1f} ads each",
            flush=True,
        )


def main(scratch: Path, redis: str) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--folder", type=Path, default=scratch / "site", help="where the national site is kept")
    parser.add_argument("--visitors", type=int, default=1_000_000, help="over how many the memory is watched")
    parser.add_argument("--redis", action="store_true", help="keep the counts in a Redis on loopback")
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    is_planned = (options.folder / "warehouse/published").exists()
    site = LargeSite(scratch if is_planned else options.folder, NATIONAL, DAY, terms=0.1)
    if not is_planned:
        WatchedCommand("run", site.file, "--date", DAY)

    *others, core = sorted(os.sched_getaffinity(0))
    port = free_port()
    arguments = [options.folder, scratch, redis if options.redis else None, port, core]
    worker = multiprocessing.get_context("spawn").Process(target=serve, args=arguments)
    worker.start()
    try:
        wait_until(lambda: listens(port), "the service")
        os.sched_setaffinity(0, others or {core})
        uvloop.run(measure(site, port, psutil.Process(worker.pid), options.visitors))
    finally:
        worker.terminate()
        worker.join()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, redis_server(Path(folder), "benchmark") as url:
        main(Path(folder), url)
