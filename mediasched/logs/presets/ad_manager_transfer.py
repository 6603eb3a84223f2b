"""Google Ad Manager's Data Transfer files. Only a file's name says what its rows are."""

import re

from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed, of_page

_OTHER_EVENTS = (
    r"(?i)Network(Backfill)?+((?!Impressions|Clicks)[a-z]+[_-]\d[^/]*$"
    r"|Requests|CodeServes|ActiveViews|Bids|Activities|[a-z]+Conversions)"
)
"""A file that is named as Google does, or a known kind anywhere in its path."""
_CLICKS = r"(?i)(?<!double)click[^/]*$|(^|/)(network\w*)?clicks/"
_EVENT_KEY = ("KeyPart", "TimeUsec2", "LineItemId", "CreativeId", "AdUnitId", "EventKeyPart", "EventTimeUsec2")
"""The first two are those of the request, which may bring several ads."""


def _recognises(columns: FileColumns) -> bool:
    own_names = columns.present("TimeUsec2", "KeyPart", "AdUnitId", "CustomTargeting")
    return bool({"Time", "TimeUsec2"} & set(columns.layout.columns) and own_names)


def _read(columns: FileColumns) -> Reading:
    name = columns.file.name
    is_click = bool(re.search(_CLICKS, name))
    shown = "0" if is_click else "1"
    line_item = columns.first("LineItemId")
    sources = of_page(columns.first("RefererURL")) | computed(
        # `Time` is on the network's clock, without an offset.
        time=columns.any_of("EventTimeUsec2", "TimeUsec2") or columns.required("Time"),
        contract_id=line_item,
        impressions=shown,
        views=shown,
        clicks="1" if is_click else "0",
        device=columns.first("DeviceCategory"),
        country=columns.first("Country"),
    )
    reading = Reading(sources)
    if re.search(_OTHER_EVENTS, name) or not line_item:
        reading.columns |= computed(contract_id="NULL")
        reading.conditions["events other than impressions and clicks"] = "false"
    else:
        reading.conditions["rows without a line item"] = f"coalesce(string({line_item}), '0') != '0'"
    if columns.has("KeyPart", "TimeUsec2"):
        reading.id = (*columns.present(*_EVENT_KEY), sources["clicks"])
    return reading


PRESET = Preset("Data Transfer files of Google Ad Manager", _recognises, _read, kinds=("ads", "views"))
