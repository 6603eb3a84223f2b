"""A site with a daily rhythm and returning visitors, planned by the real ad stages and served view by view."""

from itertools import count

import numpy as np
import pandas as pd

from mediasched.serving import Server
from mediasched.tables.aggregates import SEGMENT_VIEWS
from mediasched.tables.visitors import VISITOR_DAYS
from mediasched.warehouse import Warehouse
from tests.stages.booked import DEVICES, booked_run, day, delivering

VIEWS = {"home": 5000, "sport": 2500, "money": 1500}
PAGES = [{"page": "home", "slots": "top|side"}]
SLOTS = {"home": 2, "sport": 1, "money": 1}
HOURS = (weights := 1.2 - np.cos(np.pi * (np.arange(24) - 3) / 12)) / weights.sum()
HABITS = (habits := np.arange(10.0, 3010) ** -0.9) / habits.sum()
_numbers = count()


def views_of(rng, plan, factor=1.0):
    """A plan's day in the order of time. `factor` multiplies the traffic, and may be given for each hour."""
    minutes = plan.calendar.minutes(plan.day)
    hour = minutes.tz_convert(plan.calendar.zone).hour.to_numpy()
    counts = rng.poisson((sum(VIEWS.values()) * HOURS * factor)[hour] / 60)
    minute = np.repeat(np.arange(len(minutes)), counts)
    user = rng.choice(len(HABITS), len(minute), p=HABITS)
    return pd.DataFrame(
        {
            "time": np.sort(plan.start.timestamp() + 60 * (minute + rng.random(len(minute)))),
            "hour": hour[minute],
            "page": rng.choice(list(VIEWS), len(minute), p=np.divide(list(VIEWS.values()), sum(VIEWS.values()))),
            "device": np.take(DEVICES, user % 2),
            "user_id": user,
        }
    )


def past_week(seed=0):
    """The aggregates from which caps are planned."""
    rng, days = np.random.default_rng(seed), []
    for back in range(1, 8):
        user = rng.choice(len(HABITS), sum(VIEWS.values()), p=HABITS)
        page = rng.permutation(np.repeat(list(VIEWS), list(VIEWS.values())))
        hour = rng.choice(24, len(user), p=HOURS)
        visitor = {"visitor_number": user, "page": page, "hour": hour, "device": np.take(DEVICES, user % 2)}
        days.append(pd.DataFrame(visitor).assign(day=day(-back)))
    views = pd.concat(days)
    return {
        VISITOR_DAYS: views.value_counts().reset_index(name="views").assign(sample_one_in=1, sample_kept_to=1),
        SEGMENT_VIEWS: views.drop(columns="visitor_number").value_counts().reset_index(name="views"),
    }


def planned(folder, contracts, *, days=5, hours=HOURS, **settings):
    """The published plan, with the default lead and exploration."""
    settings = {"explore": 0.1, "pages": PAGES} | settings
    settings["allocation"] = {"lead": 0.2} | settings.get("allocation", {})
    settings["shaping"] = {"tradeoff": []}
    forecast = {page: [views] * days for page, views in VIEWS.items()}
    run = booked_run(
        folder, contracts, forecast, hours=dict(enumerate(hours)), run_id=f"run-{next(_numbers)}", **settings
    )
    return Warehouse.of(run.site).publish(delivering(run, "serving").manifest)


class Servers:
    """They take the views in turn, and share their counts every simulated `sync_seconds`."""

    def __init__(self, plan, count=1, counts=None, sync_seconds=60):
        self.now = plan.start.timestamp()
        self._sync_seconds = sync_seconds
        options = {"poll_seconds": None, "clock": lambda: self.now, "counts": counts}
        self.all = [Server(plan.store.location, seed=number, **options) for number in range(count)]

    def reload(self):
        for server in self.all:
            assert server.reload()

    def serve(self, views):
        """A row for each slot, with its view's columns."""
        rows, synced = [], 0
        for view, self.now, page, device, user in zip(
            views.index, views.time, views.page, views.device, views.user_id, strict=True
        ):
            if self.now - synced >= self._sync_seconds:
                synced = self.now
                for server in (*self.all, *self.all[:-1]):
                    server.sync()
            ads = self.all[view % len(self.all)].ads(page, {"device": device, "user_id": user})
            rows += [(view, ad.contract_id, ad.slot, ad.probability) for ad in ads]
        return pd.DataFrame(rows, columns=["view", "contract_id", "slot", "probability"]).join(views, on="view")
