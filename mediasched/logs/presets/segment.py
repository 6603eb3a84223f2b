"""Segment's calls, as its storage destinations write them."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed, of_page


def _recognises(columns: FileColumns) -> bool:
    return columns.has("type", "timestamp") and len(columns.present("messageId", "anonymousId", "receivedAt")) > 1


def _read(columns: FileColumns) -> Reading:
    url = columns.any_of("properties.path", "properties.url", "context.page.path", "context.page.url")
    sources = of_page(url) | computed(
        time=columns.required("timestamp", "receivedAt"),
        user_id=columns.any_of("anonymousId", "userId"),  # a reader keeps the first after logging in
        agent=columns.any_of("context.userAgent"),
    )
    is_view = f"{columns.required('type')} = 'page'"
    return Reading(sources, {"calls other than page": is_view}, columns.present("messageId"), timezone="UTC")


PRESET = Preset("Segment's calls", _recognises, _read)
