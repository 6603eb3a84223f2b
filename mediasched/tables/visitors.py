"""How visitors behave: the daily sums, which hold no user id, and the models fitted to them."""

from mediasched.tables.columns import ARTICLE_ID, CLICKS, DAY, EXPLORE, HOUR, MODULE, PAGE, VIEWS
from mediasched.tables.spec import ATTRIBUTES, BOOLEAN, INTEGER, NUMBER, TEXT, Aggregate, Column, Table

LAWS = {
    "rate_exponent": "the visitors' views in a day",
    "gap_exponent": "the unevenness of their gaps",
    "gap_cutoff": "the length of their gaps",
    "attenuation": "the clicks at each sight of an article",
    "beta": "the lengths of visits",
}
"""What each parameter of the visitor model describes."""

_USERS = Column("users", INTEGER, "Visitors, each counted once on each day.", "visitors", minimum=0)
_RATE = Column("rate", INTEGER, "A visitor's views of the page in one day.", "views", minimum=1)

VISITOR_VIEWS = Aggregate(
    "visitor_views",
    "The views that the visitor models count, and those that they leave out.",
    (
        DAY,
        Column(
            "kind",
            TEXT,
            "`counted`, or why not. An `asset` is an image, script or the like; a `heavy` id has too many views.",
            choices=("counted", "no id", "placeholder", "crawler", "asset", "heavy"),
        ),
    ),
    (VIEWS,),
)
PAGE_VISITORS = Aggregate(
    "page_visitors",
    "Each page's visitors by how often they viewed it, with sums over the gaps between those views.",
    (DAY, PAGE, _RATE),
    (
        _USERS,
        Column("hours", INTEGER, "The clock hours in which each of them viewed it, summed.", "hours", minimum=0),
        Column("timed", INTEGER, "Those with three or more views, each logged with its own time.", minimum=0),
        Column("span", NUMBER, "From first to last view, summed over the timed visitors.", "minutes", minimum=0),
        Column("log_shares", NUMBER, "The logarithm of a gap's share of its span, summed over their gaps."),
    ),
)
VISIT_LENGTHS = Aggregate(
    "visit_lengths",
    "Visits by their number of page views.",
    (DAY, Column("length", INTEGER, "The page views in a visit.", "views", minimum=1)),
    (Column("visits", INTEGER, "The visits of that length.", "visits", minimum=0),),
)
ARTICLE_EXPOSURES = Aggregate(
    "article_exposures",
    "Each article's viewers by how often they saw it that day, up to their first click.",
    (DAY, ARTICLE_ID, MODULE, EXPLORE, Column("exposures", INTEGER, "The times seen.", "impressions", minimum=1)),
    (_USERS, CLICKS.but(description="Those who then clicked.")),
)
VISITOR_AGGREGATES = (VISITOR_VIEWS, PAGE_VISITORS, VISIT_LENGTHS, ARTICLE_EXPOSURES)
VISITOR_DAYS = Aggregate(
    "visitor_days",
    "A small sample of the visitors with their views, from which frequency caps are planned.",
    (
        DAY,
        Column(
            "visitor_number", INTEGER, "24 bits of a hash of the id and the week. It changes every Monday.", minimum=0
        ),
        Column("sample_one_in", INTEGER, "The day's sample has one visitor in so many.", minimum=1),
        Column(
            "sample_kept_to",
            INTEGER,
            "The visitor is in every sample whose `sample_one_in` is at most this.",
            minimum=1,
        ),
        PAGE,
        HOUR,
        ATTRIBUTES,
    ),
    (VIEWS,),
)
VISITOR_SAMPLES = Aggregate(
    "visitor_samples",
    "The days whose statistics per user are from a sample of the visitors. Their sums are scaled up to all visitors.",
    (DAY, Column("log", TEXT, "The kind of log.", choices=("views", "articles"))),
    (Column("one_in", INTEGER, "One visitor in so many was followed, and counts so many times.", minimum=2),),
)

VISIT_RATES = Table(
    "visit_rates", "The front page's visitors by their views in a day, over the models' history.", (_RATE,), (_USERS,)
)
VISITOR_FIT = Table(
    "visitor_fit",
    "The parameters of the visitor model.",
    (
        Column(
            "parameter",
            TEXT,
            "Rates have the density rate^-rate_exponent. Gaps of x minutes have the density "
            "x^-gap_exponent · exp(-x · rate / gap_cutoff). The j-th exposure is clicked j^-attenuation times as often "
            "as the first. A visit goes on with the chance beta.",
            choices=tuple(LAWS),
        ),
    ),
    (
        Column("value", NUMBER, "The estimate, or the default where the logs give none."),
        Column("standard_error", NUMBER, "The estimate's sampling error.", minimum=0, nullable=True),
        Column("observations", INTEGER, "The visitors, gaps, clicks or views behind it.", minimum=0),
        Column("fitted", BOOLEAN, "Whether the value comes from the logs."),
        Column(
            "misfit",
            NUMBER,
            "The largest gap between the counted and the fitted cumulative shares. 0 is a perfect fit.",
            minimum=0,
            nullable=True,
        ),
    ),
)
PAGE_RECURRENCE = Table(
    "page_recurrence",
    "How often a page's visitors come back to it.",
    (PAGE,),
    (Column("recurrence", NUMBER, "A visitor's further views of the page within the same hour.", "views", minimum=0),),
)
