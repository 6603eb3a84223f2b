"""What one process of the service holds, from its start to its end."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from mediasched.service.decider import Decider
from mediasched.service.event_log import DecidedAds, EventLog, EventLogError, sum_rows
from mediasched.service.messages import EventRequest, ViewAnswer, ViewRequest
from mediasched.service.metrics import Metrics
from mediasched.service.options import ServiceOptions
from mediasched.service.questions import Questions
from mediasched.service.tokens import TokenError

_SECONDS_BETWEEN_SUMS = 60


class Worker:
    """Its methods run in the event loop, and hand whatever may wait for a disk or for Redis to a thread."""

    def __init__(self, options: ServiceOptions, clock: Callable[[], float] = time.time) -> None:
        self.options = options
        self.decider = Decider(options, clock)
        self.metrics = Metrics(self.decider, self.errors)
        self.questions = Questions(clock)
        self._events = EventLog(options.log, clock) if options.log else None
        self._decided = DecidedAds()

    async def decide(self, view: ViewRequest, began: float) -> ViewAnswer:
        """`began` is the performance counter at the request's arrival."""
        if self.decider.may_wait_for_redis(view):
            answer = await run_in_threadpool(self.decider.decide, view)
        else:
            answer = self.decider.decide(view)
        contract_ids = [ad.contract_id for ad in answer.ads if ad.contract_id is not None]
        if self._events:
            self._decided.count(contract_ids, self.decider.clock())
        self.metrics.count_view(answer, len(contract_ids), time.perf_counter() - began)
        return answer

    async def record(self, event: EventRequest) -> str:
        """Gives the event's id once its row is in the log."""
        outcome = "lost"
        try:
            row = self.decider.event_row(event.token, event.type)
            if self._events is None:
                raise HTTPException(409, "The service keeps no events. Start it with --log DIR.")
            is_new = await asyncio.to_thread(self._events.add, row)  # not in the threads that decisions may need
            outcome = event.type if is_new else "repeated"
        except TokenError as error:
            outcome = "refused"
            raise HTTPException(403, str(error)) from None
        except EventLogError as error:
            raise HTTPException(503, str(error), {"Retry-After": "60"}) from None
        finally:
            self.metrics.events[outcome].inc()
        return row["event_id"]

    def errors(self) -> list[str]:
        of_log = self._events.error if self._events else None
        return [*self.decider.status().errors, *filter(None, [of_log])]

    @asynccontextmanager
    async def running(self, _app: object) -> AsyncIterator[None]:
        """It ends after the last request, and then sends what it has counted."""
        summing = asyncio.create_task(self._log_sums_for_ever())
        try:
            yield
        finally:
            summing.cancel()
            self.decider.close()
            self.questions.close()
            await self._log_sums()

    async def _log_sums_for_ever(self) -> None:
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_SUMS)
            await self._log_sums()

    async def _log_sums(self) -> None:
        events, header, sums = self._events, self.decider.plan.header, self._decided.take()
        if events:
            await asyncio.to_thread(lambda: events.add_sums(sum_rows(sums, header.attributes, header.run_id)))
