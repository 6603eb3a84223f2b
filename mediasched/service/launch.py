"""Runs the service under uvicorn, in this process or in several."""

import gc
import logging
import os
import signal
import socket
import sys
import tempfile
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from mediasched.errors import InputError, exit_on_failure
from mediasched.service.app import build_service
from mediasched.service.event_log import prepare_folder
from mediasched.service.metrics import SHARED_FOLDER
from mediasched.service.options import ServiceOptions
from mediasched.service.protocol import LimitedHeads
from mediasched.service.worker import Worker

_OPTIONS = "MEDIASCHED_WORKER_OPTIONS"
_SECONDS_TO_FINISH = 20  # the requests, so that the counts are sent before a container is killed after 30
_SECONDS_UNTIL_HUNG = 120  # a worker that compiles its kernels is slow to answer its supervisor


def open_worker(options: ServiceOptions, host: str, port: int, workers: int) -> Worker:
    """Refuses a start that cannot work, before any request is taken."""
    _check_port(host, port)
    _log_to_standard_error()
    worker = Worker(options)
    try:
        if workers > 1 and not worker.decider.shares_counts:
            raise InputError(
                f"Without Redis, each of {workers} workers would serve every contract's whole goal. "
                "Give --redis URL or set `redis` under [serving], or run one worker."
            )
        if options.static:
            _check_static(options.static, worker)
        if options.log:
            prepare_folder(options.log, worker.decider.plan.header.attributes)
    except InputError:
        worker.decider.close()
        raise
    return worker


def run_service(worker: Worker, host: str, port: int, workers: int) -> None:
    """Until SIGTERM or Ctrl-C."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # uvicorn raises it again when all is finished
    if workers == 1:
        run_uvicorn(build_service(worker), host, port, workers)
        return
    worker.decider.close()
    with tempfile.TemporaryDirectory(prefix="mediasched-metrics-") as counters:
        os.environ.update({_OPTIONS: worker.options.model_dump_json(), SHARED_FOLDER: counters})
        run_uvicorn(f"{__name__}:{service_of_a_worker.__name__}", host, port, workers)


def service_of_a_worker() -> FastAPI:
    """uvicorn calls this in each process that it starts."""
    _log_to_standard_error()
    with exit_on_failure():
        app = build_service(Worker(ServiceOptions.model_validate_json(os.environ.pop(_OPTIONS))))
    _calm_the_collector()
    return app


def run_uvicorn(app: FastAPI | str, host: str, port: int, workers: int) -> None:
    """`app` may name a function that builds it. There is no access log, in which a key or a user id could end up."""
    _calm_the_collector()
    uvicorn.run(
        app,
        factory=isinstance(app, str),
        host=host,
        port=port,
        workers=workers,
        http=LimitedHeads,
        log_level="info" if workers > 1 else "warning",  # a worker's death is logged as information
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
        timeout_worker_healthcheck=_SECONDS_UNTIL_HUNG,
    )


def _calm_the_collector() -> None:
    """Requests wait while it runs. It need not walk through all that was imported, nor after each few new samplers."""
    gc.freeze()
    gc.set_threshold(10_000)


def _log_to_standard_error() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")


def _check_port(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot listen on {host}:{port}: {error}. Choose another --host or --port.") from None


def _check_static(folder: Path, worker: Worker) -> None:
    if not (folder / "index.html").is_file():
        raise InputError(f"--static {folder} has no index.html. Name the folder of the site's pages.")
    options, warehouse = worker.options, worker.decider.warehouse
    private = {
        "the event log": options.log,
        "the site": options.source,
        "the warehouse": warehouse and warehouse.store.location,
    }
    for name, path in private.items():
        if path and "://" not in str(path) and Path(str(path)).resolve().is_relative_to(folder.resolve()):
            raise InputError(f"--static {folder} holds {name}, which anyone could then read. Move the pages out.")
