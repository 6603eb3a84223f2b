"""The plan as servers read it: nothing in these tables needs parsing, and every name in them is folded."""

from mediasched.tables.assignment import ASSIGNMENT
from mediasched.tables.columns import ARTICLE_ID, CONTRACT_ID, CTR, PAGE
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.spec import BOOLEAN, DATE, INTEGER, NUMBER, TEXT, TIME, Column, Table
from mediasched.tables.stories import STORY_PLAN

OTHER = ""
"""Stands for every page or value that has no row of its own."""

_PAGE = PAGE.but(description="The page, folded. The empty name stands for any other page.")
_KIND = Column("kind", INTEGER, "Contracts of one kind have the same keywords and ask for the same slots.", minimum=0)
_NAME = Column("name", TEXT, "`page`, `hour`, `weekday` (0 is Monday) or an attribute.")
_VALUE = Column("value", TEXT, "A value of it, folded. The empty value stands for any other.")
_LEVEL = CTR.but(description="Its CTR before any lift.")
_GROUP = Column("group", INTEGER, "Those of one group have the same lifts.", minimum=0)

SERVING_CONTRACTS = Table(
    "serving_contracts",
    "The contracts that may be served, with their limits and their prices under the site's policy.",
    (CONTRACT_ID,),
    (
        _KIND,
        Column("start", DATE, "The first local day of its flight."),
        Column("end", DATE, "The last local day of its flight."),
        Column("goal", INTEGER, "Where it stops, counted from the plan's start.", "impressions", minimum=0),
        Column("logged", INTEGER, "What it had on the plan's day before a refresh.", "impressions", minimum=0),
        Column("ceiling", INTEGER, "The most that it may get from the plan's start on.", "impressions", minimum=0),
        _LEVEL,
        _GROUP,
        Column("alpha", NUMBER, "Its price, from `allocation_duals` or `shaping_duals`."),
        Column("click_value", NUMBER, "As in `allocation_duals`.", minimum=0),
        Column("share", NUMBER, "As in `allocation_duals`.", minimum=0, maximum=1),
        Column("throttle", NUMBER, "As in `allocation_duals`.", minimum=0, maximum=1),
    ),
)
SERVING_TARGETING = Table(
    "serving_targeting",
    "Who accepts which value. Without a row for the value or for any other, a contract accepts it.",
    (_NAME, _VALUE, Column("contract", INTEGER, "A row of `serving_contracts`, counted from 0.", minimum=0)),
    (Column("allowed", BOOLEAN, "Whether the contract accepts the value."),),
)
SERVING_SLOTS = Table(
    "serving_slots",
    "Each page's ad slots.",
    (_PAGE, Column("position", INTEGER, "The slot's place on the page, counted from 0.", minimum=0)),
    (Column("slot", TEXT, "The slot's name."),),
)
SERVING_PLACEMENTS = Table(
    "serving_placements",
    "The kinds of contract that may appear on each page.",
    (_PAGE, _KIND),
    (Column("confined", INTEGER, "The positions that they may take, as bits, or 0 for any.", minimum=0),),
)
SERVING_ARTICLES = Table(
    "serving_articles",
    "The articles that may be shown, with the newsroom's rules.",
    (ARTICLE_ID,),
    (
        _PAGE.but(description="The page that a click lands on, folded."),
        Column("available_from", TIME, "It is never shown before this.", nullable=True),
        Column("available_until", TIME, "It is never shown from this on.", nullable=True),
        Column("untested", BOOLEAN, "Whether it has neither been featured nor had its turn in the test bucket."),
        _LEVEL,
        _GROUP,
        Column("min_share", NUMBER, "Its least share of the personalised module.", minimum=0, maximum=1),
        Column("max_share", NUMBER, "Its greatest share of the personalised module.", minimum=0, maximum=1),
    ),
)
SERVING_LIFTS = Table(
    "serving_lifts",
    "What each value multiplies a CTR by. A missing row is a lift of 1.",
    (Column("subject", TEXT, "Whose CTR it is.", choices=("ad", "article")), _NAME, _VALUE, _GROUP),
    (Column("lift", NUMBER, "The factor.", minimum=0),),
)

SERVED_TABLES = (
    SERVING_LIFTS,
    SCHEDULE,
    ASSIGNMENT,
    STORY_PLAN,
    SERVING_ARTICLES,
    SERVING_CONTRACTS,
    SERVING_TARGETING,
    SERVING_SLOTS,
    SERVING_PLACEMENTS,
)
