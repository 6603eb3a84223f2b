"""How often each contract has been served on each local day, by this server and by the others."""

import threading
import uuid
from collections import Counter
from collections.abc import Iterable
from datetime import date
from itertools import islice
from typing import NamedTuple

from mediasched.serving import redis_counts
from mediasched.serving.connection import Connection
from mediasched.serving.redis_counts import Report

_BATCH = 2000  # contracts in one call of the script, during which Redis answers nobody


class ExchangeOutcome(NamedTuple):
    """What an exchange has found."""

    brings_history: bool
    """Whether it may have brought counts from before the plan was loaded."""
    was_repaired: bool
    """Whether some server has put lost counts back since the last exchange."""
    changed: set[str]
    """The contracts that other servers have counted since then."""


class DayCounters:
    """One day's counts by contract id. Only requests write `own`, and only the exchange writes `others`."""

    def __init__(self) -> None:
        self.own: dict[str, int] = {}
        self.others: dict[str, int] = {}
        self.unsent: set[str] = set()

    def add(self, contract_ids: Iterable[str]) -> None:
        for contract_id in contract_ids:
            self.own[contract_id] = self.own.get(contract_id, 0) + 1
            self.unsent.add(contract_id)

    def total(self, contract_id: str) -> int:
        return self.own.get(contract_id, 0) + self.others.get(contract_id, 0)

    def totals(self) -> dict[str, int]:
        return dict(Counter(self.own.copy()) + Counter(self.others.copy()))


class _SharedDay:
    """What this server and Redis have told each other about one day."""

    def __init__(self, day: date, counts: DayCounters, lock: threading.Lock) -> None:
        self._day = day
        self._counts = counts
        self._lock = lock
        self._server = uuid.uuid4().hex
        self._confirmed: dict[str, int] = {}
        self._last_totals: dict[str, int] = {}
        self._last_exchange = 0
        self._last_repair = 0
        self._repair_noticed: int | None = None
        self._saw_loss = False
        self._changed: set[str] = set()

    def exchange(self, connection: Connection) -> ExchangeOutcome:
        if not self._send_unsent(connection):
            self._send_unsent(connection)  # after yet another loss, the next exchange goes on
        # A server that joined between a loss and its repair has yet to hear of the morning's counts. Like a new one, it
        # must work out again how many of them a refresh has already taken off its goals.
        is_first = self._repair_noticed is None
        was_repaired = self._repair_noticed is not None and self._last_repair > self._repair_noticed
        self._repair_noticed = self._last_repair
        started_after_loss = was_repaired and not self._saw_loss
        changed, self._changed = self._changed, set()
        return ExchangeOutcome(is_first or started_after_loss, was_repaired, changed)

    def _send_unsent(self, connection: Connection) -> bool:
        """Gives False if Redis has lost something. All that this server knows is then unsent."""
        counts = self._counts
        with self._lock:
            waiting = counts.unsent
            counts.unsent = set()
        try:
            while self._send_batch(connection, waiting):
                if not waiting:
                    return True
            self._saw_loss = True
            self._last_exchange = 0
            waiting.update(self._confirmed, counts.others)
            return False
        finally:
            with self._lock:
                counts.unsent |= waiting

    def _send_batch(self, connection: Connection, waiting: set[str]) -> bool:
        """Removes what it has sent from `waiting`. Gives False if Redis has lost the last exchange."""
        reports = {contract_id: self._report(contract_id) for contract_id in islice(waiting, _BATCH)}
        answer = redis_counts.exchange(connection, self._day, self._server, self._last_exchange, reports)
        if answer is None:
            return False
        waiting.difference_update(reports)
        self._confirmed |= {contract_id: report.own for contract_id, report in reports.items()}
        others = self._counts.others
        for contract_id, (total, missing) in answer.changed.items():
            if contract_id in waiting:
                continue  # its total may hold a batch whose answer was lost, which would pass for another server's
            self._last_totals[contract_id] = total
            heard = total + missing - self._confirmed.get(contract_id, 0)
            if heard > others.setdefault(contract_id, 0):  # what Redis said before a loss is still true
                others[contract_id] = heard
                self._changed.add(contract_id)
        self._last_exchange = answer.time
        self._last_repair = answer.last_repair
        return True

    def _report(self, contract_id: str) -> Report:
        return Report(
            own=self._counts.own.get(contract_id, 0),
            confirmed=self._confirmed.get(contract_id, 0),
            last_total=self._last_totals.get(contract_id, 0),
            others=self._counts.others.get(contract_id, 0),
        )


class Counters:
    """The counts of all days. They outlive the plans, so a reload forgets nothing.

    Requests hold `lock` while they decide and count. Nobody holds it while loading a plan or talking to Redis.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._days: dict[date, DayCounters] = {}
        self._shared: dict[date, _SharedDay] = {}

    def __getitem__(self, day: date) -> DayCounters:
        return self._days.setdefault(day, DayCounters())

    def days(self) -> list[date]:
        return sorted(self._days.copy())

    def any_from(self, first: date, last: date) -> bool:
        """Whether anything has been counted on these days."""
        return any(counts.own or counts.others for day, counts in self._days.copy().items() if first <= day <= last)

    def forget_before(self, first: date) -> None:
        for day in self.days():
            if day < first:
                del self._days[day]
                self._shared.pop(day, None)

    def exchange(self, connection: Connection, day: date) -> ExchangeOutcome:
        """Sends this server's new counts and takes the others'. If Redis has lost any, it sends all that it knows."""
        if day not in self._shared:
            self._shared[day] = _SharedDay(day, self[day], self.lock)
        return self._shared[day].exchange(connection)
