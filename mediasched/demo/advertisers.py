"""The demo's contracts, and the ad server that has been running them."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd

from mediasched.demo import world

_EXPLORE_SHARE = 0.1
_TYPICAL_CTR = 0.008
_EXPLORE_CHANCE = 0.25  # of each matching contract, on a view that explores
_SLOTS = np.array([len(names.split("|")) for names in world.SLOTS])


@dataclass(frozen=True)
class Deal:
    """A contract, sold as a share of the views that it matches. Its flight is in days from the plan's."""

    contract_id: str
    share: float
    start: int
    end: int
    targeting: str = ""
    terms: dict[str, str | float] = field(default_factory=dict)
    hours: tuple[int, int] | None = None
    """When a flight of one day starts and ends."""
    cap: float | None = None
    """Its daily cap, as a multiple of an even day."""
    days_before_logs: int = 0
    """The ad server's own count covers these."""


# Travel and money are sold beyond their slots, and only readers from the front page can make up for it.
DEALS = (
    Deal("aurora-telecom", 0.22, -21, 13, "", {"cpm": 4, "tiers": "150000:4.5|300000:3.5"}),
    Deal("basket-grocers", 0.15, -14, 6, "hour=7-19", {"cpm": 3.5}, cap=1.3),
    Deal("bluewater-bank", 0.6, -21, 9, "page=money", {"cpm": 18, "penalty": 3}),
    Deal("brightside-energy", 0.2, -10, 10, "page=home|news; region=coast|inland", {"cpm": 6}),
    Deal("cinema-royal", 0.3, -3, 3, "page=home|culture; hour=17-22", {"cpc": 0.9, "pacing": "front"}),
    Deal("city-transit", 0.2, -21, 20, "region=city; device=mobile", {"cpm": 3, "frequency_cap": "2/hour|8/day"}),
    Deal("coastal-ferries", 0.45, -21, 7, "page=travel", {"cpm": 16, "penalty": 2}),
    Deal("corner-pizza", 0.25, -6, 0, "page=home|sport; hour=17-21; device=mobile", {"cpc": 0.6}),
    Deal("daily-brew", 0.3, -21, 9, "page=home; hour=6-10", {"cpm": 7}),
    Deal("evergreen-pensions", 0.55, -12, 4, "page=money; device=desktop|tablet", {"cpm": 24, "penalty": 2}),
    Deal("fernway-hotels", 0.35, -9, 5, "page=travel", {"cpm": 14}),
    Deal("finch-brokers", 0.55, -7, 6, "page=money", {"cpc": 2.4}),
    Deal("gallery-nine", 0.3, -5, 12, "page=culture; region=city", {"cpm": 9}),
    Deal(
        "halden-motors",
        0.2,
        -21,
        16,
        "page=news|sport",
        {"cpm": 11, "keywords": "cars", "importance": 2, "exclusion": "cars"},
    ),
    Deal("hearth-furniture", 0.12, -8, 19, "page=home|news|money", {"cpm": 8, "keywords": "home"}),
    Deal("kestrel-air", 0.35, -4, 9, "page=travel; device=mobile|tablet", {"cpm": 15, "tiers": "4000:17|8000:13"}),
    Deal("lantern-books", 0.35, -21, 11, "page=culture", {"cpc": 0.8}),
    Deal("marlin-insurance", 0.5, -15, 8, "page=money", {"cpm": 15}),
    Deal("meridian-laptops", 0.2, -2, 11, "device=desktop", {"cpm": 9, "pacing": "front", "frequency_cap": "3/day"}),
    Deal("northgate-tickets", 0.4, -21, 6, "page=sport/*", {"cpc": 0.7}),
    Deal("orchard-cider", 0.08, 0, 6, "page=home|news|sport", {"cpm": 6, "pacing": "asap"}),
    Deal("pixel-games", 0.18, -11, 2, "page=home|sport; device=mobile|tablet", {"cpc": 0.5, "goal_type": "clicks"}),
    Deal("solstice-launch", 0.25, -1, 1, "page=home; slot=top", {"cpm": 20, "priority": 1, "importance": 2}),
    Deal("stride-running", 0.45, -13, 14, "page=sport; device=mobile", {"cpm": 10}),
    Deal("tidewater-college", 0.3, -18, 17, "page=news", {"cpm": 5}, days_before_logs=30),
    Deal("valley-garden", 0.15, -6, 7, "page=home|news; region=inland", {"cpm": 5, "keywords": "home"}),
    Deal("vantage-cars", 0.15, 0, 13, "page=news|sport", {"cpm": 10, "keywords": "cars", "exclusion": "cars"}),
    Deal(
        "harbour-weather", 0.1, -21, 0, "page=news", {"cpm": 12, "share": "10%", "impressions": "", "end": "unlimited"}
    ),
    Deal("late-show", 0.15, 0, 0, "page=home", {"cpm": 12}, hours=(17, 22)),
    Deal("quay-market", 0.1, -3, 9, "page=home", {"cpm": 4, "status": "paused"}),
    Deal("alpine-rail", 0.4, -21, -10, "page=travel", {"cpm": 13}),
    Deal("anchor-credit", 0.5, -21, -8, "page=money", {"cpm": 14}),
    Deal("festival-pass", 0.25, -19, -4, "page=home|culture", {"cpc": 0.7}),
    Deal("summit-outdoor", 0.2, -21, -3, "page=home|sport", {"cpm": 7}),
    Deal("regatta-week", 0.2, 3, 9, "page=home|sport; region=coast", {"cpm": 9}),
    Deal("sunward-cruises", 0.4, 8, 21, "page=travel", {"cpm": 17}),
    Deal("harbour-mall", 0.3, 2, 15, "page=home", {"cpm": 6, "status": "expected"}),
)


def run_ads(rng: np.random.Generator, views: pd.DataFrame, days: list[date]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The contracts catalog, and the ads shown on `views`, which have a `day` (a position in `days`) and an `hour`.

    The server gives each contract its share where the slots allow, rotates evenly on a tenth of the views, and stops
    a contract that has had its impressions.
    """
    sizes = (len(world.PAGES), len(world.DEVICES), len(world.REGIONS), 24)
    segment = np.ravel_multi_index(tuple(views[name] for name in ("page", "device", "region", "hour")), sizes)
    page, device, region, hour = np.indices(sizes).reshape(4, -1)
    matches = np.column_stack([_matches(deal, page, device, region, hour) for deal in DEALS])
    share = np.array([deal.share for deal in DEALS])
    first_offset = 1 - len(days)  # flights count their days from the plan's, which is the last
    start = np.maximum([deal.start for deal in DEALS], first_offset)
    end = np.maximum([deal.end for deal in DEALS], start)
    daily = np.bincount(segment, minlength=len(page)) @ matches / len(days)
    booked = np.array([_round_goal(goal) for goal in share * daily * (end - start + 1)])

    is_paused = np.array([deal.terms.get("status") == "paused" for deal in DEALS])
    rivals = np.flatnonzero([deal.terms.get("exclusion") == "cars" for deal in DEALS])
    shown = []
    left = booked.copy()
    for offset, today in enumerate(views.groupby("day").indices.values(), first_offset):
        running = matches[segment[today]] & (start <= offset) & (offset <= end) & (left > 0) & ~is_paused
        explore = rng.random(len(today)) < _EXPLORE_SHARE
        wanted = running * np.where(explore[:, None], _EXPLORE_CHANCE, share)
        served = _serve(rng, wanted, _SLOTS[page[segment[today]]])
        served[:, rivals] &= served[:, rivals].cumsum(axis=1) == 1
        served &= np.cumsum(served, axis=0) <= left
        left -= served.sum(axis=0)
        view, contract = np.nonzero(served)
        shown.append(views.iloc[today[view]].assign(contract=contract, explore=explore[view]))
    impressions = pd.concat(shown, ignore_index=True)
    impressions["clicks"] = rng.random(len(impressions)) < _ctr(rng, impressions)
    return _catalog(booked, start, end, days[-1]), impressions


def _round_goal(impressions: float) -> int:
    """To two significant digits, as it would be sold."""
    return max(int(float(f"{impressions:.2g}")), 1)


def _matches(deal: Deal, page: np.ndarray, device: np.ndarray, region: np.ndarray, hour: np.ndarray) -> np.ndarray:
    """The demo's own reading of its few kinds of targeting, so that its logs do not rest on the code that they test."""
    clauses = dict(clause.split("=") for clause in deal.targeting.split("; ") if clause)
    first, last = map(int, clauses.get("hour", "0-23").split("-"))
    matches = (first <= hour) & (hour <= last)
    if deal.hours:
        matches &= (deal.hours[0] <= hour) & (hour < deal.hours[1])
    for name, codes, values in (
        ("page", page, world.PAGES),
        ("device", device, world.DEVICES),
        ("region", region, world.REGIONS),
    ):
        if name in clauses:
            matches &= np.isin(values, clauses[name].removesuffix("/*").split("|"))[codes]
    return matches


def _serve(rng: np.random.Generator, wanted: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Which contracts each view shows, by systematic sampling. Where more is wanted than fits, all give way alike."""
    fits = np.minimum(1, 0.999 * slots / np.maximum(wanted.sum(axis=1), 1e-9))
    chance = wanted * fits[:, None]
    # The chances are laid end to end from a random start. A contract is shown if its part covers a whole number.
    ends = np.cumsum(chance, axis=1) + rng.random((len(chance), 1))
    return np.diff(np.floor(ends), prepend=0) > 0


def _ctr(rng: np.random.Generator, impressions: pd.DataFrame) -> np.ndarray:
    """Each contract has its own appeal, and its own luck with each page and each device."""
    contract = impressions["contract"].to_numpy()
    level = _TYPICAL_CTR * rng.lognormal(0, 0.4, len(DEALS))
    on_page = rng.lognormal(0, 0.35, (len(DEALS), len(world.PAGES))) * [0.7, 1, 1, 1.5, 1.2, 1.6]
    on_device = rng.lognormal(0, 0.3, (len(DEALS), len(world.DEVICES))) * [1.1, 0.8, 1.2]
    return level[contract] * on_page[contract, impressions["page"]] * on_device[contract, impressions["device"]]


def _catalog(booked: np.ndarray, start: np.ndarray, end: np.ndarray, day: date) -> pd.DataFrame:
    flights = zip(DEALS, booked.tolist(), start.tolist(), end.tolist(), strict=True)
    return pd.DataFrame([_row(*flight, day) for flight in flights], dtype=object)


def _row(deal: Deal, impressions: int, first: int, last: int, day: date) -> dict[str, object]:
    start, end = day + timedelta(days=first), day + timedelta(days=last)
    daily = impressions / (last - first + 1)
    row = {
        "contract_id": deal.contract_id,
        "impressions": impressions,
        "start": start,
        "end": end,
        "targeting": deal.targeting,
    }
    if deal.hours:
        row |= {"start": f"{start} {deal.hours[0]}:00", "end": f"{end} {deal.hours[1]}:00"}
    if deal.cap:
        row["daily_cap"] = _round_goal(deal.cap * daily)
    if deal.days_before_logs:
        earlier = _round_goal(deal.days_before_logs * daily)
        row |= {"impressions": impressions + earlier, "start": start - timedelta(days=deal.days_before_logs)}
        row |= {"delivered": earlier, "delivered_through": start - timedelta(days=1)}
    if deal.terms.get("goal_type") == "clicks":
        row["impressions"] = _round_goal(impressions * _TYPICAL_CTR)
    return row | deal.terms
