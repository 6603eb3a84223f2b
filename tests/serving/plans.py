"""Plans with given prices and goals, packed by the real stage and published, without Spark or a solver."""

from datetime import UTC, date, datetime, time, timedelta
from itertools import count, product

import numpy as np
import pandas as pd

from mediasched.pipeline.export import export_current
from mediasched.planning.ads.book import Book
from mediasched.serving import Server
from mediasched.serving.sampling import Chances
from mediasched.site.settings import load_site
from mediasched.stages import serving
from mediasched.tables.allocation import ALLOCATION, ALLOCATION_DUALS, ALLOCATION_HOURS, GOALS
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES
from mediasched.tables.clicks import AD_LIFTS, AD_RATES, ARTICLE_LIFTS, ARTICLE_RATES
from mediasched.tables.columns import UNKNOWN
from mediasched.tables.forecast import PAGE_FORECAST, POOLED, SEGMENT_SHARES, SEGMENT_VALUES
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.serving import SERVING_ARTICLES
from mediasched.tables.shaping import SHAPING_DUALS, SHAPING_HOURS
from mediasched.tables.spec import TEXT
from mediasched.tables.stories import STORY_PLAN
from mediasched.warehouse import Warehouse
from mediasched.warehouse.facts import RatesFacts, ShapingFacts
from tests.runs import make_run

DAY = date(2026, 3, 2)  # a Monday
PASSWORD = "s3cr3t-horse"
SEEN = {"page": ("home", "sport"), "device": ("mobile", "desktop")}
_CONTRACT = {
    "impressions": 10**9,
    "start": DAY - timedelta(9),
    "end": DAY + timedelta(9),
    "max_goal": 10**8,
    "ctr": 0.01,
    "share": 1.0,
    "throttle": 1.0,
    "smoothing": 1.0,
    "ad_smoothing": 1.0,
    "share_smoothing": 1.0,
}
_SHAPING_FIGURES = ("gap", "shortfall", "lower_bound", "expected_clicks", "click_loss", "edges", "steps")
_numbers = count()


def at(hour, days=0):
    return datetime.combine(DAY, time(), UTC) + timedelta(days=days, hours=hour)


def filled(rows, defaults):
    rows = pd.DataFrame(rows)
    given = {name: rows[name].where(rows[name].notna(), value) for name, value in defaults.items() if name in rows}
    return rows.assign(**defaults | given)


def as_table(table, rows, attributes):
    """What the rows leave out is the column's default, or else as little as the column allows."""
    columns = table.columns(attributes)
    least = {c.name: c.choices[0] if c.choices else "" if c.type == TEXT else c.minimum or 0 for c in columns}
    defaults = {c.name: least[c.name] if c.default is None else c.default for c in columns if not c.nullable}
    rows = filled(rows, defaults)
    return rows.assign(**{c.name: None for c in columns if c.name not in rows})


def publish(
    folder,
    contracts=(),
    *,
    pages=(),
    articles=(),
    schedule=(),
    stories=(),
    lp=None,
    rotations=(),
    ad_lifts=(),
    article_lifts=(),
    seen=SEEN,
    day=DAY,
    revises=None,
    revised_at=None,
    aggregates=None,
    explore=0,
    paced=False,
    **settings,
):
    """A contract or an article is one row with its columns of every table. `seen` has the forecast's values.

    With no prices given, a contract's probability under allocation is its `share`. `lp` has rows of `allocation`.
    If the plan is `paced`, each contract's `planned` ads are spread evenly over the hours.
    """
    attributes = [name for name in seen if name != "page"]
    settings |= {"attributes": attributes, "catalog": {"articles": "articles.csv"}}
    settings["serving"] = {"test_share": 0} | settings.get("serving", {})
    settings["allocation"] = {"explore_share": explore, "method": "smooth" if lp is None else "lp"}
    run = make_run(folder, day, settings=settings, aggregates=aggregates, revised_at=revised_at, nightly=revises)
    run.manifest.run_id = f"run-{next(_numbers)}"
    run.pin(run.snapshot)
    run.begin("rates")
    run.record(RatesFacts(ad_ctr=0.01, article_ctr=0.05))

    contracts, articles = filled(contracts, _CONTRACT), filled(articles, {"page": UNKNOWN, "ctr": 0.05})
    common = [seen[name][:2] for name in ("page", *attributes)]
    segments = pd.DataFrame(product(range(24), *common), columns=["hour", "page", *attributes])
    values = [{"name": name, "folded": each, "value": each} for name in seen for each in {*seen[name], POOLED}]
    tables = {
        CONTRACTS: contracts.assign(share=contracts.get("sponsored")).drop(columns="delivered", errors="ignore"),
        **dict.fromkeys((GOALS, ALLOCATION_DUALS, SHAPING_DUALS, AD_RATES), contracts),
        **dict.fromkeys((ARTICLES, ARTICLE_RATES), articles),
        PAGES: pages,
        SCHEDULE: schedule,
        STORY_PLAN: stories,
        ALLOCATION: () if lp is None else lp,
        ASSIGNMENT: rotations,
        AD_LIFTS: ad_lifts,
        ARTICLE_LIFTS: article_lifts,
        SEGMENT_VALUES: values,
        SEGMENT_SHARES: segments.assign(share=0.1),
        PAGE_FORECAST: segments.drop_duplicates(["hour", "page"]).assign(day=day, views=100, day_off=False),
    }
    for table, rows in tables.items():
        run.write(table, as_table(table, rows, attributes))
    if paced:
        served = contracts[contracts.contract_id.isin(Book.read(run).served_on(day).ids)]
        hours = served.merge(pd.DataFrame({"hour": range(24)}), how="cross")
        hourly = SHAPING_HOURS if run.site.policy == "shaping" else ALLOCATION_HOURS
        run.write(hourly, as_table(hourly, hours.assign(impressions=hours.planned / 24), attributes))
        run.record(ShapingFacts(**dict.fromkeys(_SHAPING_FIGURES, 0), ad_method="smooth"))
    run.begin("serving")
    serving.build(run)
    if "test_weight" in articles:
        rows = run.read(SERVING_ARTICLES)
        weights = rows.article_id.map(articles.set_index("article_id").test_weight)
        run.write(SERVING_ARTICLES, rows.assign(test_weight=weights.fillna(1)))
    return Warehouse.of(run.site).publish(run.manifest)


def write_site(folder, serving=""):
    text = f'timezone = "UTC"\n[[logs]]\nkind = "views"\npath = "views.csv"\n[serving]\n{serving}'
    (folder / "site.toml").write_text(text)
    return load_site(folder)


def exported(folder, url, name="a", goal=10**6, **options):
    plan = publish(folder, [{"contract_id": name, "max_goal": goal}], **options)
    export_current(write_site(folder), url)
    return plan


class Clock:
    """A time that a test sets."""

    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now.timestamp()


def open_server(source, now=None, **options):
    """`source` may be a plan. The time is noon on `DAY` unless `now` or a `clock` says otherwise."""
    source = source.store.location if hasattr(source, "store") else source
    return Server(source, **{"poll_seconds": None, "seed": 1, "clock": Clock(now or at(12))} | options)


def shown(server, page="home", visitor=None, views=1, **options):
    """The contracts in each slot of so many page views."""
    return [tuple(ad.contract_id for ad in server.ads(page, visitor or {}, **options)) for _ in range(views)]


def ad_chances(server, page, visitor, when, explore=False):
    """The plan's probabilities as the server rebuilds them, before pacing."""
    plan = server._plan
    sampler = plan.ad_sampler(plan.known_page(page), plan.clock.hour(when.timestamp()), visitor, explore)
    return by_id(sampler, Chances(sampler.planned, sampler.slots), plan.limits.ids)


def paced_chances(server, page, visitor, when, explore=False, seen=None):
    """Those of the next view, after pacing and the terms."""
    plan, hour = server._plan, server._plan.clock.hour(when.timestamp())
    sampler = plan.ad_sampler(plan.known_page(page), hour, visitor, explore)
    counts = plan._frequencies.of(plan._caps, visitor.get("user_id"), seen, hour.periods, plan.clock)
    chances = plan._pace(sampler, plan._cache(hour.day).goals, counts.allowed(sampler.items), when.timestamp(), hour)
    return by_id(sampler, chances, plan.limits.ids)


def article_chances(server, visitor, when, explore=False):
    plan = server._plan
    sampler = plan.article_sampler(plan.clock.context(visitor, when), explore)
    return by_id(sampler, sampler.chances, plan.articles.ids)


def by_id(sampler, chances, ids):
    return {ids[row]: chance for row, chance in zip(sampler.items, chances.each, strict=True) if chance}


def site_with_parts():
    """Arguments for `publish`, with a list attribute and paths."""
    targetings = {
        "all": "",
        "both": "audience=cars; audience=travel|food",
        "drivers": "audience=cars/*",
        "not-golf": "page=quiz|sport/*; page!=sport/golf/*",
        "sport": "page=sport/*; page!=sport",
        "walkers": "audience!=cars",
    }
    return {
        "contracts": [{"contract_id": name, "targeting": text, "share": 0.1} for name, text in targetings.items()],
        "articles": [{"article_id": "match", "page": "sport/darts"}],
        "pages": [{"page": "sport/chess/*", "slots": "2"}],
        "seen": {"page": ("home", "sport/golf"), "audience": ("cars|travel", "cars")},
        "list_attributes": ["audience"],
    }


def varied_site(seed):
    """Arguments for `publish` that use every rule at once: targeting, keywords, slots, lifts, bounds and windows."""
    rng = np.random.default_rng(seed)
    targetings = [
        *("", "", "device=mobile", "device!=mobile|watch", "page=sport|quiz", "page!=home", "hour=9-17"),
        *("slot=top", "slot=top|side; device=desktop", "slot=foot", "weekday=mon|sat", "device=watch", "weekday=tue"),
    ]
    contracts = [
        {"contract_id": f"ad-{number:02}", "targeting": text, "keywords": rng.choice(["generic", "cars", "food|cars"])}
        | {name: round(rng.uniform(0.05, 1), 2) for name in ("alpha", "share", "throttle")}
        | {"ctr": round(rng.uniform(0.005, 0.02), 4), "click_value": 30.0, "smoothing": 0.5, "max_goal": 1000}
        | {"ad_smoothing": 0.6, "share_smoothing": 2.0, "click_price": 0.05, "best_share": 0.2}
        for number, text in enumerate(targetings)
    ]
    pages = [
        {"page": "Home", "slots": "top|side|foot"},
        {"page": "sport", "slots": "2", "keywords": "cars"},
        {"page": "recipes", "slots": "top", "keywords": "food"},
        {"page": "imprint", "slots": "0"},
    ]
    articles = [
        {"article_id": f"story-{number}", "page": page, "ctr": round(rng.uniform(0.03, 0.06), 3)}
        for number, page in enumerate(["sport", "sport", "sport", "recipes", "recipes", "imprint", "opinion", "sport"])
    ]
    articles[0] |= {"max_share": 0.3, "ctr": 0.07}
    articles[1] |= {"min_share": 0.1, "ctr": 0.01}

    def lifts(column, groups, values):
        return [
            {"name": name, "value": value, column: group, "lift": round(rng.uniform(0.6, 1.6), 2)}
            for name, value in values
            for group in ("", *rng.choice(groups, 2, replace=False))
        ]

    values = [("hour", "12"), ("device", "mobile"), ("device", POOLED)]
    return {
        "contracts": contracts,
        "pages": pages,
        "articles": articles,
        "ad_lifts": lifts("contract_id", [each["contract_id"] for each in contracts], [*values, ("page", "sport")]),
        "article_lifts": lifts("page", ["sport", "recipes", "opinion"], values),
        "shaping": {"articles": 2},
    }
