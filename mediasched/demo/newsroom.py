"""The demo's articles, and the running order that its editors chose by feel."""

from datetime import date

import numpy as np
import pandas as pd

from mediasched.demo.headlines import headlines
from mediasched.demo.world import APPEAL, SECTIONS, TIMEZONE
from mediasched.site.calendar import ONE_DAY, Calendar

CATALOG_COLUMNS = [
    "article_id",
    "title",
    "page",
    "available_from",
    "available_until",
    "min_minutes",
    "max_minutes",
    "pinned_from",
    "pinned_until",
    "initial_ctr",
    "test_from",
]
_DAILY_SECTIONS = np.repeat(np.arange(len(SECTIONS)), [4, 3, 3, 3, 3])
_FEATURED = 12
_MINUTE = pd.Timedelta(minutes=1)


def write_articles(rng: np.random.Generator, days: list[date]) -> pd.DataFrame:
    """The catalog's columns, and what only the simulation knows.

    That is `day` (a position in `days`), `section`, `interest` (the CTR at first sight), `embargoed`, and `went_up`
    for the articles that the editors featured.
    """
    articles = pd.concat([_one_day(rng, day).assign(day=number) for number, day in enumerate(days)], ignore_index=True)
    for number, section in enumerate(SECTIONS):
        own = articles["section"] == number
        articles.loc[own, "title"] = headlines(rng, section, own.sum())
    return articles


def _one_day(rng: np.random.Generator, day: date) -> pd.DataFrame:
    calendar = Calendar(TIMEZONE)
    count = len(_DAILY_SECTIONS)
    minutes = calendar.minutes(day)
    section = rng.permutation(_DAILY_SECTIONS)
    interest = np.minimum(0.085 * APPEAL[section] * rng.lognormal(0, 0.35, count), 0.25)
    editors_guess = interest * rng.lognormal(0, 0.4, count)

    # The editors run the articles that they like best, in no useful order, and their favourites for longer.
    order = rng.permutation(np.argsort(-editors_guess)[:_FEATURED])
    # Each gets an hour, and a share of the spare minutes that is rounded to five.
    spare = len(minutes) - 60 * _FEATURED
    guesses = editors_guess[order]
    guesses_before = np.r_[0, np.cumsum(guesses)[:-1]]
    start = 60 * np.arange(_FEATURED) + 5 * np.round(spare / 5 * guesses_before / guesses.sum())
    went_up = minutes[start.astype(int)]
    stay = np.diff(start, append=len(minutes))

    articles = pd.DataFrame(
        {
            "article_id": [f"{day:%y%m%d}-{number:02}" for number in range(1, count + 1)],
            "section": section,
            "page": np.array(SECTIONS)[section],
            "interest": interest,
            "went_up": pd.Series(went_up, order),
            "available_from": calendar.start(day),
            "available_until": calendar.end(day),
        },
        index=range(count),
    )
    # The rules are drawn around that order, so that the editors can be seen to have kept them.
    embargoed = order[[4, 7]]
    pinned = order[9]
    expiring = order[2]
    articles.loc[embargoed, "available_from"] = went_up[[4, 7]].floor("h")
    articles.loc[expiring, "available_until"] = (went_up[3] + 180 * _MINUTE).ceil("h")
    pin = went_up[9].ceil("30min")
    return articles.assign(
        embargoed=articles.index.isin(embargoed),
        test_from=pd.Series(calendar.start(day - ONE_DAY), articles.index.difference(embargoed)),
        initial_ctr=pd.Series(editors_guess[embargoed].round(3), embargoed),
        pinned_from=pd.Series(pin, [pinned]),
        pinned_until=pd.Series(pin + 30 * _MINUTE, [pinned]),
        min_minutes=pd.Series(60, order[[1, 5]], dtype="Int64"),
        max_minutes=pd.Series(30 * np.ceil(stay[[0, 3, 6]] / 30), order[[0, 3, 6]], dtype="Int64"),
    )
