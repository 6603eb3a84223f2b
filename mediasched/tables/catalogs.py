"""The catalogs that users write. Each plan keeps a copy of them as it read them."""

from datetime import date

from mediasched.tables.columns import ARTICLE_ID, CONTRACT_ID, CTR, IMPRESSIONS, PAGE
from mediasched.tables.spec import DATE, INTEGER, NUMBER, TEXT, TIME, Column, Table

NO_END = date(2100, 1, 1)
"""The `end` of a contract that has none."""

DERIVED_COLUMNS = ("start_time", "end_time")
"""Users do not write these: they are the times in `start` and `end`."""

TARGETING = Column("targeting", TEXT, "Such as `page=sports|news; hour=12-17`. Empty matches all.", default="")
KEYWORDS = Column("keywords", TEXT, "Joined by `|`. `generic` matches all.", default="generic")
STORY_ID = Column("story_id", TEXT, "The story.")
LENGTH = Column("length", INTEGER, "Its number of frames.", minimum=0)
VALUE = Column("value", NUMBER, "The worth of one frame.", minimum=0)

ARTICLES = Table(
    "articles",
    "The articles that may be shown, with the newsroom's rules.",
    (ARTICLE_ID,),
    (
        Column("title", TEXT, "The headline.", nullable=True),
        PAGE.but(description="The page that a click lands on.", nullable=True),
        Column("available_from", TIME, "The end of its embargo.", nullable=True),
        Column("available_until", TIME, "When it expires.", nullable=True),
        Column("min_minutes", INTEGER, "Its shortest run.", "minutes", minimum=0, nullable=True),
        Column("max_minutes", INTEGER, "Its longest run.", "minutes", minimum=0, nullable=True),
        Column("pinned_from", TIME, "From when it must be featured.", nullable=True),
        Column("pinned_until", TIME, "Until when it must be featured.", nullable=True),
        Column("value", NUMBER, "The worth of one click.", minimum=0, default=1.0),
        CTR.but(name="initial_ctr", description="The CTR to assume until it has been shown.", nullable=True),
        Column("min_share", NUMBER, "Its least share of the personalised module.", minimum=0, maximum=1, default=0.0),
        Column("max_share", NUMBER, "Its largest share of the personalised module.", minimum=0, maximum=1, default=1.0),
        Column("status", TEXT, "Its state in the CMS. A draft and the like is never shown.", default="published"),
        Column("test_from", TIME, "From when the test bucket may show it, before it is available.", nullable=True),
    ),
)
CONTRACTS = Table(
    "contracts",
    "The guaranteed ad contracts.",
    (CONTRACT_ID,),
    (
        IMPRESSIONS.but(description="What it is promised over its flight. With a `share`, or no end, 0 is no total."),
        Column("start", DATE, "Its first local day."),
        Column("end", DATE, "Its last local day. 2100-01-01 stands for no end."),
        TARGETING,
        IMPRESSIONS.but(name="max_impressions", description="The most that it may get.", nullable=True),
        Column("importance", NUMBER, "The weight of its clicks.", minimum=0, default=1.0),
        Column("penalty", NUMBER, "The cost of each missing impression.", minimum=0, default=1.0),
        Column("cpm", NUMBER, "The price of 1,000 impressions.", minimum=0, default=0.0),
        Column("cpc", NUMBER, "The price of a click.", minimum=0, default=0.0),
        Column("tiers", TEXT, "Graded CPMs, such as `10000:14|20000:10`.", default=""),
        Column(
            "pacing",
            TEXT,
            "How it is spread over its flight.",
            choices=("even", "front", "asap"),
            default="even",
            synonyms=(
                ("evenly", "even"),
                ("frontloaded", "front"),
                ("front loaded", "front"),
                ("as fast as possible", "asap"),
            ),
        ),
        KEYWORDS,
        Column(
            "status",
            TEXT,
            "Only a booked one is served. An expected one reserves supply, and the others hold none.",
            choices=("booked", "expected", "paused", "cancelled", "completed"),
            default="booked",
            synonyms=(
                *(
                    (word, "booked")
                    for word in ("active", "ready", "delivering", "delivery extended", "true", "yes", "1")
                ),
                *((word, "paused") for word in ("inactive", "draft", "paused inventory released", "false", "no", "0")),
                ("canceled", "cancelled"),
                ("archived", "completed"),
            ),
        ),
        Column("start_time", TIME, "When it starts, if the catalog's `start` is within a day.", nullable=True),
        Column("end_time", TIME, "When it has ended, if the catalog's `end` is within a day.", nullable=True),
        IMPRESSIONS.but(name="delivered", description="What the ad server has counted.", nullable=True),
        Column("delivered_through", DATE, "The last local day that `delivered` includes.", nullable=True),
        IMPRESSIONS.but(name="daily_cap", description="The most on one local day.", minimum=1, nullable=True),
        Column("share", NUMBER, "A sponsorship's share of the matching views.", minimum=0, maximum=1, nullable=True),
        Column("frequency_cap", TEXT, "The most for one visitor, such as `2/hour|10/week`.", default=""),
        Column("exclusion", TEXT, "A label. No view shows two contracts with the same one.", default=""),
        Column("priority", NUMBER, "When supply is short, a smaller number is served first.", nullable=True),
        Column(
            "goal_type",
            TEXT,
            "What its quantity counts.",
            choices=("impressions", "clicks"),
            default="impressions",
            synonyms=(("1", "impressions"), ("3", "clicks")),  # Kevel's numbers
        ),
    ),
)
PAGES = Table(
    "pages",
    "The pages' ad slots.",
    (PAGE,),
    (
        Column("slots", TEXT, "A count, or names such as `top|side`.", default="1"),
        KEYWORDS,
        Column("rotation", INTEGER, "How many ads take turns on it.", minimum=0, nullable=True),
    ),
)
STORIES = Table(
    "stories",
    "The multi-frame ads.",
    (STORY_ID,),
    (
        LENGTH,
        VALUE,
        TARGETING,
    ),
)
SPECIAL_DAYS = Table(
    "special_days",
    "The site's own unusual days.",
    (Column("date", DATE, "The local day."),),
    (Column("factor", NUMBER, "Its traffic as a multiple of the usual.", minimum=0, nullable=True),),
)

CATALOGS = (ARTICLES, CONTRACTS, PAGES, STORIES, SPECIAL_DAYS)
