"""Sets each contract's goal for the day, and finds those that will fall short."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.doubts import book_notes
from mediasched.planning.ads.flights import Flights
from mediasched.planning.ads.logged import logged_days
from mediasched.planning.ads.policies import POLICIES
from mediasched.planning.ads.shortfall import Prospect, explain
from mediasched.planning.ads.terms import Terms, daily_caps, flight_limit, priorities, takes_all_allowed
from mediasched.planning.supply.segments import Supply
from mediasched.solvers.allocation.bookings import Claims
from mediasched.solvers.allocation.pacing import pace
from mediasched.stages.auditing import exceeds, of_contracts
from mediasched.stages.run import OpenRun, Skip
from mediasched.tables.aggregates import AD_DAY
from mediasched.tables.allocation import GOALS
from mediasched.warehouse.facts import PacingFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import counted, some_of


def build(run: OpenRun) -> None:
    if run.site.catalog.contracts is None:
        raise Skip("needs a contracts catalog.")
    book = Book.read(run)
    listed_from = run.day - timedelta(run.site.history_days)
    terms = Terms.read(run, book.where(book.last_day >= listed_from.toordinal()))
    goals = pd.DataFrame(
        {
            "contract_id": terms.book.ids,
            "state": terms.state,
            "delivered": terms.delivered,
            "rendered": terms.rendered,
            "counted": terms.counted,
        }
    )
    supply = Supply.read(run)
    paced, exact = _pace(run, terms.where(terms.holds_supply), supply)
    goals = goals.join(paced.set_axis(goals.index[terms.holds_supply]))
    # What an ended contract lacks is final. One that is out of service is not expected to get anything.
    remaining = pd.Series(terms.remaining)
    unpaced = {"remaining": remaining, "shortfall": remaining * (goals.state == "ended"), "reason": "", "reach": 1}
    goals = goals.fillna(unpaced).fillna(0)
    run.write(GOALS, goals)
    running = (goals.state == "running").sum()
    pairs = DaySupply.of(run, book.served_on(run.day), supply.segments, supply.views(run.day)).pairs
    run.record(PacingFacts(running=running, goal=goals.goal.sum(), sampled=not exact, pairs=pairs))
    _explain(run, terms, goals)


def audit(plan: Plan) -> Iterator[str]:
    """Holds the goals to the catalog, the ads log and the forecast."""
    goals = plan.read(GOALS)
    book = Book.read(plan).only(goals.contract_id)
    supply = DaySupply.read(plan, book.served_on(plan.day))
    matched = supply.matched_by(book)
    may_run = book.booked & book.live([plan.day])[:, 0]
    delivered = _delivered(plan, book)
    allowed = np.maximum(flight_limit(book) - delivered, 0)
    owed = np.where(takes_all_allowed(book), allowed, np.maximum(book.contracts.impressions - delivered, 0))
    yield from of_contracts(
        book.ids,
        {
            "are credited with more impressions than were logged in their flights": exceeds(goals.delivered, delivered),
            "are credited with fewer impressions than were logged in their flights": exceeds(
                delivered, goals.delivered
            ),
            "have a goal although they are not running": ~may_run & (goals.max_goal > 0),
            "have a goal above what they are owed": exceeds(goals.goal * goals.counted, owed),
            "may be served beyond their maximum": exceeds(goals.max_goal * goals.counted, allowed),
            "may be served beyond their daily cap": exceeds(goals.max_goal * goals.rendered, daily_caps(book)),
            "have a goal above their share": book.sponsors & exceeds(goals.goal, book.share * matched),
            "count on more views today than they match": may_run
            & exceeds(np.maximum(goals.due, goals.explored), matched * goals.reach),
        },
    )
    if exceeds(goals.due.sum(), supply.slots):
        yield "The contracts count on more impressions today than the site has slots."


def _delivered(plan: Plan, book: Book) -> Floats:
    """What `Terms.read` should find, worked out in another way so that a fault in either one shows."""
    contracts = book.contracts.set_index("contract_id")
    flights = contracts[["start", "end", "goal_type"]].reset_index()
    rows = logged_days(plan, min(flights.start, default=plan.day)).merge(flights, on="contract_id")
    rows = rows[rows.day.between(rows.start, rows.end)]
    amounts = rows.clicks.where(rows.goal_type == "clicks", rows.impressions)
    logged = amounts.groupby(rows.contract_id).sum().reindex(book.ids, fill_value=0)
    stated = contracts.delivered.astype(float)
    through = contracts.delivered_through[stated.notna()].dropna()
    is_later = pd.to_datetime(rows.day) > pd.to_datetime(through.reindex(rows.contract_id)).to_numpy()
    later = amounts[is_later].groupby(rows.contract_id).sum().reindex(through.index, fill_value=0)
    return (stated + later).reindex(book.ids).fillna(np.fmax(stated, logged)).to_numpy(float)


def _pace(run: OpenRun, terms: Terms, supply: Supply) -> tuple[pd.DataFrame, bool]:
    """The columns of `GOALS` that pacing decides, and whether they were counted on all segments."""
    settings = run.site.allocation
    book = terms.book
    flights = Flights.of(terms, supply)
    run.progress(f"counting contention on {counted(len(flights.days), 'day')}")
    contention = flights.contention(run)
    horizon, owed = contention.horizon, contention.owed
    for warning in (*book.unseen(supply.audiences), *contention.warnings):
        run.warn(warning)
    run.tell(book_notes(run, book, supply))
    if not horizon.exact:
        run.note(
            "The book is so large that contention was counted on a sample of each day's views, so shortfalls are "
            "estimates. For closer ones, raise `max_pairs` under [allocation]."
        )
    paced = pace(
        horizon,
        flights.live,
        Claims(owed, priorities(book), book.booked, settings.explore_share, POLICIES[run.site.policy].catches_up),
        promised=np.maximum(terms.promised_ads * flights.covered, owed),
        pacing_factor=terms.goal_factor(settings),
        most_today=contention.allowed[:, 0],
    )

    todays_part = paced.matched_today / np.maximum(paced.matched, 1e-300)
    rivals = {row: [(book.ids[other], held) for other, held in others] for row, others in paced.rivals.items()}
    limits = paced.matched, contention.under_frequency_cap, horizon.by_contract(horizon.most)
    prospects = zip(owed, *limits, book.sponsors, paced.shortfall, strict=True)
    rows = pd.DataFrame(
        {
            "remaining": np.maximum(terms.remaining, owed * terms.counted),
            "goal": paced.goal,
            "max_goal": terms.max_goal(paced.goal, flights.covered, todays_part),
            "explored": paced.explored,
            "due": paced.due,
            "ahead": paced.ahead,
            "matched_today": paced.matched_today,
            "matched": paced.matched,
            "shortfall": paced.shortfall * terms.counted,
            "reason": [explain(Prospect(*each), rivals.get(row, ())) for row, each in enumerate(prospects)],
            "reach": contention.reach_today,
        }
    )
    return rows, horizon.exact


def _explain(run: OpenRun, terms: Terms, goals: pd.DataFrame) -> None:
    running = terms.state == "running"
    if not running.any():
        run.note(f"No booked contract is in flight on {run.day}, so no ads are planned.")
    ahead = goals.contract_id[goals.ahead >= 1]
    if len(ahead):
        run.note(f"Running ahead because later days are contended: {some_of(ahead)}.")
    if (terms.rendered[running] < 0.99).any():
        run.note(
            f"The ads log shows that {terms.rendered[running].mean():.0%} of the ads that are decided on are rendered, "
            "so servers get goals that much higher."
        )
    split = terms.book.where(terms.holds_supply).labels_across_slots()
    if split:
        run.note(
            f"Contracts with the label {some_of(split)} target different slots of one page. The plan and its bound "
            "divide that page's views among those slots in fixed parts, by the contracts' daily amounts."
        )
    begun = running & (terms.book.first_day < run.day.toordinal())
    if begun.any() and run.snapshot.days(AD_DAY) and not terms.delivered.any():
        run.warn(
            f"No ads log shows an impression for the {counted(begun.sum(), 'contract')} that began before today, "
            "so all that was promised counts as still owed."
        )
