"""Packs all that a server needs into a few flat tables and a header. docs/reference/cache.md says how to read them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mediasched.planning.ads.book import Book
from mediasched.planning.ads.curves import curve_rows
from mediasched.planning.ads.frequency import frequency_caps
from mediasched.planning.ads.policies import POLICIES
from mediasched.planning.ads.policies.record import ForServers
from mediasched.planning.ads.terms import DayGoals, priorities
from mediasched.planning.articles.bucket import LEAST_WEIGHT, bucket_weights
from mediasched.planning.articles.pool import has_expired, known_articles
from mediasched.planning.rates import AdRates, ArticleRates
from mediasched.planning.serving_rows import clause_rows, layout_rows, lift_rows, served_parts, targeting_rows
from mediasched.planning.supply.segments import Supply
from mediasched.serving.bundle import Bundle, format_for
from mediasched.serving.loaded_plan import LoadedPlan
from mediasched.site.parts import Parts
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import ARTICLE_DAY
from mediasched.tables.catalogs import PAGES
from mediasched.tables.clicks import CTR_LEVELS, FIRST_FEATURED
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.serving import (
    CAP_COLUMNS,
    PRICE_COLUMNS,
    SERVING_ARTICLES,
    SERVING_CLAUSES,
    SERVING_CONTRACTS,
    SERVING_CURVES,
    SERVING_LIFTS,
    SERVING_PAGES,
    SERVING_PLACEMENTS,
    SERVING_TARGETING,
)
from mediasched.warehouse.facts import DeliveryFacts, ServingFacts
from mediasched.warehouse.manifest import FormatError
from mediasched.warehouse.plan import Plan

_AT_ONCE = 1e9  # the pacing factor of `asap`


def build(run: OpenRun) -> None:
    site = run.site
    supply = Supply.read(run)
    book = Book.read(run).served_on(run.day)
    delivery = run.find_facts(DeliveryFacts)
    policy = POLICIES[delivery.policy if delivery else site.policy]
    own = policy.for_servers(run, book, supply) if len(book) else ForServers()

    parts = served_parts(book, run.read(PAGES).page, supply.clusters, site)
    _write_contracts(run, book, supply, own, parts["page"])
    lifts = [_write_articles(run, supply).assign(subject="article")]
    if own.ad_lifts is not None:
        lifts.append(own.ad_lifts.assign(subject="ad"))
    run.write(SERVING_LIFTS, pd.concat([each for each in lifts if len(each)] or lifts[:1]))
    for table, rows in own.tables.items():
        run.write(table, rows)
    run.record(
        ServingFacts(
            format=format_for(run.read_arrow(SERVING_CONTRACTS), run.read_arrow(SERVING_CLAUSES)),
            day=run.day,
            timezone=site.timezone,
            attributes=list(site.attributes),
            list_attributes=list(site.list_attributes),
            parts={name: sorted(each.terms) for name, each in parts.items() if each.terms},
            policy=policy.name,
            sampling=site.serving.sampling,
            explore_share=site.allocation.explore_share,
            test_share=site.serving.test_share,
            module_test_share=site.serving.test_share,
            articles=site.shaping.articles,
            **own.header,
        )
    )


def audit(plan: Plan) -> Iterator[str]:
    """Loads the plan as a server would."""
    try:
        LoadedPlan.of(Bundle.of(plan))
    except FormatError as error:
        yield f"No server would accept this plan. {error}"


def _write_contracts(run: OpenRun, book: Book, supply: Supply, own: ForServers, paths: Parts) -> None:
    targeting = targeting_rows(book)
    named_pages = [*supply.clusters.kept["page"], *targeting.value[targeting.name == "page"].unique()]
    named_pages += map(paths.stand_in, paths.terms)
    pages, placements, kind = layout_rows(book, run.read(PAGES), named_pages)
    run.write(SERVING_TARGETING, targeting)
    run.write(SERVING_CLAUSES, clause_rows(book))
    run.write(SERVING_PAGES, pages)
    run.write(SERVING_PLACEMENTS, placements)

    if not len(book):
        run.write(SERVING_CONTRACTS, pd.DataFrame())
        return
    goals = DayGoals.read(run, book)
    rows = _with_limits(run, goals)
    ctr, _ = AdRates.read(run).level(book.ids)
    prices = dict.fromkeys(PRICE_COLUMNS, 0.0) | own.prices
    run.write(SERVING_CONTRACTS, rows.assign(kind=kind, ctr=ctr, **prices, **_terms(run, goals)))
    if own.by_hour is not None:
        limit, had = rows.goal.to_numpy(), rows.logged.to_numpy()
        run.write(SERVING_CURVES, curve_rows(run, run.previous, goals, own.by_hour, limit, had))


def _with_limits(run: OpenRun, goals: DayGoals) -> pd.DataFrame:
    book = goals.book
    logged = (goals.terms.today / goals.terms.rendered).round()
    left_of_the_night = np.zeros(len(book))
    if run.nightly and run.nightly.has(SERVING_CONTRACTS):
        # Servers have counted what late logs do not show yet, and would take it for the rest of the day's goal.
        night = run.nightly.read(SERVING_CONTRACTS).set_index("contract_id")
        left_of_the_night = night.goal[night.sponsored == 0].reindex(book.ids, fill_value=0).to_numpy() - logged
    goal, ceiling = goals.server_limits(at_least=left_of_the_night)
    return book.contracts.assign(goal=goal, logged=logged, ceiling=ceiling)


def _terms(run: OpenRun, goals: DayGoals) -> dict[str, object]:
    book = goals.book
    factor = goals.terms.pacing_factor(run.site.allocation.front_loading)
    caps = np.nan_to_num(frequency_caps(book), posinf=0)
    # Equals that run on can make up for a quiet day, and a sponsorship has no goal to miss.
    has_no_later_day = (book.contracts.end == run.day).to_numpy() & (book.share == 0)
    rank = 2 * priorities(book) + has_no_later_day
    columns = {"pacing_factor": np.minimum(factor, _AT_ONCE), "rank": rank, "sponsored": book.share}
    columns |= dict(zip(CAP_COLUMNS, caps.T, strict=True))
    rules = book.rules
    if not len(rules.reach):
        return columns | {"label": -1, "label_size": 1.0, "reach": 1.0}
    size = np.where(rules.label >= 0, rules.size, 1)
    return columns | {"label": rules.label, "label_size": size, "reach": rules.reach}


def _write_articles(run: OpenRun, supply: Supply) -> pd.DataFrame:
    """Writes those that have not expired, and returns their lifts."""
    articles = known_articles(run)
    articles = articles[~has_expired(articles, run.start)]
    rates = ArticleRates.read(run)
    ctr, page = rates.level(articles.article_id)
    group, pages = pd.factorize(page.fillna(UNKNOWN))
    untested = ~articles.article_id.isin(_tested_articles(run))
    articles = articles.assign(page=pages[group], group=group, ctr=ctr, untested=untested, test_weight=1.0)
    if untested.any() and run.has(CTR_LEVELS):
        articles["test_weight"] = bucket_weights(run).reindex(articles.article_id, fill_value=LEAST_WEIGHT).to_numpy()
    run.write(SERVING_ARTICLES, articles)
    return lift_rows(rates.lifts, pages, supply.clusters, run.site.attributes)


def _tested_articles(run: OpenRun) -> set[str]:
    """Those that have been featured, or have had their turn in the test bucket."""
    shown = run.history(ARTICLE_DAY)
    in_bucket = shown[(shown.module == "featured") & shown.explore].groupby("article_id").impressions.sum()
    tested = set(in_bucket.index[in_bucket >= run.site.serving.tested_after])
    if run.has(FIRST_FEATURED):
        tested.update(run.read(FIRST_FEATURED).article_id)
    return tested
