"""Google Ad Manager's reports, as its web pages and its API name their columns."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed, day_and_clock


def _metric(name: str) -> list[str]:
    """The ad server's own count comes first. The total also has what Ad Exchange and AdSense have served."""
    plain = [f"Ad server {name}", f"Total {name}", f"Total line item level {name}"]
    return [*(spelling for each in plain for spelling in (each, f"Column.{each}")), name]


def _dimension(*names: str) -> list[str]:
    return [spelling for name in names for spelling in (name, f"Dimension.{name}")]


def _recognises(columns: FileColumns) -> bool:
    is_from_the_api = any(name.startswith("Column.") for name in columns.layout.columns)
    is_served = any(name.lower().replace("_", " ").startswith("ad server ") for name in columns.layout.columns)
    is_of_line_items = columns.has("Total impressions") and columns.present("Line item", "Line item ID")
    return bool(columns.present(*_dimension("Date")) and (is_from_the_api or is_served or is_of_line_items))


def _read(columns: FileColumns) -> Reading:
    hour = columns.first(*_dimension("Hour"))
    line_item = columns.first(*_dimension("Line item ID", "Line item", "Line item name"))
    impressions = columns.count(*_metric("impressions"))
    sources = computed(
        time=day_and_clock(columns.required(*_dimension("Date")), hour),
        contract_id=line_item,
        device=columns.first(*_dimension("Device category", "Device category name")),
        country=columns.first(*_dimension("Country", "Country name")),
    )
    sources |= {"impressions": impressions, "views": impressions}
    if clicks := columns.present(*_metric("clicks")):
        sources["clicks"] = clicks[0]
    return Reading(sources, period_minutes=60 if hour else 1440)


PRESET = Preset("a report of Google Ad Manager", _recognises, _read, kinds=("ads", "views"))
