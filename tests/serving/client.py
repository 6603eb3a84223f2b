"""A client that follows docs/reference/cache.md step by step, and shares no code with the library."""

import json
import unicodedata
import zlib
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

REMOVED = {0x00AD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF}
NO_BREAK_SPACES = {0x00A0, 0x202F}
TRIMMED = {*range(0x09, 0x0E), *range(0x1C, 0x21), 0x85, 0x1680, *range(0x2000, 0x200B), 0x2028, 0x2029, 0x205F, 0x3000}


def normalise(value):
    text = "" if value is None else str(value)
    text = "".join(each for each in text if ord(each) not in REMOVED)
    text = "".join(" " if ord(each) in NO_BREAK_SPACES else each for each in text)
    text = unicodedata.normalize("NFC", text)
    text = text.strip("".join(map(chr, TRIMMED)))
    return text.casefold() or "(none)"


def members(value, is_list):
    if not is_list:
        return [value]
    parts = map(str, json.loads(value)) if value.startswith("[") else [value]
    return sorted({normalise(each) for each in "|".join(parts).split("|") if each.strip()}) or ["(none)"]


def terms_of(member):
    steps = member.split("/")[:20]
    return [member, *("/".join(steps[:depth]) + "/*" for depth in range(len(steps), 0, -1))]


def least_level(total, room, low):
    """The least level from `low` up at which a falling `total` fits the room."""
    high = 1e9
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (low, middle) if total(middle) <= room + 1e-12 else (middle, high)
    return high


def fit(bid, weight, slot_mask, slots, terms=None):
    """`terms` has each ad's row of `serving_contracts`."""
    chance = {ad: terms[ad]["reach"] if terms else 1.0 for ad in bid}

    def lower(inside, room):
        def chances(level):
            return {ad: min(chance[ad], weight[ad] * max(0, bid[ad] - level)) for ad in inside}

        chance.update(chances(least_level(lambda level: sum(chances(level).values()), room, 0)))

    for label, mask in {(terms[ad]["label"], slot_mask[ad]) for ad in bid if terms and terms[ad]["label"] >= 0}:
        rivals = [ad for ad in bid if terms[ad]["label"] == label]
        shares = {ad: terms[ad]["reach"] * bool(terms[ad]["sponsored"]) for ad in rivals}
        sizes = {ad: terms[ad]["label_size"] * (not terms[ad]["sponsored"]) for ad in rivals}
        sponsored, size = sum(shares.values()), sum(sizes.values()) or 1
        inside = [ad for ad in rivals if slot_mask[ad] == mask]
        lower(inside, sum(shares[ad] / max(sponsored, 1) + max(1 - sponsored, 0) * sizes[ad] / size for ad in inside))
    for group in sorted({slot_mask[ad] for ad in bid} - {0}):
        lower([ad for ad in bid if slot_mask[ad] and not slot_mask[ad] & ~group], group.bit_count())
    lower(bid, slots)
    return chance


def draw_order(slot_mask, labels):
    masks = sorted(set(slot_mask) - {0}, reverse=True)
    around = [[mask for mask in masks if own and not own & ~mask] for own in slot_mask]
    return sorted(range(len(slot_mask)), key=lambda ad: (around[ad], labels[ad]))


def draw(probabilities, confined, labels, slots, point, first_slot):
    slot_mask = confined  # the vectors name it as the table's column does
    hit, end = [], 0
    for ad in draw_order(slot_mask, labels):
        end += probabilities[ad]
        if point < end:
            hit.append(ad)
            point += 1
    filled = [None] * slots
    for ad in sorted(hit, key=lambda ad: slot_mask[ad].bit_count() or slots):
        turn = [(first_slot + step) % slots for step in range(slots)]
        filled[next(slot for slot in turn if filled[slot] is None and (slot_mask[ad] or -1) >> slot & 1)] = ad
    return filled


def bucket(day, user_id):
    return zlib.crc32(f"{day}:{user_id}".encode()) / 2**32


class Request:
    def __init__(self, header, tables, time, visitor, served):
        self.header, self.tables, self.served, self.time = header, tables, served, datetime.fromisoformat(time)
        self.local = self.time.astimezone(ZoneInfo(header["timezone"]))
        self.day = str(self.local.date())
        self.stale = self.day != header["day"]
        self.contracts, self.segment = self.rows("serving_contracts"), {"hour": self.local.hour}
        for name in header["attributes"]:
            value = "|".join(self.members(name, normalise(visitor.get(name))))
            known = any(self.rows(table, name=name, value=value) for table in ("serving_targeting", "serving_lifts"))
            self.segment[name] = value if known else self.stand_in(name, value)

    def rows(self, table, **where):
        columns = self.tables.get(table, {})
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return [row for row in rows if where.items() <= row.items()]

    def members(self, name, value):
        return members(value, name in self.header.get("list_attributes", ()))

    def stand_in(self, name, value):
        parts = self.header.get("parts", {}).get(name, ())
        found = [[term for term in terms_of(member) if term in parts] for member in self.members(name, value)]
        left = {each[0][:-1] + "(other)" if each[0].endswith("/*") else each[0] for each in found if each}
        if left and name in self.header["list_attributes"]:
            left.add("(other)")
        return "|".join(sorted(left))

    def page(self, name):
        """The page's row, and its slots."""
        name = normalise(name)
        (row,) = self.rows("serving_pages", page=name) or self.rows("serving_pages", page=self.stand_in("page", name))
        return row, row["slots"].split("|") if row["slots"] else []

    def progress(self, contract):
        """What it may get on the whole day, and what is left of that."""
        counts = {day: each.get(contract["contract_id"], 0) for day, each in self.served.items()}
        deducted = min(contract["logged"], counts.get(self.header["day"], 0))
        earlier = sum(count for day, count in counts.items() if self.header["day"] <= day < self.day)
        limit = contract["goal"] + (contract["logged"] if self.stale else deducted)
        limit = min(limit, contract["ceiling"] + deducted - earlier)
        return limit + (0 if self.stale else contract["logged"] - deducted), limit - counts.get(self.day, 0)

    def is_open(self, contract):
        return contract["start"] <= self.day <= contract["end"] and self.progress(contract)[1] > 0

    def accepts(self, row, name, value):
        verdicts = [self.rows("serving_targeting", contract=row, name=name, value=each) for each in (str(value), "")]
        own = {term for member in self.members(name, str(value)) for term in terms_of(member)} if value != "" else set()
        rows = self.rows("serving_clauses", contract=row, name=name)
        named = {each["clause"] for each in rows if each["value"] in own}
        passes = all((each["clause"] in named) != each["negated"] for each in rows)
        return passes and next((found[0]["allowed"] for found in verdicts if found), True)

    def candidates(self, page):
        """By row, the slot mask of each."""
        view = self.segment | {"page": page["page"], "weekday": self.local.weekday()}
        return {
            row: placement["confined"]
            for row, contract in enumerate(self.contracts)
            for placement in self.rows("serving_placements", layout=page["layout"], kind=contract["kind"])
            if self.is_open(contract) and all(self.accepts(row, *each) for each in view.items())
        }

    def ctr(self, subject, level, group, view):
        for name, value in view.items():
            own, other = (
                self.rows("serving_lifts", subject=subject, name=name, value=each) for each in (str(value), "")
            )
            for lift in own or other:
                level *= lift["lift"] if lift["group"] in (-1, group) else 1
        return min(level, 1)

    def ads(self, name, explore=False):
        """By row, the plan's probability that the view shows it."""
        page, slots = self.page(name)
        slot_mask, policy, view = self.candidates(page), self.header["policy"], self.segment | {"page": page["page"]}
        terms = {row: self.contracts[row] for row in slot_mask}

        def turns(tiers):
            bid = {row: 2 * tier + 1 + 1e3 * (1 + tier) * bool(terms[row]["sponsored"]) for row, tier in tiers.items()}
            weight = {row: terms[row]["reach"] if terms[row]["sponsored"] else 1 for row in tiers}
            return fit(bid, weight, slot_mask, len(slots), terms)

        if explore:
            return turns(dict.fromkeys(terms, 0))
        if policy == "assignment":
            listed = [
                row["contract_id"] for row in self.rows("serving_rotations", page=view["page"], hour=view["hour"])
            ]
            return turns(
                {row: each["alpha"] for row, each in terms.items() if not listed or each["contract_id"] in listed}
            )
        if policy == "shaping" and not self.header["price_of_hour"]:
            return self.shapings_own_ads(name)
        if planned := {row["contract_id"]: row["probability"] for row in self.rows("serving_allocation", **view)}:
            return {row: planned.get(terms[row]["contract_id"], 0) for row in terms}
        prices = terms
        if self.header["price_of_hour"]:
            prices = self.rows("serving_prices", prices=self.header["price_of_hour"][view["hour"]])
        ctr = {row: self.ctr("ad", terms[row]["ctr"], row, view) for row in terms}
        bid = {
            row: 1 + (prices[row]["alpha"] + prices[row]["click_value"] * ctr[row]) / self.header["smoothing"]
            for row in terms
        }
        chances = fit(bid, {row: prices[row]["share"] for row in terms}, slot_mask, len(slots), terms)
        return {row: chance * prices[row]["throttle"] for row, chance in chances.items()}

    def shapings_own_ads(self, name):
        page, slots = self.page(name)
        slot_mask = self.candidates(page)
        bid = {row: self.contracts[row]["alpha"] / self.header["ad_smoothing"] for row in slot_mask}
        return fit(bid, dict.fromkeys(bid, 1), slot_mask, len(slots))

    def bids(self, row, planned, seen, has_rival_elsewhere):
        """Each as its class, its lag and its amount. No earlier view has set `catch_up` or `credit`."""
        contract = self.contracts[row]
        periods = {"cap_hour": f"{self.local:%Y-%m-%dT%H}", "cap_day": self.day, "cap_week": f"{self.local:%G-W%V}"}
        counts = {cap: (seen or {}).get(f"{period}|{contract['contract_id']}", 0) for cap, period in periods.items()}
        names = [key.split("|")[0] for key in seen or ()]
        is_late = any(len(name) == len(period) and name > period for name in names for period in periods.values())
        if any(contract[cap] and (seen is None or is_late or counts[cap] >= contract[cap]) for cap in periods):
            return []
        if not self.within(contract["start_time"], contract["end_time"]):
            return []
        size, left = self.progress(contract)
        if share := contract["sponsored"]:
            by_credit = has_rival_elsewhere or any(contract[cap] for cap in periods)
            return [(1e9 + contract["rank"], (left - size) / share, int(share) if by_credit else share)]
        had, wanted = size - left, min(planned / contract["reach"], 1)
        curve = self.rows("serving_curves", contract=row)
        if not curve:
            lag = -had / max(size, 1)
            return [(-1, lag, wanted), (-2, lag, 1 * (planned > 0 and self.header["policy"] == "assignment"))]

        hour = self.local.replace(minute=0, second=0, microsecond=0, fold=0)
        start, end = hour.timestamp(), (hour + timedelta(hours=1)).timestamp()
        if contract["start_time"]:
            start = max(start, datetime.fromisoformat(contract["start_time"]).timestamp())
        if contract["end_time"]:
            end = min(end, datetime.fromisoformat(contract["end_time"]).timestamp())
        passed = [1] * hour.hour + [(self.time.timestamp() - start) / (end - start)] + [0] * 24
        total = sum(each["goal"] for each in curve)
        of_goal, of_due = (sum(each[name] * passed[each["hour"]] for each in curve) / total for name in ("goal", "due"))
        to_come = max(1 - contract["pacing_factor"] * max(of_goal, 1e-9), 0)
        catch_up = max(left - 0.005 * size - 1, 0) / to_come**1.25 if to_come else 0
        is_catching_up = catch_up * to_come**1.25 > size * to_come
        target = size - max(size * to_come, catch_up * to_come**1.25)
        room = max(0.025 * size, 1)
        lag = max(of_due - had / size, -1)
        urgent = lag - (1 - of_goal) * room / 2 / size
        lead = room / 2 if planned > 0 and not is_catching_up else 0
        return [
            (contract["rank"] if lag > 0 else -1, lag, wanted * (had < target + room)),
            (contract["rank"] if urgent > 0 else -2, urgent, 1 * (had < target + lead)),
        ]

    def paced_ads(self, name, explore=False, seen=None):
        """By row, the probability that the view shows it."""
        page, slots = self.page(name)
        slot_mask, planned = self.candidates(page), self.ads(name, explore)
        rows, label = list(slot_mask), {row: self.contracts[row]["label"] for row in slot_mask}
        rows = [rows[place] for place in draw_order(list(slot_mask.values()), list(label.values()))]
        apart = {row: len({slot_mask[other] for other in rows if label[other] == label[row] >= 0}) > 1 for row in rows}
        bids = [(*bid, row) for row in rows for bid in self.bids(row, planned.get(row, 0), seen, apart[row])]
        shown = dict.fromkeys(rows, 0)
        for *_, amount, row in sorted(bids, key=lambda bid: (-bid[0], -bid[1])):
            rooms = [amount, 1 - shown[row], len(slots) - sum(shown.values())]
            for group in {mask for mask in slot_mask.values() if slot_mask[row] and not slot_mask[row] & ~mask}:
                inside = [other for other in rows if slot_mask[other] and not slot_mask[other] & ~group]
                rooms.append(group.bit_count() - sum(shown[other] for other in inside))
            rivals = [other for other in rows if label[other] == label[row] >= 0 and shown[other] > 1e-9]
            rooms.append(1 - sum(shown[other] if slot_mask[other] == slot_mask[row] else 1 for other in rivals))
            shown[row] += max(min(rooms), 0)
        return shown

    def within(self, start, end):
        after = start is None or datetime.fromisoformat(start) <= self.time
        return after and (end is None or self.time < datetime.fromisoformat(end))

    def available(self):
        rows = self.rows("serving_articles")
        return {row["article_id"]: row for row in rows if self.within(row["available_from"], row["available_until"])}

    def featured(self):
        runs = self.rows("schedule")
        if not self.stale:
            return next((run["article_id"] for run in runs if self.within(run["start"], run["end"])), None)
        nearest = runs if self.day < self.header["day"] else runs[::-1]
        return next((run["article_id"] for run in nearest if run["article_id"] in self.available()), None)

    def untested(self):
        begun = {run["article_id"] for run in self.rows("schedule") if self.within(run["start"], None)}
        rows = [row for row in self.rows("serving_articles") if row["untested"] and row["article_id"] not in begun]
        previewed = [row for row in rows if row["test_from"] and self.within(row["test_from"], row["available_until"])]
        return [row["article_id"] for row in rows if row in previewed or row["article_id"] in self.available()]

    def for_the_module(self):
        return {name: row for name, row in self.available().items() if name != self.featured()}

    def exploring_articles(self):
        rows = self.for_the_module()

        def shares(level):
            return {name: min(max(1 - level, row["min_share"]), row["max_share"]) for name, row in rows.items()}

        found = shares(least_level(lambda level: sum(shares(level).values()), 1, 0))
        return {name: share / max(sum(found.values()), 1) for name, share in found.items()}

    def tested(self):
        weights = {row["article_id"]: row.get("test_weight", 1) for row in self.rows("serving_articles")}
        total = sum(weights[name] for name in self.untested())
        return {name: weights[name] / total for name in self.untested()}

    def articles(self):
        header, rows = self.header, self.for_the_module()
        ctr = {name: self.ctr("article", row["ctr"], row["group"], self.segment) for name, row in rows.items()}
        ranked, menu = sorted(rows, key=lambda name: -ctr[name]), []
        for rank, name in enumerate(ranked):
            better = [rows[other] for other in ranked[:rank]]
            best_of_page = all(other["group"] != rows[name]["group"] for other in better)
            needed = sum(other["max_share"] for other in better) < 1
            if rank < header["articles"] or needed or best_of_page or rows[name]["min_share"] > 0:
                menu.append(name)

        floor, cap = ({name: rows[name][bound] for name in menu} for bound in ("min_share", "max_share"))
        unshaped = dict(floor)
        for name in menu:
            unshaped[name] = min(cap[name], floor[name] + max(1 - sum(unshaped.values()), 0))
        floor[menu[0]] = max(floor[menu[0]], min(header["best_share"], unshaped[menu[0]]))
        stiffness, height = header["share_smoothing"] * ctr[menu[0]] or 1, {}
        for name in menu:
            ads = self.shapings_own_ads(rows[name]["page"]) if header["policy"] == "shaping" else {}
            worth = sum(y * (self.contracts[row]["alpha"] - header["ad_smoothing"] * y / 2) for row, y in ads.items())
            height[name] = unshaped[name] + ctr[name] * (header["click_price"] + worth) / stiffness

        def shares(level):
            return {name: min(max(height[name] - level, floor[name]), cap[name]) for name in menu}

        found = shares(least_level(lambda level: sum(shares(level).values()), 1, -1))
        return {name: share / max(sum(found.values()), 1) for name, share in found.items()}
