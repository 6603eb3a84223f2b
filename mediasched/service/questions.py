"""Answers inventory questions in a process of their own, so that none delays a decision."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from datetime import UTC, datetime
from typing import Any

from starlette.exceptions import HTTPException

from mediasched.service.messages import InventoryQuery
from mediasched.warehouse import Warehouse

_MOST_WAITING = 8
_NICENESS = 10


class Questions:
    """One at a time. The process starts at the first, and stays for the next."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._pool: ProcessPoolExecutor | None = None
        self._waiting = 0

    async def ask(self, warehouse: Warehouse, query: InventoryQuery, *, for_seller: bool = False) -> dict[str, Any]:
        """The command's JSON. For the seller, it also has what the page says and lists."""
        if self._waiting >= _MOST_WAITING:
            raise HTTPException(429, f"{self._waiting} questions are waiting. Ask again in a minute.")
        pool = self._pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _stand_back)
        self._pool = pool
        now = datetime.fromtimestamp(self._clock(), UTC)
        self._waiting += 1
        try:
            return await asyncio.wrap_future(pool.submit(_answer, warehouse, query, now, for_seller))
        except BrokenProcessPool:
            if self._pool is pool:
                self._pool = None
            raise HTTPException(503, "The question's process was ended, perhaps for its memory. Ask again.") from None
        finally:
            self._waiting -= 1

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _stand_back() -> None:
    """Gives way to the workers, and ends with its worker and not before."""
    os.nice(_NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_worker, daemon=True).start()


def _end_with_the_worker() -> None:
    worker = multiprocessing.parent_process()
    if worker:
        worker.join()
        os._exit(0)


def _answer(warehouse: Warehouse, query: InventoryQuery, now: datetime, for_seller: bool) -> dict[str, Any]:
    from mediasched.planning.ads.sale import Sale  # workers do without the planners

    sale = Sale.asked_of(warehouse, now=now, by_day=for_seller, **query.model_dump())
    if not for_seller:
        return sale.as_json()
    return sale.as_json() | {
        "headline": sale.verdict() or sale.offer(),
        "is_safe": sale.answer.is_safe(max(sale.quantity, 1)),
        "is_measured": not sale.answer.low.doubt,
        "losers": sale.losers().to_dict("records"),
        "days": sale.answer.low.days.to_dict("records"),
    }
