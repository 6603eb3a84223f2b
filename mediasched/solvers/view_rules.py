"""One page view under the contracts' terms: sponsorships, frequency caps and labels that keep competitors apart."""

from typing import NamedTuple

import numpy as np

from mediasched.arrays import Flags, Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.page_view import fit_group, fit_slots

_SPONSORS_LEAD = 1e3  # times the even share, so that a sponsor is at its ceiling before any other contract shows


class ViewRules(NamedTuple):
    """What the contracts' terms allow on one view. Each array is [contract], or empty if no contract has such terms."""

    reach: Floats
    """The largest share of a segment's views that it can have."""
    sponsors: Flags
    """Whether it takes that share before all others."""
    label: Ints
    """No view shows two contracts with the same one. −1 is none."""
    size: Floats
    """Where a label's contracts differ in their slot masks, these divide what its sponsors leave. Positive."""

    def of(self, contracts: np.ndarray) -> "ViewRules":
        return ViewRules(*(each[contracts] for each in self)) if len(self.reach) else self


NO_RULES = ViewRules(np.zeros(0), np.zeros(0, bool), np.zeros(0, np.int64), np.zeros(0))


@compiled()
def probabilities_under(
    rules: ViewRules, contracts: np.ndarray, scores: Floats, shares: Floats, slot_mask: Ints, slots: int, entropic: bool
) -> Floats:
    """`page_view.probabilities` within each contract's reach, and with at most one ad of each label."""
    shown = np.ones(len(contracts))
    if len(rules.reach):
        for index, contract in enumerate(contracts):
            shown[index] = rules.reach[contract]
        _fit_labels(rules, contracts, scores, shares, slot_mask, entropic, shown)
    fit_slots(scores, shares, slot_mask, slots, entropic, shown)
    return shown


@compiled()
def in_turns(rules: ViewRules, contracts: np.ndarray, tiers: Floats, slot_mask: Ints, slots: int) -> Floats:
    """Sponsors have their shares, and the others equal turns. Among each, the highest whole-numbered tier is first."""
    scores = 2 * tiers
    shares = np.ones(len(contracts))
    if len(rules.reach):
        top = scores.max() if len(scores) else 0.0
        for index, contract in enumerate(contracts):
            if rules.sponsors[contract] and rules.reach[contract] > 0:
                scores[index] = top + _SPONSORS_LEAD * (1 + tiers[index])
                shares[index] = rules.reach[contract]
    return probabilities_under(rules, contracts, scores, shares, slot_mask, slots, False)


@compiled()
def _fit_labels(
    rules: ViewRules,
    contracts: np.ndarray,
    scores: Floats,
    shares: Floats,
    slot_mask: Ints,
    entropic: bool,
    shown: Floats,
) -> None:
    """A label's contracts with one slot mask are the innermost group, with room for their part of one ad."""
    label = rules.label[contracts]
    settled = label < 0
    for index in range(len(contracts)):
        if settled[index]:
            continue
        rivals = np.flatnonzero(label == label[index])
        group = rivals[slot_mask[rivals] == slot_mask[index]]
        settled[group] = True
        if len(rivals) > 1:
            fit_group(scores, shares, group, _room(rules, contracts[group], contracts[rivals]), entropic, shown)


@compiled()
def _room(rules: ViewRules, group: np.ndarray, rivals: np.ndarray) -> float:
    """The group's sponsors have their shares of the label's one ad, and the others divide the rest by their sizes."""
    if len(group) == len(rivals):
        return 1.0
    sponsored = (rules.reach[rivals] * rules.sponsors[rivals]).sum()
    size = (rules.size[rivals] * ~rules.sponsors[rivals]).sum()
    own_sponsored = (rules.reach[group] * rules.sponsors[group]).sum()
    own_size = (rules.size[group] * ~rules.sponsors[group]).sum()
    return own_sponsored / max(sponsored, 1.0) + max(1 - sponsored, 0.0) * own_size / max(size, 1e-30)
