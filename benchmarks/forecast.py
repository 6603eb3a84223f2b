"""The forecast a day ahead beside last week's traffic and statsforecast's MSTL, and how fast it is.

Run as `python -m benchmarks.forecast [SITE...]`. A site needs a published plan, whose last 14 days of history are
forecast. Without one, the sites are simulated.

`python -m benchmarks.forecast --daily FILE...` forecasts 90 days' totals instead. Each row has a date and views.
"""

import sys
import time
from collections.abc import Callable, Mapping
from datetime import date, timedelta

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.models.forecast.grid import QUARTER, coarsen, mean
from mediasched.models.forecast.margins import ALL_LEADS, Margins
from mediasched.models.forecast.score import coverage, weighted_error
from mediasched.models.forecast.special_days import DayTypes
from mediasched.models.forecast.traffic import TrafficModel
from mediasched.planning.supply.clustering import hourly_audiences, share_rows
from mediasched.planning.supply.segments import Clusters, Supply
from mediasched.planning.supply.site_forecast import PageHours, SiteForecast
from mediasched.planning.supply.traffic import Traffic, read_day_types
from mediasched.site.calendar import Calendar, days_between
from mediasched.site.settings import Site, load_site
from mediasched.tables.aggregates import PAGE_MINUTE
from mediasched.tables.catalogs import SPECIAL_DAYS
from mediasched.tables.forecast import SEGMENT_VALUES
from mediasched.warehouse import Warehouse
from tests.models.forecast.sites import KINDS, clockwork, simulate

MONDAY = date(2026, 1, 5)
HISTORY = 28
TRIALS = 14
Peer = Callable[[Floats], Floats]
"""From a history, [days, 1440], to the next day's [1440] views."""


def last_week(views: Floats) -> Floats:
    return views[-7]


def by_quarters(views: Floats, forecast: Callable[[Floats], Floats]) -> Floats:
    """Runs a method that takes one series of quarter hours without gaps. Gaps get the mean of their time of day."""
    quarters = coarsen(views, QUARTER)
    filled = np.nan_to_num(np.where(np.isnan(quarters), mean(quarters, 0), quarters))
    return np.repeat(np.maximum(forecast(filled.ravel()), 0), QUARTER) / QUARTER


def mstl(views: Floats) -> Floats:
    """It needs the benchmark group of dependencies."""
    from statsforecast.models import MSTL

    model = MSTL([96, 7 * 96] if len(views) > 14 else [96])
    return by_quarters(views, lambda series: model.forecast(series, 96)["mean"])


def compare(views: Floats, first: date, day_types: DayTypes, peers: Mapping[str, Peer]) -> dict[str, float | None]:
    """Forecasts the last days that have a week before them, by our method and each peer. `views` is [days, 1440]."""
    begins = int(np.argmax(np.isfinite(views).any(axis=1)))
    days = range(max(len(views) - TRIALS, begins + 7), len(views))
    if not days:
        raise SystemExit("The comparison with last week needs eight days of views.")
    ours = []
    seconds = []
    theirs: dict[str, list[Floats]] = {name: [] for name in peers}
    for day in days:
        start = max(day - HISTORY, begins)
        began = time.perf_counter()
        model = TrafficModel(views[start:day], first + timedelta(days=start), day_types)
        ours.append(model.day(first + timedelta(days=day)))
        seconds.append(time.perf_counter() - began)
        for name, peer in peers.items():
            theirs[name].append(peer(views[start:day]))
    actual = views[days].ravel()
    low = np.concatenate([each.low for each in ours])
    high = np.concatenate([each.high for each in ours])
    return {
        "ours": weighted_error(np.concatenate([each.views for each in ours]), actual),
        **{name: weighted_error(np.concatenate(forecasts), actual) for name, forecasts in theirs.items()},
        "covered": coverage(low, high, actual),
        "slowest day, s": max(seconds),
    }


def read_site(path: str) -> tuple[Floats, date, DayTypes]:
    plan = Warehouse.of(load_site(path)).current()
    first = plan.day - timedelta(days=HISTORY + TRIALS)
    rows = plan.history(PAGE_MINUTE, first)
    day_types = read_day_types(plan.site, plan.read(SPECIAL_DAYS), first, plan.day)
    sums = rows.assign(front=rows.page == plan.front_page).groupby(["minute", "front"], as_index=False).views.sum()
    traffic = Traffic.of(sums, plan.site, day_types, first, plan.calendar.start(plan.day))
    return traffic.timeline.grid(traffic.front), first, day_types


def time_supply(pages: int, regions: int, days: int) -> tuple[int, float]:
    """The segments, and the seconds from Spark's sums to the supply of each on each day."""
    rng = np.random.default_rng(0)
    calendar = Calendar("UTC")
    day_types = DayTypes()
    past = days_between(MONDAY, MONDAY + timedelta(days=HISTORY - 1))
    day = MONDAY + timedelta(days=HISTORY)
    names = [str(page) for page in range(pages)]
    start = calendar.start(day)

    def drawn(**levels: object) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
        return rows.assign(views=rng.poisson(100, len(rows)).astype(float))

    minutes = drawn(front=[True, False], minute=pd.date_range(calendar.start(MONDAY), start, freq="min")[:-1])
    minutes["views"] = rng.poisson(np.tile(clockwork(HISTORY).ravel(), 2))
    hours = drawn(day=past, hour=range(24), page=names)
    audiences = drawn(page=names, region=range(regions), day_off=[False, True], hour=range(24))

    began = time.perf_counter()
    traffic = Traffic.of(minutes, Site(timezone="UTC"), day_types, MONDAY, start)
    site_forecast = SiteForecast(traffic, PageHours.of(hours, traffic, names[0]), None, day_types, calendar)
    totals = site_forecast.pages(days_between(day, day + timedelta(days=days - 1)), start)
    shares = share_rows(*hourly_audiences(audiences, ["page", "region"]))
    supply = Supply(totals, shares, Clusters(SEGMENT_VALUES.schema().empty_table().to_pandas()))
    for each in supply.days:
        supply.views(each)
    return len(supply.segments), time.perf_counter() - began


def quarter_ahead(logged: pd.Series, every: int = 30) -> dict[str, float]:
    """The mean error of 90 days' total from all starts with 400 days before them, and how the low figure held."""
    totals = logged.asfreq("D").to_numpy(float)
    views = pd.Series(totals).interpolate().to_numpy()
    first = logged.index[0].date()
    rows = []
    for start in range(len(views) - 90, 399, -every):
        day = first + timedelta(start)
        minutes = np.repeat(totals[start - HISTORY : start, None] / 1440, 1440, axis=1)
        days = days_between(day, day + timedelta(89))
        short, long = (
            TrafficModel(minutes, day - timedelta(HISTORY), DayTypes(), daily=daily) for daily in (None, totals[:start])
        )
        margins = Margins.measured(long.long_range).with_jump(*long.average_day(ALL_LEADS))
        ours = long.minutes(days).sum()
        month = views[start - 28 : start].sum()
        forecasts = {
            "ours": ours,
            "next days, carried on": short.minutes(days).sum(),
            "last 28 days": month * 90 / 28,
            "last year, rescaled": views[start - 364 :][:90].sum() * month / views[start - 392 :][:28].sum(),
        }
        actual, low = views[start : start + 90].sum(), margins.of(0, 90).low(0.8)
        errors = {name: abs(each / actual - 1) for name, each in forecasts.items()}
        rows.append(errors | {"low held": float(low * ours <= actual), "low kept": low})
    return {"starts": len(rows), **pd.DataFrame(rows).mean()}


def main() -> None:
    if sys.argv[1:2] == ["--daily"]:
        series = {path: pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0] for path in sys.argv[2:]}
        print(pd.DataFrame({path: quarter_ahead(each) for path, each in series.items()}).T.round(3).to_string())
        return
    sites = {path: read_site(path) for path in sys.argv[1:]}
    if not sites:
        sites = {f"{kind} (simulated)": (simulate(kind, 100)[0], MONDAY, DayTypes()) for kind in KINDS}
    peers = {"last week": last_week, "MSTL": mstl}
    print(pd.DataFrame({name: compare(*site, peers) for name, site in sites.items()}).T.round(3).to_string())
    segments, seconds = time_supply(pages=100, regions=21, days=365)
    print(f"A year's supply for {segments:,} segments: {seconds:.1f} s")


if __name__ == "__main__":
    main()
