"""How the plans of the last four weeks came true. These are for people: no other table depends on them."""

from mediasched.tables.columns import CLICKS, CONTRACT_ID, DAY, IMPRESSIONS
from mediasched.tables.spec import INTEGER, Column, Table

CLICK_SCORES = Table(
    "click_scores",
    "Each past day's schedule against the logs, in the minutes in which the planned article really ran. "
    "A minute is held to the plan or the revision that was in service in it.",
    (DAY,),
    (
        Column("minutes", INTEGER, "The minutes in which it ran.", "minutes", minimum=0),
        IMPRESSIONS.but(description="Its impressions in them."),
        CLICKS.but(name="expected", description="The clicks that the plan expected of so many impressions."),
        CLICKS.but(description="The clicks that came."),
        CLICKS.but(name="chance", description="Their standard deviation, from counting and from uncertain levels."),
    ),
)
DELIVERY_SCORES = Table(
    "delivery_scores",
    "What each past night planned for each running contract, and what the ads log shows.",
    (DAY, CONTRACT_ID),
    (
        IMPRESSIONS.but(name="planned", description="What the night planned for the day."),
        IMPRESSIONS.but(name="delivered", description="What it got on that day."),
    ),
)
