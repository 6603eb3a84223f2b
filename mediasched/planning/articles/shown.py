"""What the featured module showed, minute by minute and position by position."""

from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mediasched.models.clicks.positions import LAST_POSITION
from mediasched.models.clicks.showings import NO_POSITION
from mediasched.tables.aggregates import ARTICLE_MINUTE, ARTICLE_POSITION, TRAFFIC_MINUTE
from mediasched.warehouse.plan import Plan

COUNTS = ["impressions", "clicks"]

_KEY = ["article_id", "explore", "minute"]
_MANY = 1.5
_ROUNDING = 1e-4


def featured_rows(plan: Plan, first: date, last: date = date.max) -> pd.DataFrame:
    """The rows of `by_position` for some days."""

    def featured(rows: pa.Table) -> pa.Table:
        return rows.filter(pc.field("module") == "featured")

    totals = plan.history(ARTICLE_MINUTE, first, last, sample=featured)
    return by_position(totals, plan.history(ARTICLE_POSITION, first, last, sample=featured))


def by_position(totals: pd.DataFrame, positioned: pd.DataFrame) -> pd.DataFrame:
    """The counts by `article_id`, `explore`, `minute` and `position`. What is not among `positioned` has none."""
    totals = totals[_KEY + COUNTS].assign(position=NO_POSITION)
    known = positioned[_KEY + COUNTS].assign(position=position_numbers(positioned["position"]))
    known = known[known["position"] != NO_POSITION]
    if known.empty:
        return totals
    taken = known.assign(position=NO_POSITION, impressions=-known["impressions"], clicks=-known["clicks"])
    rows = pd.concat([totals, taken, known]).groupby([*_KEY, "position"], as_index=False).sum()
    rows[COUNTS] = rows[COUNTS].where(rows[COUNTS] > _ROUNDING, 0)
    rows = rows[rows[COUNTS].any(axis=1)].sort_values([*_KEY, "position"], ascending=[True, True, True, False])
    # A log of clicks may lack the position that the log of impressions has.
    position = rows["position"].where((rows["impressions"] > 0) | (rows["position"] != NO_POSITION))
    last_seen = position.groupby([rows["article_id"], rows["explore"]]).ffill()
    return rows.assign(position=last_seen.fillna(NO_POSITION).astype(int))


def position_numbers(texts: pd.Series) -> pd.Series:
    """`NO_POSITION` for any text but a whole number from 1 up."""
    numbers = pd.to_numeric(texts, errors="coerce").astype(float)
    is_position = (numbers >= 1) & (numbers % 1 == 0)
    return numbers.clip(upper=LAST_POSITION).where(is_position, NO_POSITION).astype(int)


def in_the_slot(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows outside the test bucket that are not known to be from further down a list."""
    return rows[~rows["explore"] & rows["position"].isin([NO_POSITION, 1])]


def articles_at_once(plan: Plan, rows: pd.DataFrame) -> float | None:
    """How many articles a view shows by the rows without a position, on their last day. None if it is about one.

    A slot that alternates has several articles in a minute, and a module that is also on other pages has several
    impressions for a view of the front page. Only a list has both.
    """
    unplaced = rows[~rows["explore"] & (rows["position"] == NO_POSITION) & (rows["impressions"] > 0)]
    if unplaced.empty:
        return None
    day = plan.calendar.day_of(unplaced["minute"].max())
    unplaced = unplaced[unplaced["minute"] >= plan.calendar.start(day)]
    by_minute = unplaced.groupby("minute")["impressions"]
    in_a_minute = unplaced["impressions"].sum() / by_minute.max().sum()
    if in_a_minute < _MANY:
        return None
    traffic = plan.history(TRAFFIC_MINUTE, day, day)
    views = traffic["views"][traffic["minute"].isin(unplaced["minute"])].sum()
    in_a_view = unplaced["impressions"].sum() / views if views else in_a_minute
    return float(in_a_view) if in_a_view >= _MANY else None
