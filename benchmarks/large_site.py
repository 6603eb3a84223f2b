"""Writes a large simulated news site: pre-summed logs of views, teasers and ads, and its three catalogs."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from mediasched.site.calendar import days_between

HISTORY_DAYS = 28
SLOTS = 3
_VIEWS_IN_A_ROW = 40
_ARTICLES_A_DAY = 100
_BUSIEST_DAY_SOLD = 0.85
_CAPS = ["3/day", "10/day", "2/hour", "20/week", "5/hour|30/week"]
_LABELS = ["cars", "banks", "airlines", "phones", "insurers", "grocers"]


@dataclass(frozen=True)
class SiteSize:
    values: dict[str, int]
    """How many values the page and each attribute have."""
    contracts: int
    rows_a_day: int
    """In the views log, and again in the ads log."""


NATIONAL = SiteSize({"page": 60, "device": 3, "region": 30, "interest": 12}, 1_500, 125_000)
TEN_TIMES = SiteSize({"page": 300, "device": 3, "region": 30, "interest": 12, "age": 6, "via": 8}, 15_000, 1_250_000)


class LargeSite:
    """Each page's and attribute's values are Zipf-distributed, and independent of the others."""

    def __init__(
        self, folder: Path, size: SiteSize, day: date, *, day_parts: float = 0, terms: float = 0, seed: int = 0
    ) -> None:
        """`day` is the first that is planned, and `day_parts` is the share of the contracts that target hours.

        `terms` is the share that have a frequency cap and a competitor's label. With any, the views have user ids.
        """
        self.folder = folder
        self.file = folder / "site.toml"
        self._size = size
        self._rng = np.random.default_rng(seed)
        self._first = day - timedelta(HISTORY_DAYS)
        self._values = {name: [f"{name}-{n}" for n in range(count)] for name, count in size.values.items()}
        self._shares = {name: _normalised(1 / np.arange(1, count + 1) ** 1.3) for name, count in size.values.items()}
        self._has_ids = terms > 0
        self._contracts = self._book(day, day_parts)
        if terms:
            self._add_terms(terms)
        self._articles = self._newsroom(day + timedelta(2))
        self._write_catalogs()
        for past in days_between(self._first, day - timedelta(1)):
            self.write_logs(past)

    def visitors(self, day: date, count: int) -> pd.DataFrame:
        """So many page views in the order of their `time`, which peaks around noon and in the evening."""
        rng = self._rng
        peak = rng.choice([12.0, 19.5], count, p=[0.6, 0.4])
        seconds = np.sort(rng.normal(peak, 3.5) % 24 * 3600).astype("timedelta64[s]")
        columns = {
            name: pd.Categorical.from_codes(rng.choice(len(values), count, p=self._shares[name]), values)
            for name, values in self._values.items()
        }
        return pd.DataFrame({"time": (np.datetime64(day) + seconds).astype("datetime64[us]"), **columns})

    def write_logs(self, day: date) -> None:
        rng = self._rng
        rows = round(self._size.rows_a_day * (0.85 if day.weekday() >= 5 else 1) * rng.normal(1, 0.03))
        views = self.visitors(day, rows).assign(views=1 + rng.poisson(_VIEWS_IN_A_ROW - 1, rows))
        logs = {"views": views, "articles": self._teasers(day, views), "ads": self._ads(day, rows)}
        if self._has_ids:
            views["user_id"] = rng.integers(0, 3 * self._size.rows_a_day, rows).astype(str)
        for kind, log in logs.items():
            (self.folder / kind).mkdir(exist_ok=True)
            log.to_parquet(self.folder / kind / f"{day}.parquet", index=False)

    def _teasers(self, day: date, views: pd.DataFrame) -> pd.DataFrame:
        """The featured slot changes every 90 minutes."""
        front = views[views.page == self._values["page"][0]]
        run, age = np.divmod((front.time - pd.Timestamp(day)).dt.seconds.to_numpy() // 60, 90)
        featured = self._articles[self._articles.day == day].iloc[run]
        clicks = self._rng.binomial(front.views, featured.true_ctr.to_numpy() * 0.5 ** (age / 150))
        shown = front.drop(columns="page").rename(columns={"views": "impressions"})
        return shown.assign(article_id=featured.article_id.to_numpy(), clicks=clicks)

    def _ads(self, day: date, rows: int) -> pd.DataFrame:
        """Each contract gets its daily share, on views that are drawn without regard to its targeting."""
        running = self._contracts[(self._contracts.start <= day) & (day <= self._contracts.end)]
        shown = running.iloc[self._rng.choice(len(running), rows, p=_normalised(running.daily))]
        impressions = self._rng.poisson(running.daily.sum() / rows, rows)
        clicks = self._rng.binomial(impressions, shown.true_ctr)
        return self.visitors(day, rows).assign(
            contract_id=shown.contract_id.to_numpy(), impressions=impressions, clicks=clicks
        )

    def _book(self, day: date, day_parts: float) -> pd.DataFrame:
        """Flights of about a month, of which three in ten run on `day`."""
        rng = self._rng
        count = self._size.contracts
        length = rng.lognormal(np.log(30), 0.7, count).clip(5, 180).astype(int)
        start = rng.integers(-HISTORY_DAYS - 10, 55, count).clip(min=-HISTORY_DAYS)
        targeting, reach = zip(*(self._targeting(rng.random() < day_parts) for _ in range(count)), strict=True)
        appetite = np.array(reach) ** 0.6 * rng.uniform(0.4, 1.6, count)
        busiest = max(appetite[(start <= n) & (n < start + length)].sum() for n in range(60))
        daily = appetite / busiest * _BUSIEST_DAY_SOLD * SLOTS * self._size.rows_a_day * _VIEWS_IN_A_ROW
        return pd.DataFrame(
            {
                "contract_id": [f"order-{n:05}" for n in range(count)],
                "impressions": np.ceil(daily * length),
                "start": [day + timedelta(int(n)) for n in start],
                "end": [day + timedelta(int(n)) for n in start + length - 1],
                "targeting": targeting,
                "daily": daily,
                "true_ctr": rng.gamma(4, 0.0006, count),
            }
        )

    def _add_terms(self, share: float) -> None:
        rng = self._rng
        count = len(self._contracts)
        has_terms = rng.random(count) < share
        self._contracts["frequency_cap"] = np.where(has_terms, rng.choice(_CAPS, count), "")
        self._contracts["exclusion"] = np.where(has_terms, rng.choice(_LABELS, count), "")

    def _targeting(self, by_hour: bool) -> tuple[str, float]:
        """Some clauses, and about the share of all views that they match."""
        clauses = []
        reach = 1.0
        for name, values in self._values.items():
            if self._rng.random() < 0.5:
                shares = self._shares[name]
                named = np.unique(self._rng.choice(len(values), self._rng.integers(1, 2 + len(values) // 5), p=shares))
                clauses.append(f"{name}={'|'.join(values[n] for n in named)}")
                reach *= shares[named].sum()
        if by_hour:
            first = self._rng.integers(5, 17)
            clauses.append(f"hour={first}-{first + 5}")
            reach /= 3
        return "; ".join(clauses), reach

    def _newsroom(self, last: date) -> pd.DataFrame:
        rng = self._rng
        days = np.repeat(days_between(self._first, last), _ARTICLES_A_DAY)
        published = pd.to_datetime(days) + pd.to_timedelta(rng.integers(-300, 1100, len(days)), unit="min")
        true_ctr = rng.gamma(5, 0.008, len(days))
        return pd.DataFrame(
            {
                "article_id": [f"story-{n}" for n in range(len(days))],
                "page": rng.choice(self._values["page"][1:], len(days)),
                "available_from": published,
                "available_until": published + pd.Timedelta(days=2),
                "initial_ctr": (true_ctr * rng.uniform(0.6, 1.4, len(days))).round(4),
                "day": days,
                "true_ctr": true_ctr,
            }
        )

    def _write_catalogs(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._contracts.drop(columns=["daily", "true_ctr"]).to_csv(self.folder / "contracts.csv", index=False)
        self._articles.drop(columns=["day", "true_ctr"]).to_csv(self.folder / "articles.csv", index=False)
        pd.DataFrame({"page": self._values["page"], "slots": SLOTS}).to_csv(self.folder / "pages.csv", index=False)
        lines = [
            'timezone = "UTC"',
            f"attributes = {list(self._values)[1:]}",
            "schedule = { min_minutes = 20 }",
            'catalog = { contracts = "contracts.csv", articles = "articles.csv", pages = "pages.csv" }',
            *(f'[[logs]]\nkind = "{kind}"\npath = "{kind}"' for kind in ("views", "articles", "ads")),
        ]
        self.file.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _normalised(weights: np.ndarray) -> np.ndarray:
    return np.asarray(weights) / np.sum(weights)
