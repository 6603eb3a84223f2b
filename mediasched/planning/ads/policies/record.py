"""What the stages after the policies need to know of each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mediasched.arrays import Floats
from mediasched.planning.ads.book import Book
from mediasched.planning.supply.segments import Supply
from mediasched.site.sections.base import PolicyName
from mediasched.tables.spec import Table
from mediasched.warehouse.plan import Plan


@dataclass(frozen=True)
class ForServers:
    """A policy's part of the serving cache."""

    prices: dict[str, Floats] = field(default_factory=dict)
    """Its columns of `SERVING_CONTRACTS`."""
    header: dict[str, Any] = field(default_factory=dict)
    ad_lifts: pd.DataFrame | None = None
    """Rows of `SERVING_LIFTS`, if a server needs the ads' CTRs."""
    tables: dict[Table, pd.DataFrame] = field(default_factory=dict)
    by_hour: Floats | None = None
    """[contract, hour] What it plans outside exploration, if servers are to pace the contracts."""


@dataclass(frozen=True)
class AdPolicy:
    name: PolicyName
    table: Table
    """What its stage writes, with a `contract_id`."""
    planned: Callable[[Plan], pd.Series]
    """The impressions that it plans outside exploration, by contract id."""
    catches_up: bool
    """Whether servers pace it, and it can make up on a later day for what a contract misses today."""
    moves_readers: bool
    """Whether it can give a page more views than were forecast."""
    for_servers: Callable[[Plan, Book, Supply], ForServers]
    """Takes the contracts that are served, of which there is at least one."""
