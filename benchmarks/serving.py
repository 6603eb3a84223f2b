"""The serving library on a simulated plan of 100,000 contracts, on one core, beside a look-up in a local Redis.

python -m benchmarks.serving
"""

import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import redis

from mediasched.pipeline.export import export_current
from mediasched.serving import Server
from mediasched.warehouse import Plan, Warehouse
from tests.servers import redis_server
from tests.serving.plans import at, open_server, publish

CONTRACTS = 100_000
REQUESTS = 20_000
PAGES = [f"page-{n}" for n in range(10)]
REGIONS = [f"region-{n}" for n in range(500)]
OPEN = """
import sys, time
began = time.perf_counter()
from mediasched.serving import Server
imported = time.perf_counter()
Server(sys.argv[1], poll_seconds=None)
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
print(f"import {imported - began:.2f} s, open {time.perf_counter() - imported:.2f} s, peak {peak:.0f} MB in all")
"""


def big_plan(folder: Path, policy: str, *, lp: bool = False, capped: bool = False) -> Plan:
    """Each page has 3 slots and one article, and each visitor matches 20 of its contracts. A tenth may be `capped`."""
    rng = np.random.default_rng(0)
    row = np.arange(CONTRACTS)
    contracts = pd.DataFrame({"contract_id": [f"contract-{n}" for n in row]}).assign(
        page=np.array(PAGES)[row % 10],
        region=np.array(REGIONS)[row // 10 % 500],
        targeting=lambda rows: "page=" + rows.page + "; region=" + rows.region,
        alpha=rng.uniform(0.2, 1, CONTRACTS),
        share=rng.uniform(0.05, 0.3, CONTRACTS),
        click_value=20.0,
        ad_smoothing=0.5,
        planned=10**8,
        frequency_cap=np.where(capped & (row // 5000 % 10 == 0), "2/hour|3/day|10/week", ""),
        exclusion=np.where(capped & (row // 5000 % 10 == 0), "cars", ""),
    )
    hours = pd.DataFrame({"hour": range(24)})
    lifts = contracts.merge(hours[9:14], how="cross").assign(name="hour", value=lambda rows: rows.hour.astype(str))
    return publish(
        folder,
        contracts,
        policy=policy,
        explore=0.1,
        paced=policy != "assignment",
        seen={"page": PAGES, "region": REGIONS},
        pages=[{"page": page, "slots": "3"} for page in PAGES],
        articles=[{"article_id": page, "page": page, "ctr": rng.uniform(0.04, 0.05)} for page in PAGES],
        schedule=[{"article_id": page, "start": at(2.4 * n), "end": at(2.4 * n + 2.4)} for n, page in enumerate(PAGES)],
        ad_lifts=lifts.assign(lift=rng.lognormal(0, 0.2, len(lifts))),
        lp=contracts[:20_000].merge(hours, how="cross").assign(probability=0.75) if lp else None,
        rotations=contracts[:40_000].merge(hours, how="cross") if policy == "assignment" else (),
    )


def timed(label: str, call: Callable[..., object], requests: Sequence[tuple]) -> None:
    times = np.empty(len(requests))
    for number, (*arguments, when) in enumerate(requests):
        began = time.perf_counter_ns()
        call(*arguments, at=when)
        times[number] = time.perf_counter_ns() - began
    median, slow = np.percentile(times / 1000, [50, 99])
    print(f"  {label}: median {median:.1f} µs, 99th percentile {slow:.1f} µs")


def decisions(server: Server) -> None:
    """A segment's first request works out its probabilities, and the later ones find them in the cache."""
    visitors = [
        ({"region": region, "user_id": f"{region}/{hour}"}, at(hour)) for region in REGIONS for hour in range(24)
    ]
    views = random.Random(0).sample([(page, *visitor) for page, visitor in product(PAGES, visitors)], REQUESTS)
    random.Random(0).shuffle(visitors)
    noon = [(page, *visitor) for page, visitor in product(PAGES, visitors) if visitor[1] == at(12)]
    hour = random.Random(0).choices(noon, k=3 * REQUESTS)
    timed("featured", server.featured, visitors)
    timed("ads, one hour from a cold start", server.ads, hour)
    timed("ads, every segment new", server.ads, [view for view in views if view[2] != at(12)])
    if server.status().policy == "shaping":
        timed("shaped article, one hour from a cold start", server.article, [view[1:] for view in hour])
        timed("shaped article, every segment new", server.article, [each for each in visitors if each[1] != at(12)])


def memory(server: Server) -> None:
    rng = random.Random(0)
    times = [at(hour) for hour in range(24)]
    for number in range(1_000_001):
        server.ads(rng.choice(PAGES), {"region": rng.choice(REGIONS), "user_id": number}, at=times[number // 42_000])
        if number % 500_000 == 0:
            resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
            print(f"  the benchmark's process after {number:,} distinct visitors: {resident / 1e6:.0f} MB")


def upkeep(server: Server) -> None:
    """Pacing has no work between requests but to take in other servers' counts."""
    changed = server._plan.limits.ids[:10_000]
    began = time.perf_counter()
    server._plan.hear(server.status().day, changed)
    print(f"  taking in the counts of {len(changed):,} contracts: {1000 * (time.perf_counter() - began):.1f} ms")


def reload(server: Server, plan: Plan) -> None:
    Warehouse(plan.store.location).restore(plan.manifest)
    loading = threading.Thread(target=server.reload)
    loading.start()
    marks = [time.perf_counter()]
    while loading.is_alive():
        server.ads(PAGES[0], {"region": REGIONS[0]})
        marks.append(time.perf_counter())
    print(
        f"  reload: {len(marks):,} requests in {marks[-1] - marks[0]:.1f} s, the slowest {np.diff(marks).max():.3f} s"
    )


def opening(label: str, source: str) -> None:
    print(f"  from {label}:", subprocess.check_output([sys.executable, "-c", OPEN, source], text=True), end="")


def main(folder: Path, url: str) -> None:
    print("The peer")
    client = redis.from_url(url)
    client.set("segment", "x" * 200)
    timed("one GET from Redis on loopback", lambda key, at: client.get(key), [("segment", None)] * REQUESTS)
    plans = []
    for policy, lp in (("allocation", False), ("allocation", True), ("assignment", False), ("shaping", False)):
        print("Allocation by the LP" if lp else policy.capitalize())
        plan = big_plan(folder, policy, lp=lp)
        plans.append(plan)
        server = open_server(plan)
        decisions(server)
        opening("a folder", plan.store.location)
    export_current(plan.site.model_copy(update={"file": folder / "site.toml"}), url)
    opening("Redis", url)
    print("Allocation with caps and labels")
    server = open_server(big_plan(folder, "allocation", capped=True))
    decisions(server)
    memory(server)
    upkeep(server)
    reload(server, plans[0])


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch, redis_server(Path(scratch), "benchmark") as redis_url:
        main(Path(scratch), redis_url)
