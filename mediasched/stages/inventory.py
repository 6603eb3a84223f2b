"""Publishes what can still be sold, for each page and day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mediasched.arrays import Flags, Floats
from mediasched.planning.ads.book import Book, day_numbers
from mediasched.planning.ads.inventory import SAMPLED, availability
from mediasched.stages.auditing import exceeds
from mediasched.stages.run import OpenRun
from mediasched.tables.allocation import AVAILABILITY, DELIVERY, GOALS, OUT_OF_SERVICE
from mediasched.tables.forecast import PAGE_FORECAST
from mediasched.warehouse.facts import InventoryFacts, PacingFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import counted, some_of

_SAMPLING_LEEWAY = 0.25


def build(run: OpenRun) -> None:
    rows, exact = availability(run, run.progress)
    run.write(AVAILABILITY, rows)
    days = rows.day.nunique()
    run.record(InventoryFacts(days=days, sampled=not exact))
    if not exact:
        run.note(SAMPLED)
    if 0 < days < run.site.allocation.availability_days:
        run.note(f"Availability covers {counted(days, 'day')}, since the forecast ends there.")


def audit(plan: Plan) -> Iterator[str]:
    """Holds the offers to the pages' forecast, and to the impressions that pacing counts on."""
    offers = plan.read(AVAILABILITY).pivot(index="day", columns="page", values="available")
    views = plan.read(PAGE_FORECAST).groupby(["day", "page"]).views.sum().unstack()
    views = views.reindex_like(offers).fillna(0)
    above_views = exceeds(offers, views).any(axis=0)
    if above_views.any():
        yield f"More is on offer than there are views of {some_of(offers.columns[above_views])}."
    if offers.empty or not plan.has(DELIVERY):
        return

    book = Book.read(plan).only(plan.read(GOALS).contract_id)
    # Pacing and inventory each estimate what exploration gives, and on a large book each has a sample of its own.
    is_sampled = plan.facts(PacingFacts).sampled or plan.facts(InventoryFacts).sampled
    leeway = plan.site.allocation.explore_share + (_SAMPLING_LEEWAY if is_sampled else 0)
    slots = views.cumsum().to_numpy() * [len(book.slots(page)) for page in views] * (1 + leeway)  # [days, pages]
    needed = _needed_by(plan, book, offers.index)

    # Up to any day, a page's slots must hold that day's offer and all contracts that have no other page or later day.
    sold_twice = exceeds(offers + needed @ _only_page(book, offers.columns), slots).any(axis=0)
    if sold_twice.any():
        yield f"Impressions that contracts need are on offer on {some_of(offers.columns[sold_twice])}."
    # The site's slots must hold any one of that day's offers, and all contracts that have no later day.
    oversold = exceeds(offers.max(axis=1) + needed.sum(axis=1), slots.sum(axis=1))
    if oversold.any():
        yield f"The site has too few slots for its contracts and what is on offer on {some_of(offers.index[oversold])}."


def _needed_by(plan: Plan, book: Book, days: pd.Index) -> Floats:
    """[days, contracts] What each contract that ends by that day is expected to get."""
    goals = plan.read(GOALS)
    goals["shortfall"] = np.maximum(goals.shortfall, plan.read(DELIVERY).shortfall)
    has_ended = book.last_day <= day_numbers(days)[:, None]
    return (
        has_ended * ((goals.remaining - goals.shortfall) * ~goals.state.isin(OUT_OF_SERVICE) / goals.counted).to_numpy()
    )


def _only_page(book: Book, pages: pd.Index) -> Flags:
    """[contracts, pages] Whether a contract matches that page and no other."""
    pairs = book.market(pd.DataFrame({"page": pages}), np.ones(len(pages)))
    matches = np.zeros((len(book), len(pages)), bool)
    matches[pairs.contract, pairs.segment] = True
    return matches & (matches.sum(axis=1, keepdims=True) == 1)
