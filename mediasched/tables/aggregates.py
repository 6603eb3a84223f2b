"""The daily sums that Spark takes from the logs."""

from mediasched.tables.columns import (
    ARTICLE_ID,
    CLICKS,
    CONTRACT_ID,
    DAY,
    EXPLORE,
    HOUR,
    IMPRESSIONS,
    MINUTE,
    MODULE,
    PAGE,
    VIEWS,
)
from mediasched.tables.spec import ATTRIBUTES, NUMBER, TEXT, TIME, Aggregate, Column, Table

SOURCE = Column("source", TEXT, "The log file.")

PAGE_MINUTE = Aggregate("page_minute", "Views of each page in each minute that had any.", (DAY, MINUTE, PAGE), (VIEWS,))
TRAFFIC_MINUTE = Aggregate(
    "traffic_minute",
    "Views of the front page in each minute that had any. It is read from the front page's rows of `page_minute`.",
    (DAY, MINUTE),
    (VIEWS,),
)
SEGMENT_VIEWS = Aggregate(
    "segment_views", "Views of each segment: the supply that there was.", (DAY, PAGE, HOUR, ATTRIBUTES), (VIEWS,)
)
ARTICLE_MINUTE = Aggregate(
    "article_minute",
    "Article impressions and clicks by clock minute. Ages are derived on reading, as a late row can move them.",
    (DAY, ARTICLE_ID, MODULE, EXPLORE, MINUTE),
    (IMPRESSIONS, CLICKS),
)
ARTICLE_POSITION = Aggregate(
    "article_position",
    "The part of `article_minute` for which the log gives a position.",
    (DAY, ARTICLE_ID, MODULE, EXPLORE, Column("position", TEXT, "As the log gives it. The top is 1."), MINUTE),
    (IMPRESSIONS, CLICKS),
)
ARTICLE_DAY = Aggregate(
    "article_day",
    "Each article's daily totals, from which its first impression is found over all history.",
    (DAY, ARTICLE_ID, MODULE, EXPLORE),
    (
        Column("first_minute", TIME, "The minute of the day's first impression.", nullable=True, combine="min"),
        IMPRESSIONS,
        CLICKS,
    ),
)
ARTICLE_SEGMENT = Aggregate(
    "article_segment",
    "Article impressions and clicks by hour and kind of visitor.",
    (DAY, ARTICLE_ID, MODULE, EXPLORE, HOUR, ATTRIBUTES),
    (IMPRESSIONS, CLICKS),
)
AD_SEGMENT = Aggregate(
    "ad_segment",
    "Ad impressions and clicks by segment.",
    (DAY, CONTRACT_ID, EXPLORE, PAGE, HOUR, ATTRIBUTES),
    (IMPRESSIONS, CLICKS),
)
AD_DAY = Aggregate(
    "ad_day", "Each contract's impressions and clicks on each day.", (DAY, CONTRACT_ID), (IMPRESSIONS, CLICKS)
)

AD_DECISIONS = Aggregate(
    "ad_decisions",
    "How often a server decided on each contract's ad, whether or not it was rendered. 0 if the log does not say.",
    (DAY, CONTRACT_ID),
    (Column("decisions", NUMBER, "Ads decided on.", "ads", minimum=0),),
)

REJECTS = Table(
    "rejects",
    "The unreadable rows in the files that the plan read.",
    (),
    (
        SOURCE,
        Column("reason", TEXT, "Why the row could not be read."),
        Column("record", TEXT, "The row as it was found."),
    ),
)

BY_KIND = {
    "views": (PAGE_MINUTE, SEGMENT_VIEWS),
    "articles": (ARTICLE_MINUTE, ARTICLE_DAY, ARTICLE_SEGMENT, ARTICLE_POSITION),
    "ads": (AD_SEGMENT, AD_DAY, AD_DECISIONS),
}
"""The aggregates that each kind of log feeds."""
