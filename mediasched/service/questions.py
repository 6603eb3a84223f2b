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
from multiprocessing.connection import Connection
from typing import Any

from starlette.exceptions import HTTPException

from mediasched.errors import InputError
from mediasched.service.messages import InventoryQuery
from mediasched.warehouse import Warehouse
from mediasched.warehouse.published import NoPlanError

_MOST_WAITING = 8
_MOST_SECONDS = 600
_NICENESS = 10


class Questions:
    """One at a time. The process starts at the first, and stays for the next."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._pool: ProcessPoolExecutor | None = None
        self._waiting = 0
        self._lifeline, self._own_end = multiprocessing.Pipe(duplex=False)

    async def ask(self, warehouse: Warehouse, query: InventoryQuery, *, for_seller: bool = False) -> dict[str, Any]:
        """The command's JSON. For the seller, it also has what the page says and lists."""
        if self._waiting >= _MOST_WAITING:
            raise HTTPException(429, f"{self._waiting} questions are waiting. Ask again in a minute.")
        pool = self._pool or ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _stand_back, (self._lifeline,)
        )
        self._pool = pool
        now = datetime.fromtimestamp(self._clock(), UTC)
        self._waiting += 1
        try:
            return await asyncio.wrap_future(pool.submit(_answer, warehouse, query, now, for_seller))
        except BrokenProcessPool:
            if self._pool is pool:
                self._pool = None
            causes = f"It ran out of memory, or took over {_MOST_SECONDS} s"
            raise HTTPException(503, f"The question was ended. {causes}. Ask again, or about fewer days.") from None
        finally:
            self._waiting -= 1

    def close(self) -> None:
        """Also ends a question that is being answered."""
        self._own_end.close()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _stand_back(lifeline: Connection) -> None:
    """Gives way to the workers, and ends when its worker closes the lifeline or dies."""

    def end_with_the_worker() -> None:
        lifeline.poll(None)
        os._exit(0)

    os.nice(_NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_worker, daemon=True).start()


def _answer(warehouse: Warehouse, query: InventoryQuery, now: datetime, for_seller: bool) -> dict[str, Any]:
    from mediasched.planning.ads.sale import Sale  # workers do without the planners

    signal.alarm(_MOST_SECONDS)  # which ends the process, even inside a kernel
    try:
        sale = Sale.asked_of(warehouse, now=now, by_day=for_seller, **query.model_dump())
    except NoPlanError as error:
        if query.day:  # the caller's fault, where a missing current plan is the warehouse's
            raise InputError(str(error)) from None
        raise
    finally:
        signal.alarm(0)
    if not for_seller:
        return sale.as_json()
    return sale.as_json() | {
        "headline": sale.verdict() or sale.offer(),
        "is_safe": sale.answer.is_safe(max(sale.quantity, 1)),
        "is_measured": not sale.answer.low.doubt,
        "losers": sale.losers().to_dict("records"),
        "days": sale.answer.low.days.to_dict("records"),
    }
