"""The bodies of requests and answers, from which the OpenAPI contract follows."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetPydanticSchema, model_validator
from pydantic_core import core_schema

from mediasched.readers.faults import Unreadable
from mediasched.readers.numbers import parse_number

LARGEST_VIEW, LARGEST_EVENT = 64 * 1024, 128 * 1024
"""In bytes. An event's token holds its view's page and visitor."""
LONGEST_VALUE = 2048
MOST_VALUES = 200

_DOCUMENTED = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)
_STRICT = ConfigDict(**_DOCUMENTED, strict=True, extra="forbid")


def _value_schema(*_: object) -> core_schema.CoreSchema:
    """A union with one message, where pydantic would give one for each of its types."""
    text = core_schema.str_schema(max_length=LONGEST_VALUE, strict=True)
    number = core_schema.int_schema(ge=-(2**64), le=2**64, strict=True)
    texts = core_schema.list_schema(text, max_length=MOST_VALUES)
    return core_schema.union_schema(
        [text, number, core_schema.bool_schema(strict=True), texts, core_schema.none_schema()],
        mode="left_to_right",
        custom_error_type="visitor_value",
        custom_error_message=f"Input should be a text of up to {LONGEST_VALUE} characters, a list of up to "
        f"{MOST_VALUES} texts, a whole number, true, false or null",
    )


VisitorValue = Annotated[str | int | bool | list[str] | None, GetPydanticSchema(_value_schema)]


class ViewRequest(BaseModel):
    """A page view."""

    model_config = _STRICT

    page: str = Field(max_length=LONGEST_VALUE, examples=["home"])
    """As in the views log. One that the plan does not know gets a decision too."""
    visitor: dict[str, VisitorValue] = Field(default_factory=dict, max_length=MOST_VALUES)
    """The `user_id` and the site's attributes. Any may be missing."""
    visit: str | None = None
    """That of the visitor's last answer, to go on with its stories."""
    seen: dict[str, int] | None = None
    """The visitor's counts under frequency caps, if you keep them: `{}` at first, and then that of the last answer."""


class EventRequest(BaseModel):
    """What became of one decision."""

    model_config = _STRICT

    token: str
    """That of the decision."""
    type: Literal["impression", "click"]


def _from_text(*, count: bool) -> BeforeValidator:
    """A number is read as in the command's options."""

    def parse(given: object) -> object:
        try:
            return parse_number(given, count=count) if isinstance(given, str) else given
        except Unreadable as error:
            raise ValueError(f"It {error}".rstrip(".")) from None

    return BeforeValidator(parse)


_Day = Annotated[date, Field(ge=date(1970, 1, 2), le=date(2200, 12, 31))]


class InventoryQuery(BaseModel):
    """The options of `mediasched inventory`."""

    model_config = ConfigDict(**_DOCUMENTED, extra="forbid")

    targeting: str = ""
    """Such as `page=sport; device=mobile`. Empty matches every view."""
    first: _Day | None = Field(None, alias="from")
    """The first local day. By default the plan's."""
    last: _Day | None = Field(None, alias="to")
    """The last local day. By default the contract runs for `availability_days`."""
    keywords: str = Field("generic", max_length=LONGEST_VALUE)
    """Joined by `|`."""
    quantity: Annotated[int, Field(ge=0), _from_text(count=True)] = 0
    """The impressions to sell, to see who would fall short."""
    frequency_cap: str = Field("", max_length=LONGEST_VALUE)
    """Such as `3/day`. It may also be spelt `frequency-cap`."""
    confidence: Annotated[float, _from_text(count=False)] | None = None
    """That of the low figures, by default 0.8. If it is given, they also decide `can_sell`."""
    day: _Day | None = Field(None, alias="date")
    """Ask that day's plan, as of its start."""

    @model_validator(mode="before")
    @classmethod
    def _spelt_as_the_option(cls, given: dict[str, Any]) -> dict[str, Any]:
        others = {name: value for name, value in given.items() if name != "frequency-cap"}
        return others | {"frequency_cap": given["frequency-cap"]} if "frequency-cap" in given else others


class Documented:
    """Answers are dataclasses, which take a tenth of a model's time to make."""

    __pydantic_config__ = _DOCUMENTED


@dataclass
class ChosenArticle(Documented):
    article_id: str | None
    """Null if no article may be shown."""
    token: str | None


@dataclass
class ChosenAd(Documented):
    slot: str
    contract_id: str | None
    """Null if the slot is unsold on this view."""
    token: str | None


@dataclass
class ChosenFrame(Documented):
    story_id: str
    position: int
    frame: int
    """Counted from 0, like `position`."""
    token: str | None


@dataclass
class ViewAnswer(Documented):
    """What the page view shows. Report each thing that is shown or clicked with its `token`."""

    featured: ChosenArticle
    article: ChosenArticle
    """That of the personalised module."""
    ads: list[ChosenAd]
    """One for each slot of the page."""
    stories: list[ChosenFrame]
    visit: str | None
    """Send it with the visitor's next view. Null if the site has no stories."""
    seen: dict[str, int] | None
    """The request's, brought up to date."""
    run_id: str
    stale: bool
    """Whether today is not the plan's day."""
    ignored: list[str]
    """The names in `visitor` that are no attributes of the site."""


@dataclass
class EventAnswer(Documented):
    event_id: str
    """The same whenever this event is sent."""


@dataclass
class FeaturedRun(Documented):
    article_id: str
    start: datetime
    end: datetime


@dataclass
class ScheduleAnswer(Documented):
    """The running order of the featured slot."""

    run_id: str
    day: date
    stale: bool
    runs: list[FeaturedRun]


@dataclass
class HealthAnswer(Documented):
    status: Literal["ok", "stale", "degraded"]
    """`stale` if today is not the plan's day, and else `degraded` if there are `errors`. Decisions go on in both."""
    run_id: str
    day: date
    policy: str
    stale: bool
    errors: list[str]
    """What has gone wrong in the background. Only a caller who may see the book gets the full messages."""


@dataclass
class Contender(Documented):
    contract_id: str
    impressions: float
    """What it holds of the supply that limits the sale."""
    direct: bool
    """Whether it matches some of the same views."""
    would_lose: float
    status: str


class InventoryAnswer(BaseModel):
    """What `mediasched inventory --json` prints. `can_sell` and `unfilled` are there if a quantity was given."""

    model_config = ConfigDict(extra="forbid")

    plan: date
    first: date = Field(alias="from")
    last: date = Field(alias="to")
    matched: float
    available: float
    can_sell: bool | None = None
    unfilled: float | None = None
    matched_low: float
    available_low: float
    confidence: float
    diluted: float
    warnings: list[str]
    contending: list[Contender]


@dataclass
class Refusal(Documented):
    error: str
    """The cause and the fix."""
