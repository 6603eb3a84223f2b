"""A tiny simulated site whose readers act on a server's decisions, and whose logs are that server's own rows."""

import json
import random
from datetime import date, datetime, timedelta
from itertools import product

import numpy as np
import pandas as pd

from mediasched.serving import ArticleDecision, Context, log_row
from mediasched.site.calendar import Calendar, days_between
from mediasched.site.settings import load_site

CALENDAR = Calendar("Europe/Berlin")
DAYS = days_between(date(2026, 3, 10), date(2026, 3, 13))
ARRIVALS = {"home": 8000, "sport": 2000, "money": 2500}
HOURS = (weights := 1.2 + np.sin(np.pi * (np.arange(24) - 9) / 12)) / weights.sum()
DEVICES = {"mobile": 0.6, "desktop": 0.4}
NEW_ARTICLES = {"new-a": 0.03, "new-b": 0.04, "new-c": 0.15, "new-d": 0.05, "new-e": 0.03}
"""With their CTRs in the featured slot. A live blog is pinned there on the first day, so only the bucket shows them."""
MODULE = {"match": ("sport", 0.25, 0.8), "savings": ("money", 0.18, 0.2)}
"""The personalised module's articles: the page, the CTR, and the share without shaping, the bucket included."""

SETTINGS = """
timezone = "Europe/Berlin"
attributes = ["device"]
front_page = "home"
policy = "{policy}"
logs = [
    {{ kind = "views", path = "logs/views-*.jsonl" }},
    {{ kind = "articles", path = "logs/served-*.jsonl", where = "log = 'articles'" }},
    {{ kind = "ads", path = "logs/served-*.jsonl", where = "log = 'ads'" }},
]
catalog = {{ articles = "articles.csv", contracts = "contracts.csv", pages = "pages.csv" }}
serving = {{ test_share = 0.25 }}
"""


def _book():
    """Every slot of the expected traffic is dealt to a contract that targets it, and each has a fifth to spare."""
    views = ARRIVALS | {page: ARRIVALS[page] + ARRIVALS["home"] * ctr * share for page, ctr, share in MODULE.values()}
    evening, first, last = HOURS[18:].sum(), DAYS[0], DAYS[-1]
    dealt = {
        "anywhere": ("", views["home"], first, last),
        "mobile": ("device=mobile", views["home"] * DEVICES["mobile"], first, last),
        "desk": ("page=home; device=desktop", views["home"] * DEVICES["desktop"], first, last),
        "evening": ("hour=18-23", views["sport"] * evening, first, last),
        "sport": ("page=sport", views["sport"] * (1 - evening), first, last),
        "bank": ("page=money", views["money"], first, DAYS[1]),
        "broker": ("page=money|sport", views["money"], DAYS[2], last),
    }
    return {
        name: {
            "impressions": int(daily * ((end - start).days + 1) / 1.2),
            "start": start,
            "end": end,
            "targeting": text,
        }
        for name, (text, daily, start, end) in dealt.items()
    }


BOOK = _book()


class Town:
    """Starts with a week of logs, from before the site had contracts or a server."""

    def __init__(self, folder, policy, seed=0):
        self.folder, self.rng, self.uniform = folder, np.random.default_rng(seed), random.Random(seed).random
        self.ad_ctr = {pair: self.rng.uniform(0.005, 0.04) for pair in product(BOOK, ARRIVALS)}
        (folder / "logs").mkdir()
        (folder / "site.toml").write_text(SETTINGS.format(policy=policy))
        (folder / "pages.csv").write_text("page,slots\nhome,top|side\n")
        pd.DataFrame.from_dict(BOOK, "index").to_csv(folder / "contracts.csv", index_label="contract_id")
        pinned = {"pinned_from": CALENDAR.start(DAYS[0]), "pinned_until": CALENDAR.end(DAYS[0])}
        articles = [
            {"article_id": "live-blog", "page": "news", "max_share": 0, **pinned},
            *({"article_id": name, "page": "news", "max_share": 0} for name in NEW_ARTICLES),
            *(
                {"article_id": name, "page": page, "min_share": 0.1, "max_minutes": 0}
                for name, (page, _, _) in MODULE.items()
            ),
        ]
        pd.DataFrame(articles).to_csv(folder / "articles.csv", index=False)
        self.site = load_site(folder)
        for days in range(7, 0, -1):
            self.live(DAYS[0] - timedelta(days), [])

    def live(self, day, servers, factor=1.0):
        """The servers take the visitors in turn, and share their counts every twenty."""
        views, served = [], []
        for number, (at, page, visitor) in enumerate(self._arrivals(day, factor)):
            server = servers[number % len(servers)] if servers else None
            for each in (*servers, *servers[:-1]) if number % 20 == 0 else ():
                each.sync()
            pages = [page]
            if page == "home":
                rows = self._front_page(server, visitor, at)
                pages += [MODULE[rows[0]["article_id"]][0]] * rows[0]["clicks"]
                served += rows
            for each in pages:
                views.append({"time": at.isoformat(), "page": each, **visitor})
                ads = [ad for ad in server.ads(each, visitor, at=at) if ad.contract_id] if server else []
                served += [log_row(ad, clicks=self._click(self.ad_ctr[ad.contract_id, each])) for ad in ads]
        for name, rows in {"views": views, "served": served}.items():
            (self.folder / f"logs/{name}-{day}.jsonl").write_text(
                "".join(f"{json.dumps(row)}\n" for row in rows if row)
            )

    def _arrivals(self, day, factor):
        """In the order of time."""
        pages = np.repeat(list(ARRIVALS), self.rng.poisson(np.array([*ARRIVALS.values()]) * factor))
        hours = np.sort(self.rng.choice(24, len(pages), p=HOURS) + self.rng.random(len(pages)))
        devices = self.rng.choice(list(DEVICES), len(pages), p=list(DEVICES.values())).tolist()
        midnight = CALENDAR.start(day).timestamp()
        for hour, page, device in zip(hours, self.rng.permutation(pages).tolist(), devices, strict=True):
            yield datetime.fromtimestamp(midnight + 3600 * hour, CALENDAR.zone), page, {"device": device}

    def _front_page(self, server, visitor, at):
        """The personalised module's row, and then the featured slot's."""
        if server is None:
            name = "match" if self.uniform() < MODULE["match"][2] else "savings"
            decision = ArticleDecision(
                name, "personal", False, MODULE[name][2], Context(at.timestamp(), visitor, "", False)
            )
            return [log_row(decision, clicks=self._click(MODULE[name][1]))]
        personal, featured = server.article(visitor, at=at), server.featured(visitor, at=at)
        return [
            log_row(personal, clicks=self._click(MODULE[personal.article_id][1])),
            log_row(featured, clicks=self._click(NEW_ARTICLES.get(featured.article_id, 0.04))),
        ]

    def _click(self, ctr):
        return int(self.uniform() < ctr)
