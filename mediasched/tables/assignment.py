"""What the assignment stage publishes."""

from mediasched.tables.columns import CONTRACT_ID, CTR, HOUR, IMPRESSIONS, PAGE
from mediasched.tables.spec import Table

ASSIGNMENT = Table(
    "assignment",
    "The ads that each page rotates in each hour.",
    (PAGE, HOUR, CONTRACT_ID),
    (
        CTR.but(description="The ad's CTR on the views of this page and hour that it targets."),
        IMPRESSIONS.but(description="What the rotation is expected to deliver before the contract stops at its goal."),
    ),
)
