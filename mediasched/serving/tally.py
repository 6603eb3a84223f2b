"""How often each contract has been served on each local day, by this server and by the others."""

import json
import threading
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from mediasched.serving.connection import Connection

_KEEP_SECONDS = 7 * 24 * 3600

# A server sends its running totals, not increments, so a message whose answer was lost can be sent again.
# It gets back only the totals that have changed since it last asked, by Redis's own clock.
_EXCHANGE = """
local totals, changed, own = KEYS[1], KEYS[2], KEYS[3]
local clock = redis.call('TIME')
local now = clock[1] .. string.format('%06d', clock[2])
for contract, count in pairs(cjson.decode(ARGV[1])) do
    redis.call('HINCRBY', totals, contract, count - (redis.call('HGET', own, contract) or 0))
    redis.call('HSET', own, contract, count)
    redis.call('ZADD', changed, now, contract)
end
local others = {}
for _, contract in ipairs(redis.call('ZRANGEBYSCORE', changed, ARGV[2], '+inf')) do
    others[contract] = (redis.call('HGET', totals, contract) or 0) - (redis.call('HGET', own, contract) or 0)
end
for _, key in ipairs(KEYS) do redis.call('EXPIRE', key, ARGV[3]) end
return {now, cjson.encode(others)}
"""


class DayTally:
    """One day's counts by contract id. They outlive the plans, so a reload forgets nothing."""

    def __init__(self) -> None:
        self.total: Counter[str] = Counter()
        self.own: Counter[str] = Counter()
        self.unsent: set[str] = set()
        self.heard_until = b"0"

    def add(self, contract_id: str) -> int:
        self.own[contract_id] += 1
        self.unsent.add(contract_id)
        total = self.total[contract_id] = self.total[contract_id] + 1
        return total


class Tally:
    """The counts of all days. Requests hold `lock` while they count; nobody holds it while talking to Redis."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.days: defaultdict[date, DayTally] = defaultdict(DayTally)
        self._server = uuid.uuid4().hex

    def forget_before(self, first: date) -> None:
        with self.lock:
            for day in [day for day in self.days if day < first]:
                del self.days[day]

    def exchange(self, connection: Connection, day: date) -> Iterable[str]:
        """Sends this server's new counts and takes in the others'. Returns the contracts that may have changed."""
        with self.lock:
            counts = self.days[day]
            sending, counts.unsent = counts.unsent, set()
        keys = [connection.key("served", day, *more) for more in ((), ("changed",), ("by", self._server))]
        own = json.dumps({contract_id: counts.own[contract_id] for contract_id in sending})
        try:
            with connection.to("share the counts") as client:
                counts.heard_until, answer = client.register_script(_EXCHANGE)(
                    keys, [own, counts.heard_until, _KEEP_SECONDS]
                )
        except BaseException:
            with self.lock:
                counts.unsent |= sending
            raise
        others = json.loads(answer)
        with self.lock:
            for contract_id, count in others.items():
                # If Redis has lost its data, what was heard before is still true.
                counts.total[contract_id] = max(counts.total[contract_id], counts.own[contract_id] + count)
        return others
