"""Which articles exist, and when. The schedule, shaping and the serving tables all start from these."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from mediasched.arrays import Flags
from mediasched.readers.text import column_name, plain_id
from mediasched.site.calendar import ONE_DAY
from mediasched.tables.aggregates import ARTICLE_DAY
from mediasched.tables.catalogs import ARTICLES
from mediasched.warehouse.plan import Plan
from mediasched.wording import some_of

# What content systems call an article's state. True, yes and 1 are those of a column such as `is_published`.
_PUBLISHED = "published publish live public active online visible changed true yes 1"
_SCHEDULED = "future scheduled embargo embargoed"
_HIDDEN = (
    "draft auto_draft pending pending_review review in_review needs_review private inherit trash trashed deleted "
    "archived unpublished withdrawn killed spiked expired hidden inactive offline false no 0"
)
_MANY_RUNS = 200


def known_articles(plan: Plan, *, shown_only: bool = False) -> pd.DataFrame:
    """The catalog's published rows or, without one, a row of defaults for each article logged since the day before.

    `shown_only` leaves out those of the logged articles that had clicks but no impression. A click can come long
    after its article was taken down, and the schedule would put such an article before every visitor.
    """
    catalog = plan.read(ARTICLES)
    if plan.site.catalog.articles is not None:
        return catalog[is_published(catalog)].reset_index(drop=True)
    logged = plan.history(ARTICLE_DAY, plan.day - ONE_DAY)
    if shown_only:
        logged = logged[logged.impressions > 0]
    ids = np.sort(logged.article_id.unique())
    defaults = {column.name: column.default for column in ARTICLES.values if column.default is not None}
    return catalog.iloc[:0].reindex(range(len(ids))).assign(article_id=ids, **defaults)


def is_published(articles: pd.DataFrame) -> Flags:
    """A scheduled article counts as published if `available_from` says from when."""
    return _has_state(articles, _PUBLISHED) | (
        _has_state(articles, _SCHEDULED) & articles.available_from.notna().to_numpy()
    )


def unknown_states(articles: pd.DataFrame) -> Flags:
    """Those that are not shown although their status does not clearly forbid it."""
    return ~is_published(articles) & ~_has_state(articles, _HIDDEN)


def _has_state(articles: pd.DataFrame, states: str) -> Flags:
    spellings = [each for each in articles.status.unique() if column_name(each) in states.split()]
    return articles.status.isin(spellings).to_numpy()


def pool_warnings(plan: Plan, featured: Sequence[str]) -> list[str]:
    """For a day on which these articles are featured."""
    return [*_misspelt_ids(plan), *_short_runs(plan, featured)]


def _misspelt_ids(plan: Plan) -> Iterator[str]:
    listed = set(plan.read(ARTICLES, ["article_id"]).article_id)
    logged = set(plan.history(ARTICLE_DAY, by=["article_id"]).article_id)
    unlisted = {plain_id(name): name for name in sorted(logged - listed)}
    pairs = [f"{name} as {unlisted[plain_id(name)]}" for name in sorted(listed - logged) if plain_id(name) in unlisted]
    if pairs:
        yield (
            f"The articles log spells some ids otherwise than the catalog: {some_of(pairs)}. Those articles count as "
            "never shown, and may be featured again. Spell the ids alike."
        )


def _short_runs(plan: Plan, featured: Sequence[str]) -> Iterator[str]:
    """An article that has never been featured counts as fresh, so an archive fills the day with one after another."""
    if len(featured) < _MANY_RUNS or plan.site.schedule.min_minutes:
        return
    articles = known_articles(plan)
    undated = articles.available_until[articles.article_id.isin(featured)].isna().sum()
    text = f"The running order has {len(featured):,} runs, of a few minutes or less."
    if undated and plan.site.catalog.articles:
        text += (
            f" {undated:,} of its articles have no `available_until`, so old ones count as new. Give them one, or set "
            "`expire_after_days` under [catalog], which counts from `available_from`."
        )
    yield f"{text} For longer runs, set `min_minutes` under [schedule]."


def used_up(plan: Plan, featured: Iterable[str]) -> set[str]:
    """Those of the articles that have been `featured` which may not be featured again.

    Without a catalog none is used up: only the logs then name articles, so the pool would be all but empty.
    """
    if plan.site.catalog.articles is None:
        return set()
    return set(featured)


def has_expired(articles: pd.DataFrame, instant: datetime) -> Flags:
    return (articles.available_until <= instant).to_numpy()


def is_available(articles: pd.DataFrame, instant: datetime) -> Flags:
    under_embargo = (articles.available_from > instant).to_numpy()
    return ~under_embargo & ~has_expired(articles, instant)
