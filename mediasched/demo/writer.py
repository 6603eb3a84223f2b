"""Writes the demo site as a publisher would have it: daily raw logs, four catalogs, a site.toml and its pages."""

import json
import shutil
from dataclasses import dataclass
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mediasched.demo import world
from mediasched.demo.advertisers import DEALS, run_ads
from mediasched.demo.newsroom import CATALOG_COLUMNS, write_articles
from mediasched.demo.readers import Readers
from mediasched.errors import InputError
from mediasched.site.calendar import Calendar, days_between
from mediasched.tables.spec import TIME

_MARKER = ".mediasched-demo"
_SETTINGS = f"""\
# The Harbour Post, an invented news site. `mediasched demo` wrote this folder, and writes it anew each time.
# The logs run to the end of the plan day, for `refresh`. A plan reads only what came before it.
timezone = "{world.TIMEZONE}"
warehouse = "warehouse"
attributes = ["device", "region"]
list_attributes = ["region"]  # a commuter is logged as inland|city
front_page = "home"

[[logs]]
kind = "views"
path = "logs/views/*.parquet"
columns = {{ time = "ts", user_id = "visitor" }}

[[logs]]
kind = "articles"
path = "logs/teasers/*.parquet"
columns = {{ time = "ts", user_id = "visitor", clicks = "clicked", explore = "test_bucket" }}

[[logs]]
kind = "ads"
path = "logs/ads/*.parquet"
columns = {{ time = "ts", contract_id = "campaign", clicks = "clicked", explore = "rotation" }}

[catalog]
articles = "articles.csv"
contracts = "contracts.csv"
pages = "pages.csv"
stories = "stories.csv"

[schedule]
min_minutes = 30
"""
_STORIES = """\
story_id,length,value,targeting
halden-road-trip,4,0.012,page=news|sport
bluewater-first-home,3,0.02,page=money
kestrel-city-break,3,0.016,page=travel|culture
aurora-family-plan,5,0.005,
daily-brew-morning,2,0.008,hour=6-10
"""
_DRAFT = {"article_id": "unfinished", "title": "Inquiry into the port's accounts", "page": "news", "status": "draft"}


@dataclass(frozen=True)
class Demo:
    site_file: Path
    day: date
    """The day to plan."""


def write_demo(
    folder: str | Path, *, days: int = 21, scale: float = 1.0, seed: int = 0, day: date | None = None
) -> Demo:
    """Writes so many `days` of logs before `day`, by default today, and that day's own. `scale` sizes the audience.

    An earlier demo in the folder is replaced. A folder that holds anything else is refused.
    """
    if days < 1 or scale <= 0:
        raise InputError("A demo needs at least one day of logs and a scale above 0.")
    folder = Path(folder)
    calendar = Calendar(world.TIMEZONE)
    rng = np.random.default_rng(seed)
    day = day or calendar.today()
    _prepare_folder(folder)
    dates = days_between(day - timedelta(days=days), day)
    minutes = pd.date_range(calendar.start(dates[0]), calendar.end(day), freq="min", inclusive="left", unit="us")

    articles = write_articles(rng, [*dates, day + timedelta(days=1)])  # the test bucket previews the next day's
    readers = Readers(rng, minutes, articles, scale)
    views = _with_times(readers.views, minutes)
    teasers = _with_times(readers.impressions, minutes)
    contracts, ads = run_ads(rng, views, dates)

    visitors = np.array([f"{each:012x}" for each in rng.choice(16**12, readers.users, replace=False)])
    _write_logs(folder / "logs", dates, views, teasers, ads, visitors, articles["article_id"].to_numpy())
    _write_catalogs(folder, articles, contracts)
    _write_pages(folder / "www", articles)
    (folder / "site.toml").write_text(_SETTINGS, encoding="utf-8")
    return Demo(folder / "site.toml", day)


def _prepare_folder(folder: Path) -> None:
    try:
        if folder.exists() and not (folder / _MARKER).exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty and is not a demo's folder. Name a new one: mediasched demo DIR")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARKER).write_text("`mediasched demo` may replace the files in this folder.\n", encoding="utf-8")
        for made in (folder / "logs", folder / "warehouse"):
            if made.is_symlink():
                made.unlink()
            elif made.exists():
                shutil.rmtree(made)
    except OSError as error:
        raise InputError(f"Cannot write the demo to {folder}: {error.strerror}. Name another folder.") from None


def _with_times(events: pd.DataFrame, minutes: pd.DatetimeIndex) -> pd.DataFrame:
    """Adds `ts` in microseconds, cut to whole milliseconds, and the local `day` and `hour`."""
    local = minutes.tz_convert(world.TIMEZONE)
    minute = (events["second"] // 60).to_numpy(int)
    micros = minutes.asi8[0] + 1000 * (1000 * events["second"]).to_numpy().astype(int)
    return events.assign(ts=micros, day=pd.factorize(local.normalize())[0][minute], hour=local.hour.to_numpy()[minute])


def _write_logs(
    folder: Path,
    dates: list[date],
    views: pd.DataFrame,
    teasers: pd.DataFrame,
    ads: pd.DataFrame,
    visitors: np.ndarray,
    article_ids: np.ndarray,
) -> None:
    def text(codes: pd.Series, values: np.ndarray | tuple[str, ...]) -> pa.Array:
        return pa.array(values, pa.string()).take(codes.to_numpy(int))

    def write(name: str, events: pd.DataFrame, **columns: pa.Array | pd.Series) -> None:
        commutes = (events["region"] == world.REGIONS.index("inland")) & (events["user"] % world.COMMUTER_EVERY == 0)
        regions = text(events["region"].mask(commutes, len(world.REGIONS)), (*world.REGIONS, world.COMMUTER_REGIONS))
        attributes = {"device": text(events["device"], world.DEVICES), "region": regions}
        table = pa.table({"ts": pa.array(events["ts"]).cast(TIME)} | columns | attributes)
        edges = np.searchsorted(events["day"], np.arange(len(dates) + 1))
        (folder / name).mkdir(parents=True)
        for day, first, stop in zip(dates, edges[:-1], edges[1:], strict=True):
            pq.write_table(table[first:stop], folder / name / f"{day}.parquet")

    write("views", views, visitor=text(views["user"], visitors), page=text(views["page"], world.PAGES))
    write(
        "teasers",
        teasers,
        visitor=text(teasers["user"], visitors),
        article_id=text(teasers["article"], article_ids),
        module=text(teasers["personal"], ("featured", "personal")),
        test_bucket=teasers["explore"],
        clicked=teasers["clicks"].astype("int32"),
    )
    write(
        "ads",
        ads,
        campaign=text(ads["contract"], tuple(deal.contract_id for deal in DEALS)),
        page=text(ads["page"], world.PAGES),
        rotation=ads["explore"],
        clicked=ads["clicks"].astype("int32"),
    )


def _write_catalogs(folder: Path, articles: pd.DataFrame, contracts: pd.DataFrame) -> None:
    times = articles[CATALOG_COLUMNS].select_dtypes("datetimetz")
    local = {name: times[name].dt.tz_convert(world.TIMEZONE).map(pd.Timestamp.isoformat, "ignore") for name in times}
    published = articles[CATALOG_COLUMNS].assign(**local, status="published")
    pd.concat([published, pd.DataFrame([_DRAFT])]).to_csv(folder / "articles.csv", index=False)
    contracts.to_csv(folder / "contracts.csv", index=False, float_format="%g")
    pages = pd.DataFrame({"page": world.PAGES, "slots": world.SLOTS, "keywords": world.KEYWORDS})
    pages.assign(rotation=8).to_csv(folder / "pages.csv", index=False)
    (folder / "stories.csv").write_text(_STORIES, encoding="utf-8")


def _write_pages(folder: Path, articles: pd.DataFrame) -> None:
    """Static pages that `mediasched serve` fills. `site.json` stands for the site's CMS."""
    folder.mkdir(exist_ok=True)
    for file in files("mediasched.demo").joinpath("www").iterdir():
        (folder / file.name).write_bytes(file.read_bytes())
    site = {
        "slots": {page: slots.split("|") for page, slots in zip(world.PAGES, world.SLOTS, strict=True)},
        "attributes": {"device": world.DEVICES, "region": world.REGIONS},
        "articles": articles.set_index("article_id")[["title", "page"]].to_dict("index"),
    }
    (folder / "site.json").write_text(json.dumps(site), encoding="utf-8")
