"""The cache from which a server shapes traffic, and what shaping gains."""

from dataclasses import replace

from mediasched.tables.allocation import ALLOCATION, ALLOCATION_HOURS
from mediasched.tables.columns import CLICKS, CONTRACT_ID, IMPRESSIONS
from mediasched.tables.spec import NUMBER, Column, Table

_BEST_SHARE = Column("best_share", NUMBER, "The least share of each visitor's best article.", minimum=0, maximum=1)

DUAL_COLUMNS = (
    Column("alpha", NUMBER, "What one more impression would save, between 0 and the penalty.", minimum=0),
    Column("ad_smoothing", NUMBER, "The lead in price at which a contract has a slot to itself.", minimum=1e-300),
    Column("share_smoothing", NUMBER, "How firmly the shares hold to the best articles.", minimum=1e-300),
    Column("click_price", NUMBER, "The worth of one click, in the unit of `alpha`.", minimum=0),
    _BEST_SHARE,
)
SHAPING_DUALS = Table(
    "shaping_duals",
    "All that a server needs to choose any visitor's article. Only `alpha` and `planned` differ by contract.",
    (CONTRACT_ID,),
    (*DUAL_COLUMNS, IMPRESSIONS.but(name="planned", description="What shaping delivers today, exploration aside.")),
)
SHAPING_ADS = replace(
    ALLOCATION,
    name="shaping_ads",
    description="As `allocation`, on the views that shaping brings. It is written while shaping is served.",
)
SHAPING_HOURS = replace(ALLOCATION_HOURS, name="shaping_hours", description="As `allocation_hours`, for `shaping_ads`.")
SHAPING_TRADEOFF = Table(
    "shaping_tradeoff",
    "What the forecast expects of each `best_share`, from free shaping (0) to none (1), without a click budget.",
    (_BEST_SHARE,),
    (
        CLICKS.but(description="The personalised module's expected clicks."),
        Column("click_loss", NUMBER, "The share of the unshaped clicks that is given up.", minimum=0, maximum=1),
        IMPRESSIONS.but(name="shortfall", description="What the contracts would lack of the day's goals."),
        Column("penalty", NUMBER, "That shortfall weighted by the penalties, which the solver minimises.", minimum=0),
        Column("gap", NUMBER, "The most by which `penalty` exceeds its optimum, as a share of the demand.", minimum=0),
    ),
)
