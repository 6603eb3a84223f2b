"""Compiles the night's and the server's kernels into numba's cache, so that a first run is as quick as the others."""

import os
import tarfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numba.core.errors import NumbaWarning

from mediasched.models.clicks.drift import Track, follow
from mediasched.models.clicks.shrinkage import Belief
from mediasched.planning.ads.eligibility import Criterion, Eligibility
from mediasched.serving import Server
from mediasched.solvers import allocation
from mediasched.solvers.allocation.replay import ServingRule, replay
from mediasched.solvers.schedule import Article, solve_schedule
from mediasched.solvers.schedule.orders import beats, polish
from mediasched.solvers.schedule.relaxation import pruning, relax
from mediasched.solvers.schedule.slot import build_slot
from mediasched.solvers.schedule.sweep import sweep
from mediasched.solvers.shaping import Demand, build_graph, link_pages, shape_traffic

PLANNED_SITE = Path(__file__).parents[1] / "tests/warehouse/fixtures/0.1.0.tar.xz"

# Whoever installs the package would see such a warning in their first run.
if os.environ.get("CI"):
    warnings.simplefilter("error", NumbaWarning)


def compile_schedule() -> None:
    minutes = np.arange(120)
    pool = [Article(str(n), (0.02 + n / 1000) * np.exp(-0.02 * minutes), min_minutes=5) for n in range(12)]
    views = 100 + 50 * np.sin(minutes / 9)
    solve_schedule(views, pool, fill=True)

    # The solver polishes and sweeps only on a day that is harder than this one.
    slot = build_slot(views, pool)
    limits = pruning(slot, relax(slot, np.zeros(len(pool))), 0.0)
    order = np.arange(len(pool))
    beats(limits, order)
    polish(limits, order, 10**6)
    sweep(limits, 2, 10**9)


def compile_clicks() -> None:
    ones = np.ones(2)
    follow(Track(np.arange(2), -ones, ones, ones, ones, ones, Belief(ones, ones)))


def compile_shaping() -> None:
    graph = build_graph([100], [0, 0], [0.2, 0.1], link_pages(2, [1], [0], [0]))
    plan = shape_traffic(graph, Demand(np.array([5.0]), np.ones(1)))
    plan.duals.ads(graph.pages, np.arange(2))


def compile_allocation() -> None:
    """This also covers the assignment, whose kernels are the minimum-cost flow and the replay."""
    market = allocation.Market.of([10, 10], [0, 1], [0, 0], 1)
    for method in ("lp", "smooth", "greedy"):
        allocation.allocate(market, allocation.Demand.of([5]), [0.1, 0.2], method=method)
    allocation.count_inventory(market, [], explore_share=0.1)
    replay(market, ServingRule.turns(np.zeros(2)), np.array([5.0]))


def compile_eligibility() -> None:
    """Only a large site waits for the few kernels that sample its supply."""
    pages = Criterion(np.arange(2), np.ones((2, 2), bool))
    eligibility = Eligibility(pages, [], np.ones(2, np.int64), np.zeros((2, 2), np.int64))
    eligibility.market(np.ones(2))
    eligibility.overlapping(0)
    eligibility.least_among_matches(np.ones(2))


def compile_serving() -> None:
    """A server runs each of its kernels once when it loads a plan."""
    with TemporaryDirectory() as folder, tarfile.open(PLANNED_SITE) as archive:
        archive.extractall(folder, filter="data")
        Server(folder, poll_seconds=None).close()


if __name__ == "__main__":
    print("Compiling the solvers and the server, once.")
    # numba's cache has no locks, so the two processes must have no kernel in common.
    with ProcessPoolExecutor(1) as other_core:
        beside = [other_core.submit(compile_clicks), other_core.submit(compile_schedule)]
        compile_shaping()
        compile_allocation()
        compile_eligibility()
        compile_serving()
        for each in beside:
            each.result()
