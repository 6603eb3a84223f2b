"""What the report and the commands' summary both say of a plan, and how they write times and figures."""

import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime

import pandas as pd

from mediasched.tables.catalogs import ARTICLES
from mediasched.warehouse import Plan
from mediasched.warehouse.facts import BY_STAGE, Facts, Proof, ScheduleFacts

_FINEST_GAP = 1e-4

PROOF_COVERS = {
    "allocation": (
        "The proof covers the views outside exploration, and compares the weighted clicks or revenue of plans that "
        "are as even over the day and leave no contract shorter."
    ),
    "assignment": "The proof covers the sum of the chosen ads' click rates, not the impressions or clicks delivered.",
    "shaping": "The proof covers the views outside exploration, and the shortfall weighted by penalties, not clicks. "
    "It leaves out labels and frequency caps, which only its ads keep.",
}
"""By ad policy, the sentence that follows its `proof`."""


def long_day(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B} {day.year}"


def short_day(day: date) -> str:
    return f"{day.day} {day:%b}"


def day_and_time(local: datetime) -> str:
    return f"{short_day(local)} {local:%H:%M}"


def clock_time(plan: Plan, instant: datetime) -> str:
    """A time of the plan's day on the site's clock. In the hour that clocks repeat, the zone's name follows it."""
    if instant == plan.calendar.end(plan.day):
        return "24:00"
    local = pd.Timestamp(instant).to_pydatetime().astimezone(plan.calendar.zone)
    repeated = local.utcoffset() != local.replace(fold=1 - local.fold).utcoffset()
    return f"{local:%H:%M %Z}" if repeated else f"{local:%H:%M}"


def chance(share: float) -> str:
    """No forecast is certain, so the ends are not written as 0% and 100%."""
    return "<1%" if share < 0.005 else ">99%" if share > 0.995 else f"{share:.0%}"


def compact(number: float) -> str:
    """Three digits at most, such as 0.25, 940, 12.5k or 3M."""
    rounded = float(f"{number:.3g}")
    for size, letter in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(rounded) >= size:
            return f"{rounded / size:g}{letter}"
    return f"{rounded:g}"


def listed(names: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def titles(plan: Plan, article_ids: pd.Series) -> pd.Series:
    """Each article's headline, or its id if it has none."""
    headlines = article_ids.map(plan.read(ARTICLES).set_index("article_id").title).astype(object)
    return headlines.where(headlines.notna(), article_ids)


def gap_share(gap: float) -> str:
    """A proven gap as a percentage, rounded up to two digits so that the claim stays true."""
    gap = max(gap, _FINEST_GAP)
    step = 10.0 ** (math.floor(math.log10(gap)) - 1)
    steps = math.ceil(gap / step - 1e-9)  # a rounding error in the division must not add a step
    return f"{100 * step * steps:.3g}%"


def facts_of(plan: Plan, stage: str) -> Facts | None:
    return plan.find_facts(BY_STAGE[stage])


def proof(plan: Plan, stage: str) -> str | None:
    """How good a stage's plan is proven to be, as the end of a sentence that starts "It is proven"."""
    facts = facts_of(plan, stage)
    if not isinstance(facts, Proof) or facts.gap is None:
        return None
    gap = facts.gap
    best = "the best possible rotation" if stage == "assignment" else "the best possible"
    if gap <= 0 or (isinstance(facts, ScheduleFacts) and facts.optimal):
        return best
    if stage == "shaping":  # its optimum may be no shortfall at all, so its gap is a share of the goals
        return f"to leave the least possible shortfall, to within {gap_share(gap)} of the goals"
    return f"within {gap_share(gap)} of {best}"


def baseline_gain(plan: Plan) -> str | None:
    """Such as "7.1% more than the baseline"."""
    facts = plan.find_facts(ScheduleFacts)
    if facts is None or facts.baseline_gain is None:
        return None
    gain = facts.baseline_gain
    if round(gain, 3) == 0:
        return "as much as the baseline"
    if gain < 0:
        return f"{-gain:.1%} less than a baseline that ignores the rules"
    return f"{gain:.1%} more than the baseline"


def steering(plan: Plan) -> str | None:
    """What the click budget bought, and the bound on the joint plan."""
    facts = plan.find_facts(ScheduleFacts)
    if facts is None or facts.steering is None:
        return None
    figures = facts.steering
    before, after = round(figures.shortfall_before), round(figures.shortfall)
    cost = f"{figures.given_up / (figures.best_value or 1):.1%} of the best order's value"
    budget = f"The click budget is {plan.site.schedule.click_budget:.1%}, and the day gives up {cost}."
    if not before and not figures.given_up:
        return f"{budget} No contract that runs today needs more readers."
    change = f"falls from {before:,} to {after:,}" if after < before else f"stays at {before:,}"
    on_sample = ", on a sample of the views" if figures.sampled else ""
    least = math.floor(figures.lower_bound + 1e-6)  # rounded down, so that the claim stays true
    return (
        f"{budget} The shortfall of today's contracts, weighted by their penalties, {change}. "
        f"No running order within the budget, with any allocation, leaves less than {least:,}{on_sample}."
    )


def skipped_stages(plan: Plan) -> list[str]:
    """One sentence for each missing input, however many stages it holds back."""
    stages = defaultdict(list)
    for name, record in plan.manifest.stages.items():
        if record.skipped:
            stages[record.skipped].append(name)
    sentences = []
    for need, names in stages.items():
        subject = "each" if len(names) > 1 else "it"
        sentences.append(f"Skipped {listed(names)}: {subject} {need}")
    return sentences
