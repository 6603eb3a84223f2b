"""Tells what the columns of an unknown log hold, from their names and a sample of their values."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from mediasched.logs.formats.lines import spread
from mediasched.logs.layout import bare_name
from mediasched.readers.dates import DAY_AND_HOUR, DateOrder, Moment, orders_shown
from mediasched.readers.faults import Unreadable
from mediasched.readers.text import column_name

# What web servers, CDNs, ad servers and analytics tools call each role, the likeliest first.
_NAMES = {
    "time": "time timestamp event_time event_timestamp ts datetime time_local time_iso8601 occurred_at created_at "
    "request_time collector_tstamp minute hour date day",
    "views": "views page_views pv hits requests count cnt n total",
    "impressions": "impressions imps shown views count cnt n",
    "clicks": "clicks click clicked is_click is_clicked",
    "article_id": "article_id article item_id content_id teaser_id post_id news_id story_id",
    "contract_id": "contract_id contract line_item_id line_item ad_id ad order_id campaign_id campaign",
    "explore": "explore is_explore exploration test_bucket is_test is_random",
    "user_id": "user_id visitor_id visitor anonymous_id user_pseudo_id client_id uid user cookie_id cookie device_id "
    "session_id client_ip remote_addr ip_address ip c_ip remote_host client host",
    "agent": "agent user_agent http_user_agent cs_user_agent ua",
    "page": "page section page_type page_name",
    "url": "url page_url path page_path uri request_uri cs_uri_stem page_location request page",
    "forwarded": "forwarded_for x_forwarded_for http_x_forwarded_for cs_x_forwarded_for xff x_real_ip http_x_real_ip "
    "true_client_ip cf_connecting_ip",
    "content_type": "content_type sent_http_content_type response_content_type mime_type",
    "status": "status status_code http_status sc_status response response_code code",
    "method": "method http_method request_method cs_method verb",
    "event": "event event_type event_name action type kind",
}
# For longer names, such as EdgeResponseStatus.
_LAST_WORDS = {
    "status": r"_status(_code)?$",
    "method": r"_method$",
    "agent": r"_user_?agent$",
    "user_id": r"(remote|client)_ip$|_(user|visitor)_?id$",
}
# What most values of a column look like if it has the role.
_FITS = {
    "views": r"\d[\d.,'\s]*([eE]\+?\d+)?$",
    "impressions": r"\d[\d.,'\s]*([eE]\+?\d+)?$",
    "clicks": r"(?i)(\d[\d.,'\s]*|true|false|yes|no)$",
    "explore": r"(?i)([01]|true|false|yes|no)$",
    "url": r"([A-Z]+ )?(https?:/)?/",
    "page": r"(?!(https?:/)?/)",
    "status": r"[1-5]\d\d$",
    "method": r"[A-Z]{3,8}$",
    "content_type": r"(text|image|application|font|video|audio)/",
}
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?$"
_TIME_WORDS = re.compile(r"time|date|epoch|stamp|zeit|(_at|_ts|_ms|^t)$", re.IGNORECASE)
_OF_ANOTHER_REQUEST = re.compile(r"refer|utm|previous|source|origin|upstream|cache", re.IGNORECASE)
_NO_COUNT = re.compile(r"^(year|month|week|day|hour|minute|position|slot|rank|index|row|width|height)$")
_TESTED_VALUES = 200
_SHORTEST_MONTH = timedelta(days=28)

Row = Mapping[str, Any]


class SampledColumns:
    """A sample by column. Empty cells and lists are left out."""

    def __init__(self, names: Sequence[str], *by_file: Sequence[Row]) -> None:
        self.by_file = by_file
        self.rows = [row for rows in by_file for row in rows]
        self.values = {name: _filled_cells(self.rows, name) for name in names}
        self._tested = {name: spread(values, _TESTED_VALUES) for name, values in self.values.items()}

    def named(self, *spellings: str) -> list[str]:
        """The columns with such a name, in that order. A nested field also goes by the end of its name."""
        return [name for spelling in spellings for name in self.values if bare_name(spelling) in _endings(name)]

    def with_role(self, role: str) -> str | None:
        """The likeliest column for a role, such as `url`: it has a usual name for it, and values that fit."""
        own = [name for name in self.values if not _OF_ANOTHER_REQUEST.search(name)]
        named = self.named(*_NAMES[role].split())
        if role in _LAST_WORDS:
            named += [name for name in own if re.search(_LAST_WORDS[role], column_name(name))]
        fitting = [name for name in named if self.mostly(name, _FITS.get(role, ""))]
        if role == "user_id":  # a login that few have tells less than an address, and `host` may be the server's
            fitting = [name for name in fitting if not self.has_gaps(name, 0.5)] or fitting
            fitting = [name for name in fitting if "host" not in _endings(name) or len(set(self.values[name])) > 5]
        if role == "url" and not fitting:
            fitting = [name for name in own if self.mostly(name, _FITS[role])]
        return next(iter(fitting), None)

    def mostly(self, name: str, fits: str | Callable[[str], object]) -> bool:
        """Whether most of a column's values fit a pattern or pass a test."""
        test = re.compile(fits).match if isinstance(fits, str) else fits
        values = self._tested[name]
        return sum(bool(test(value)) for value in values) > len(values) / 2

    def has_gaps(self, name: str, share: float = 0) -> bool:
        """Whether more than this share of a column's cells are empty."""
        return len(self.rows) - len(self.values[name]) > share * len(self.rows)

    def time_columns(self) -> tuple[str, ...]:
        """The column with the time, or those with the day and then the clock, or the day, the hour and the minute."""
        return self._time_columns

    def date_order(self) -> DateOrder | None:
        """That which some date tells, or else that which puts them all within a month while the other does not."""
        written = {text for name in self._time_columns[:1] for text in self._tested[name]}
        moments = [moment for moment in map(_moment, written) if moment]
        orders = list(orders_shown(moments))
        if orders or not moments:
            return orders[0] if len(orders) == 1 else None
        for order in moments[0].readings:
            days = [moment.readings[order].date() for moment in moments]
            if max(days) - min(days) < _SHORTEST_MONTH:
                orders.append(order)
        return orders[0] if len(orders) == 1 else None

    @cached_property
    def _time_columns(self) -> tuple[str, ...]:
        candidates = self.named(*_NAMES["time"].split())
        candidates += [name for position, name in enumerate(self.values) if self._may_be_a_time(name, position)]
        times = [name for name in dict.fromkeys(candidates) if self.mostly(name, read_time)]
        if not times:  # the name alone decides, and `check` will show the values that cannot be read
            filled = [name for name in self.named("time", "timestamp") if self.values[name]]
            return tuple(filled[:1])
        for name in times:
            if not all(_is_day(text) for text in self._tested[name] if read_time(text)):
                return (name,)
        return times[0], *self._time_of_day_columns()

    def counts(self) -> list[str]:
        """The columns of numbers that are not named as ids, places or parts of a time."""
        named = (name for name in self.values if not _is_named_as_id(name) and not _NO_COUNT.match(bare_name(name)))
        return [name for name in named if self.mostly(name, _FITS["views"])]

    def _may_be_a_time(self, name: str, position: int) -> bool:
        """Any long id would pass for an epoch, so a bare number needs a name that speaks of time, or to stand first."""
        if _TIME_WORDS.search(name) or not self.mostly(name, r"\d+$"):
            return True
        return position == 0 and not _is_named_as_id(name)

    def _time_of_day_columns(self) -> list[str]:
        if clocks := [name for name in self.values if self.mostly(name, _CLOCK)]:
            return clocks[:1]
        hours = [name for name in self.named("hour") if self.mostly(name, r"\d\d?$")]
        minutes = [name for name in self.named("minute") if self.mostly(name, r"\d\d?$")]
        if not hours:
            return []
        return hours[:1] + minutes[:1]


def read_time(text: str, order: DateOrder | None = None) -> datetime | None:
    moment = _moment(text)
    if moment is None:
        return None
    return moment.readings[order] if order in moment.readings else next(iter(moment.readings.values()))


def _moment(text: str) -> Moment | None:
    with suppress(Unreadable):
        return Moment.parse(f"{text}00" if re.match(DAY_AND_HOUR, text) else text.strip("[]"))
    return None


def _filled_cells(rows: Iterable[Row], name: str) -> list[str]:
    cells = (row.get(name) for row in rows)
    texts = (str(cell) for cell in cells if cell is not None and not isinstance(cell, list))
    return [text for text in texts if text not in ("", "-")]


def _is_named_as_id(name: str) -> bool:
    return bare_name(name).endswith("id")


def _is_day(text: str) -> bool:
    return ":" not in text and not re.search(r"\d{9}|T\d", text)


def _endings(name: str) -> list[str]:
    """The names that a nested field goes by: `a.b.c` is also `b.c` and `c`."""
    parts = name.split(".")
    return [bare_name("".join(parts[start:])) for start in range(len(parts))]
