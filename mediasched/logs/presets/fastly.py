"""Fastly's default JSON format, and its older default, which is an access log."""

from mediasched.logs.formats.combined import CombinedFormat
from mediasched.logs.presets import nginx
from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed, of_requests


def _recognises(columns: FileColumns) -> bool:
    return columns.has("timestamp", "url") and bool(columns.present("fastly_is_edge", "fastly_server"))


def _read(columns: FileColumns) -> Reading:
    if isinstance(columns.layout.format, CombinedFormat):
        return nginx.PRESET.read(columns)
    reading = of_requests(
        time=columns.required("timestamp"),
        url=columns.required("url"),
        status=columns.any_of("response_status", "status"),
        method=columns.any_of("request_method", "method"),
        client=columns.any_of("client_ip"),
        agent=columns.any_of("request_user_agent", "user_agent"),
    )
    reading.columns |= computed(country=columns.first("geo_country"))
    reading.timezone = "UTC"
    if is_edge := columns.any_of("fastly_is_edge"):  # with shielding, a miss is logged at the edge and at the shield
        reading.conditions["requests to the shield"] = f"try_cast({is_edge} AS boolean) IS NOT FALSE"
    return reading


PRESET = Preset("the log of Fastly", _recognises, _read)
