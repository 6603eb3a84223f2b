"""The click models: CTR by age in the featured slot, and CTR by segment for articles and ads."""

from mediasched.tables.columns import ARTICLE_ID, CLICKS, CONTRACT_ID, CTR, EXPLORE, IMPRESSIONS, MINUTE, PAGE
from mediasched.tables.spec import BOOLEAN, INTEGER, NUMBER, TEXT, TIME, Column, Table

EVERY = ""
"""Marks a lift that holds for every page's articles, or for every contract."""

_AGE = Column("age", INTEGER, "Time since the first impression.", "minutes", minimum=0)
_MODEL = Column("model", TEXT, "The curve.", choices=("flat", "exponential", "universal", "free", "linear", "power"))
_INITIAL_CTR = CTR.but(name="initial_ctr", description="The CTR in its first minute, shrunk toward its page's mean.")
_NAME = Column("name", TEXT, "`page`, `hour` or an attribute.")
_VALUE = Column("value", TEXT, "A value of it, normalised, or a cluster of low-traffic values.")
_LIFT = Column("lift", NUMBER, "What the value multiplies the CTR by. A missing row is a lift of 1.", minimum=0)

CTR_CURVES = Table(
    "ctr_curves",
    "The featured slot's counts by age, which is counted separately inside and outside the test bucket. "
    "After an article's first week, a row holds an hour.",
    (ARTICLE_ID, EXPLORE, _AGE),
    (IMPRESSIONS, CLICKS, CLICKS.but(name="fitted", description="Those of the model, drift aside.", nullable=True)),
)
CTR_POSITIONS = Table(
    "ctr_positions",
    "How much each position of the featured module is clicked. It is empty if the log gives no positions.",
    (Column("position", INTEGER, "Counted from the top. 20 stands for all from there on.", minimum=1),),
    (Column("factor", NUMBER, "An article's CTR there, over its CTR at the top.", minimum=0), IMPRESSIONS, CLICKS),
)
FIRST_FEATURED = Table(
    "first_featured",
    "Every article that has ever been featured outside the test bucket.",
    (ARTICLE_ID,),
    (MINUTE.but(description="The minute of its first impression there."),),
)
CTR_FIT = Table(
    "ctr_fit",
    "The exponential fit, CTR = e^(−λ(age + σ)), whichever model the schedule uses.",
    (ARTICLE_ID,),
    (
        Column("decay", NUMBER, "λ, the same for all articles. It is negative if CTRs rise.", "per minute"),
        Column("sigma", NUMBER, "σ. It is empty where λ is 0.", "minutes", nullable=True),
        _INITIAL_CTR,
    ),
)
CTR_LEVELS = Table(
    "ctr_levels",
    "Where each article starts on the chosen curve, and how well that is known.",
    (ARTICLE_ID,),
    (
        _INITIAL_CTR,
        CTR.but(name="low", description="The lower end of its 80% interval."),
        CTR.but(name="high", description="The upper end of its 80% interval."),
        Column("offset", NUMBER, "σ on the universal curve g, if that is the chosen one.", "minutes", nullable=True),
        Column(
            "evidence",
            TEXT,
            "What its CTR rests on: its run in the slot, the test bucket, the catalog's guess, or only its page.",
            choices=("featured", "bucket", "catalog", "page"),
        ),
        IMPRESSIONS,
        CLICKS,
        _LIFT.but(description="What drift multiplies its CTR by at the plan's start. It fades toward 1.", default=1.0),
        Column("published", TIME, "The earlier of its `available_from` and its first impression.", nullable=True),
        Column("down", NUMBER, "Its time out of the slot since it first went up.", "minutes", minimum=0, default=0.0),
    ),
)
CTR_SHAPES = Table(
    "ctr_shapes",
    "Each model's curve by its corners. Its logarithm is straight between them, and goes on straight after the last.",
    (_MODEL, Column("age", NUMBER, "The age; for `universal`, the age plus the offset.", "minutes", minimum=0)),
    (Column("height", NUMBER, "The CTR over the initial CTR; for `universal`, the CTR itself.", minimum=0),),
)
CTR_MODELS = Table(
    "ctr_models",
    "How well each curve fits. `linear` and `power` are there for comparison and are never chosen.",
    (_MODEL,),
    (
        Column("chosen", BOOLEAN, "Whether the schedule uses it."),
        Column("held_out_gain", NUMBER, "Its log-likelihood on held-out articles, less that of `flat`.", "nats"),
        Column(
            "relative_error",
            NUMBER,
            "The mean of |fitted − observed| / observed, over stretches of age with at least 20 clicks.",
            minimum=0,
            nullable=True,
        ),
    ),
)
CTR_SIMULATED = Table(
    "ctr_simulated",
    "A typical article's CTR as the fitted visitor parameters alone predict it, beside the curve fitted to clicks.",
    (_AGE,),
    (
        CTR.but(name="simulated", description="The CTR among simulated visitors."),
        CTR.but(name="fitted", description="The CTR on the chosen curve, from the same start."),
    ),
)

ARTICLE_RATES = Table(
    "article_rates",
    "Each article's CTR in the personalised module. A segment's is this times its `article_lifts`.",
    (ARTICLE_ID,),
    (
        PAGE.but(description="The article's page, normalised."),
        CTR.but(description="Its mean over a day, before any lift."),
    ),
)
ARTICLE_LIFTS = Table(
    "article_lifts",
    "How much more or less each page's articles are clicked by each kind of visitor.",
    (
        _NAME,
        _VALUE,
        PAGE.but(description="The articles' page, normalised. If empty, the lift multiplies every page's."),
    ),
    (_LIFT,),
)
AD_RATES = Table(
    "ad_rates",
    "The CTR of each contract that has been shown. A segment's is this times its `ad_lifts`.",
    (CONTRACT_ID,),
    (CTR.but(description="Its CTR before any lift."),),
)
AD_LIFTS = Table(
    "ad_lifts",
    "How much more or less each contract is clicked on each page, in each hour and by each kind of visitor.",
    (_NAME, _VALUE, CONTRACT_ID.but(description="The ad contract. If empty, the lift multiplies every contract's.")),
    (_LIFT,),
)
