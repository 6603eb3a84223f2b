"""Writes the test vectors for clients in other languages, from the library's own answers.

python -m tests.serving.vectors
"""

import json
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from mediasched.serving.bundle import FORMAT, Bundle
from mediasched.serving.decisions import request_value
from mediasched.serving.matching import Candidates
from mediasched.serving.sampling import FixedSampler
from mediasched.tables.aggregates import AD_DAY
from tests.servers import ROOT
from tests.serving.plans import (
    DAY,
    ad_chances,
    article_chances,
    at,
    open_server,
    paced_chances,
    publish,
    site_with_parts,
    varied_site,
)

FILE = ROOT / "docs/reference/serving-vectors.json"
NEXT_DAY = DAY + timedelta(1)
ON_THE_WAY = {f"ad-{n:02}": count for n, count in enumerate([519, 560, 530, 400, 517, 525, 100, 535, 523, 510, 540])}
"""At 12:30, an even day of 1,000 has reached 521."""
SEEN = {"2026-03-02|ad-01": 1, "2026-W10|ad-02": 3}
REQUESTS = [
    ("home", {"device": "mobile"}, at(11.5), {}),
    (" HOME", {"device": "Desktop"}, at(11.5), {}),
    ("sport", {"device": "mobile"}, at(11.5), {}),
    ("sport", {"device": "fridge"}, at(20), {}),
    ("recipes", {}, at(7), {}),
    ("quiz", {"device": "watch"}, at(7), {}),
    ("imprint", {}, at(17.5), {}),
    ("never-seen", {"device": "mobile"}, at(22.5), {}),
    ("home", {"device": "mobile"}, at(11.5), {DAY: {"ad-00": 1000, "ad-01": 999, "ad-02": 1400, "ad-07": 1399}}),
    ("home", {"device": "mobile"}, at(23.5), {DAY: {"ad-00": 1000, "ad-01": 1000}, NEXT_DAY: {"ad-00": 499}}),
    ("home", {"device": "mobile"}, at(40), {DAY: {"ad-00": 1000}, NEXT_DAY: {"ad-00": 500, "ad-02": 1000}}),
    ("home", {"device": "mobile"}, at(-5), {}),
    ("home", {"device": "mobile"}, at(11.5), {DAY: ON_THE_WAY}),
    ("sport", {"device": "desktop"}, at(11.5), {DAY: ON_THE_WAY}),
    ("home", {"device": "mobile"}, at(35.5), {NEXT_DAY: ON_THE_WAY}),
    ("\ufeffSport\u00a0", {"device": "Mo\u00adbile\u200b"}, at(11.5), {}),
]
"""The site's clock is an hour ahead of these times."""
PART_REQUESTS = [
    ("sport/golf", {"audience": "travel|Cars"}, at(11.5), {}),
    ("Sport/Chess/Open", {"audience": '["food", "cars", "made-up"]'}, at(11.5), {}),
    ("sport", {"audience": "cars/suv|travel"}, at(11.5), {}),
    ("sport/golf/open", {"audience": "[]"}, at(11.5), {}),
    ("sports", {"audience": "made-up"}, at(11.5), {}),
    ("home", {"audience": "cars"}, at(11.5), {}),
    ("quiz", {"audience": "made-up|cars"}, at(11.5), {}),
]
TEXTS = [
    *(None, "", " \t", "\u200b", 7, " Home\r\n", "two  spaces"),
    *("a\u00adb\u200bc\u200ed\u200fe\u2060f\ufeffg", "a\u200cb\u200dc", "\u200b home"),
    *("new\u00a0york\u202fcity", "\u00a0home\u202f", "\u001f\u0085\u2003home\u2028\u3000", "a\u2003b"),
    *("Cafe\u0301", "Caf\u00e9", "Cafe\u200b\u0301", "\uff21"),
    *("Stra\u00dfe", "\u039f\u03b4\u03cc\u03c2", "\u0130I\u0131", "\u01f0"),
]
"""A line each for blank and plain values, invisible marks, spaces, Unicode's forms, and case."""
DRAWS = [
    ([1.0, 0.8, 0.2], [0, 0, 0], [-1, -1, -1], 2),
    ([0.3, 0.0, 0.45], [0, 0, 0], [-1, -1, -1], 2),
    ([0.5, 0.6, 0.9, 0.4, 0.5], [1, 0, 3, 4, 1], [-1, -1, -1, -1, -1], 3),
    ([0.5, 0.5, 0.5, 0.4], [0, 0, 0, 0], [0, -1, 0, -1], 2),
]


def plans(folder):
    site = varied_site(0) | {"timezone": "Europe/Berlin", "explore": 0.1, "serving": {"test_share": 0.05}}
    site["contracts"][0] |= {"impressions": 2000, "delivered": 500}
    site["contracts"][6] |= {"end": DAY}
    site["articles"][2] |= {"available_from": at(9)}
    site["articles"][4] |= {"available_from": at(23), "test_from": at(10)}
    site["articles"][3] |= {"available_until": at(30), "test_weight": 0.25}
    runs = [("story-0", -1, 9), ("story-2", 9, 17), ("story-3", 18, 23)]
    site["schedule"] = [{"article_id": name, "start": at(start), "end": at(end)} for name, start, end in runs]
    site["stories"] = [
        {"story_id": name, "length": length, "value": value, "targeting": targeting}
        | {"beta": 0.8, "method": "alg2", "positions": 1, "phase": 2}
        for name, length, value, targeting in [
            ("a", 5, 1.0, ""),
            ("b", 3, 4.0, "page=sport"),
            ("c", 1, 2.0, "page=quiz"),
        ]
    ]
    planned = [
        {"page": "home", "hour": 12, "device": "mobile", "contract_id": name, "probability": chance}
        for name, chance in {"ad-00": 1.0, "ad-01": 0.8, "ad-02": 0.2, "ad-07": 0.5}.items()
    ]
    logged = pd.DataFrame({"day": DAY, "contract_id": ["ad-02", "ad-07"], "impressions": 400, "clicks": 0})
    yield "prices", (nightly := publish(folder, **site))
    yield (
        "refreshed-lp",
        publish(folder, lp=planned, revises=nightly, revised_at=at(6), aggregates={AD_DAY: logged}, **site),
    )
    yield "lists-and-paths", publish(folder, **site_with_parts())
    yield "assignment", publish(folder, policy="assignment", rotations=planned, **site)
    yield "shaping", publish(folder, policy="shaping", **site)

    for number, contract in enumerate(site["contracts"]):
        contract |= {
            "planned": 900,
            "explored": 100,
            "goal": 1000,
            "due": 1000 - 20 * (number % 4),
            "penalty": 1 + number % 2,
        }
    site["contracts"][3] |= {"pacing": "front"}
    site["contracts"][5] |= {"pacing": "asap"}
    yield "paced", (nightly := publish(folder, paced=True, **site))
    yield (
        "paced-refresh",
        publish(folder, paced=True, revises=nightly, revised_at=at(6), aggregates={AD_DAY: logged}, **site),
    )
    terms = {0: {"exclusion": "cars"}, 1: {"frequency_cap": "2/day", "reach": 0.5}, 2: {"frequency_cap": "3/week"}}
    terms |= {3: {"exclusion": "cars", "targeting": ""}, 4: {"sponsored": 0.3}, 7: {"exclusion": "cars"}}
    terms |= {6: {"start_time": at(11.25), "start": DAY}, 10: {"priority": 1}}
    for number, cells in terms.items():
        site["contracts"][number] |= cells
    yield "terms", publish(folder, paced=True, **site)
    yield "terms-assignment", publish(folder, policy="assignment", rotations=planned, **site)


def case(plan, page, visitor, when, served):
    server = open_server(plan, when)
    period = server._plan.articles.at(when.timestamp())
    for day, counts in served.items():
        server._counters[day].others |= counts
    server._plan.find_open_contracts()
    request = {
        "seen": None if visitor.get("device") == "fridge" else SEEN,
        "time": when,
        "page": page,
        "visitor": visitor,
        "served": {str(day): served[day] for day in served},
    }
    expected = {
        "stale": server.status().stale,
        "featured": period.featured,
        "untested": period.untested,
        "tested": rounded(dict(zip(period.untested, period.test_chances, strict=True))),
        "articles": rounded(article_chances(server, visitor, when)),
        "ads": rounded(ad_chances(server, page, visitor, when)),
        "exploring_ads": rounded(ad_chances(server, page, visitor, when, explore=True)),
        "exploring_articles": rounded(article_chances(server, visitor, when, explore=True)),
    }
    for key, explore in {"paced_ads": False, "paced_exploring_ads": True}.items():
        seen = request["seen"] and dict(request["seen"])
        expected[key] = rounded(paced_chances(server, page, visitor, when, explore, seen))
    return request | {"expected": expected | {"slots": [ad.slot for ad in server.ads(page)]}}


def draws():
    for probabilities, slot_mask, labels, slots in DRAWS:
        candidates = Candidates(np.arange(len(slot_mask)), np.array(slot_mask), slots)
        sampler = FixedSampler(candidates, np.array(probabilities), np.array(labels))
        for point, first_slot in ((0.05, 0), (0.45, 1), (0.85, 1), (0.95, 0)):
            entries = sampler.fill_slots(sampler.chances.hits(point), first_slot)
            filled = [None if entry is None else sampler.items.item(entry) for entry in entries]
            given = {"probabilities": probabilities, "confined": slot_mask, "labels": labels, "slots": slots}
            yield given | {"point": point, "first_slot": first_slot, "expected": filled}


def rounded(chances):
    return {name: round(chance, 8) for name, chance in sorted(chances.items()) if round(chance, 8)}


def vectors(folder):
    found = {}
    for name, plan in plans(folder):
        bundle = Bundle.of(plan)
        found[name] = {
            "header": bundle.header.model_dump(mode="json") | {"run_id": name},
            "tables": {table: rows.to_pydict() for table, rows in bundle.tables.items()},
            "cases": [case(plan, *request) for request in (PART_REQUESTS if bundle.header.parts else REQUESTS)],
        }
    server, pages = open_server(plan), ["home", "sport", "quiz", "home", "home", "home", "home"]
    visit = server.visit()
    return {
        "format": FORMAT,
        "plans": found,
        "texts": [{"value": value, "expected": request_value(value)} for value in TEXTS],
        "buckets": [
            {"day": DAY, "user_id": name, "expected": server._plan.bucket(name)} for name in ("007", "7", "Zoë")
        ],
        "draws": list(draws()),
        "visits": [
            {"plan": name, "pages": pages, "expected": [[f[:4:3] for f in visit.frames(page)] for page in pages]}
        ],
    }


def as_text(value, depth=0):
    """JSON with a line for each table and each case."""
    pad = " " * depth
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(f"{pad} {as_text(each, 9)}" for each in value) + f"\n{pad}]"
    if isinstance(value, dict) and depth < 4:
        return (
            "{\n"
            + ",\n".join(f'{pad} "{key}": {as_text(each, depth + 1)}' for key, each in value.items())
            + f"\n{pad}}}"
        )
    return json.dumps(value, default=lambda time: time.isoformat(), separators=(",", ":"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        FILE.write_text(as_text(vectors(Path(name))) + "\n")
