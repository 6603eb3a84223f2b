"""Past days served again under each ad policy, view by view and by the real `Server`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.evaluation.arrivals import Arrivals, arrivals_of, landing_pages
from mediasched.evaluation.findings import Finding
from mediasched.evaluation.past import PastDay
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.logged import with_catalog_ids
from mediasched.planning.ads.terms import DayGoals
from mediasched.planning.rates import AdRates, ArticleRates
from mediasched.readers.text import normalise
from mediasched.serving import Server
from mediasched.tables.aggregates import AD_SEGMENT, ARTICLE_SEGMENT, SEGMENT_VIEWS
from mediasched.tables.allocation import GOALS
from mediasched.tables.serving import SERVING_ARTICLES
from mediasched.warehouse.plan import Plan

Variants = Callable[[Plan, float], Mapping[str, Plan]]
"""From a night's plan, one that serves each policy by its name, with the goals cut to a share. The site's is first."""

MOST_VIEWS = 100_000
_BEHIND = 0.9  # of a goal
_OTHER_DAYS = {"a fifth quieter": 0.8, "a fifth busier": 1.2}
NOTE = (
    "Each policy is planned the night before. A real server then decides the views that came, without a refresh, and "
    "its personalised module sends readers on. 'Of goals' is the part of the days' goals that was delivered, and "
    f"'behind' counts the contracts that had less than {_BEHIND:.0%} of a day's goal. 'Strays' is the furthest that an "
    "even contract was from its matching traffic, as a share of its goal, averaged by goals. Every day starts from "
    "what was really delivered. 'Actual' is the logs, whose server had goals of its own. Clicks and revenue are model "
    "estimates, not measurements: every row is scored by the click rates that were fitted after the day, and as these "
    "share most of their history with the plan's, they flatter a policy that seeks clicks. A day of more than "
    f"{MOST_VIEWS:,} views is replayed on a sample of that size."
)
FORMATS = {
    "impressions": ",.0f",
    "of goals": ".1%",
    "behind": ",.0f",
    "strays": ".2f",
    "ad clicks": ",.0f",
    "over greedy": "+.1%",
    "revenue": ",.2f",
    "article clicks": ",.0f",
}


class _Served(NamedTuple):
    views: pd.DataFrame
    """Segments with their `views`."""
    ads: pd.DataFrame
    """Segments with a `contract_id` and the `ads` that were decided on."""
    article_clicks: float


def evaluate(days: Sequence[PastDay], variants: Variants) -> list[Finding]:
    planned = [day for day in days if day.plan.has(GOALS) and day.plan.read(GOALS).goal.any()]
    outcomes = [row | {"day": number} for number, day in enumerate(planned) for row in _outcomes(day, variants)]
    if not outcomes:
        return []
    rows = pd.DataFrame(outcomes)
    greedy = rows[rows.policy == "greedy"].set_index("day")["ad clicks"]
    table = rows.assign(greedy_clicks=rows.day.map(greedy), days=1).groupby("policy", sort=False).sum()
    table["over greedy"] = table["ad clicks"] / table.greedy_clicks.replace(0, np.nan) - 1
    table.loc[table.index.str.endswith(tuple(_OTHER_DAYS)), "over greedy"] = np.nan
    table["of goals"] = table.toward_goals / table.goals
    table["strays"] = table.strayed / table.even_goals.replace(0, np.nan)
    fewer = table.days[table.days < len(planned)]
    notes = [f"The row '{policy}' sums only {count} of the {len(planned)} days." for policy, count in fewer.items()]
    return [Finding("The ad policies", table[list(FORMATS)].reset_index(), " ".join([*notes, NOTE]), FORMATS)]


def _outcomes(day: PastDay, variants: Variants) -> Iterator[dict[str, str | float]]:
    goals = DayGoals.read(day.plan, Book.read(day.plan).served_on(day.day))
    logged = day.actual(SEGMENT_VIEWS)
    share = min(MOST_VIEWS / logged.views.sum(), 1.0)
    plans = variants(day.plan, share)
    arrivals = arrivals_of(day, share)
    for name, plan in plans.items():
        yield _outcome(name, day, goals, _serve(day, plan, arrivals, share))
    name, plan = next(iter(plans.items()))
    for label, traffic in _OTHER_DAYS.items():
        yield _outcome(f"{name}, {label}", day, goals, _serve(day, plan, arrivals_of(day, share, traffic), share))

    ads = with_catalog_ids(day.plan, day.actual(AD_SEGMENT))
    ads = ads[ads.contract_id.isin(goals.book.ids)]
    if len(ads):
        decided = ads.impressions / ads.contract_id.map(pd.Series(goals.terms.rendered, goals.book.ids))
        yield _outcome("actual", day, goals, _Served(logged, ads.assign(ads=decided), _logged_article_clicks(day)))


def _serve(day: PastDay, plan: Plan, arrivals: Arrivals, share: float) -> _Served:
    """Each click on the module brings a view of the article's page at once."""
    segments = arrivals.segments
    pages = segments.page.to_list()
    visitors = segments[list(plan.site.attributes)].to_dict("records") or [{}] * len(segments)
    is_front = (segments.page.map(normalise) == normalise(plan.front_page)).to_numpy()
    articles = plan.read(SERVING_ARTICLES).article_id
    column = {article_id: number for number, article_id in enumerate(articles)}
    ctr = ArticleRates.read(day.hindsight).ctr(segments[is_front], articles) if column else np.zeros((0, 0))
    front_row = (is_front.cumsum() - 1).tolist()
    lands_on = landing_pages(day).to_dict()
    luck = np.random.default_rng(plan.site.seed).random(len(arrivals.time)).tolist()

    now = plan.start.timestamp()
    views = []
    ads = []
    article_clicks = 0.0
    with Server(plan, poll_seconds=None, seed=plan.site.seed, clock=lambda: now) as server:  # type: ignore[arg-type]
        for segment, now, user, draw in zip(*(each.tolist() for each in arrivals[1:]), luck, strict=True):  # noqa: B007
            visitor = visitors[segment] | {"user_id": user}
            viewed = [pages[segment]]
            article_id = server.article(visitor).article_id if is_front[segment] else None
            if article_id is not None:
                chance = ctr[front_row[segment], column[article_id]]
                article_clicks += chance
                if draw < chance and article_id in lands_on:
                    viewed.append(lands_on[article_id])
            for page in viewed:
                views.append((segment, page))
                ads += [(segment, page, ad.contract_id) for ad in server.ads(page, visitor) if ad.contract_id]

    def counted(events: list, columns: list[str], name: str) -> pd.DataFrame:
        rows = pd.DataFrame(events, columns=["segment", *columns]).value_counts().div(share).reset_index(name=name)
        return rows.join(segments.drop(columns="page"), on=rows.segment.astype(np.int64))

    return _Served(
        counted(views, ["page"], "views"), counted(ads, ["page", "contract_id"], "ads"), article_clicks / share
    )


def _logged_article_clicks(day: PastDay) -> float:
    """Scored like the replays', at the fitted rates."""
    shown = day.actual(ARTICLE_SEGMENT)
    shown = shown[shown.module == "personal"]
    rates = ArticleRates.read(day.hindsight)
    return sum(rows.impressions @ rates.ctr(rows, [name])[:, 0] for name, rows in shown.groupby("article_id"))


def _outcome(policy: str, day: PastDay, day_goals: DayGoals, served: _Served) -> dict[str, str | float]:
    book, rendered = day_goals.book, day_goals.terms.rendered
    rows = served.ads
    contract = pd.Index(book.ids).get_indexer(rows.contract_id)
    ctr = AdRates.read(day.hindsight).ctr(rows, book.ids, np.arange(len(rows)), contract)
    clicks = np.bincount(contract, rows.ads * ctr, len(book)).astype(np.float64)
    by_hour = np.zeros((len(book), 24))
    np.add.at(by_hour, (contract, rows.hour.to_numpy(np.int64)), rows.ads.to_numpy(float))
    ads = by_hour.sum(axis=1)
    goals = day_goals.rows.goal.to_numpy()
    is_even = (book.contracts.pacing == "even").to_numpy() & (goals > 0)
    return {
        "policy": policy,
        "impressions": ads @ rendered,
        "ad clicks": clicks @ rendered,
        "revenue": day_goals.revenue(ads, clicks).sum(),
        "article clicks": served.article_clicks,
        "goals": goals.sum(),
        "toward_goals": np.minimum(ads, goals).sum(),
        "behind": (ads < _BEHIND * goals).sum(),
        "strayed": _strayed(day.plan, book, served.views, by_hour)[is_even].sum(),
        "even_goals": goals[is_even].sum(),
    }


def _strayed(plan: Plan, book: Book, views: pd.DataFrame, by_hour: Floats) -> Floats:
    """[contract] The most ads by which it was off its matching traffic at the end of an hour."""
    sums = views.groupby(["page", "hour", *plan.site.attributes], as_index=False).views.sum()
    matched = DaySupply.of(plan, book, sums.drop(columns="views"), sums.views.to_numpy(float)).matched_by_hour.cumsum(
        axis=1
    )
    had = by_hour.cumsum(axis=1)
    return np.abs(had - matched / np.maximum(matched[:, -1:], 1e-300) * had[:, -1:]).max(axis=1)
