"""The cache from which a server shapes traffic."""

from mediasched.tables.columns import CONTRACT_ID, IMPRESSIONS
from mediasched.tables.spec import NUMBER, Column, Table

DUAL_COLUMNS = (
    Column("alpha", NUMBER, "What one more impression would save, between 0 and the penalty.", minimum=0),
    Column("ad_smoothing", NUMBER, "The lead in price at which a contract has a slot to itself.", minimum=1e-300),
    Column("share_smoothing", NUMBER, "How firmly the shares hold to the best articles.", minimum=1e-300),
    Column("click_price", NUMBER, "The worth of one click, in the unit of `alpha`.", minimum=0),
    Column("best_share", NUMBER, "The least share of each visitor's best article.", minimum=0, maximum=1),
)
SHAPING_DUALS = Table(
    "shaping_duals",
    "All that a server needs to choose any visitor's article and ads. Only `alpha` and `planned` differ by contract.",
    (CONTRACT_ID,),
    (*DUAL_COLUMNS, IMPRESSIONS.but(name="planned", description="What shaping delivers today, exploration aside.")),
)
