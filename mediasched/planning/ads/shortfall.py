"""Why a contract is at risk, in words for ad operations."""

from collections.abc import Sequence
from typing import NamedTuple

from mediasched.planning.ads.terms import is_at_risk
from mediasched.wording import counted, some_of


class Prospect(NamedTuple):
    """What a contract is owed and can have until its end, in impressions."""

    owed: float
    matched: float
    under_frequency_cap: float
    under_all_terms: float
    """With its daily cap or its share, too."""
    is_sponsor: bool
    shortfall: float


def explain(prospect: Prospect, rivals: Sequence[tuple[str, float]]) -> str:
    """`rivals` are the contracts that hold the most of the views that it matches, and how many impressions."""
    owed, matched, under_frequency_cap, under_all_terms, is_sponsor, shortfall = prospect
    if not is_at_risk(shortfall, owed):
        return ""
    if matched == 0:
        return "No forecast view matches its flight, targeting and keywords."
    causes = []
    if matched < owed:
        causes.append(f"Too little matching supply: {counted(matched, 'view')} for {counted(owed, 'impression')}.")
    if under_frequency_cap < min(owed, matched) - 0.5:
        causes.append(f"Its frequency cap lets the site's visitors take {counted(under_frequency_cap, 'impression')}.")
    if under_all_terms < min(owed, under_frequency_cap) - 0.5:
        causes.append(f"Its {'share' if is_sponsor else 'daily cap'} allows {counted(under_all_terms, 'impression')}.")
    contended = shortfall - max(owed - under_all_terms, 0)
    if contended >= 1 or not causes:
        names = some_of(f"{name} ({held:,.0f})" for name, held in rivals if held >= 1)
        holders = f"other contracts hold its supply, above all {names}" if names else "exploration shows other ads"
        causes.append(f"It loses {counted(contended, 'impression')} because {holders}.")
    return " ".join(causes)
