"""The plan as servers read it: targeting is parsed, keywords are matched, and every page and value is normalised."""

from mediasched.tables.columns import ARTICLE_ID, CONTRACT_ID, CTR, HOUR, PAGE
from mediasched.tables.schedule import SCHEDULE
from mediasched.tables.spec import ATTRIBUTES, BOOLEAN, DATE, INTEGER, NUMBER, TEXT, TIME, Column, Table
from mediasched.tables.stories import STORY_PLAN

OTHER = ""
"""Stands for every page or value that has no row of its own."""
NO_AD = ""
"""The contract of a row that only says that the plan covers a segment."""
EVERYONE = -1
"""The group of a lift that holds for all groups."""
PRICE_COLUMNS = ("alpha", "click_value", "share", "throttle")
"""The columns of `serving_contracts` that the served policy fills. Those that it has no use for are 0."""

_PAGE = PAGE.but(description="The page, normalised. The empty name stands for any other page.")
_LAYOUT = Column("layout", INTEGER, "Pages of one layout have the same slots and keywords.", minimum=0)
_KIND = Column("kind", INTEGER, "Contracts of one kind may take the same slots of every layout.", minimum=0)
_NAME = Column("name", TEXT, "`page`, `hour`, `weekday` (0 is Monday) or an attribute.")
_VALUE = Column("value", TEXT, "A value of it, normalised. The empty value stands for any other.")
_LEVEL = CTR.but(description="Its CTR before any lift.")
_PLANNED = CONTRACT_ID.but(description="The contract. A row with none marks what the plan covers, even with no ad.")

_CONTRACT = Column("contract", INTEGER, "A row of `serving_contracts`, counted from 0.", minimum=0)

CAP_COLUMNS = ("cap_hour", "cap_day", "cap_week")
SERVED_TERMS = (
    Column("start_time", TIME, "It is never shown before this.", nullable=True),
    Column("end_time", TIME, "It is never shown from this on.", nullable=True),
    Column("sponsored", NUMBER, "A sponsorship's share of its matching views.", minimum=0, maximum=1, default=0.0),
    Column("label", INTEGER, "No view shows two contracts with the same one. −1 is none.", minimum=-1, default=-1),
    Column("label_size", NUMBER, "Its weight where a label's slot masks divide the views.", minimum=0, default=1.0),
    Column("reach", NUMBER, "The largest share of a segment's views that it is planned on.", minimum=0, default=1.0),
    *(
        Column(name, INTEGER, f"The most for one visitor in one local {name[4:]}. 0 is no cap.", minimum=0, default=0)
        for name in CAP_COLUMNS
    ),
)
"""A plan in which one of these is not at its default has format 2, since a client must not ignore them."""

SERVING_CONTRACTS = Table(
    "serving_contracts",
    "The contracts that may be served, with their limits and their prices under the policy that is served.",
    (CONTRACT_ID,),
    (
        _KIND,
        Column("start", DATE, "The first local day of its flight."),
        Column("end", DATE, "The last local day of its flight."),
        Column("goal", INTEGER, "Where it stops, counted from the plan's start.", "impressions", minimum=0),
        Column("logged", INTEGER, "What it got on the plan's day before a refresh.", "impressions", minimum=0),
        Column("ceiling", INTEGER, "The most that it may get from the plan's start on.", "impressions", minimum=0),
        _LEVEL,
        Column("alpha", NUMBER, "Its price, from `allocation_duals` or `shaping_duals`, or its tier in a rotation."),
        Column("click_value", NUMBER, "As in `allocation_duals`.", minimum=0),
        Column("share", NUMBER, "As in `allocation_duals`.", minimum=0, maximum=1),
        Column("throttle", NUMBER, "As in `allocation_duals`.", minimum=0, maximum=1),
        Column("pacing_factor", NUMBER, "How many times as fast as its curve it may run.", minimum=1, default=1.0),
        Column("rank", INTEGER, "Of two that are behind, the higher goes first.", minimum=0, default=0),
        *SERVED_TERMS,
    ),
)
SERVING_CURVES = Table(
    "serving_curves",
    "What each contract should get in each hour of the whole day. One without rows is not paced.",
    (_CONTRACT, HOUR),
    (
        Column("goal", NUMBER, "Its part of `goal` and `logged` together.", "impressions", minimum=0),
        Column("due", NUMBER, "What the plan counts on, and later days do not.", "impressions", minimum=0),
    ),
)
SERVING_PRICES = Table(
    "serving_prices",
    "The prices that choose the ads, if they are not those of `serving_contracts`.",
    (
        Column("prices", INTEGER, "A set of prices. The header's `price_of_hour` says when it holds.", minimum=0),
        _CONTRACT,
    ),
    tuple(column for column in SERVING_CONTRACTS.values if column.name in PRICE_COLUMNS),
)
SERVING_TARGETING = Table(
    "serving_targeting",
    "Which contract accepts which value. With no row for a value, nor for the empty value, a contract accepts it.",
    (_NAME, _VALUE, _CONTRACT),
    (Column("allowed", BOOLEAN, "Whether the contract accepts the value."),),
)
SERVING_CLAUSES = Table(
    "serving_clauses",
    "The clauses on lists and paths, which `serving_targeting` leaves out. A contract must pass all of its own.",
    (
        _NAME.but(description="`page` or an attribute."),
        _VALUE.but(description="One of the clause's values, normalised, such as `cars` or `sport/*`."),
        Column("clause", INTEGER, "A number that the rows of one contract's clause share.", minimum=0),
    ),
    (
        Column("contract", INTEGER, "A row of `serving_contracts`, counted from 0.", minimum=0),
        Column("negated", BOOLEAN, "Whether the clause needs none of its values to match, rather than one."),
    ),
)
SERVING_PAGES = Table(
    "serving_pages",
    "The pages that the plan tells apart.",
    (_PAGE,),
    (_LAYOUT, Column("slots", TEXT, "The names of its ad slots, joined by `|`.")),
)
SERVING_PLACEMENTS = Table(
    "serving_placements",
    "The kinds of contract that may appear on each layout.",
    (_LAYOUT, _KIND),
    (Column("confined", INTEGER, "The slot mask: bit i is set if they may take slot i. 0 allows any.", minimum=0),),
)
SERVING_ALLOCATION = Table(
    "serving_allocation",
    "The served policy's ads if the LP planned them, as no prices rebuild that. The empty value stands for any other.",
    (_PAGE, HOUR, ATTRIBUTES, _PLANNED),
    (Column("probability", NUMBER, "The chance that a view that does not explore shows it.", minimum=0, maximum=1),),
)
SERVING_ROTATIONS = Table(
    "serving_rotations", "The ads that take turns under the assignment policy.", (_PAGE, HOUR, _PLANNED)
)
SERVING_ARTICLES = Table(
    "serving_articles",
    "The articles that may be shown, with the newsroom's rules.",
    (ARTICLE_ID,),
    (
        _PAGE.but(description="The page that a click lands on, normalised."),
        Column("group", INTEGER, "A number that the articles of one page share.", minimum=0),
        Column("available_from", TIME, "It is never shown before this.", nullable=True),
        Column("available_until", TIME, "It is never shown from this on.", nullable=True),
        Column("untested", BOOLEAN, "Whether it has neither been featured nor had its turn in the test bucket."),
        _LEVEL,
        Column("min_share", NUMBER, "Its least share of the personalised module.", minimum=0, maximum=1),
        Column("max_share", NUMBER, "Its greatest share of the personalised module.", minimum=0, maximum=1),
        Column("test_from", TIME, "From this on, the test bucket may show it before it is available.", nullable=True),
        Column("test_weight", NUMBER, "The test bucket draws untested articles in this ratio.", minimum=0, default=1.0),
    ),
)
SERVING_LIFTS = Table(
    "serving_lifts",
    "What each value multiplies a CTR by. A value without rows has those of the empty value.",
    (
        Column("subject", TEXT, "Whose CTR it is.", choices=("ad", "article")),
        _NAME,
        _VALUE,
        Column("group", INTEGER, "An article's group or a contract's row. The lift of −1 multiplies all.", minimum=-1),
    ),
    (Column("lift", NUMBER, "The factor.", minimum=0),),
)

SERVED_TABLES = (
    SERVING_LIFTS,
    SERVING_TARGETING,
    SERVING_CLAUSES,
    SERVING_CONTRACTS,
    SERVING_CURVES,
    SERVING_PRICES,
    SERVING_PAGES,
    SERVING_PLACEMENTS,
    SERVING_ALLOCATION,
    SERVING_ROTATIONS,
    SERVING_ARTICLES,
    SCHEDULE,
    STORY_PLAN,
)
