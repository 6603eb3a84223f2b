"""Shares a shortage fairly among the sources of a maximum flow, by decomposition (Fujishige, 1980).

Within a group, those who lack more than the common share take from those who lack less, as far as paths allow. Whoever
is then stuck can never get anything from the rest, so the two parts go on as groups of their own.
"""

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.solvers.allocation.flow import Flow

_CLOSE_ENOUGH = 1e-4  # of a promise
_MOST_SPLITS = 12


def push_fairly(flow: Flow, sources: Ints, owed: Floats, priority: Floats, promised: Floats) -> Floats:
    """Sends all it can of what the sources are `owed`, by priority, and returns what each got."""
    received = flow.push(sources, flow.units(owed), priority) / flow.scale
    return even_out(flow, sources, owed, received, priority, promised)


def even_out(flow: Flow, sources: Ints, owed: Floats, received: Floats, priority: Floats, promised: Floats) -> Floats:
    """Call it right after a push. Sources of one priority then lack shares of `promised` as equal as can be."""
    received = received.copy()
    contends = flow.blocking()[sources] & (owed > 0) & (promised > 0)
    groups = [np.flatnonzero(contends & (priority == each)) for each in np.unique(priority[contends])]
    for _ in range(_MOST_SPLITS):
        parts = []
        for group in groups:
            lacking = np.maximum(owed[group] - received[group], 0)
            share = _common_share(promised[group], owed[group], lacking.sum())
            too_little = lacking - np.minimum(share * promised[group], owed[group])
            if (np.abs(too_little) <= _CLOSE_ENOUGH * promised[group]).all():
                continue
            received[group] += _exchange(flow, sources[group], too_little)
            is_stuck = flow.blocking()[sources[group]]
            if is_stuck.any() and not is_stuck.all():
                parts += [group[is_stuck], group[~is_stuck]]
        groups = parts
    return np.maximum(received, 0)


def _common_share(promised: Floats, owed: Floats, lacking: float) -> float:
    """The share of their promises that all lack, if none can lack more than it is owed."""
    order = np.argsort(owed / promised, kind="stable")
    shares = (owed / promised)[order]
    with_nothing = owed[order].cumsum()
    others_promises = np.maximum(promised.sum() - promised[order].cumsum(), 0)
    return float(np.interp(lacking, np.r_[0, with_nothing + shares * others_promises], np.r_[0, shares]))


def _exchange(flow: Flow, sources: Ints, wanted: Floats) -> Floats:
    """Those that want a negative amount give it up: the others' flow may end there. Returns each one's change."""
    offered = flow.units(np.maximum(-wanted, 0))
    flow.room[sources] = offered
    gained = flow.push(sources, flow.units(np.maximum(wanted, 0)))
    given = offered - flow.room[sources]
    flow.room[sources] = 0
    return (gained - given) / flow.scale
