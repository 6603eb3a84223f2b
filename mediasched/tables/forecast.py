"""The traffic forecast, its score, and the supply that follows from it."""

from mediasched.tables.columns import DAY, HOUR, MINUTE, PAGE, VIEWS
from mediasched.tables.spec import ATTRIBUTES, BOOLEAN, INTEGER, NUMBER, TEXT, TIME, Column, Table

POOLED = "(other)"
"""The cluster of all pages, or all values of an attribute, that have too little traffic for segments of their own."""

_EXPECTED = VIEWS.but(description="The views expected.")
_LOW = VIEWS.but(name="low", description="The lower end of the 80% interval.")
_HIGH = VIEWS.but(name="high", description="The upper end of the 80% interval.")
_DAY_OFF = Column("day_off", BOOLEAN, "Whether the day is on a weekend or a public holiday.")
_SHARE = Column("share", NUMBER, "Its share of the page's views in that hour of a working day.", minimum=0, maximum=1)

TRAFFIC_FORECAST = Table(
    "traffic_forecast",
    "The front page's views in every minute of the day. A refresh corrects the minutes from its time on.",
    (MINUTE,),
    (_EXPECTED, _LOW, _HIGH),
)
FORECAST_SCORE = Table(
    "forecast_score",
    "The forecast for the day before, made again from what was known then, beside what came.",
    (MINUTE,),
    (
        VIEWS.but(name="actual", description="The front page's views. Empty during an outage.", nullable=True),
        _EXPECTED.but(name="forecast"),
        _LOW,
        _HIGH,
        VIEWS.but(name="last_week", description="The views of the same minute a week earlier.", nullable=True),
    ),
)
OUTAGES = Table(
    "outages",
    "The times in which the views log was silent, which the forecast leaves out.",
    (Column("start", TIME, "The first silent minute."),),
    (
        Column("end", TIME, "The minute after the last silent one."),
        VIEWS.but(name="missing", description="The views that the site usually has in that time."),
    ),
)
USUAL_FORECAST = Table(
    "usual_forecast",
    "Like `page_forecast`, but before the running order is known: every day has the featured slot's average readers.",
    (DAY, PAGE, HOUR),
    (_EXPECTED, VIEWS.but(name="featured", description="Those of them that follow a click in the slot."), _DAY_OFF),
)
LANDINGS = Table(
    "landings",
    "The pages whose supply the running order moves. It is empty without an articles log, or if no article has a page.",
    (PAGE,),
    (
        Column("views_per_click", NUMBER, "Its views that follow a click on one of its articles.", "views", minimum=0),
        Column("share", NUMBER, "Its share of the clicks on an article without a page.", minimum=0),
        Column(
            "reach",
            NUMBER,
            "The share of the front page's views on which the running order is logged. It is the same in all rows.",
            minimum=0,
            maximum=1,
        ),
    ),
)
PAGE_FORECAST = Table(
    "page_forecast",
    "Each page's views by hour, from the plan's start to the end of the last contract. The plan's day has the readers "
    "of its running order, and later days the featured slot's average.",
    (DAY, PAGE, HOUR),
    (_EXPECTED, _DAY_OFF),
)
LATER_FORECAST = Table(
    "later_forecast",
    "Each page's views on the days after those of `page_forecast`, up to `max_days`. Inventory questions reach so far.",
    (DAY, PAGE),
    (_EXPECTED, _DAY_OFF),
)
SUPPLY_ERRORS = Table(
    "supply_errors",
    "How far the forecast of the site's total views over some days tends to be off. The low figures follow from it.",
    (
        Column("lead", INTEGER, "From the plan's day to the first of those days.", "days", minimum=0),
        Column("days", INTEGER, "How many they are.", "days", minimum=1),
    ),
    (
        Column("error", NUMBER, "The scale of the logarithm of what comes over its forecast.", minimum=0),
        Column("backtests", NUMBER, "How many backtests, end to end, measured it. With 0 it is assumed.", minimum=0),
    ),
)
SEGMENT_SHARES = Table(
    "segment_shares",
    "The segments. A segment's supply on any day is its share of its row in `page_forecast`.",
    (PAGE, HOUR, ATTRIBUTES),
    (_SHARE, _SHARE.but(name="day_off_share", description="The same on a day off.")),
)
SEGMENT_VALUES = Table(
    "segment_values",
    f"The pages and attribute values that segments keep apart. Any other belongs to `{POOLED}` or, if a part of it is "
    f"targeted, to a stand-in such as `sport/{POOLED}` or `{POOLED}|cars`.",
    (
        Column("name", TEXT, "`page` or an attribute."),
        Column("folded", TEXT, "A value of it, normalised."),
    ),
    (Column("value", TEXT, "The value as the segments spell it."),),
)
SUPPLY_FORECAST = Table(
    "supply_forecast",
    "Each segment's views from the plan's start to the end of its day, with the readers of the running order.",
    (PAGE, HOUR, ATTRIBUTES),
    (_EXPECTED,),
)
