"""What the demo's readers did: their page views, and the articles that they were shown and clicked."""

import numpy as np
import pandas as pd

from mediasched.demo import world

_SECONDS_TO_LAND = 5
_SECONDS_A_PAGE = 70
_PERSONAL_APPEAL = 0.7  # the personalised module sits below the featured slot


class Readers:
    """`views` and `impressions` are in order of `second`, which counts from the first of the `minutes`.

    Users, pages, devices, regions and articles are positions in their lists.
    """

    def __init__(
        self, rng: np.random.Generator, minutes: pd.DatetimeIndex, articles: pd.DataFrame, scale: float
    ) -> None:
        self._rng = rng
        self._minutes = minutes
        self._articles = articles
        local = minutes.tz_convert(world.TIMEZONE)
        self._day = pd.factorize(local.normalize())[0]
        daily_factor = rng.lognormal(0, 0.04, self._day[-1] + 1)[self._day]
        pace = daily_factor * world.traffic_level((local.hour + local.minute / 60).to_numpy(), local.dayofweek >= 5)
        self._simulator_minutes = np.r_[0, np.cumsum(pace / pace.mean())]

        regulars = max(round(world.REGULARS * scale), 2 * world.TEST_BUCKET_EVERY)
        one_time_visitors = round(world.ONE_TIME_VISITORS * scale * len(minutes) / 1440)
        self.users = regulars + one_time_visitors
        self._device = self._assign(world.DEVICE_SHARES, (5**0.5 - 1) / 2)
        self._region = self._assign(world.REGION_SHARES, 2**0.5 - 1)

        user, simulator_minute = world.AUDIENCE.views(rng, world.AUDIENCE.rates(regulars), len(minutes))
        front = self._rows(user, self._seconds(simulator_minute)).assign(page=0)
        featured = self._featured(front)
        shown = pd.concat([featured, self._personal(front, featured["article"].to_numpy())], ignore_index=True)
        self.impressions = shown.sort_values("second", kind="stable", ignore_index=True)

        clicked = self.impressions[self.impressions["clicks"]]
        landed = clicked[["second", "user", "device", "region"]].assign(
            page=1 + articles["section"].to_numpy()[clicked["article"]]
        )
        arrival = self._seconds(rng.uniform(0, len(minutes), one_time_visitors))
        arrived = self._rows(np.arange(regulars, self.users), arrival)
        arrived["page"] = 1 + rng.choice(len(world.SECTIONS), one_time_visitors, p=world.LANDING_SHARES)
        views = pd.concat([front, self._visits(pd.concat([landed, arrived]))])
        self.views = views[views["second"] < 60 * len(minutes)].sort_values("second", kind="stable", ignore_index=True)

    def _assign(self, shares: tuple[float, ...], step: float) -> np.ndarray:
        """A value for each user. An irrational step gives each value its share of the few heavy users too."""
        return np.searchsorted(np.cumsum(shares), np.arange(self.users) * step % 1)

    def _seconds(self, simulator_minute: np.ndarray) -> np.ndarray:
        """The simulator's traffic is steady. Stretching its minutes over quiet hours gives the site's daily pattern."""
        seconds = np.interp(simulator_minute, self._simulator_minutes, 60 * np.arange(len(self._simulator_minutes)))
        return np.minimum(seconds, 60 * len(self._minutes) - 0.001)

    def _rows(self, user: np.ndarray, second: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            {"second": second, "user": user, "device": self._device[user], "region": self._region[user]}
        )

    def _featured(self, front: pd.DataFrame) -> pd.DataFrame:
        """The test bucket previews tomorrow's articles in turn, while everybody else sees the editors' choice."""
        went_up = self._second_of(self._articles["went_up"].dropna()).sort_values()
        article = went_up.index.to_numpy()[np.searchsorted(went_up, front["second"], side="right") - 1]
        open_to_test = self._articles[~self._articles["embargoed"]]
        by_day = open_to_test.index.to_numpy().reshape(open_to_test["day"].nunique(), -1)
        tomorrow = self._day_of(front) + 1
        explore = _in_bucket(front)
        article[explore] = by_day[tomorrow[explore], self._rng.integers(by_day.shape[1], size=explore.sum())]
        return self._shown(front, article, 1.0).assign(personal=False, explore=explore)

    def _personal(self, front: pd.DataFrame, featured: np.ndarray) -> pd.DataFrame:
        """The module favours the sections that a reader's device suggests. In the test bucket it picks at random."""
        articles = self._articles
        today = articles.index.to_numpy().reshape(articles["day"].nunique(), -1)[self._day_of(front)]
        opens = self._second_of(articles["available_from"]).to_numpy()[today]
        closes = self._second_of(articles["available_until"]).to_numpy()[today]
        second = front["second"].to_numpy()[:, None]
        available = (opens <= second) & (second < closes) & (today != featured[:, None])
        explore = _in_bucket(front)
        lift = world.DEVICE_LIFT[front["device"].to_numpy()[:, None], articles["section"].to_numpy()[today]]
        weights = np.where(explore[:, None], 1, lift**2) * available
        cumulative = np.cumsum(weights, axis=1)
        drawn = self._rng.random((len(front), 1)) * cumulative[:, -1:]
        pick = (cumulative <= drawn).sum(axis=1)
        article = today[np.arange(len(front)), pick]
        return self._shown(front, article, _PERSONAL_APPEAL).assign(personal=True, explore=explore)

    def _shown(self, front: pd.DataFrame, article: np.ndarray, appeal: float) -> pd.DataFrame:
        section = self._articles["section"].to_numpy()[article]
        lift = world.DEVICE_LIFT[front["device"], section] * world.REGION_LIFT[front["region"], section]
        interest = appeal * lift * self._articles["interest"].to_numpy()[article]
        clicks = world.AUDIENCE.clicks(self._rng, front["user"].to_numpy(), article, interest)
        return front.drop(columns="page").assign(article=article, clicks=clicks)

    def _visits(self, landings: pd.DataFrame) -> pd.DataFrame:
        """Each landing, a moment later, and the pages that follow it. Most readers stay in their section."""
        views = []
        reading = landings
        mean_wait = _SECONDS_TO_LAND
        while len(reading):
            reading = reading.assign(second=reading["second"] + 1 + self._rng.exponential(mean_wait, len(reading)))
            views.append(reading)
            reading = reading[self._rng.random(len(reading)) < world.NEXT_PAGE_CHANCE]
            elsewhere = 1 + self._rng.choice(len(world.SECTIONS), len(reading), p=world.LANDING_SHARES)
            changes_section = self._rng.random(len(reading)) < 0.25
            reading = reading.assign(page=np.where(changes_section, elsewhere, reading["page"]))
            mean_wait = _SECONDS_A_PAGE
        return pd.concat([*views, reading])  # `reading` is empty, and gives the columns if nobody landed

    def _second_of(self, times: pd.Series) -> pd.Series:
        return (times - self._minutes[0]).dt.total_seconds()

    def _day_of(self, rows: pd.DataFrame) -> np.ndarray:
        return self._day[(rows["second"] // 60).to_numpy(int)]


def _in_bucket(rows: pd.DataFrame) -> np.ndarray:
    return rows["user"].to_numpy() % world.TEST_BUCKET_EVERY == world.TEST_BUCKET_EVERY // 2
