"""What takes the place of a faulty contract and of a pin that cannot be kept, under `catalog_rows = "warn"`."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from mediasched.errors import InputError
from mediasched.planning.articles.schedule import Clock, catalog_rules
from mediasched.site.catalogs import SetAside
from mediasched.site.settings import Site
from mediasched.site.targeting import Targeting
from mediasched.solvers.schedule import Article, solve_schedule
from mediasched.solvers.schedule.articles import check_articles
from mediasched.tables.catalogs import CONTRACTS
from mediasched.warehouse import Plan, Warehouse
from mediasched.warehouse.manifest import FormatError

_NOT_SERVED = ("paused", "cancelled", "completed")


def plan_in_service(plan: Plan) -> Plan | None:
    """The newest plan up to the day of one in the making. A later day's would let a backfill look ahead."""
    warehouse = Warehouse.of(plan.site)
    for day in sorted((day for day in warehouse.days() if day <= plan.day), reverse=True):
        with suppress(FormatError):
            return warehouse.plan(day)
    return None


def last_good_rows(earlier: Plan, site: Site, good_ids: pd.Series, aside: SetAside) -> pd.DataFrame:
    """An earlier plan's rows for the contracts that are set aside. A faulty row can still stop its contract."""
    rows = earlier.read(CONTRACTS)
    rows = rows[rows.contract_id.isin([*aside.names, *aside.loose_cells]) & ~rows.contract_id.isin(good_ids)]
    # The site may have lost an attribute since.
    readable = [not _error(partial(Targeting.parse, text, site.attributes)) for text in rows.targeting]
    rows = rows[np.array(readable, bool)]
    now = rows.contract_id.map(aside.status)
    return rows.assign(status=rows.status.where(~now.isin(_NOT_SERVED), now))


def clashing_pins(plan: Plan) -> dict[str, str]:
    """By article, why its pin cannot be kept on the plan's day. Of two that clash, the one that starts first stays."""
    clock = Clock.of(plan)
    clashes = {}
    pinned = []
    for name, article in catalog_rules(plan).items():
        if article.pinned_from is None and article.pinned_until is None:
            continue
        if error := _error(partial(check_articles, [article], clock.minutes)):
            clashes[name] = error
        elif pin := article.pin(clock.minutes):
            pinned.append((pin, name, article))

    def clash(articles: list[Article]) -> str | None:
        return _error(partial(solve_schedule, np.ones(clock.minutes), articles, now=clock.minute(plan.start)))

    in_order = [article for _, _, article in sorted(pinned, key=lambda each: each[:2])]
    if not in_order or not clash(in_order):
        return clashes
    kept: list[Article] = []
    for article in in_order:
        if error := clash([*kept, article]):
            clashes[article.article_id] = error
        else:
            kept.append(article)
    return clashes


def _error(attempt: Callable[[], object]) -> str | None:
    try:
        attempt()
    except InputError as error:
        return str(error).replace("\n", " ")
    return None
