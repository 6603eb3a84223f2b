"""Where a server finds its plans, and where it shares its counts."""

from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mediasched.serving.bundle import Bundle
from mediasched.serving.connection import SCHEMES, Connection, site_url
from mediasched.serving.redis_plans import RedisPlans
from mediasched.site.sections.serving import ServingSettings
from mediasched.site.settings import load_site
from mediasched.warehouse import Plan, Warehouse

_DEFAULT_PREFIX = ServingSettings().prefix


class CurrentPlan(NamedTuple):
    """The plan that is in service, before any of its tables is read."""

    run_id: str
    day: date
    read: Callable[[], Bundle]


class Source:
    """The arguments are those of `Server`. `on_loss` is told whenever a Redis is found to have lost the plan."""

    def __init__(
        self,
        source: str | Path | Plan,
        counts: str | None,
        prefix: str | None,
        on_loss: Callable[[str, Connection], None],
    ) -> None:
        location = str(source)
        self._plans: RedisPlans | Warehouse | Plan
        if isinstance(source, Plan):  # a replay serves one that is never published
            self._plans = source
        elif names_a_site(location):
            site = load_site(location)
            self._plans = Warehouse.of(site)
            counts = counts or site_url(site)
            prefix = prefix or site.serving.prefix
        elif location.startswith(SCHEMES):
            self._plans = RedisPlans(Connection(location, prefix or _DEFAULT_PREFIX), on_loss)
        else:
            self._plans = Warehouse(location)
        self.counts = Connection(counts, prefix or _DEFAULT_PREFIX) if counts else None
        if isinstance(self._plans, RedisPlans) and counts in (None, "", location):
            self.counts = self._plans.connection  # so that reads follow the writes to a new primary

    @property
    def warehouse(self) -> Warehouse | None:
        return self._plans if isinstance(self._plans, Warehouse) else None

    @property
    def is_object_store(self) -> bool:
        return self.warehouse is not None and not self.warehouse.store.is_local

    def current(self) -> CurrentPlan:
        if isinstance(self._plans, RedisPlans):
            stored = self._plans.current()
            return CurrentPlan(stored.header.run_id, stored.header.day, stored.read)
        plan = self._plans if isinstance(self._plans, Plan) else self._plans.current()
        return CurrentPlan(plan.manifest.run_id, plan.day, partial(Bundle.of, plan))

    def close(self) -> None:
        if isinstance(self._plans, RedisPlans):
            self._plans.connection.close()
        if self.counts:
            self.counts.close()


def names_a_site(location: str) -> bool:
    if "://" in location:
        return False
    return location.endswith(".toml") or Path(location, "site.toml").is_file()
