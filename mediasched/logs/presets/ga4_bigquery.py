"""The events that Google Analytics 4 exports to BigQuery, saved as JSON or Parquet, or flattened into CSV."""

import pyarrow as pa

from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed, of_page
from mediasched.site.sections.logs import Expression

_PARAMETERS = "array<struct<key: string, value: struct<string_value: string>>>"


def _recognises(columns: FileColumns) -> bool:
    return columns.has("event_timestamp", "event_name", "user_pseudo_id")


def _page_location(columns: FileColumns) -> str | None:
    if columns.has("page_location") or not columns.any_of("event_params"):
        return columns.first("page_location")
    schema = columns.layout.schema
    is_list = schema and any(each.name == "event_params" and pa.types.is_nested(each.type) for each in schema)
    parameters = "event_params" if is_list else f"from_json(event_params, '{_PARAMETERS}')"
    return f"get(filter({parameters}, each -> each.key = 'page_location'), 0).value.string_value"


def _read(columns: FileColumns) -> Reading:
    url = _page_location(columns)
    sources = of_page(url) | computed(
        time=columns.required("event_timestamp"),
        user_id=columns.any_of("user_pseudo_id"),
        device=columns.any_of("device.category"),
        country=columns.any_of("geo.country"),
    )
    is_view = f"{columns.required('event_name')} = 'page_view'"
    # Events have no id, but the table of a day repeats those of its intraday table. Those of one batch share a time.
    event = columns.present("user_pseudo_id", "event_timestamp", "event_name", "batch_page_id", "batch_event_index")
    reading = Reading(sources, {"events other than page_view": is_view}, timezone="UTC")
    if columns.has("user_pseudo_id"):
        reading.id = (*event, Expression(sql=url or "NULL"))
    return reading


PRESET = Preset("the BigQuery export of Google Analytics", _recognises, _read)
