"""Logs of a list of articles, with whichever effects a test plants."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from mediasched.planning.articles.fitting import fit_slot
from mediasched.site.settings import Site

MIDNIGHT = pd.Timestamp("2026-03-10", tz="UTC")
WEAR = 0.002
STALE = {"half_life": 300, "floor": 0.3}
DRIFT = {"spread": 0.35, "half_life": 90}
POSITIONS = (1, 0.6, 0.35)


def at(minutes):
    return (MIDNIGHT + pd.to_timedelta(minutes, unit="min")).as_unit("us")


def appeal(minutes, half_life, floor):
    return floor + (1 - floor) * 0.5 ** (minutes / half_life)


def news_log(
    seed=0, *, stale=None, drift=None, positions=(1, 1, 1), rest=None, days=5, daily=lambda day: 1, spread=0.3
):
    """Rows with their true `ctr`, and the catalog. Articles wait, and are then moved down the list as they age.

    With `rest`, each is taken down halfway for some hours, during which it wears out at that share of its usual pace.
    """
    rng = np.random.default_rng(seed)
    published = rng.integers(-1440 * days, -300, 24 * days)
    parts = []
    for number, born in enumerate(published):
        up = np.arange(rng.integers(200, 400))
        down = (up > len(up) / 2) * (0 if rest is None else rng.integers(90, 400))
        minute = born + rng.integers(0, 600) + up + down
        place = np.clip(up // 130 + rng.integers(-1, 2, 20)[up // 20], 0, len(positions) - 1)
        ctr = 0.06 * rng.lognormal(0, spread) * np.exp(-WEAR * (up + (rest or 0) * down)) * np.array(positions)[place]
        ctr = ctr * daily(minute // 1440) * (appeal(minute - born, **stale) if stale else 1)
        if drift:
            kept = 0.5 ** (1 / drift["half_life"])
            stirs = rng.normal(0, drift["spread"], len(up)) * np.where(up, np.sqrt(1 - kept**2), 1)
            ctr = ctr * np.exp(lfilter([1], [1, -kept], stirs) - drift["spread"] ** 2 / 2)
        parts.append(pd.DataFrame({"article_id": f"{number:03}", "at": minute, "position": place + 1, "ctr": ctr}))
    rows = pd.concat(parts, ignore_index=True).query("at < 0")
    impressions = rng.poisson(200, len(rows))
    rows = rows.assign(minute=at(rows.pop("at").to_numpy()), explore=False, impressions=impressions / 1.0)
    ids = [f"{number:03}" for number in range(len(published))]
    catalog = pd.DataFrame({"article_id": ids, "page": "news", "initial_ctr": np.nan, "available_from": at(published)})
    return rows.assign(clicks=rng.binomial(impressions, rows.ctr.clip(upper=1)) / 1.0), catalog


def fitted(rows, catalog, **more):
    firsts = rows.groupby(["article_id", "explore"], as_index=False).agg(first_minute=("minute", "min"))
    return fit_slot(Site(timezone="UTC"), MIDNIGHT, rows, firsts, catalog, **{"crowded": False} | more)
