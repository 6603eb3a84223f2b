"""Bends one view's planned probabilities by how far each contract is from its curve, and holds them to its terms.

Every contract makes up to two bids for the view: for its planned chance unless it is ahead, and for the whole view if
it is behind. The bids are granted in their order while the slots have room. A contract's distance from its curve thus
acts as its price, as in dual descent (Balseiro, Lu and Mirrokni, 2020), and nothing has to be updated in between.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mediasched.arrays import Flags, Floats, Ints
from mediasched.kernels import compiled
from mediasched.serving.bundle import Bundle, positions, seconds
from mediasched.serving.clock import Hour
from mediasched.solvers.slots import count_slots
from mediasched.tables.serving import CAP_COLUMNS, SERVING_CONTRACTS, SERVING_CURVES

_ROOM = 0.025
"""The share of its day's goal by which a contract may be ahead."""
_LARGEST_BURST = 0.005
"""The share of its day's goal that a contract makes up for at once."""
_MOST_CREDIT = 50.0
_OUT_OF_ORDER_SECONDS = 600
_ROUNDING = 1e-12
# A bid's place is its class, times this, plus its lag, which lies between −1 and 1.
_CLASS = 4.0
_EMPTY_SLOTS, _AS_PLANNED, _SPONSOR = -2.0, -1.0, 2.0**21  # a contract's `rank` is the class of its urgent bids

PROGRESS = np.dtype(
    [
        ("size", "f8"),  # what it may get on the whole day
        ("left", "f8"),
        ("catch_up", "f8"),
        ("last_view", "f8"),
        ("credit", "f8"),  # the views that a sponsorship is owed, if it cannot be left to chance
        ("factor", "f8"),
        ("rank", "f8"),
        ("opens", "f8"),
        ("closes", "f8"),
        ("sponsored", "f8"),
        ("reach", "f8"),
        ("label", "i8"),
        ("is_capped", "?"),
        ("is_paced", "?"),
        ("rotates", "?"),
    ],
    align=True,
)


class RequestTime(NamedTuple):
    """A request's time, and the local hour that holds it. Times are in seconds since the epoch."""

    now: float
    hour: int
    start: float
    end: float


class Pacing:
    """A plan's curves and terms. Arrays follow the rows of `serving_contracts`."""

    def __init__(self, bundle: Bundle) -> None:
        contracts, curves = bundle[SERVING_CONTRACTS], bundle[SERVING_CURVES]
        self._terms = np.zeros(len(contracts), PROGRESS)
        for field, column in (
            ("factor", "pacing_factor"),
            *((name, name) for name in ("rank", "sponsored", "reach", "label")),
        ):
            self._terms[field] = contracts[column].to_numpy()
        self._terms["is_capped"] = sum(contracts[name].to_numpy() for name in CAP_COLUMNS) > 0
        self._terms["rotates"] = bundle.header.policy == "assignment"
        self._terms["opens"] = seconds(contracts["start_time"], -np.inf)
        self._terms["closes"] = seconds(contracts["end_time"], np.inf)

        self.curves = np.zeros((25, len(contracts), 2), np.float32)
        """[hours gone by, contract] The shares of its day's goal that it should have, and that are due."""
        cells = 1 + positions(curves["hour"], 24), positions(curves["contract"], len(contracts))
        for place, column in enumerate(("goal", "due")):
            self.curves[*cells, place] = curves[column].to_numpy()
        np.cumsum(self.curves, axis=0, out=self.curves)
        total = self.curves[-1, :, :1].copy()
        self.curves /= np.where(total > 0, total, 1)
        self._terms["is_paced"] = total.ravel() > 0

    def day(self, size: Floats, left: Floats) -> NDArray:
        """One day's `PROGRESS`."""
        progress = self._terms.copy()
        progress["size"] = size
        progress["left"] = left
        return progress

    def share_by_now(self, rows: Ints, hour: Hour, now: float) -> Floats:
        """Of their day's goals, what these contracts should have by now. It is `_on_curve` for many at once."""
        terms = self._terms[rows]
        start, end = np.maximum(hour.start, terms["opens"]), np.minimum(hour.end, terms["closes"])
        passed = np.clip((now - start) / np.maximum(end - start, 1e-9), 0, 1)
        before, after = self.curves[hour.number, rows, 0], self.curves[hour.number + 1, rows, 0]
        return before + passed * (after - before)


@compiled()
def chances(
    rows: Ints,
    slot_mask: Ints,
    planned: Floats,
    allowed: Flags,
    slots: int,
    progress: NDArray,
    curves: NDArray,
    now: float,
    hour: int,
    start: float,
    end: float,
) -> Floats:
    """Each candidate's probability on this view. One that is not `allowed` has reached the visitor's cap."""
    place = np.empty(2 * len(rows))
    bidder = np.empty(2 * len(rows), np.int64)
    amount = np.empty(2 * len(rows))
    bids = 0
    labelled = np.empty(len(rows), np.int64)
    labels = 0
    for entry, row in enumerate(rows):
        contract = progress[row]
        if contract.label >= 0:
            labelled[labels] = entry
            labels += 1
        if not contract.opens <= now < contract.closes:
            continue
        if contract.sponsored > 0:
            own = _sponsors_bids(contract, contract.is_capped or _has_rival_elsewhere(entry, rows, slot_mask, progress))
        else:
            own = _bids(contract, curves, row, planned[entry], RequestTime(now, hour, start, end))
        for bid_place, wanted in own:
            if wanted > 0 and allowed[entry]:
                place[bids], bidder[bids], amount[bids] = bid_place, entry, wanted
                bids += 1

    shown = np.zeros(len(rows))
    free = float(slots)
    labelled = labelled[:labels]
    for bid in np.argsort(-place[:bids], kind="mergesort"):
        entry = bidder[bid]
        room = min(free, 1 - shown[entry], _room_in_groups(entry, rows, slot_mask, labelled, shown, progress))
        if room > _ROUNDING:
            granted = amount[bid] if amount[bid] <= room + _ROUNDING else room
            shown[entry] += granted
            free -= granted
            contract = progress[rows[entry]]
            contract.credit = max(contract.credit - granted, 0.0)
            if free <= _ROUNDING:
                break
    return shown


@compiled(allocates=False)
def _sponsors_bids(contract: np.void, by_credit: bool) -> tuple[tuple[float, float], ...]:
    """Of equals, the one that has had the least for its share goes first.

    A cap would keep a sponsor below its share if that were a chance, and its chance on every view would shut out a
    competitor for another slot. So it then earns its share as credit, and spends that on whole views.
    """
    share = contract["sponsored"]
    place = (_SPONSOR + contract["rank"]) * _CLASS - np.log1p((contract["size"] - contract["left"]) / share) / 50
    if not by_credit:
        return (place, share), (0.0, 0.0)
    contract["credit"] = min(contract["credit"] + share, _MOST_CREDIT)
    return (place, 1.0 if contract["credit"] >= 1 - _ROUNDING else 0.0), (0.0, 0.0)


@compiled(allocates=False)
def _has_rival_elsewhere(entry: int, rows: Ints, slot_mask: Ints, progress: NDArray) -> bool:
    label = progress[rows[entry]].label
    for other in range(len(rows) if label >= 0 else 0):
        if progress[rows[other]].label == label and slot_mask[other] != slot_mask[entry]:
            return True
    return False


@compiled(allocates=False)
def _bids(
    contract: np.void, curves: NDArray, row: int, planned: float, moment: RequestTime
) -> tuple[tuple[float, float], ...]:
    """The place and the amount of its bid as planned, and of its bid for the whole view."""
    size = contract["size"]
    had = size - contract["left"]
    # The plan counts on a share of all views. A capped contract takes those from the views that its cap leaves it.
    wanted = min(planned / contract["reach"], 1.0) if planned > 0 else 0.0
    if not contract["is_paced"]:
        lag = -had / max(size, 1.0)
        stands_in = contract["rotates"] and planned > 0  # for an ad of its rotation that this view may not show
        return (_AS_PLANNED * _CLASS + lag, wanted), (_EMPTY_SLOTS * _CLASS + lag, 1.0 if stands_in else 0.0)

    if moment.now < contract["last_view"] - _OUT_OF_ORDER_SECONDS:  # the last request was a preview of a later time
        contract["catch_up"] = 0.0
    contract["last_view"] = moment.now
    of_goal, of_due = _on_curve(contract, curves[:, row], moment)
    target, is_catching_up = _target(contract, of_goal)
    room = max(_ROOM * size, 1.0)
    lag = max(of_due - had / size, -1.0)
    urgent_lag = lag - (1 - of_goal) * room / 2 / size
    as_planned = (contract["rank"] if lag > 0 else _AS_PLANNED) * _CLASS + lag
    whole_view = (contract["rank"] if urgent_lag > 0 else _EMPTY_SLOTS) * _CLASS + urgent_lag
    # It runs a little ahead on the views that the plan chose for it, so that it seldom needs the others.
    lead = room / 2 if planned > 0 and not is_catching_up else 0.0
    return (as_planned, wanted if had < target + room else 0.0), (whole_view, 1.0 if had < target + lead else 0.0)


@compiled(allocates=False)
def _on_curve(contract: np.void, curve: NDArray, moment: RequestTime) -> tuple[float, float]:
    """The shares of its day's goal that it should have by now, and that are due. An hour's part is spread evenly."""
    start = max(moment.start, contract["opens"])
    passed = (moment.now - start) / (min(moment.end, contract["closes"]) - start)
    before, after = curve[moment.hour], curve[moment.hour + 1]
    return before[0] + passed * (after[0] - before[0]), before[1] + passed * (after[1] - before[1])


@compiled(allocates=False)
def _target(contract: np.void, of_goal: float) -> tuple[float, bool]:
    """What it should have by now, and whether that is less than its curve says because it is catching up.

    It then runs at k times the pace that would just meet its goal: d(left)/d(to_come) = k·left/to_come, and so
    left = catch_up·to_comeᵏ.
    """
    size = contract["size"]
    to_come = max(1 - contract["factor"] * max(of_goal, 1e-9), 0.0)
    if to_come == 0:
        return size, False
    steeper = to_come * np.sqrt(np.sqrt(to_come))  # k = 1.25, without the slow general power
    contract["catch_up"] = max(contract["catch_up"], (contract["left"] - _LARGEST_BURST * size - 1) / steeper)
    left_on_curve, left_catching_up = size * to_come, contract["catch_up"] * steeper
    return size - max(left_on_curve, left_catching_up), left_catching_up > left_on_curve


@compiled(allocates=False, inline=True)
def _room_in_groups(entry: int, rows: Ints, slot_mask: Ints, labelled: Ints, shown: Floats, progress: NDArray) -> float:
    """What its label and every set of slots around its own have left.

    A draw keeps competitors apart only if they have one slot mask, so a label's first bid shuts out any other mask.
    """
    room = 1.0
    label, mask = progress[rows[entry]].label, slot_mask[entry]
    if label >= 0:
        for other in labelled:
            if shown[other] > 0 and progress[rows[other]].label == label:
                room -= shown[other] + 2 * _ROUNDING if slot_mask[other] == mask else 1.0
    group = mask
    while group:
        used = 0.0
        outer = 0
        for other, other_mask in enumerate(slot_mask):
            if other_mask and not other_mask & ~group:
                used += shown[other]
            elif other_mask & group and (outer == 0 or other_mask < outer):
                outer = other_mask
        room = min(room, count_slots(group) - used)
        group = outer
    return room
