"""What the schedule stage publishes."""

from mediasched.tables.columns import ARTICLE_ID, HOUR
from mediasched.tables.spec import NUMBER, TIME, Column, Table

SCHEDULE = Table(
    "schedule",
    "The running order of the featured slot. An article has one run at most, and a minute in no run is empty.",
    (Column("start", TIME, "When the article goes up."),),
    (
        Column("end", TIME, "When it comes down. This minute is not part of the run."),
        ARTICLE_ID,
        Column("expected_clicks", NUMBER, "The clicks that the models expect of the run.", "clicks", minimum=0),
    ),
)
SCHEDULE_HOURS = Table(
    "schedule_hours",
    "The running order's clicks in each hour, from the plan's start on.",
    (HOUR, ARTICLE_ID),
    (Column("expected_clicks", NUMBER, "The clicks that the models expect.", "clicks", minimum=0),),
)
SCHEDULE_PRICES = Table(
    "schedule_prices",
    "The day's pool, with the prices that prove the schedule's upper bound. Only the method `auto` has them.",
    (ARTICLE_ID,),
    (Column("price", NUMBER, "About what the day would lose without the article.", "clicks × value", minimum=0),),
)
