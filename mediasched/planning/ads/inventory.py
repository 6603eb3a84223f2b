"""Questions about unsold supply, answered from a published plan."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.errors import InputError
from mediasched.planning.ads.billing import logged_today, render_rates
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.doubts import question_warnings
from mediasched.planning.ads.flights import Contention, Flights
from mediasched.planning.ads.low_inventory import CONFIDENCE, LowFigures, check_confidence, low_figures, with_days
from mediasched.planning.ads.policies import POLICIES
from mediasched.planning.ads.terms import Terms, priorities
from mediasched.planning.supply.segments import Supply
from mediasched.readers.text import normalise
from mediasched.site.calendar import ONE_DAY
from mediasched.site.contracts import parse_frequency_caps
from mediasched.site.targeting import Clause, Targeting
from mediasched.solvers.allocation import Inventory
from mediasched.solvers.allocation.bookings import Claims
from mediasched.solvers.allocation.inventory import count_daily, count_on_horizon
from mediasched.tables.allocation import DELIVERY, GOALS
from mediasched.tables.catalogs import CONTRACTS, PAGES
from mediasched.tables.forecast import LATER_FORECAST
from mediasched.warehouse.facts import ForecastFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import counted, some_of

NEWCOMER = "the new contract"
SAMPLED = (
    "The book is so large that contention was counted on a sample of each day's views, so what is available is an "
    "estimate. For a closer one, raise `max_pairs` under [allocation]."
)


@dataclass(frozen=True)
class Answer:
    first: date
    last: date
    inventory: Inventory
    contending: pd.DataFrame
    """The columns of `contending_table`, and each contract's `status`."""
    warnings: list[str]
    low: LowFigures

    def figures(self, quantity: float, *, by_low: bool) -> dict[str, float | bool]:
        """The summary, with the low figures. If `by_low`, they decide `can_sell`."""
        low = self.low
        summary = figures(self.inventory, quantity)
        summary |= {"matched_low": low.matched, "available_low": low.available, "confidence": low.confidence}
        return summary | {"can_sell": self.is_safe(quantity)} if quantity and by_low else summary

    def is_safe(self, quantity: float) -> bool:
        return quantity <= self.low.available + 1e-6


def ask(
    plan: Plan,
    targeting: str,
    first: date | None = None,
    last: date | None = None,
    *,
    keywords: str = "generic",
    quantity: float = 0,
    frequency_cap: str = "",
    now: datetime | None = None,
    confidence: float = CONFIDENCE,
    by_day: bool = False,
) -> Answer:
    """How much a new contract could get from `first` to `last`, and who would pay for a `quantity` above that.

    By default it starts with the plan, and runs for `availability_days` or until the forecast ends. If `now` is on the
    plan's day, the time until then is left out. `by_day` also spreads the low figure over the days.
    """
    parse_frequency_caps(frequency_cap)
    check_confidence(confidence)
    supply = Supply.read(plan)
    first, last = _flight(plan, supply, first, last)
    new = {"start": first, "end": last, "targeting": targeting, "keywords": keywords, "frequency_cap": frequency_cap}
    terms = _with_newcomers(plan, [new])
    book = terms.book
    planned = _planned_today(plan, book)
    if now and plan.start < now < plan.calendar.end(plan.day):
        terms, planned = _leave_out_until(now, plan, supply, terms, planned)
    flights = Flights.of(terms, supply, newcomers=1)
    contention = flights.contention(plan)
    rendered = terms.rendered[-1]
    claims = _claims(plan, terms, contention, planned)
    with ThreadPoolExecutor(1) as second_core:
        on_low_traffic = second_core.submit(low_figures, plan, flights, contention, claims, confidence)
        in_ads = count_on_horizon(contention.horizon, claims, quantity / rendered, flights.overlapping()[:-1])
        low = on_low_traffic.result()
    inventory = replace(in_ads, available=in_ads.available * rendered, displaced=in_ads.displaced * rendered)
    low = replace(low, available=min(low.available, float(inventory.available)))  # a sponsor's claim falls too
    if by_day:
        low = with_days(low, plan, flights, contention, claims)

    warnings = book.where(np.arange(len(book)) == len(book) - 1).unseen(supply.audiences) + contention.warnings
    warnings += question_warnings(plan, supply, NEWCOMER, book.contracts.rule.iloc[-1])
    warnings += _caveats(plan, book, inventory) + _sampling_error(plan, supply, first, last, inventory.matched)
    if now and max(first, plan.day + ONE_DAY) <= plan.calendar.day_of(now) <= last:
        warnings.append(f"The plan is that of {plan.day}, so time that has passed is counted. Plan today first.")
    if low.doubt and inventory.matched:
        warnings.append(low.doubt)
    contending = contending_table(book.ids[:-1], inventory).join(book.contracts.status)
    return Answer(first, last, inventory, contending, warnings, low)


def figures(inventory: Inventory, quantity: float) -> dict[str, float | bool]:
    """The summary of an answer. `unfilled` is the part of a quantity that it lacks even if all others give way."""
    summary = {"matched": float(inventory.matched), "available": float(inventory.available)}
    if not quantity:
        return summary
    unfilled = round(float(quantity - inventory.available - inventory.displaced.sum()), 3)
    return summary | {"can_sell": bool(quantity <= inventory.available + 1e-6), "unfilled": max(unfilled, 0.0)}


def availability(plan: Plan, progress: Callable[[str], None] = lambda _: None) -> tuple[pd.DataFrame, bool]:
    """The rows of `AVAILABILITY`, and whether they were counted on all segments rather than on a sample."""
    supply = Supply.read(plan)
    settings = plan.site.allocation
    days = supply.days[: settings.availability_days]
    page, pages = pd.factorize(supply.audiences.page)
    terms = _with_newcomers(plan, [{"start": days[0], "end": days[-1]}] * len(pages))
    book = terms.book
    booked = len(book) - len(pages)
    # A page's name may hold signs that the language of targeting could not spell.
    one_page_each = [Targeting((Clause("page", frozenset([normalise(name)]), negated=False),)) for name in pages]
    book = replace(book, contracts=book.contracts.assign(rule=[*book.contracts.rule[:booked], *one_page_each]))
    terms = replace(terms, book=book)

    contention = Flights.of(terms, supply, newcomers=len(pages)).contention(plan, apart=len(days))
    horizon = contention.horizon
    if not horizon.exact:
        progress(f"selling {len(pages)} pages on each of {len(days)} days")
    claims = _claims(plan, terms, contention, _planned_today(plan, book))
    available = count_daily(horizon, claims, booked=booked, days=len(days)) * terms.rendered[booked:, None]
    matched = [np.bincount(page, supply.hourly_views(np.array([day])).sum(axis=1)) for day in range(len(days))]
    rows = pd.DataFrame(
        {
            "day": days * len(pages),
            "page": np.repeat(np.asarray(pages), len(days)),
            "matched": np.column_stack(matched).ravel(),
            "available": available.ravel(),
        }
    )
    return rows, horizon.exact


def contending_table(ids: np.ndarray, inventory: Inventory) -> pd.DataFrame:
    """The contracts that limit a sale, the largest first."""
    rows = pd.DataFrame(
        {
            "contract_id": pd.array(ids, "string"),
            "impressions": inventory.contending,
            "direct": inventory.direct,
            "would_lose": inventory.displaced,
        }
    )
    return rows[rows.impressions > 1e-3].sort_values(["impressions", "contract_id"], ascending=[False, True])


def _flight(plan: Plan, supply: Supply, first: date | None, last: date | None) -> tuple[date, date]:
    """The days that are asked about. The supply is extended to reach them."""
    can_extend = plan.has(LATER_FORECAST) and len(supply.days) > 1  # later days take their hours from a whole one
    begins = supply.days[0]
    ends = begins + timedelta(plan.site.forecast.max_days - 1) if can_extend else supply.days[-1]
    first = first or begins
    last = last or min(first + timedelta(plan.site.allocation.availability_days - 1), ends)
    if min(first, last) < begins or max(first, last) > ends:
        raise InputError(
            f"The forecast covers {begins} to {ends}. Choose days in that range, or raise "
            f"`{'max_days' if can_extend else 'min_days'}` under [forecast] and plan again."
        )
    if last < first:
        raise InputError(f"The last day, {last}, is before the first, {first}. Swap them.")
    if last > supply.days[-1]:
        later = plan.read(LATER_FORECAST)
        supply.extend(later[later.day <= last])
    return first, last


def _with_newcomers(plan: Plan, newcomers: list[dict]) -> Terms:
    """The contracts that still hold supply, followed by new ones with these cells."""
    site = plan.site
    contracts = plan.read(CONTRACTS)
    goals = plan.read(GOALS) if plan.has(GOALS) else GOALS.schema().empty_table().to_pandas()
    goals = goals[
        goals.state.isin(["running", "upcoming", "expected"]) & ((goals.remaining > 0) | (goals.max_goal > 0))
    ]
    rows = contracts[contracts.contract_id.isin(goals.contract_id)].to_dict("records")
    defaults = {column.name: column.default for column in CONTRACTS.values} | {"impressions": 0.0, "status": "expected"}
    rows += [
        defaults | {"contract_id": f"{NEWCOMER} {number}".removesuffix(" 0")} | cells
        for number, cells in enumerate(newcomers)
    ]
    book = Book.of(pd.DataFrame(rows), plan.read(PAGES), site.attributes, site.list_attributes, site.timezone)
    rendered = render_rates(plan, book)
    delivered = np.r_[goals.delivered, np.zeros(len(newcomers))]
    counts = np.r_[goals.counted, rendered[len(goals) :]]
    return Terms(book, plan.day, plan.start, delivered, logged_today(plan, book), rendered, counts)


def _planned_today(plan: Plan, book: Book) -> Floats:
    """The ads that the plan in service gives each contract, and will not move. NaN for one that is not served."""
    if not plan.has(DELIVERY):
        return np.full(len(book), np.nan)
    rows = plan.read(DELIVERY).set_index("contract_id")
    ads = rows.planned / plan.read(GOALS).counted.to_numpy()
    return ads[rows.state == "running"].reindex(book.ids).to_numpy()


def _leave_out_until(now: datetime, plan: Plan, supply: Supply, terms: Terms, planned: Floats) -> tuple[Terms, Floats]:
    """Takes the views until `now` out of the supply, and counts the contracts' part of them as delivered."""
    book = terms.book.served_on(plan.day)

    def matched() -> Floats:
        return DaySupply.of(plan, book, supply.segments, supply.views(plan.day)).matched_by_hour.sum(axis=1)

    minutes = plan.calendar.minutes(plan.day)
    hour = minutes.tz_convert(plan.calendar.zone).hour
    to_come = np.bincount(hour, minutes >= now, 24) / np.maximum(np.bincount(hour, minutes >= plan.start, 24), 1)
    before = matched()
    supply.page_views[0] *= to_come
    passed = pd.Series(1 - matched() / np.maximum(before, 1e-300), book.ids).reindex(terms.book.ids, fill_value=0)
    had = np.nan_to_num(planned) * passed.to_numpy()
    later = replace(terms, delivered=terms.delivered + had * terms.counted, today=terms.today + had * terms.rendered)
    return later, planned - had


def _claims(plan: Plan, terms: Terms, contention: Contention, planned: Floats) -> Claims:
    book = terms.book
    is_paced = POLICIES[plan.site.policy].catches_up
    return Claims(contention.owed, priorities(book), book.booked, plan.site.allocation.explore_share, is_paced, planned)


def _sampling_error(plan: Plan, supply: Supply, first: date, last: date, matched: float) -> list[str]:
    """A warning if the segments are a sample of the audiences.

    A drawn audience counts for at most one step, so a count of n steps has a variance of at most n. The margin is three
    standard deviations, and three steps more since none at all may have been drawn.
    """
    facts = plan.find_facts(ForecastFacts)
    if facts is None or facts.sample_step is None:
        return []
    step = facts.sample_step * supply.page_views[supply.days.index(first) : supply.days.index(last) + 1].sum()
    margin = 3 * step * (np.sqrt(matched / step) + 1) if step else 0
    return [
        f"The forecast has a sample of the site's audiences, so these figures may be off by up to {margin:,.0f} views. "
        "For closer ones, raise `max_audiences` under [forecast]."
    ]


def _caveats(plan: Plan, book: Book, inventory: Inventory) -> list[str]:
    caveats = []
    if not inventory.matched:
        caveats.append("No forecast view matches these days, this targeting and these keywords.")
    diluted = np.flatnonzero(inventory.diluted >= 1)
    if len(diluted):
        names = some_of(book.ids[diluted[np.argsort(-inventory.diluted[diluted], kind="stable")]])
        caveats.append(
            f"Its turns in exploration would take about {counted(inventory.diluted.sum(), 'impression')} from {names}, "
            "with no other views to make up for them. To avoid that, leave their views out of the targeting."
        )
    if not POLICIES[plan.site.policy].catches_up and inventory.matched:
        caveats.append(
            f"The answer counts on moving contracts on later days, which the {plan.site.policy} policy does not do. "
            "Sell less, or serve by `allocation`."
        )
    if not inventory.exact:
        caveats.append(SAMPLED)
    return caveats
