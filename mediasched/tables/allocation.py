"""Goals, the allocation and its duals, delivery, and what can still be sold."""

from mediasched.tables.columns import CONTRACT_ID, CTR, DAY, HOUR, IMPRESSIONS, PAGE
from mediasched.tables.spec import ATTRIBUTES, NUMBER, TEXT, Column, Table


def _count(name: str, description: str) -> Column:
    return IMPRESSIONS.but(name=name, description=description)


def _rate(name: str, description: str) -> Column:
    return Column(name, NUMBER, description, minimum=0, maximum=1, default=1.0)


OUT_OF_SERVICE = ("paused", "cancelled", "completed")
"""The states that come from a contract's `status`, and in which it is owed nothing and holds no supply."""
STATE = Column(
    "state",
    TEXT,
    "Only a `running` contract is served. One that has `ended` stays listed for `history_days`.",
    choices=("running", "upcoming", "expected", "ended", *OUT_OF_SERVICE),
)
DELIVERED = _count("delivered", "Its impressions before the plan's start, which is midnight or the time of a refresh.")
GOAL = _count("goal", "What it should get from the plan's start to the end of the day.")
SHORTFALL = _count("shortfall", "What it is expected to lack at its end.")
REASON = Column("reason", TEXT, "Why the contract is at risk. Empty if it is not.")

GOALS = Table(
    "goals",
    "Each contract's goal for the day, set with all flights in view. Every ad policy plans toward these goals. "
    "`delivered`, `remaining` and `shortfall` count what is billed, and the goals count the ads to decide on.",
    (CONTRACT_ID,),
    (
        STATE,
        DELIVERED,
        _count("remaining", "What it is still owed. Without a total, its share or its cap on the forecast's days."),
        GOAL,
        _count("max_goal", "Where serving stops for the day: the goal, plus the day's part of `max_impressions`."),
        _count("explored", "The part of the goal that exploration is expected to deliver."),
        _count("due", "The part of the goal that is not left to later days. The supply can meet every `due` at once."),
        _count("ahead", "The part of the goal that was added because other contracts need its later days."),
        _count("matched_today", "The forecast views that it matches for the rest of the day."),
        _count("matched", "The forecast views that it matches until its end."),
        SHORTFALL.but(description="What it will lack at its end even if every day is allocated at its best."),
        REASON,
        _rate("rendered", "The share of its ads that become impressions."),
        _rate("counted", "What one ad adds to its quantity: `rendered`, times its CTR if the quantity counts clicks."),
        _rate("reach", "The share of its matching views that its frequency cap or its sponsorship gives it today."),
    ),
)
ALLOCATION = Table(
    "allocation",
    "The ads of each segment under the allocation policy, exploration aside. Negligible rows are left out. "
    "On a day above `max_pairs`, a row sums the hours that no targeting tells apart and is filed under the first. "
    "If the rows could still outnumber that, each sums all visitors of its page and has empty attributes.",
    (CONTRACT_ID, PAGE, HOUR, ATTRIBUTES),
    (
        IMPRESSIONS.but(description="The impressions that are planned."),
        Column("probability", NUMBER, "The chance that a view that does not explore shows it.", minimum=0, maximum=1),
        CTR,
    ),
)
ALLOCATION_DUALS = Table(
    "allocation_duals",
    "One set of prices that allocates the whole day, for any visitor whose CTRs without the hour's lift are given. "
    "Where contracts target hours, `allocation_hours` has finer ones. A contract's "
    "probability is throttle · min(1, share · max(0, 1 + (alpha + click_value · ctr) / smoothing − level)), where "
    "the level is the least, from 0 up, at which the ads fit the slots before they are throttled.",
    (CONTRACT_ID,),
    (
        Column("alpha", NUMBER, "The price of one impression, with a typical impression's gain as the unit."),
        Column("click_value", NUMBER, "The worth of a click, in the unit of `alpha`.", minimum=0),
        Column("share", NUMBER, "The part of its matching views that the contract needs.", minimum=0, maximum=1),
        Column("smoothing", NUMBER, "The weight of the pull toward `share`; the same in every row.", minimum=0),
        Column("throttle", NUMBER, "Trims what the prices would deliver above the maximum.", minimum=0, maximum=1),
        Column("method", TEXT, "Whose formula these prices belong to.", choices=("smooth",)),
    ),
)
ALLOCATION_HOURS = Table(
    "allocation_hours",
    "Each contract's part of the allocation in each hour, and the prices that serve that hour.",
    (CONTRACT_ID, HOUR),
    (
        IMPRESSIONS.but(description="The impressions that are planned."),
        *(column for column in ALLOCATION_DUALS.values if column.name not in ("smoothing", "method")),
    ),
)
DELIVERY = Table(
    "delivery",
    "Where each contract stands under the policy that is served. Every amount counts what is billed, in its `unit`.",
    (CONTRACT_ID,),
    (
        STATE,
        IMPRESSIONS.but(description="Its whole promise. Without a total, what it has had and is owed on the forecast."),
        DELIVERED,
        GOAL,
        _count("planned", "What the plan gives it for the rest of the day, exploration included."),
        SHORTFALL,
        REASON,
        Column("unit", TEXT, "Its `goal_type`.", choices=("impressions", "clicks"), default="impressions"),
        Column(
            "chance_short",
            NUMBER,
            "Its chance of ending short, by the errors of the traffic forecast. Empty if it holds no supply.",
            minimum=0,
            maximum=1,
            nullable=True,
        ),
    ),
)
AVAILABILITY = Table(
    "availability",
    "What a new contract for one page and one day could get. Each row assumes that nothing else is sold.",
    (DAY, PAGE),
    (
        _count("matched", "The page's forecast views."),
        _count("available", "What can be sold without lowering what the contracts in the book can get."),
    ),
)
