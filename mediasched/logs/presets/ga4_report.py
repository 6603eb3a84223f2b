"""A report of Google Analytics 4, from its Data API or downloaded from its web pages. Times are the property's."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed, day_and_clock, of_page

_MINUTES = ("dateHourMinute", "Date hour and minute")
_HOURS = ("dateHour", "Date + hour (YYYYMMDDHH)")
_PATHS = (
    "pagePath",
    "pagePathPlusQueryString",
    "unifiedPagePathScreen",
    "pageLocation",
    "Page path and screen class",
    "Page path + query string",
    "Page path + query string and screen class",
)
_OWN_NAMES = ("screenPageViews", "activeUsers", "totalUsers", "engagedSessions", "Page path and screen class")


def _recognises(columns: FileColumns) -> bool:
    is_its_own = "Google Analytics" in columns.layout.describe() or columns.present(*_OWN_NAMES, _HOURS[1])
    has_times = columns.present(*_MINUTES, *_HOURS, "date")
    return bool(is_its_own and has_times)


def _time(columns: FileColumns) -> tuple[str, int]:
    """Its SQL, and the minutes that a row counts."""
    minute = columns.first("minute")
    if minutes := columns.first(*_MINUTES):
        return minutes, 1
    if hours := columns.first(*_HOURS):
        return f"string({hours}) || lpad({minute or 0}, 2, '0')", 1 if minute else 60
    day = columns.required("date")
    if hour := columns.first("hour"):
        return day_and_clock(day, hour, minute), 1 if minute else 60
    return day, 1440


def _read(columns: FileColumns) -> Reading:
    time, period_minutes = _time(columns)
    with_host = columns.first("fullPageUrl")
    url = columns.first(*_PATHS) or (with_host and f"'https://' || {with_host}")
    sources = of_page(url) | computed(
        time=time, device=columns.first("deviceCategory"), country=columns.first("country")
    )
    reading = Reading(sources, period_minutes=period_minutes)
    counts = ["screenPageViews", "Views", "pageViews"]
    if event := columns.first("eventName"):
        reading.conditions["events other than page_view"] = f"{event} = 'page_view'"
        counts.append("eventCount")
    reading.columns["views"] = columns.count(*counts)
    return reading


PRESET = Preset("a report of Google Analytics", _recognises, _read)
