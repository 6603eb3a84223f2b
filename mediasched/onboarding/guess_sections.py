"""Guesses the [[logs]] sections for a sample of one kind of file, each with its reasons."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from mediasched.logs import requests
from mediasched.logs.layout import Layout
from mediasched.logs.presets.base import IN_DOUBT, Reading, Source
from mediasched.logs.sql import field_sql, fields_in
from mediasched.onboarding.guess_columns import SampledColumns, read_time
from mediasched.readers.dates import DAY_AND_HOUR, DateOrder
from mediasched.readers.text import column_name
from mediasched.site.sections.logs import Expression, LogKind
from mediasched.wording import some_of

_ATTRIBUTES = ("device", "device_type", "device_category", "platform", "region", "country")
_MOST_VALUES = 50  # of an attribute that no contract asks for, since each multiplies the segments
_FRONT_PAGES = ("home", "homepage", "front", "frontpage", "front_page", "index", "start")
_EPOCHS = {9: "seconds", 10: "seconds", 13: "milliseconds", 16: "microseconds", 19: "nanoseconds"}
# The settings name events by these patterns, and not by the sampled values, so that a rare one is not filtered out.
_PAGE_VIEWS = ("[$]?(page|screen).?(view|load)(ed)?$", "(view|page|pv)$")
_IMPRESSIONS = "(?!.*viewab).*(impr|shown)|imp$"
_ALSO_SHOWN = "(ad.?)?(view|display|serve|render)(e?d)?$"
_CLICKS = ".*click|clk$"
_NO_VIEWS = (
    "(.*[^a-z])?(ping|heartbeat|scroll|click|engage|leave|exit|unload|submit|track|identify)(e?d|s|ment)?([^a-z]|$)"
)
_COUNT_WORDS = {"views": "views|aufrufe", "impressions": "impressions|imps", "clicks": "clicks"}
_OTHER_MEASURES = re.compile(
    r"user|visit|session|uniq|nutzer|besuch|click|event|bytes|revenue|cost|cp[cm]|ctr|rate|time|duration|avg|average|per"
)
_RATIOS = re.compile(r"(^|_)(per|rate|avg|average|unique|viewable|measurable|unfilled|eligible)(_|$)|%")
_CLUES = {
    "impressions": "impr",
    "clicks": "click",
    "articles": "teaser|featured|recomm",
    "ads": r"(?<![a-z])ads?(?![a-z])",
}
_IDS: dict[LogKind, str] = {"articles": "article_id", "ads": "contract_id"}


def clues_in(path: str) -> frozenset[str]:
    """What the names of a file and of its folder say that it holds."""
    parts = path.lower().replace("clickstream", "").split("/")
    names = [part for part in parts if not re.fullmatch(r"[\d-]+|.*=.*", part)]  # without dates and Hive folders
    folder_and_file = "/".join(names[-2:])
    return frozenset(clue for clue, pattern in _CLUES.items() if re.search(pattern, folder_and_file))


@dataclass
class Guess:
    """One [[logs]] section, without its path."""

    kind: LogKind
    preset: str | None = None
    columns: dict[str, Source] = field(default_factory=dict)
    conditions: list[str] = field(default_factory=list)
    header: tuple[str, ...] = ()
    period_minutes: int | None = None
    has_counts: bool = False
    """Whether a row stands for several events."""
    id: tuple[str, ...] = field(default=(), compare=False)
    replace_days: bool = field(default=False, compare=False)
    date_order: DateOrder | None = field(default=None, compare=False)
    reasons: dict[str, str] = field(default_factory=dict, compare=False)
    """By the column or the setting that each explains."""
    attributes: list[str] = field(default_factory=list, compare=False)
    front_page: str | None = field(default=None, compare=False)


class Guesser:
    """`clues` are those in the files' name, and `targeted` the attributes that the catalogs target."""

    def __init__(
        self, clues: frozenset[str], layout: Layout, columns: SampledColumns, targeted: Collection[str] = ()
    ) -> None:
        self._clues = clues
        self._columns = columns
        self._targeted = targeted
        self._fields = dict(zip(layout.columns, layout.all_fields, strict=True))
        self._time_columns = columns.time_columns()
        self._event_column = columns.with_role("event")

    def guesses(self) -> list[Guess]:
        """One file may feed several kinds. One without a time feeds none."""
        if not self._time_columns:
            return []
        guesses = self.of_items()
        if self._page_views() or not guesses:
            guesses.insert(0, self.views())
        return guesses

    def of_items(self) -> list[Guess]:
        """The sections that read the files as logs of articles and of ads, as far as they seem to be such."""
        return [guess for guess in map(self._impressions, _IDS) if guess] if self._time_columns else []

    def views(self) -> Guess:
        """The section that reads the files as a log of page views."""
        columns = self._columns
        guess = self._new_guess("views")
        if not self._add_count(guess, "views", columns.with_role("views") or columns.with_role("impressions")):
            guess.reasons["kind"] = 'Each row is one view. If it counts several, name that column: views = "...".'
        if events := self._page_views() or self._seen(_IMPRESSIONS):
            self._keep_events(guess, events)
        elif self._seen(_NO_VIEWS):
            guess.conditions.append(f"NOT coalesce({self._is_event(_NO_VIEWS)}, false)")
            guess.reasons["where"] = "Events that are known to be no page views are left out. Add any others."
        if url := columns.with_role("url"):
            self._read_as_requests(guess, url)
        if page := columns.with_role("page"):
            guess.columns["page"] = page
            guess.reasons.pop("page", None)
            guess.front_page = next((each for each in columns.values[page] if each.lower() in _FRONT_PAGES), None)
        self._add_roles(guess, "user_id", "agent")
        self._look_behind_proxies(guess, is_in_preset=False)
        return guess

    def from_preset(self, kind: LogKind, preset: str, title: str, reading: Reading) -> Guess:
        """The section that names a preset, and adds only what the sample shows of this site."""
        count = "views" if kind == "views" else "impressions"
        guess = Guess(kind, preset, period_minutes=reading.period_minutes, has_counts=bool(reading.period_minutes))
        left_out = f" It leaves out {', '.join(reading.conditions)}." if reading.conditions else ""
        guess.reasons["preset"] = f"This is {title}.{left_out} `where` adds to that, and [logs.columns] overrules it."
        guess.reasons["period_minutes"] = "Each row counts so many minutes, and is spread over them."
        if reading.columns.get(count) == IN_DOUBT:
            self._add_count(guess, count, IN_DOUBT)
        for name in dict.fromkeys([*self._targeted, *_ATTRIBUTES]):
            given = self._columns_in(reading.columns.get(name))
            if given and (name in self._targeted or self._has_few_values(given[0])):
                guess.attributes.append(name)
            elif name in self._targeted and (named := self._columns.named(name)):
                guess.columns[name] = named[0]
                guess.attributes.append(name)
        if self._has_front_page(self._columns_in(reading.columns.get("url"))):
            guess.front_page = "home"
        self._look_behind_proxies(guess, is_in_preset=True)
        return guess

    def _read_as_requests(self, guess: Guess, column: str) -> None:
        """Takes the page from a column of URLs, and keeps only the requests for pages."""
        columns = self._columns
        url = self._sql(column)
        status, method, content_type = (self._role_sql(role) for role in ("status", "method", "content_type"))
        if method and "GET" not in columns.values[str(columns.with_role("method"))]:  # a beacon's rows are all POST
            method = None
        guess.columns["url"] = column
        if columns.mostly(column, "[A-Z]+ "):  # the whole request line
            method = method or f"split_part({url}, ' ', 1)"
            url = f"split_part({url}, ' ', 2)"
            guess.columns["url"] = Expression(sql=url)
        guess.columns["page"] = Expression(sql=requests.section_sql(url))
        guess.reasons["page"] = "The first part of the path, so /sports/final.html is `sports`. / is the front page."
        if self._has_front_page([column]):
            guess.front_page = "home"
        if status or method or not guess.conditions:  # an event that is called a page view is one, whatever its URL
            conditions = requests.page_conditions(url, status, method, content_type)
            guess.conditions += conditions.values()
            guess.reasons["where"] = f"Only pages that were served count, and no {', '.join(conditions)}."

    def _has_front_page(self, url_columns: list[str]) -> bool:
        """Whether / was served. A cell may also be a request line, or the parameters of an event."""
        status = self._columns.with_role("status")
        served = (row for row in self._columns.rows if not status or str(row.get(status)) in ("200", "304"))
        for cell in (str(row.get(name)) for row in served for name in url_columns):
            url = re.search(r"(?:^|^[A-Z]+ |page_location\W.*?)((?:https?:/)?/[^\s'\"]*)", cell)
            if url and re.match(requests.FRONT_PAGE, url[1]):
                return True
        return False

    def _look_behind_proxies(self, guess: Guess, *, is_in_preset: bool) -> None:
        """A preset sees through a proxy with a private address. Only the sample shows one with a public address."""
        columns = self._columns
        client, forwarded = columns.with_role("user_id"), columns.with_role("forwarded")
        if not client or not forwarded or not columns.mostly(client, requests.ADDRESS):
            return
        readers = {found[0] for each in columns.values[forwarded] if (found := re.search(requests.ADDRESS, each))}
        is_mostly_forwarded = not columns.has_gaps(forwarded, 0.5) and len(readers) > len(set(columns.values[client]))
        if is_mostly_forwarded:
            guess.columns["user_id"] = Expression(sql=requests.forwarded_sql(self._sql(client), self._sql(forwarded)))
        elif not is_in_preset:
            guess.columns["user_id"] = Expression(sql=requests.reader_sql(self._sql(client), self._sql(forwarded)))
        guess.reasons["user_id"] = "Behind a proxy, the reader is the first address that it has forwarded."

    def _impressions(self, kind: LogKind) -> Guess | None:
        """The section that reads the files as a log of articles or of ads, if they seem to be one."""
        columns = self._columns
        id_column = columns.with_role(_IDS[kind])
        if not id_column:
            return None
        shown = self._seen(_IMPRESSIONS, id_column)
        clicks = columns.with_role("clicks") or self._worded("clicks")
        has_counts = bool(clicks or columns.named("impressions", "imps") or self._worded("impressions"))
        is_named_so = bool(self._clues & {kind, "impressions", "clicks"}) or id_column in columns.named("contract_id")
        is_named_so |= bool(self._seen(_CLICKS, id_column)) and kind == "ads"
        # An id is not enough: a log of page views may say which article was read, or which campaign brought the reader.
        if not (shown or has_counts or is_named_so):
            return None
        guess = self._new_guess(kind)
        guess.columns[_IDS[kind]] = id_column
        self._add_count(guess, "impressions", columns.with_role("impressions"))
        if clicks:
            self._add_count(guess, "clicks", clicks)
        self._add_roles(guess, "explore", "page" if kind == "ads" else "user_id")
        shown = shown or self._seen(_ALSO_SHOWN, id_column)
        if shown:
            self._keep_events(guess, f"{shown}|{_CLICKS}")
        if not clicks:
            self._count_clicks(guess, shown, id_column)
        if columns.has_gaps(id_column, 0.05):
            guess.conditions.append(f"{self._sql(id_column)} IS NOT NULL")
        if "explore" not in guess.columns:
            guess.reasons["kind"] = 'To mark the rows of a test bucket, add a column: explore = { sql = "..." }.'
        return guess

    def _count_clicks(self, guess: Guess, shown: str | None, id_column: str) -> None:
        """Tells clicks from impressions by a row's event, or else by the files' name."""
        count = guess.columns.get("impressions")
        if count == IN_DOUBT:
            return
        events = self._events(id_column)
        clicks = {event for event in events if re.match(_CLICKS, event)}
        if shown or clicks:
            is_click = self._is_event(_CLICKS)
            each, none = (f"string({self._sql(count)})", "'0'") if isinstance(count, str) else ("1", "0")
            guess.columns["impressions"] = Expression(sql=f"if({is_click}, {none}, {each})")
            guess.columns["clicks"] = Expression(sql=f"if({is_click}, {each}, {none})")
            guess.reasons["impressions"] = "A row's event tells a click from an impression."
        elif "clicks" in self._clues and "impressions" not in self._clues:
            guess.columns["clicks"] = count or Expression(sql="1")
            guess.columns["impressions"] = Expression(sql="0")
            guess.reasons["impressions"] = "Going by the files' name, a row is a click."
        if not shown and clicks and len(events - clicks) > 1:
            guess.columns["impressions"] = IN_DOUBT
            example = f"int({self._sql(str(self._event_column))} = '...')"
            guess.reasons["impressions"] = (
                f'Which of {some_of(sorted(events - clicks))} is an impression? Write {{ sql = "{example}" }}.'
            )

    def _add_count(self, guess: Guess, name: str, column: str | None) -> bool:
        """Failing a `column` with a usual name, it seeks one by its words and values. Returns whether one counts."""
        column = column or (self._is_a_report() and (self._worded(name) or self._unnamed_count(name))) or None
        if not column:
            return False
        guess.columns[name] = column
        guess.has_counts |= name != "clicks"
        if column == IN_DOUBT:
            guess.reasons[name] = f"Which column counts the {name}? Those with numbers: {some_of(self._numbers(), 20)}."
        elif name == "views":
            guess.reasons[name] = "Each row counts this many views."
        return True

    def _new_guess(self, kind: LogKind) -> Guess:
        """A section with what every kind has: the time and the attributes."""
        guess = Guess(kind)
        guess.columns["time"], guess.reasons["time"] = self._time()
        for name in dict.fromkeys([*self._targeted, *_ATTRIBUTES]):
            named = self._columns.named(name)
            if named and (name in self._targeted or self._has_few_values(named[0])):
                guess.columns[name] = named[0]
                guess.attributes.append(name)
        return guess

    def _time(self) -> tuple[Source, str]:
        """The source of the time, and the reason for it."""
        first, *time_of_day = self._time_columns
        example = self._columns.values[first][0]
        if self._columns.mostly(first, DAY_AND_HOUR):
            reason = f"Days with their hour, such as {example}, which are given their minutes."
            return Expression(sql=f"{self._sql(first)} || '00'"), reason
        if not time_of_day:
            return first, _describe_time(example)
        sql = f"{self._sql(first)} || ' ' || {self._clock_sql(*time_of_day)}"
        return Expression(sql=sql), "The day and the time of day stand in separate columns."

    def _clock_sql(self, clock_or_hour: str, minute: str | None = None) -> str:
        if ":" in self._columns.values[clock_or_hour][0]:
            return self._sql(clock_or_hour)
        minute_sql = self._sql(minute) if minute else "0"
        return f"lpad({self._sql(clock_or_hour)}, 2, '0') || ':' || lpad({minute_sql}, 2, '0')"

    def _add_roles(self, guess: Guess, *roles: str) -> None:
        for role in roles:
            if column := self._columns.with_role(role):
                guess.columns[role] = column

    def _role_sql(self, role: str) -> str | None:
        column = self._columns.with_role(role)
        return column and self._sql(column)

    def _columns_in(self, source: Source | None) -> list[str]:
        """Those of the sample that a preset's source is made from."""
        names = (".".join(each) for each in fields_in(source.sql)) if isinstance(source, Expression) else ()
        return [name for name in names if name in self._columns.values]

    def _has_few_values(self, column: str) -> bool:
        return 0 < len(set(self._columns.values[column])) <= _MOST_VALUES

    def _keep_events(self, guess: Guess, pattern: str) -> None:
        guess.conditions.append(self._is_event(pattern))
        guess.reasons["where"] = "Other events are left out."

    def _numbers(self) -> list[str]:
        return [name for name in self._columns.counts() if name not in self._time_columns]

    def _is_a_report(self) -> bool:
        """Whether its rows are on whole minutes, and name neither a reader nor a status."""
        columns = self._columns
        if columns.with_role("user_id") or columns.with_role("status"):
            return False
        *_, clock = self._time_columns
        has_seconds = clock != self._time_columns[0] and columns.mostly(clock, r"\d+:\d+:(?!00)")
        return not has_seconds and not columns.mostly(self._time_columns[0], _has_seconds)

    def _worded(self, count: str) -> str | None:
        """The column with such a name as `Served impressions`. If there are several, it is in doubt."""
        names = {name: column_name(name) for name in self._numbers()}
        found = [
            name for name, words in names.items() if re.search(_COUNT_WORDS[count], words) and not _RATIOS.search(words)
        ]
        if not found or not self._is_a_report():
            return None
        return found[0] if len(found) == 1 else IN_DOUBT

    def _unnamed_count(self, count: str) -> str | None:
        """Rows that do not repeat within a file are counts. One column of numbers is taken unless its name objects."""
        every_number = self._numbers()
        numbers = [name for name in every_number if count == "views" or "click" not in name.lower()]
        key_columns = [name for name in self._columns.values if name not in every_number]
        rows = max(self._columns.by_file, key=len)
        keys = {tuple(str(row.get(name)) for name in key_columns) for row in rows}
        if not numbers or len(keys) <= 0.9 * len(rows):
            return None
        return numbers[0] if len(numbers) == 1 and not _OTHER_MEASURES.search(numbers[0].lower()) else IN_DOUBT

    def _events(self, id_column: str | None = None) -> set[str]:
        """The sampled events in lower case, of the rows that have this id."""
        if not self._event_column:
            return set()
        rows = (row for row in self._columns.rows if not id_column or row.get(id_column) not in (None, ""))
        return {str(row[self._event_column]).lower() for row in rows if row.get(self._event_column)}

    def _seen(self, pattern: str, id_column: str | None = None) -> str | None:
        """The pattern, if a sampled event matches it."""
        return pattern if any(re.match(pattern, event) for event in self._events(id_column)) else None

    def _page_views(self) -> str | None:
        """Where there are page views by that name, a mere `view` is of something else."""
        return next(filter(None, map(self._seen, _PAGE_VIEWS)), None)

    def _is_event(self, pattern: str) -> str:
        return f"lower({self._sql(str(self._event_column))}) RLIKE '^(?:{pattern})'"

    def _sql(self, column: str) -> str:
        return field_sql(self._fields[column])


def _has_seconds(text: str) -> bool:
    time = read_time(text)
    return bool(time and time.second)


def _describe_time(example: str) -> str:
    time = read_time(example)
    whole = example.partition(".")[0]
    if whole.isdigit() and len(whole) in _EPOCHS:
        return f"Epoch {_EPOCHS[len(whole)]}, such as {example}."
    if time and time.tzinfo:
        return f"Times with an offset, such as {example}."
    return f'Times on the site\'s clock, such as {example}. If they are in UTC, add timezone = "UTC" below `kind`.'
