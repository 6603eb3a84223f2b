"""Snowplow's enriched events, as its pipeline writes them or as its loaders store them."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed, of_page


def _recognises(columns: FileColumns) -> bool:
    return bool(columns.present("collector_tstamp", "derived_tstamp") and columns.present("event", "event_name"))


def _read(columns: FileColumns) -> Reading:
    sources = of_page(columns.any_of("page_urlpath", "page_url")) | computed(
        time=columns.required("derived_tstamp", "collector_tstamp"),
        user_id=columns.any_of("domain_userid", "network_userid", "user_id"),
        agent=columns.any_of("useragent"),
        device=columns.any_of("dvce_type"),
        country=columns.any_of("geo_country"),
    )
    is_view = f"{columns.required('event', 'event_name')} = 'page_view'"
    return Reading(sources, {"events other than page_view": is_view}, columns.present("event_id"), timezone="UTC")


PRESET = Preset("Snowplow's enriched events", _recognises, _read)
