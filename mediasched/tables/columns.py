"""The columns that several tables share."""

from mediasched.tables.spec import BOOLEAN, DATE, INTEGER, NUMBER, TEXT, TIME, Column

UNKNOWN = "(none)"
"""Stands for a page or an attribute value that a log row does not give."""

DAY = Column("day", DATE, "The local day.")
MINUTE = Column("minute", TIME, "The start of the minute.")
HOUR = Column("hour", INTEGER, "The hour on the local clock.", minimum=0, maximum=23)
PAGE = Column("page", TEXT, "The page, or the kind of page.")
ARTICLE_ID = Column("article_id", TEXT, "The article.")
CONTRACT_ID = Column("contract_id", TEXT, "The ad contract.")
MODULE = Column("module", TEXT, "Where the article was shown.", choices=("featured", "personal"))
EXPLORE = Column("explore", BOOLEAN, "Whether these are impressions of the test bucket.")

VIEWS = Column("views", NUMBER, "Page views.", "views", minimum=0)
IMPRESSIONS = Column("impressions", NUMBER, "Times shown.", "impressions", minimum=0)
CLICKS = Column("clicks", NUMBER, "Times clicked.", "clicks", minimum=0)
CTR = Column("ctr", NUMBER, "The chance that an impression is clicked.", minimum=0, maximum=1)
