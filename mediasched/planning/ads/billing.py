"""What has been billed to each contract, and how much of its quantity one ad brings."""

from datetime import timedelta

import numpy as np
import pandas as pd

from mediasched.arrays import Flags, Floats
from mediasched.planning.ads.book import Book, day_numbers
from mediasched.planning.ads.logged import logged_days
from mediasched.tables.aggregates import AD_DECISIONS
from mediasched.warehouse.facts import RatesFacts
from mediasched.warehouse.plan import Plan

_RENDER_DAYS = 7
_SITE_DECISIONS = 200  # a contract's render rate starts from the site's, which counts for so many decisions
_SITE_CLICKS = 5  # and its click rate from the site's, which counts for so many clicks
_LEAST_RENDERED = 0.1  # fewer are a broken log, and no reason to serve ten times as many
_LEAST_CTR = 1e-5


def counts_clicks(book: Book) -> Flags:
    return (book.contracts.goal_type == "clicks").to_numpy()


def delivered_so_far(plan: Plan, book: Book) -> Floats:
    """The ad server's count and the logs of the later days or, without its day, the larger of the two counts."""
    logged = _with_positions(logged_days(plan, min([plan.day, *book.contracts.start])), book)
    contract, day = logged.contract.to_numpy(), day_numbers(logged.day)
    in_flight = (book.first_day[contract] <= day) & (day <= book.last_day[contract])
    amounts = np.where(counts_clicks(book)[contract], logged.clicks, logged.impressions) * in_flight

    stated = book.contracts.delivered.astype(float).fillna(0).to_numpy()
    is_dated = (book.contracts.delivered.notna() & book.contracts.delivered_through.notna()).to_numpy()
    through = np.zeros(len(book), np.int64)
    through[is_dated] = day_numbers(book.contracts.delivered_through[is_dated])
    from_logs = np.bincount(contract, amounts * (day > through[contract]), len(book))
    return np.where(is_dated, stated + from_logs, np.maximum(stated, from_logs))


def logged_today(plan: Plan, book: Book) -> Floats:
    """The impressions before a refresh."""
    return _totals(logged_days(plan, plan.day), book, "impressions")


def render_rates(plan: Plan, book: Book) -> Floats:
    """The share of the decisions that became impressions, on the last days for which the ads log counts both."""
    first = plan.day - timedelta(_RENDER_DAYS)
    decided = logged_days(plan, first, AD_DECISIONS)
    decided = decided[decided.decisions > 0]
    if decided.empty:
        return np.ones(len(book))
    both = decided.merge(logged_days(plan, first), how="left").fillna({"impressions": 0})
    of_site = both.impressions.sum() / both.decisions.sum()
    rendered = _totals(both, book, "impressions") + _SITE_DECISIONS * of_site
    return np.clip(rendered / (_totals(both, book, "decisions") + _SITE_DECISIONS), _LEAST_RENDERED, 1)


def click_rates(plan: Plan, book: Book) -> Floats:
    """The clicks for each impression of a contract whose quantity counts clicks, and 1 for any other.

    It is the rate on the views that the contract has really been getting, which are not a fair sample of its supply.
    """
    if not counts_clicks(book).any():
        return np.ones(len(book))
    of_site = max(plan.facts(RatesFacts).ad_ctr, _LEAST_CTR)
    logged = logged_days(plan)
    clicks = _totals(logged, book, "clicks") + _SITE_CLICKS
    ctr = clicks / (_totals(logged, book, "impressions") + _SITE_CLICKS / of_site)
    return np.where(counts_clicks(book), np.clip(ctr, _LEAST_CTR, 1), 1)


def _with_positions(logged: pd.DataFrame, book: Book) -> pd.DataFrame:
    """The rows of the book's contracts, each with its `contract` in the book."""
    contract = pd.Index(book.ids).get_indexer(logged.contract_id)
    return logged.assign(contract=contract)[contract >= 0]


def _totals(logged: pd.DataFrame, book: Book, column: str) -> Floats:
    rows = _with_positions(logged, book)
    return np.bincount(rows.contract, rows[column], len(book)).astype(np.float64)
